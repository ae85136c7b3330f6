"""The Wiener filter of a group of similar blocks, whose own pilots give the signal's covariance.

Let the rows of P be the pilot's n blocks less their overall mean, R what the data add to the pilot,
and vN the noise's covariance within a block. With PᵀP/n for the signal's, the estimate is::

    (P + R) (PᵀP + λN)⁻¹ PᵀP  =  P + (R N⁻¹Pᵀ − λI) (P N⁻¹Pᵀ + λI)⁻¹ P,    λ = shrinkage · n v

The second form inverts only an n × n matrix, and rounding touches only the change to the pilot.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .block_matching import (
    Indices,
    Sides,
    keep_nearest,
    list_candidates,
    list_neighbours,
    measure_distances,
)
from .blocks import Rows, gather, scatter
from .jit import Reals, kernel
from .simd import HALF, LANES, aligned_zeros, broadcast, interleave, lane_sum, load, store_half
from .small_matrices import invert, multiply, transpose

GROUP_SIZE = 32
LEAST_FREEDOM = 0.3  # is taken to be in the pilot's mean
BLUR_REACH, PLAIN_WEIGHT = 3, 3  # in voxels, and in a plain group's blocks
LEAST_RIDGE = 1e-5  # of the trace: float32 can invert no worse a matrix


class Grouping(NamedTuple):
    block: Sides
    radius: Sides
    """Of the search."""
    precision: Reals
    """N⁻¹, padded with zeros to whole vectors. It has no rows if the noise is white."""
    shrinkage: float
    plain: float
    """A block whose pilot lies within this share of the noise's variance of its blur gets no group,
    which would do no more than blur it."""


class Scratch(NamedTuple):
    """What one thread works in. Allocating it here spares seconds of compiling."""

    runs: Indices
    distances: Reals
    group: Indices
    around: Indices
    used: Reals
    """1 for each of a block's voxels, and 0 for the padding beyond."""
    blocks: Reals
    """P above R."""
    columns: Reals
    whitened: Reals
    products: Reals
    mixing: Reals
    estimates: Reals
    spare: Reals


