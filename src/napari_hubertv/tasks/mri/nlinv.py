"""Coil images from an undersampled centre of k-space, by estimating the image and the maps at once.

M. Uecker, T. Hohage, K. T. Block and J. Frahm, "Image reconstruction by regularized nonlinear
inversion: joint estimation of coil sensitivities and image content", Magnetic Resonance in Medicine
60(3), 2008. The maps are sums of cosines here, so that they need not be periodic.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from ...core import Array, report_progress
from ...kernels.vectors import dot
from ...operators.sampling import SPACE

NEWTON_STEPS, CG_STEPS, CG_TOLERANCE = 22, 60, 0.1
SMOOTHNESS = 6  # cycles across the image, in the Sobolev weight (1 + (k/this)²)⁻¹⁶


def nlinv(back: Array, normal: Callable[[Array], Array]) -> Array:
    """``back`` is Aᴴb for each coil, (coils, z, y, x), and ``normal`` is AᴴA, of about unit gain.

    Gauss-Newton steps, each damped half as much as the last. The unknowns are stacked: the image,
    and then the maps' weighted coefficients.
    """
    scale = math.sqrt(back[0].size / dot(back, back)) / 2
    back, cycles = scale * back, np.ix_(*(np.arange(n) / 2 for n in back.shape[1:]))
    weights = np.asarray(1 + sum(k**2 for k in cycles) / SMOOTHNESS**2, np.float32) ** -16
    weights[weights < 1e-10] = 0  # Subnormal numbers are slow.

    def maps_of(unknowns: Array) -> Array:
        return np.asarray(fft.idctn(weights * unknowns[1:], axes=SPACE, norm="ortho"))

    def newton_step(unknowns: Array, damping: float) -> Array:
        image, maps = unknowns[0], maps_of(unknowns)

        def adjoint(views: Array) -> Array:
            coefficients = weights * fft.dctn(image.conj() * views, axes=SPACE, norm="ortho")
            return np.concatenate([np.sum(maps.conj() * views, axis=0)[None], coefficients])

        def hessian(change: Array) -> Array:
            return adjoint(normal(change[0] * maps + image * maps_of(change))) + damping * change

        return _solve(hessian, adjoint(back - normal(image * maps)) + damping * (start - unknowns))

    unknowns = start = np.zeros((1 + len(back), *back.shape[1:]), back.dtype)
    start[0] = 1
    for step in range(NEWTON_STEPS):
        report_progress("Estimating coil maps with the image", step / NEWTON_STEPS)
        unknowns = unknowns + newton_step(unknowns, 0.5**step)
    return np.asarray(unknowns[0] * maps_of(unknowns) / scale)


def _solve(matrix: Callable[[Array], Array], right: Array) -> Array:
    """Roughly, by conjugate gradients."""
    solution, direction, squares = np.zeros_like(right), right.copy(), dot(right, right)
    enough = CG_TOLERANCE**2 * squares
    for _ in range(CG_STEPS):
        if squares <= enough:
            break
        bent = matrix(direction)
        length = squares / dot(direction, bent)
        solution += length * direction
        right = right - length * bent
        previous, squares = squares, dot(right, right)
        direction = right + squares / previous * direction
    return solution
