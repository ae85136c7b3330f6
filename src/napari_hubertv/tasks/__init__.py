"""Each folder holds one task: its function, how it is tiled, and its removed part."""
