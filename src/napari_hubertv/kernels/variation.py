"""Forward differences over time and three axes of space: their squares, and their weighted adjoint.

Images are real or complex, (t, z, y, x). A span counts rows. ``squares`` are those of the scales
of the four axes' differences.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import Reals, kernel

Array = NDArray[Any]


@kernel(vectorised=True)
def gradient_squares(
    image: Array, squares: tuple[float, float, float, float], out: Reals, span: tuple[int, int]
) -> None:
    frames, depth, height, width = image.shape
    for row in range(span[0], span[1]):
        t, z, y = row // (depth * height), row // height % depth, row % height
        here, total = image[t, z, y], out[t, z, y]
        total[:] = 0
        if t + 1 < frames:
            _add_square(total, here, image[t + 1, z, y], squares[0])
        if z + 1 < depth:
            _add_square(total, here, image[t, z + 1, y], squares[1])
        if y + 1 < height:
            _add_square(total, here, image[t, z, y + 1], squares[2])
        _add_square(total[: width - 1], here, here[1:], squares[3])


@kernel(vectorised=True)
def add_diffusion(
    image: Array,
    weights: Reals,
    squares: tuple[float, float, float, float],
    out: Array,
    span: tuple[int, int],
) -> None:
    """Add Dᵀ·weights·D·image to ``out``."""
    frames, depth, height, width = image.shape
    for row in range(span[0], span[1]):
        t, z, y = row // (depth * height), row // height % depth, row % height
        here, weight, total = image[t, z, y], weights[t, z, y], out[t, z, y]
        if t + 1 < frames:
            _pull(total, here, image[t + 1, z, y], weight, squares[0])
        if t > 0:
            _pull(total, here, image[t - 1, z, y], weights[t - 1, z, y], squares[0])
        if z + 1 < depth:
            _pull(total, here, image[t, z + 1, y], weight, squares[1])
        if z > 0:
            _pull(total, here, image[t, z - 1, y], weights[t, z - 1, y], squares[1])
        if y + 1 < height:
            _pull(total, here, image[t, z, y + 1], weight, squares[2])
        if y > 0:
            _pull(total, here, image[t, z, y - 1], weights[t, z, y - 1], squares[2])
        _pull(total[: width - 1], here, here[1:], weight, squares[3])
        _pull(total[1:], here[1:], here, weight, squares[3])


@kernel(vectorised=True, inner=True)
def _pull(total: Array, here: Array, there: Array, weight: Reals, square: float) -> None:
    for x in range(np.uintp(total.size if square else 0)):
        total[x] += (square * weight[x]) * (here[x] - there[x])


@kernel(vectorised=True, inner=True)
def _add_square(total: Reals, here: Array, there: Array, square: float) -> None:
    for x in range(np.uintp(total.size if square else 0)):
        step = there[x] - here[x]
        total[x] += square * (step.real * step.real + step.imag * step.imag)
