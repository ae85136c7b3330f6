"""Find the peaks of a field, and fit Gaussian spots there."""

import numpy as np
from numpy.typing import NDArray

from .jit import Reals, kernel


@kernel()
def keep_peaks(
    field: Reals, marks: NDArray[np.bool_], around: NDArray[np.intp], share: float
) -> None:
    """Clear each of the ``marks`` where, at any of the (z, y, x) steps ``around`` it, the field has
    more than that ``share`` of its value at the mark."""
    _, depth, height, width = field.shape
    for item, z, y, x in np.ndindex(field.shape):
        for step in range(len(around) if marks[item, z, y, x] else 0):
            k, j, i = z + around[step, 0], y + around[step, 1], x + around[step, 2]
            inside = 0 <= k < depth and 0 <= j < height and 0 <= i < width
            if inside and field[item, k, j, i] > share * field[item, z, y, x]:
                marks[item, z, y, x] = False
                break


@kernel(vectorised=True)
def fit_spots(removed: Reals, places: NDArray[np.intp], profile: Reals) -> None:
    """Take from ``removed``, at each place in turn, its least-squares multiple of a spot.

    The spot is ``profile``, whose middle is its peak, along each of z, y and x.
    """
    _, depth, height, width = removed.shape
    radius = len(profile) // 2
    for item, z, y, x in places:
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
                            row[i] -= overlap / energy * across * along[i]
                    else:
                        for i in range(len(row)):
                            overlap += across * along[i] * row[i]
                            energy += (across * along[i]) ** 2
