"""The level at which a detector saturated."""

import math

import numpy as np

from ..core import Array
from . import sampling

FEWEST_LEVELS = 4  # A mask has no saturation.
FAINTEST_NOISE = 1e-4  # of the range. Without noise, a plateau is only an even object.


def saturation_level(values: Array, sigma: float) -> float:
    """The highest value, if samples pile up there rather than tail off. Otherwise infinity."""
    lowest, highest = float(values.min()), float(values.max())
    if sigma <= FAINTEST_NOISE * (highest - lowest) or lowest == highest:
        return math.inf
    if np.unique(sampling.spread(values)).size < FEWEST_LEVELS:
        return math.inf
    top = values[values >= highest - 2 * sigma]
    at_top = int(np.count_nonzero(top == highest))
    levels, counts = np.unique(top[top < highest], return_counts=True)
    is_full_scale = highest >= 255 and math.log2(highest + 1).is_integer()
    # Photon counts lie far apart, and the highest may occur a few times by chance.
    usual = counts[-4:].max() if levels.size else 0
    return highest if at_top > 2 * usual + (1 if is_full_scale else 8) else math.inf
