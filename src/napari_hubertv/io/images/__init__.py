"""Image files. Each format's ``read(path)`` gives all its images, in the one `model`."""
