"""Shrink the spectra of a tube, which is one window in each of many frames, along time."""

import numpy as np
from numpy.typing import NDArray

from .jit import Reals, kernel
from .simd import LANES
from .small_matrices import multiply

STRIP = 4 * LANES  # columns, which stay in the first cache


@kernel(vectorised=True, allocates=True)
def transform(matrices: Reals, tubes: Reals) -> None:
    """Multiply each of (count, frames, values) ``tubes`` by its square matrix, in place."""
    count, frames, width = tubes.shape
    rows = (frames + 3) // 4 * 4
    matrix = np.zeros((rows, frames), np.float32)
    before, after = np.zeros((frames, STRIP), np.float32), np.empty((rows, STRIP), np.float32)
    for tube in range(count):
        for row in range(frames):
            for column in range(frames):
                matrix[row, column] = matrices[tube, row, column]
        for left in range(0, width, STRIP):
            run = np.uint64(min(STRIP, width - left))
            for row in range(frames):
                source, target = tubes[tube, row, left:], before[row]
                for i in range(run):
                    target[i] = source[i]
            multiply(matrix, before, after)
            for row in range(frames):
                source, target = after[row], tubes[tube, row, left:]
                for i in range(run):
                    target[i] = source[i]


@kernel(vectorised=True, allocates=True)
def shrink(
    data: Reals,
    guide: Reals,
    power: Reals,
    levels: Reals,
    neighbours: NDArray[np.uint32],
    floor: float,
    passed: Reals,
) -> None:
    """Scale each row of ``data`` by Wiener's gains, and write what share of its noise they pass.

    Rows are spectra, as pairs of reals, whose noise has ``power`` times their level. The signal's
    power is the ``guide``'s, averaged over each axis's two ``neighbours``, less ``floor`` times the
    noise's.
    """
    size, total = np.uint64(len(power)), power.sum()
    ratios, spare = np.empty(size, np.float32), np.empty(size, np.float32)
    for row in range(len(data)):
        values, signal, level = data[row], guide[row], levels[row]
        for k in range(size):
            even = np.uint64(2) * k
            ratios[k] = (signal[even] ** 2 + signal[even + np.uint64(1)] ** 2) / (level * power[k])
        for axis in range(len(neighbours)):
            before, after = neighbours[axis, 0], neighbours[axis, 1]
            for k in range(size):
                spare[k] = (ratios[before[k]] + ratios[k] + ratios[after[k]]) * np.float32(1 / 3)
            ratios, spare = spare, ratios
        followed = np.float32(0)
        for k in range(size):
            ratio = max(ratios[k] - np.float32(floor), np.float32(0))
            gain, even = ratio / (ratio + np.float32(1)), np.uint64(2) * k
            values[even] *= gain
            values[even + np.uint64(1)] *= gain
            followed += gain * power[k]
        passed[row] = followed / total
