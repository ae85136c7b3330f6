"""The stages of `reconstruct_mri` and `reconstruct_dynamic`.

Images are (batch, z, y, x), where the batch holds slices or frames.
"""
