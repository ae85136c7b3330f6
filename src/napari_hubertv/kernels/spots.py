"""Filter a field, find its peaks, and fit Gaussian spots there."""

import numpy as np
from numpy.typing import NDArray

from .jit import Reals, kernel
from .simd import load_register, load_up_to, register_lanes, store, store_up_to, zeros_for

STRIP = 128  # columns, which are filtered together


@kernel(vectorised=True)
def fit_spots(removed: Reals, places: NDArray[np.intp], weights: Reals, profile: Reals) -> None:
    """Take from ``removed``, at each place in turn, a share of the spot that fits it best.

    The spot is ``profile``, whose middle is its peak, along each of z, y and x.
    """
    _, depth, height, width = removed.shape
    radius = len(profile) // 2
    for index, (item, z, y, x) in enumerate(places):
        left, right = max(x - radius, 0), min(x + radius + 1, width)
        along = profile[left - x + radius : right - x + radius]
        overlap = energy = np.float32(0)
        for fitted in (False, True):
            for k in range(max(z - radius, 0), min(z + radius + 1, depth)):
                for j in range(max(y - radius, 0), min(y + radius + 1, height)):
                    row = removed[item, k, j, left:right]
                    across = profile[k - z + radius] * profile[j - y + radius]
                    if fitted:
                        for i in range(len(row)):
                            row[i] -= weights[index] * overlap / energy * across * along[i]
                    else:
                        for i in range(len(row)):
                            overlap += across * along[i] * row[i]
                            energy += (across * along[i]) ** 2


@kernel()
def correlate(lines: Reals, taps: Reals, padded: Reals, span: tuple[int, int]) -> None:
    """Filter a span of (count, length, width) ``lines`` along their length, in place. Beyond the
    ends are zeros. The span counts strips that are `STRIP` wide, and ``padded`` holds one between
    zeros, and `STRIP` to spare."""
    _, length, width = lines.shape
    strips, step = (width + STRIP - 1) // STRIP, min(width, STRIP)
    lead, lanes = len(taps) // 2 * step, register_lanes(lines)
    for index in range(*span):
        left = index % strips * STRIP
        first = index // strips * length * width + left
        # Where one strip holds all of the width, it is taken as one row.
        rows, run = (1, length * width) if strips == 1 else (length, min(step, width - left))
        for k in range(rows):
            start, to = first + k * width, lead + k * step
            for i in range(0, run, lanes):
                store(padded, to + i, load_up_to(lines, start + i, start + run))
        for k in range(rows):
            start = first + k * width
            for i in range(0, run, 2 * lanes):  # Two sums at a time hide the latency of each.
                a = b = zeros_for(padded)
                for t in range(len(taps)):
                    at = (k + t) * step + i
                    a += load_register(padded, at) * taps[t]
                    b += load_register(padded, at + lanes) * taps[t]
                store_up_to(lines, start + i, start + run, a)
                store_up_to(lines, start + i + lanes, start + run, b)


@kernel()
def keep_peaks(
    field: Reals,
    places: NDArray[np.intp],
    around: NDArray[np.intp],
    limits: Reals,
    kept: NDArray[np.bool_],
) -> None:
    """Mark the (batch, z, y, x) ``places`` where, at none of the (z, y, x) steps ``around`` it,
    the field reaches further from zero than their limit, on that side."""
    _, depth, height, width = field.shape
    for index, (item, z, y, x) in enumerate(places):
        kept[index] = True
        for step in range(len(around)):
            k, j, i = z + around[step, 0], y + around[step, 1], x + around[step, 2]
            inside = 0 <= k < depth and 0 <= j < height and 0 <= i < width
            if inside and field[item, k, j, i] / limits[index] > 1:
                kept[index] = False
                break
