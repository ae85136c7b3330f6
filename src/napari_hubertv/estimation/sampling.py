"""Repeatable samples of small boxes from a large array."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..core import Array
from ..core.geometry import box_shape as box_shape
from ..core.sources import ArraySource, Box

Corners = NDArray[np.intp]

SIGNIFICANCE = 5.0  # standard errors, for what a sample shows to be beyond chance
CANDIDATES = 48  # blocks, to choose a few from


def scatter(shape: Sequence[int], box: Sequence[int], count: int) -> Corners:
    """The corners, (axes, count), of boxes at random places that are the same on every call."""
    places = np.subtract(shape, box) + 1
    return np.random.default_rng(0).integers(places[:, None], size=(len(places), count))


def grid(shape: Sequence[int], box: Sequence[int], most: int) -> Corners:
    """At most so many boxes that barely overlap, since the same noise twice tells nothing new."""
    counts = np.maximum(np.ceil(np.divide(shape, box) - 0.25).astype(int), 1)
    total = math.prod(counts.tolist())
    picks = np.random.default_rng(0).choice(total, min(most, total), replace=False)
    places = np.array(np.unravel_index(picks, counts))
    room = np.subtract(shape, box)[:, None]
    return np.asarray(places * room // np.maximum(counts - 1, 1)[:, None])


def spread(array: Array, count: int = 2048) -> Array:
    """Single samples from all over the array."""
    return array[tuple(scatter(array.shape, [1] * array.ndim, count))]


def gather(array: Array, box: Sequence[int], corners: Corners) -> Array:
    """Copies of the boxes, stacked along a new first axis in place of their own."""
    boxes: Array = sliding_window_view(array, tuple(box))[tuple(corners)]
    return boxes.reshape(len(boxes), *box[1:])


def sample_blocks(
    source: ArraySource, lengths: Sequence[int], count: int
) -> tuple[list[Box], list[Array]]:
    """At most ``count`` blocks that range from plain to busy as the volume does."""
    places = np.maximum(np.floor_divide(source.shape, lengths), 1)
    # A Latin hypercube: along each axis, the blocks are evenly spread.
    tries = max(count, CANDIDATES)
    ranks = np.random.default_rng(0).random((tries, len(places))).argsort(axis=0)
    points = (ranks + 0.5) / tries
    # On a grid, blocks do not overlap, and few straddle the input's chunks.
    corners = np.unique((points * places).astype(int), axis=0) * lengths
    boxes = [tuple(map(slice, at.tolist(), (at + lengths).tolist())) for at in corners]
    blocks = source.read_many(boxes)
    with np.errstate(all="ignore"):
        contrast = np.nan_to_num([np.std(b.ravel()[:: b.size // 4096 | 1] + 0.0) for b in blocks])
    order = np.argsort(contrast, kind="stable")
    if contrast.any():  # Padding tells nothing.
        order = order[contrast[order] > 0]
    count = min(count, len(order))
    chosen = order[(2 * np.arange(count) + 1) * len(order) // (2 * count)]
    return [boxes[index] for index in chosen], [blocks[index] for index in chosen]
