"""The same tasks on volumes larger than memory, by overlapping tiles on dask."""
