"""Partial derivatives of one degree, as a banded filter along each axis."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from ..core import Array
from ..kernels.hdtv import Bands

# For each degree, the taps of the derivatives of order 0 to that degree. The splines are those of
# Hu's eq. 4.25: derivatives of the B-spline of that degree, between the voxels if it is odd.
FILTERS: dict[str, dict[int, list[list[float]]]] = {
    "spline": {
        1: [[1 / 2, 1 / 2], [-1, 1]],
        2: [[1 / 8, 6 / 8, 1 / 8], [-1 / 2, 0, 1 / 2], [1, -2, 1]],
        3: [
            [1 / 48, 23 / 48, 23 / 48, 1 / 48],
            [-1 / 8, -5 / 8, 5 / 8, 1 / 8],
            [1 / 2, -1 / 2, -1 / 2, 1 / 2],
            [-1, 3, -3, 1],
        ],
    },
    "difference": {
        1: [[1, 0], [-1, 1]],
        2: [[0, 1, 0], [-1 / 2, 0, 1 / 2], [1, -2, 1]],
        3: [[0, 1, 0, 0], [0, -1, 1, 0], [1, -2, 1, 0], [-1, 3, -3, 1]],
    },
}


class Derivatives:
    """All partial derivatives of ``degree`` along the last ``len(scales)`` axes of (z, y, x).

    Each differentiation along an axis is multiplied by its scale. A derivative whose taps would
    cross a border is zero, so polynomials of lower degree have no derivatives anywhere.
    """

    def __init__(self, degree: int, filters: str, scales: Sequence[float]) -> None:
        self.degree, self._lead = degree, degree // 2
        idle = 3 - len(scales)
        every = itertools.product(range(degree, -1, -1), repeat=len(scales))
        self.orders = np.array([(0,) * idle + each for each in every if sum(each) == degree])
        identity = np.zeros((degree + 1, degree + 1))
        identity[0, self._lead] = 1
        powers = np.arange(degree + 1)[:, None]
        taps = np.array(FILTERS[filters][degree])
        self._taps = [identity] * idle + [taps * scale**powers for scale in scales]

    def bands(self, shape: Sequence[int], dtype: DTypeLike, period: int | None = None) -> Bands:
        """The filters for a (z, y, x) ``shape``, each row cut into pieces of length ``period``."""
        depth, height, width = shape
        z, y, x = map(self._band, self._taps, (depth, height, period or width))
        x = np.tile(x, width // (period or width))
        matrices = (z, y, x, self._transposed(y), self._transposed(x))
        z, y, x, y_transposed, x_transposed = (np.ascontiguousarray(m, dtype) for m in matrices)
        taps = tuple(range(self.degree + 1))
        return Bands(z, y, x, y_transposed, x_transposed, self.orders, self._lead, taps)

    def responses(self, frequencies: Sequence[Array]) -> list[Array]:
        """For each axis, the factor (partial, frequency) of the response at radians a sample."""
        offsets = np.arange(self.degree + 1) - self._lead
        by_axis = zip(self._taps, frequencies, self.orders.T, strict=True)
        return [(taps @ np.exp(1j * np.outer(offsets, f)))[orders] for taps, f, orders in by_axis]

    def _band(self, taps: Array, length: int) -> Array:
        read = np.add.outer(np.arange(self.degree + 1) - self._lead, np.arange(length))
        crosses = (taps != 0) @ ((read < 0) | (read >= length))
        return np.asarray(taps[:, :, None] * ~crosses[:, None, :])

    def _transposed(self, band: Array) -> Array:
        """The transpose, whose own lead is ``degree`` less this band's."""
        shifted = [np.roll(band[:, t], t - self._lead, axis=1) for t in range(self.degree + 1)]
        return np.stack(shifted[::-1], axis=1)
