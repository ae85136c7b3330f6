"""What a deconvolved image, blurred again, leaves unexplained of its data."""

import numpy as np
import scipy

from ...core import Arguments, Array, RemovedPart
from ...estimation.removed_part import image_removed_part
from .haze import split_psf
from .psf_axes import AXIS_ARGUMENTS, match_axes


def removed_part(used: Arguments, image: Array, data: Array) -> RemovedPart:
    if used.get("psf") is None:
        raise ValueError("Choose the PSF that the result was made with.")
    matched = match_axes(data.shape, *map(used.get, AXIS_ARGUMENTS))

    def blur(channel: int, sharp: Array) -> tuple[Array, Array]:
        prepared, geometry = matched.prepared(channel), matched.geometry
        psf = geometry.packed_kernel(prepared)[None]
        background = np.ravel(used["background"])[channel]
        if split := split_psf(prepared, geometry.lengths):
            # Much of the haze came from beyond the faces, so it is taken to be whatever is smooth.
            lit = scipy.signal.fftconvolve(sharp, psf, "same") + background
            rest = geometry.channels(data)[channel].reshape(sharp.shape) - lit
            widths = [0, *(0 if axis == 0 else split.factor for axis in geometry.packing)]
            haze = scipy.ndimage.gaussian_filter(np.nan_to_num(rest), widths)
            return lit + haze, _inner(sharp, geometry.packed_kernel(split.core)[None])
        padded = np.pad(sharp, [(n // 2, n // 2) for n in psf.shape], "symmetric")
        return scipy.signal.fftconvolve(padded, psf, "valid") + background, _inner(sharp, psf)

    return image_removed_part(matched.geometry, image, data, None, blur)


def _inner(sharp: Array, psf: Array) -> Array:
    """The result lacks what lay beyond its faces, so they are left out of the figures."""
    trims = np.minimum(np.floor_divide(psf.shape, 2), np.floor_divide(sharp.shape, 4))
    return np.pad(np.ones(sharp.shape - 2 * trims, bool), trims[:, None])
