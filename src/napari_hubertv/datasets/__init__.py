"""Generated specimens, napari's samples and the demo."""
