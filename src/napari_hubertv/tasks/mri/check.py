"""Check an image against its k-space, by what the misfit looks like in the image."""

import math

import numpy as np

from ...core import Array
from ...core.check import Check, judged
from ...estimation.check import back_projected, examine
from ...kernels.vectors import dot
from .acquisition import middle_box
from .preparation import PreparedKspace


def check_kspace(
    setup: PreparedKspace, image: Array, smoothing: float | None, is_series: bool = False
) -> list[Check]:
    """Of a solver's ``image``. Only what changes its magnitude counts."""
    scan, rng = setup.scan, np.random.default_rng(0)
    noise = rng.standard_normal((*scan.data.shape, 2), np.float32).view(np.complex64)[..., 0]
    noise *= (scan.data != 0) * np.float32(setup.sigma / math.sqrt(2))
    fitted, first_set = setup.encoding.normal(image), np.s_[: scan.packed_shape[0]]
    response = dot(image, fitted) / (dot(image, image) or 1) or 1.0
    phase = np.exp(-1j * np.angle(image[first_set]))
    null = setup.encoding.adjoint(noise.astype(scan.data.dtype, copy=False))
    fields = ((each[first_set] * phase).real for each in (setup.back_projection, fitted, null))
    kept = scan.cropped(phase).shape
    corner = [part.start for part in middle_box(scan.shape, kept)]

    def locate(place: Array) -> Array | None:
        place = place[[1, 0, 2, 3]] if is_series else place
        flat = np.ravel_multi_index(tuple(place), scan.packed_shape)
        index = np.subtract(np.unravel_index(flat, scan.shape), corner)
        return index if np.all((index >= 0) & (index < kept)) else None

    arranged = (each.swapaxes(0, 1) if is_series else each for each in fields)
    comparison = back_projected(*arranged)._replace(response=response, smoothing=smoothing)
    return [judged(examine(comparison, locate), setup.unit)]
