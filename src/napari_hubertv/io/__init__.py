"""File formats, read into arrays with their axes and spacing."""
