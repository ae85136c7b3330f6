"""Weights for FBP's rays: 2 for one that is measured once, and 2 in all for one measured twice."""

import numpy as np

from ....core import Array
from ..scan import arc_of


def offset_weights(column: Array, center: float, columns: int) -> Array:
    """For a full turn about an offset axis, with smooth changes."""
    short, long = sorted((center, columns - 1 - center))
    outward = (column - center) * (1 if 2 * center < columns - 1 else -1)
    width = max(min(short, long - short), 1e-6)
    blend = np.sin(np.pi / 2 * np.clip((np.abs(outward) - short) / width + 1, 0, 1)) ** 2
    return np.asarray(1 + np.sign(outward) * blend)


def parker_weights(angles: Array, fan_angles: Array) -> Array:
    """(views, columns), for less than a full turn. Fan angles are in radians.

    D. L. Parker, "Optimal short scan convolution reconstruction for fan beam CT", Medical Physics
    9(2), 1982. All that the scan has beyond 180° is used, and it may have too little.
    """
    arc, gamma = arc_of(angles), np.degrees(fan_angles)
    span = arc.span + arc.step
    since = (angles[:, None] - arc.start + arc.step / 2) % 360

    def rise(distance: Array, twice: Array) -> Array:
        """Over the part at one end of the scan that the other end measures again."""
        share = np.clip(distance / np.maximum(twice, 1e-9), 0, 1)
        return np.asarray(np.sin(np.pi / 2 * share) ** 2)

    return 2 * rise(since, span - 180 + 2 * gamma) * rise(span - since, span - 180 - 2 * gamma)
