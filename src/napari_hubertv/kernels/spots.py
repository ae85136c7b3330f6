"""Filter a field, find its peaks, and fit Gaussian spots there."""

import numpy as np
from numpy.typing import NDArray

from .jit import Reals, kernel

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


@kernel(vectorised=True)
def correlate(
    lines: Reals, taps: Reals, padded: Reals, total: Reals, span: tuple[int, int]
) -> None:
    """Filter a span of (count, length, width) ``lines`` along their length, in place. Beyond the
    ends are zeros. The span counts strips that are `STRIP` wide, and ``total`` holds one, as
    ``padded`` does between zeros."""
    _, length, width = lines.shape
    strips, radius = (width + STRIP - 1) // STRIP, len(taps) // 2
    step = min(width, STRIP)
    for index in range(*span):
        line, left = lines[index // strips].reshape(-1), index % strips * STRIP
        # Where one strip holds all of the width, it is copied as one row.
        rows, run = (1, length * width) if strips == 1 else (length, min(step, width - left))
        for k in range(rows):
            source, target = line[k * width + left :], padded[(k + radius) * step :]
            for i in range(np.uint64(run)):
                target[i] = source[i]
        for start in range(0, total.size, 16 * STRIP):
            part = total[start : start + 16 * STRIP]
            part[:] = 0
            for t in range(len(taps)):
                source, tap = padded[start + t * step :], taps[t]
                for i in range(np.uint64(part.size)):
                    part[i] += tap * source[i]
        for k in range(rows):
            source, target = total[k * step :], line[k * width + left :]
            for i in range(np.uint64(run)):
                target[i] = source[i]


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
