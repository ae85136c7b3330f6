"""The loops of Anand's method: weighted differences between pixels, and banded Cholesky solves.

Images are complex, (planes, y, x). The bands run along y, so that every loop is over x and
factors or solves all the columns at once.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import Reals, kernel

Array = NDArray[Any]


@kernel(vectorised=True)
def add_pulls(image: Array, offsets: NDArray[np.int64], weights: Reals, out: Array) -> None:
    """Add the gradient of ½ Σ weights[k, p]·|image[p + offsets[k]] − image[p]|²."""
    planes, height, width = image.shape
    for plane in range(planes):
        for y in range(height):
            for k in range(len(offsets)):
                down, across = offsets[k, 0], offsets[k, 1]
                if y + down < height and abs(across) < width:
                    near, far, count = max(-across, 0), max(across, 0), width - abs(across)
                    here, there = image[plane, y, near:], image[plane, y + down, far:]
                    weight = weights[k, plane, y, near:]
                    _pull(out[plane, y, near : near + count], here, there, weight)
                    _pull(out[plane, y + down, far : far + count], there, here, weight)


@kernel(vectorised=True, inner=True)
def _pull(total: Array, here: Array, there: Array, weight: Reals) -> None:
    for x in range(total.size):
        total[x] += weight[x] * (here[x] - there[x])


@kernel(vectorised=True)
def factor(bands: Reals) -> None:
    """Replace ``bands[k, :, y]``, a matrix's entry (y + k, y), by its Cholesky factor's.

    The diagonal is stored inverted.
    """
    count, planes, height, width = bands.shape
    one = bands.dtype.type(1)
    for plane in range(planes):
        for y in range(height):
            pivot, reach = bands[0, plane, y], min(count, height - y)
            for x in range(width):
                pivot[x] = one / np.sqrt(pivot[x])
            for k in range(1, reach):
                for x in range(width):
                    bands[k, plane, y, x] *= pivot[x]
                for j in range(1, k + 1):
                    for x in range(width):
                        bands[k - j, plane, y + j, x] -= (
                            bands[k, plane, y, x] * bands[j, plane, y, x]
                        )


@kernel(vectorised=True)
def solve(bands: Reals, image: Array) -> None:
    """Solve in place, with what `factor` left."""
    count, planes, height, width = bands.shape
    for plane in range(planes):
        for y in range(height):
            for k in range(1, min(count, y + 1)):
                _eliminate(image[plane, y], bands[k, plane, y - k], image[plane, y - k])
            for x in range(width):
                image[plane, y, x] *= bands[0, plane, y, x]
        for y in range(height - 1, -1, -1):
            for k in range(1, min(count, height - y)):
                _eliminate(image[plane, y], bands[k, plane, y], image[plane, y + k])
            for x in range(width):
                image[plane, y, x] *= bands[0, plane, y, x]


@kernel(vectorised=True, inner=True)
def _eliminate(row: Array, band: Reals, solved: Array) -> None:
    for x in range(row.size):
        row[x] -= band[x] * solved[x]
