"""The Wiener filter of a group of similar blocks, whose own pilots give the signal's covariance.

Let the rows of P be the pilot's n blocks less their overall mean, R what the data add to the pilot,
and vN the noise's covariance within a block. With PᵀP/n for the signal's, the estimate is::

    (P + R) (PᵀP + λN)⁻¹ PᵀP  =  P + (R N⁻¹Pᵀ − λI) (P N⁻¹Pᵀ + λI)⁻¹ P,    λ = shrinkage · n v

The second form inverts only an n × n matrix, and rounding touches only the change to the pilot.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .block_matching import Indices, Sides, keep_nearest, list_candidates, measure_distances
from .jit import Reals, kernel
from .simd import LANES
from .small_matrices import invert, multiply

GROUP_SIZE = 32
LEAST_RIDGE = 1e-5  # of the trace: float32 can invert no worse a matrix


class Grouping(NamedTuple):
    block: Sides
    radius: Sides
    """Of the search."""
    window: Reals
    """The weight of each of a block's voxels in the mean of all estimates."""
    precision: Reals
    """N⁻¹, padded with zeros to whole vectors. It has no rows if the noise is white."""
    shrinkage: float


@kernel(vectorised=True, allocates=True)
def filter_groups(
    fields: tuple[Reals, Reals, Reals],
    shape: tuple[int, ...],
    corners: NDArray[np.intp],
    offsets: Indices,
    how: Grouping,
    sums: Reals,
    errors: Reals,
) -> None:
    """Filter a group for the block at each of the ``corners``, and estimate its mean squared error.

    ``fields`` are the flat data, pilot and variance of a (batch, z, y, x) piece of that ``shape``.
    Each voxel has a row of ``sums``: of its weighted estimates, and of their weights.
    """
    data, pilot, variance = fields
    n, width = GROUP_SIZE, how.precision.shape[1]
    t, z, y, x = how.radius
    most = (2 * t + 1) * (2 * z + 1) * (2 * y + 1) * (2 * x // LANES + 1)
    runs, distances = np.empty((most, 3), np.uintp), np.empty((most + 3, LANES), np.float32)
    group, spare = np.empty(n, np.uintp), np.empty(n, np.float32)
    blocks = np.zeros((2 * n, width), np.float32)  # P above R
    columns, whitened = np.zeros((width, n), np.float32), np.empty((width, n), np.float32)
    products, mixing = np.empty((2 * n, n), np.float32), np.empty((n, n), np.float32)
    change = np.empty((n, width), np.float32)

    for index, corner in enumerate(corners):
        own = ((corner[0] * shape[1] + corner[1]) * shape[2] + corner[2]) * shape[3] + corner[3]
        candidates = runs[: list_candidates(corner, how.radius, how.block, shape, runs)]
        measure_distances(pilot, own, offsets, candidates, distances)
        keep_nearest(own, candidates, distances, group, spare)

        mean = _gather(data, pilot, group, offsets, blocks, columns)
        if len(how.precision):
            multiply(how.precision, columns, whitened)
        multiply(blocks, whitened if len(how.precision) else columns, products)
        noise = np.float32(0)
        for offset in offsets:
            noise += variance[np.uintp(own) + offset]
        noise /= np.float32(len(offsets))
        freedom = _mix(products, np.float32(how.shrinkage * n) * noise, spare, mixing)
        multiply(mixing, blocks[:n], change)
        # An estimate that lets less noise through counts for more.
        weight = np.float32(1 / (noise * (freedom + 0.3)))
        errors[index] = 1 / (weight * len(offsets))
        _scatter(blocks, change, mean, weight, how.window, group, offsets, sums)


@kernel(vectorised=True, inner=True)
def _gather(
    data: Reals, pilot: Reals, group: Indices, offsets: Indices, blocks: Reals, columns: Reals
) -> np.float32:
    """Fill ``blocks`` with P and R and ``columns`` with Pᵀ, and give the pilot's mean."""
    n, size = GROUP_SIZE, len(offsets)
    mean = excess = np.float32(0)
    for member in range(n):
        for voxel in range(size):
            index = group[member] + offsets[voxel]
            blocks[member, voxel] = pilot[index]
            blocks[n + member, voxel] = data[index] - pilot[index]
        for voxel in range(size):
            mean += blocks[member, voxel]
            excess += blocks[n + member, voxel]
    # The pilot's mean stands. It was averaged over more samples than a group has.
    mean, excess = mean / np.float32(n * size), excess / np.float32(n * size)
    for member in range(n):
        for voxel in range(size):
            blocks[member, voxel] -= mean
            blocks[n + member, voxel] -= excess
    for voxel in range(size):
        for member in range(n):
            columns[voxel, member] = blocks[member, voxel]
    return mean


@kernel(vectorised=True, inner=True)
def _mix(products: Reals, ridge: np.float32, spare: Reals, mixing: Reals) -> float:
    """From P N⁻¹Pᵀ above R N⁻¹Pᵀ, make what turns P into its change. Give the filter's trace."""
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
    return max(freedom, 0.0)


@kernel(vectorised=True, inner=True)
def _scatter(
    blocks: Reals,
    change: Reals,
    mean: np.float32,
    weight: np.float32,
    window: Reals,
    group: Indices,
    offsets: Indices,
    sums: Reals,
) -> None:
    for member in range(GROUP_SIZE):
        for voxel in range(len(offsets)):
            index, share = group[member] + offsets[voxel], weight * window[voxel]
            sums[index, 0] += share * (mean + blocks[member, voxel] + change[member, voxel])
            sums[index, 1] += share
