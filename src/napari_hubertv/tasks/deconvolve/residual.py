"""What a deconvolved image, blurred again, leaves unexplained of its data."""

import numpy as np
import scipy

from ...core import Arguments, Array, RemovedPart
from ...estimation.residuals import image_residual
from .psf_axes import AXIS_ARGUMENTS, match_axes


def residual(used: Arguments, image: Array, data: Array) -> RemovedPart:
    if used.get("psf") is None:
        raise ValueError("Choose the PSF that the result was made with.")
    matched = match_axes(data.shape, *(used[name] for name in AXIS_ARGUMENTS))

    def blur(channel: int, sharp: Array) -> tuple[Array, Array]:
        psf = matched.geometry.packed_kernel(matched.prepared(channel))[None]
        padded = np.pad(sharp, [(n // 2, n // 2) for n in psf.shape], "symmetric")
        blurred = scipy.signal.fftconvolve(padded, psf, "valid")
        # The result lacks what lay beyond its faces, so they are left out of the figures.
        trims = np.minimum(np.floor_divide(psf.shape, 2), np.floor_divide(sharp.shape, 4))
        inner = np.pad(np.ones(sharp.shape - 2 * trims, bool), trims[:, None])
        return blurred + np.ravel(used["background"])[channel], inner

    return image_residual(matched.geometry, image, data, None, blur)
