"""The means of blocks of an array."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from .arrays import Array


def block_means(
    values: Array, sides: Sequence[int], dtype: DTypeLike = float, ragged: bool = False
) -> Array:
    """Samples that are left over at an end are dropped, or if ``ragged`` make a smaller block."""
    counts = [
        np.diff([*range(0, n, side), n])[: None if ragged else n // side]
        for n, side in zip(values.shape, sides, strict=True)
    ]
    values = values[*(slice(each.sum()) for each in counts)]
    sums = np.zeros(list(map(len, counts)), dtype)
    with np.errstate(invalid="ignore"):
        for first in itertools.product(*map(range, sides)):  # This copies nothing.
            part = values[*map(slice, first, values.shape, sides)]
            sums[*map(slice, part.shape)] += part
    sums /= math.prod(np.ix_(*counts) if ragged else sides)
    return sums
