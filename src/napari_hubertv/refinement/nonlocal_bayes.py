"""Non-local Bayes: filter similar blocks together, in the transform that fits their pilots.

This is the second step of M. Lebrun, A. Buades and J.-M. Morel, "A nonlocal Bayesian image
denoising algorithm", SIAM Journal on Imaging Sciences 6(3), 2013, for volumes and correlated noise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..core.sources import Box, lengths_of
from ..kernels.block_matching import Sides
from ..kernels.groups import Grouping, filter_groups, scratch_for
from ..kernels.simd import LANES
from .aggregation import (
    Corners,
    FilteringProblem,
    OnProgress,
    Timeline,
    accumulate,
    flat_copy,
    flat_offsets,
    outer,
    pieces_of,
    rows_of,
    sine_window,
    weighted_mean,
)

GROUPS_AT_ONCE = 640  # The slab of a piece that is being worked on then stays in the cache.
MOVIE_ROWS = 50  # are searched in a movie of planes
WHITE_SHARE = 0.05  # is mixed into the noise's covariance, lest whitening magnify its errors


class BlockErrors(NamedTuple):
    """The estimated mean squared error of each block of a grid."""

    values: Array
    indices: list[Array]
    """Along each axis, of the block that each voxel lies in."""

    def of_frame(self, index: int) -> Array:
        frame = self.values[self.indices[0][index]]
        for axis, indices in enumerate(self.indices[1:]):
            frame = frame.take(indices, axis)
        return np.asarray(frame)


def nonlocal_bayes(
    problem: FilteringProblem,
    pilot: Array,
    on_progress: OnProgress,
    block: Sides,
    shift: int,
    plain: float = 0.0,
) -> tuple[Array, BlockErrors]:
    """There is a group for each ``block`` of a grid that covers the data, moved by ``shift``. A
    problem with a time is one movie. ``plain`` is as in `Grouping`, and such blocks' errors
    are given as zero."""
    shape = problem.data.shape
    radius = _search_radius(block, shape, problem.time is not None)
    window = np.sqrt(outer([sine_window(side) for side in block]))
    # The pilot is smooth, so half of its voxels tell as much as all.
    compared = np.flatnonzero(np.indices(block).sum(axis=0) % 2 == 0)
    time = problem.time or Timeline(1)
    # Blocks of a group start in different frames, so they are alike in their noise only roughly.
    lasting = min(time.covariance(2)[0, 1], 0.5) ** np.arange(block[0])
    covariance = np.multiply.outer(lasting, problem.correlation.within(block[1:]))
    how = Grouping(block, radius, _precision(covariance), float(problem.shrinkage), float(plain))
    grid, origins = [], (time.start, *problem.origin)
    steps = (block[0] + min(radius[0], 2), *block[1:])  # Groups reach the frames in between.
    for side, step, length, origin in zip(block, steps, shape, origins, strict=True):
        inner = np.arange((shift - origin) % step, length - side, step)
        grid.append(np.unique([0, *inner, length - side]))
    errors = np.empty([len(each) for each in grid], np.float32)

    def estimate(corners: Corners) -> tuple[Box, Array]:
        box = tuple(map(_searched, corners, block, radius, shape))
        lengths = tuple(map(int, lengths_of(box)))
        guide, data, variance = (flat_copy(f, box) for f in (pilot, problem.data, problem.variance))
        data -= guide
        within = (each - part.start for each, part in zip(corners, box, strict=True))
        listed = np.stack(np.meshgrid(*within, indexing="ij"), axis=-1).reshape(-1, 4)
        sums, found = np.zeros((guide.size, 2), np.float32), np.zeros(len(listed))
        voxels = (flat_offsets(block, lengths)[compared], rows_of(window, lengths))
        filter_groups(
            (guide, data, variance), lengths, listed, *voxels, how, scratch_for(how), sums, found
        )
        errors[np.ix_(*map(np.searchsorted, grid, corners))] = found.reshape(*map(len, corners))
        return box, sums[:-LANES].reshape(*lengths, 2)

    pieces = pieces_of(tuple(grid), GROUPS_AT_ONCE * (1 + 3 * (radius[0] > 0)), radius[0] == 0)
    image = weighted_mean(*accumulate(shape, pieces, estimate, on_progress), pilot)
    indices = [
        np.searchsorted(g, np.arange(n), "right") - 1 for g, n in zip(grid, shape, strict=True)
    ]
    return image, BlockErrors(errors, indices)


def _search_radius(block: Sides, shape: Sequence[int], in_time: bool) -> Sides:
    """Wider, the fewer axes it can move along. Along x, it fills whole vectors."""
    is_volume = all(n >= 2 * side > 2 for side, n in zip(block[1:], shape[1:], strict=True))
    room = np.subtract(shape, block).tolist()
    if not in_time:
        z, y = (min(5 if is_volume else 12, each) for each in room[1:3])
        return 0, z, y, LANES // 2 - 1 if is_volume else LANES - 1
    t, z = min(2 if room[1] else 3, room[0]), min(2, room[1])
    y = (MOVIE_ROWS * (1 + is_volume) // (min(2 * t, room[0]) + 1) // (2 * z + 1) - 1) // 2
    return t, z, min(max(y, 2), 12, room[2]), LANES // 2 - 1


def _searched(corners: Array, side: int, radius: int, length: int) -> slice:
    """All that the groups of those corners can draw on. At a face, the search moves inward."""
    start = max(min(corners[0] - radius, length - side - 2 * radius), 0)
    return slice(start, min(max(corners[-1], radius) + radius + side, length))


def _precision(covariance: Array) -> Array:
    """The inverse of the noise's covariance between the voxels of a block, as `Grouping` has it."""
    size = covariance.size
    width = LANES * math.ceil(size / LANES)
    if np.abs(covariance.flat[1:]).sum() < 1e-9:
        return np.zeros((0, width), np.float32)
    places = np.indices(covariance.shape).reshape(4, -1)
    matrix = covariance[tuple(np.abs(places[:, :, None] - places[:, None]))]
    inverse = np.linalg.inv((1 - WHITE_SHARE) * matrix + WHITE_SHARE * np.eye(size))
    return np.pad(inverse, (0, width - size)).astype(np.float32)