def scratch_for(how: Grouping) -> Scratch:
    n, width, (t, z, y, x) = GROUP_SIZE, how.precision.shape[1], how.radius
    most = (2 * t + 1) * (2 * z + 1) * (2 * y + 1) * (2 * x // LANES + 1)
    runs, group, around = (np.empty(shape, np.uintp) for shape in ((most, 2), n, 27))
    used = (np.arange(width) < math.prod(how.block)).astype(np.float32)
    shapes = ((2 * n, width), (width, n), (width, n), (2 * n, n), (n, n), (n, width), (n,))
    distances = aligned_zeros((most + 3, HALF))
    return Scratch(runs, distances, group, around, used, *map(aligned_zeros, shapes))


@kernel(vectorised=True)
def filter_groups(
    fields: tuple[Reals, Reals, Reals],
    shape: tuple[int, ...],
    corners: NDArray[np.intp],
    compared: Indices,
    rows: Rows,
    how: Grouping,
    scratch: Scratch,
    sums: Reals,
    errors: Reals,
) -> None:
    """Filter a group for the block at each of the ``corners``, and estimate its mean squared error.

    ``fields`` are the flat pilot, data less pilot, and variance of a (batch, z, y, x) piece of that
    ``shape``. Each voxel has a row of ``sums``: of its weighted estimates, and of their weights.
    All of these need a vector to spare. Blocks are matched at the ``compared`` offsets.
    """
    pilot, removed, variance = fields
    runs, distances, group, around, used, blocks = scratch[:6]
    columns, whitened, products, mixing, estimates, spare = scratch[6:]
    n, size = GROUP_SIZE, how.block[0] * how.block[1] * how.block[2] * how.block[3]

    for index, corner in enumerate(corners):
        own = ((corner[0] * shape[1] + corner[1]) * shape[2] + corner[2]) * shape[3] + corner[3]
        noise = _mean_at(variance, own, compared)
        share = np.float32(1)  # It fades, since a jump would upset the estimate of the error.
        if how.plain:
            list_neighbours(corner, BLUR_REACH, how.block, shape, around)
            detail = float(_blur(pilot, around, rows, estimates) / (how.plain * noise))
            share = np.float32(min(max(detail - 1, 0), 1))
            if share < 1:
                weight = np.float32((1 - share) * PLAIN_WEIGHT / (noise * LEAST_FREEDOM))
                scatter(estimates[0], np.float32(0), weight, around[13], rows, sums)
            if share == 0:
                continue
        candidates = runs[: list_candidates(corner, how.radius, how.block, shape, runs)]
        measure_distances(pilot, own, compared, candidates, distances)
        keep_nearest(own, candidates, distances, group)

        gather(pilot, group, rows, blocks[:n])
        gather(removed, group, rows, blocks[n:])
        # The pilot's mean stands. It was averaged over more samples than a group has.
        mean = _centre(blocks[:n], used, size)
        _centre(blocks[n:], used, size)
        transpose(blocks[:n], columns)
        if len(how.precision):
            multiply(how.precision, columns, whitened)
        multiply(blocks, whitened if len(how.precision) else columns, products)
        freedom = _mix(products, np.float32(how.shrinkage * n) * noise, spare, mixing)
        multiply(mixing, blocks[:n], estimates)
        # An estimate that lets less noise through counts for more.
        weight = np.float32(1 / (noise * (freedom + LEAST_FREEDOM)))
        errors[index] = 1 / (weight * size)
        for member in range(n):
            scatter(estimates[member], mean, share * weight, group[member], rows, sums)


@kernel(vectorised=True, inner=True)
def _mean_at(field: Reals, own: int, offsets: Indices) -> np.float32:
    total = np.float32(0)
    for offset in offsets:
        total += field[np.uintp(own) + offset]
    return total / np.float32(len(offsets))


@kernel(vectorised=True, inner=True)
def _blur(pilot: Reals, around: Indices, rows: Rows, out: Reals) -> np.float32:
    """Make ``out`` the mean of the blocks ``around`` the middle one. Give the mean square of its
    difference from that one."""
    starts, share, own = rows.starts, broadcast(1 / len(around)), around[len(around) // 2]
    squares = weights = broadcast(0)
    for row in range(len(starts)):
        total = broadcast(0)
        for corner in around:
            total += load(pilot, corner + starts[row, 0]) * share
        store_half(out, starts[row, 1], total)
        step = total - load(pilot, own + starts[row, 0])
        window = load(rows.window, row * LANES)
        squares += interleave(step * step, step * step) * window
        weights += window
    return lane_sum(squares) / lane_sum(weights)


@kernel(vectorised=True, inner=True)
def _centre(blocks: Reals, used: Reals, size: int) -> np.float32:
    """Take off their overall mean, and give that. Columns that are not ``used`` become zero."""
    width, total = np.uintp(blocks.shape[1]), np.float32(0)
    for member in range(GROUP_SIZE):
        for voxel in range(width):
            total += used[voxel] * blocks[member, voxel]
    mean = total / np.float32(GROUP_SIZE * size)
    for member in range(GROUP_SIZE):
        for voxel in range(width):
            blocks[member, voxel] = used[voxel] * (blocks[member, voxel] - mean)
    return mean


@kernel(vectorised=True, inner=True)
def _mix(products: Reals, ridge: np.float32, spare: Reals, mixing: Reals) -> float:
    """From P N⁻¹Pᵀ above R N⁻¹Pᵀ, make what turns P into the estimate. Give the filter's trace."""
    n = GROUP_SIZE
    gram, cross = products[:n], products[n:]
    trace = 0.0
    for member in range(n):
        trace += gram[member, member]
    safe = max(ridge, LEAST_RIDGE * trace)
    for member in range(n):
        gram[member, member] += safe
        cross[member, member] -= ridge
    invert(gram, spare)
    multiply(cross, gram, mixing)
    freedom = 0.0
    for member in range(n):
        freedom += 1 - safe * gram[member, member]
        mixing[member, member] += 1
    return max(freedom, 0.0)
