"""MRI scans. Each layout's reader gives the one `model`."""
