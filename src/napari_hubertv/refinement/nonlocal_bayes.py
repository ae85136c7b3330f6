"""Non-local Bayes: filter similar blocks together, in the transform that fits their pilots.

This is the second step of M. Lebrun, A. Buades and J.-M. Morel, "A nonlocal Bayesian image
denoising algorithm", SIAM Journal on Imaging Sciences 6(3), 2013, for volumes and correlated noise.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..core import Array
from ..core.sources import Box, lengths_of
from ..kernels.block_matching import Triple
from ..kernels.groups import Grouping, filter_groups
from ..kernels.simd import LANES
from .aggregation import (
    Corners,
    FilteringProblem,
    OnProgress,
    aggregate,
    flat_copy,
    flat_offsets,
    outer,
    sine_window,
)

GROUPS_AT_ONCE = 640  # The slab of a piece that is being worked on then stays in the cache.
WHITE_SHARE = 0.05  # is mixed into the noise's covariance, lest whitening magnify its errors


def nonlocal_bayes(
    problem: FilteringProblem, pilot: Array, on_progress: OnProgress, block: Triple, shift: int
) -> Array:
    """There is a group for each ``block`` of a grid that covers the data, moved by ``shift``."""
    shape = problem.data.shape
    radius = _search_radius(block, shape[1:])
    window = np.sqrt(outer([sine_window(side) for side in block])).astype(np.float32).ravel()
    how = Grouping(
        block, radius, window, _precision(problem.correlation.within(block)), problem.shrinkage
    )
    grid = [np.arange(shape[0])]
    for side, length, origin in zip(block, shape[1:], problem.origin, strict=True):
        inner = np.arange((shift - origin) % side, length - side, side)
        grid.append(np.unique([0, *inner, length - side]))

    def estimate(corners: Corners) -> tuple[Box, Array]:
        box = tuple(map(_searched, corners, (1, *block), (0, *radius), shape))
        lengths = tuple(map(int, lengths_of(box)))
        data, guide, variance = (flat_copy(f, box) for f in (problem.data, pilot, problem.variance))
        within = (each - part.start for each, part in zip(corners, box, strict=True))
        listed = np.stack(np.meshgrid(*within, indexing="ij"), axis=-1).reshape(-1, 4)
        sums = np.zeros((math.prod(lengths), 2), np.float32)
        offsets = flat_offsets(block, lengths)
        filter_groups((data, guide, variance), lengths, listed, offsets, how, sums)
        return box, sums.reshape(*lengths, 2)

    return aggregate(shape, tuple(grid), GROUPS_AT_ONCE, estimate, on_progress)


def _search_radius(block: Triple, lengths: Sequence[int]) -> Triple:
    """Wider if it can move in only a plane. Along x, it fills whole vectors."""
    is_volume = all(length >= 2 * side > 2 for side, length in zip(block, lengths, strict=True))
    z, y = (min(5 if is_volume else 12, lengths[axis] - block[axis]) for axis in range(2))
    return z, y, LANES // 2 - 1 if is_volume else LANES - 1


def _searched(corners: Array, side: int, radius: int, length: int) -> slice:
    """All that the groups of those corners can draw on. At a face, the search moves inward."""
    start = max(min(corners[0] - radius, length - side - 2 * radius), 0)
    return slice(start, min(max(corners[-1], radius) + radius + side, length))


def _precision(covariance: Array) -> Array:
    """The inverse of the noise's covariance between the voxels of a block, as `Grouping` has it."""
    size = covariance.size
    width = LANES * math.ceil(size / LANES)
    if not covariance.flat[1:].any():
        return np.zeros((0, width), np.float32)
    places = np.indices(covariance.shape).reshape(3, -1)
    matrix = covariance[tuple(np.abs(places[:, :, None] - places[:, None]))]
    inverse = np.linalg.inv((1 - WHITE_SHARE) * matrix + WHITE_SHARE * np.eye(size))
    return np.pad(inverse, (0, width - size)).astype(np.float32)
