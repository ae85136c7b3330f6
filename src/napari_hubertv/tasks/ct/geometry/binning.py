"""Merge neighbouring detector pixels, for a quick look."""

import numpy as np
from numpy.typing import DTypeLike

from ....core import Array
from ....core.binning import block_means


def binned_shape(shape: tuple[int, ...], factor: int) -> tuple[int, ...]:
    """Of a sinogram. Pixels that are left over at the end are dropped."""
    return (shape[0], *(max(length // factor, 1) for length in shape[1:]))


def to_binned(position: float, factor: int) -> float:
    return (position - (factor - 1) / 2) / factor


def from_binned(position: float, factor: int) -> float:
    return position * factor + (factor - 1) / 2


def bin_pixels(values: Array, factor: int, dtype: DTypeLike) -> Array:
    """The means of squares along the first and last axes: the rows and the columns."""
    if factor == 1:
        return values
    sides = (min(factor, len(values)), *[1] * (values.ndim - 2), min(factor, values.shape[-1]))
    return block_means(values, sides, dtype)


def bin_weights(weights: Array, factor: int) -> Array:
    """The inverse variances of those means."""
    if factor == 1:
        return weights
    with np.errstate(divide="ignore"):
        return min(factor, len(weights)) * factor / bin_pixels(1.0 / weights, factor, float)
