"""The stages of `reconstruct_ct`. Sinograms here are (rows, views, columns)."""
