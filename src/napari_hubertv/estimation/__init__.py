"""What is measured from the data: noise, risk, missing samples and image quality."""
