"""Cubic interpolation of rows at evenly spaced points (Keys, 1981), and its adjoint."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .jit import Reals, kernel


class Comb(NamedTuple):
    """Point j of row ``points_row[i]`` is ``gain[i]`` times row ``knots_row[i]`` at
    ``start[i] + j·step[i]``. Points within two knots of a row's end count as zero."""

    knots_row: NDArray[np.int64]
    points_row: NDArray[np.int64]
    start: NDArray[np.float64]
    step: NDArray[np.float64]
    gain: NDArray[np.float64]


@kernel()
def interpolate(knots: Reals, points: Reals, comb: Comb, span: tuple[int, int]) -> None:
    """Fill ``points`` from ``knots``, for a span of the comb's entries."""
    for i in range(span[0], span[1]):
        source, target = knots[comb.knots_row[i]], points[comb.points_row[i]]
        for j in range(target.size):
            at, value = comb.start[i] + j * comb.step[i], 0.0
            if 1 <= at < source.size - 2:
                k = int(at)
                a, b, c, d = _weights(at - k)
                value = a * source[k - 1] + b * source[k] + c * source[k + 1] + d * source[k + 2]
            target[j] = comb.gain[i] * value


@kernel()
def spread(knots: Reals, points: Reals, comb: Comb, span: tuple[int, int]) -> None:
    """The adjoint of `interpolate`, added to ``knots``."""
    for i in range(span[0], span[1]):
        target, source = knots[comb.knots_row[i]], points[comb.points_row[i]]
        for j in range(source.size):
            at = comb.start[i] + j * comb.step[i]
            if 1 <= at < target.size - 2:
                k, value = int(at), comb.gain[i] * source[j]
                a, b, c, d = _weights(at - k)
                target[k - 1] += a * value
                target[k] += b * value
                target[k + 1] += c * value
                target[k + 2] += d * value


@kernel(inner=True)
def _weights(f: float) -> tuple[float, float, float, float]:
    g = 1 - f
    before, after = -0.5 * f * g * g, -0.5 * f * f * g
    return before, g - 2 * before + after, f + before - 2 * after, after
