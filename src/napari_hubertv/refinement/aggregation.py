"""What the local filters share: each gives estimates of many overlapping blocks, and a voxel's
result is the weighted mean of those that cover it."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..core import Array
from ..core.sources import Box
from ..kernels import pool
from ..kernels.simd import LANES

Corners = tuple[Array, ...]
"""Of a grid of blocks: where they start along batch, z, y and x."""
OnProgress = Callable[[float], None]


class NoiseColour(Protocol):
    """How noise of unit variance is correlated."""

    def within(self, box: Sequence[int]) -> Array:
        """Its covariance at the (z, y, x) lags that a box holds."""

    def apply(self, values: Array) -> Array:
        """Multiply (batch, z, y, x) values by its covariance."""

    def variance_of(self, weights: Sequence[Array]) -> float:
        """That of a sum of samples, each times its weights along z, y and x."""


class FilteringProblem(NamedTuple):
    """Arrays are (batch, z, y, x), and each entry of the batch is filtered alone."""

    data: Array
    variance: Array
    """Of the noise in each sample."""
    correlation: NoiseColour
    shrinkage: float = 1.0
    """The filters assume this many times the noise's variance."""
    skew: float = 0.0
    """The noise's third moment over its variance. For shot noise, that is one photon."""
    origin: tuple[int, ...] = (0, 0, 0)
    """Where the data lie in the whole image, so that a tile's blocks are those of the whole."""


def sine_window(length: int) -> Array:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length)


def outer(factors: Sequence[Array]) -> Array:
    return np.asarray(math.prod(np.ix_(*factors)))


def flat_offsets(block: Sequence[int], shape: Sequence[int]) -> Array:
    """Of a (z, y, x) block's voxels from its first, in a flattened (batch, z, y, x) array."""
    return np.ravel_multi_index(np.indices(block), shape[1:]).ravel().astype(np.uintp)


def flat_copy(array: Array, box: Box) -> Array:
    """In float32, with a vector to spare. Beyond its faces, the array is mirrored."""
    inside = tuple(slice(max(part.start, 0), part.stop) for part in box)
    beyond = [(max(-p.start, 0), max(p.stop - n, 0)) for p, n in zip(box, array.shape, strict=True)]
    values = np.pad(array[inside], beyond, "symmetric") if np.any(beyond) else array[inside]
    flat = np.empty(values.size + LANES, np.float32)
    flat[: values.size].reshape(values.shape)[...], flat[values.size :] = values, 0
    return flat


def aggregate(
    shape: tuple[int, ...],
    grid: Corners,
    blocks_at_once: int,
    estimate: Callable[[Corners], tuple[Box, Array]],
    on_progress: OnProgress,
) -> Array:
    """Run ``estimate`` on pieces of the ``grid``. It gives a box, which may stick out of ``shape``,
    and for each voxel of it the sum of the weighted estimates and the sum of the weights.

    The pieces and the order of the sums do not depend on the threads, so neither does the result.
    """
    pieces, threads = _pieces(grid, blocks_at_once), pool.thread_count()
    totals, weights = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    for done in range(0, len(pieces), threads):
        on_progress(done / len(pieces))
        for box, sums in pool.run(estimate, pieces[done : done + threads]):
            ends = [(max(p.start, 0), min(p.stop, n)) for p, n in zip(box, shape, strict=True)]
            inside = tuple(slice(*end) for end in ends)
            own = (slice(a - p.start, b - p.start) for (a, b), p in zip(ends, box, strict=True))
            kept = sums[tuple(own)]
            totals[inside] += kept[..., 0]
            weights[inside] += kept[..., 1]
    totals /= weights
    return totals


def _pieces(grid: Corners, blocks_at_once: int) -> list[Corners]:
    """Of even size and compact shape. The batch is cut first, since that adds no overlap."""
    lengths = np.array([len(corners) for corners in grid])
    counts = np.ones(4, int)
    counts[0] = math.ceil(lengths[0] / max(blocks_at_once // lengths[1:].prod(), 1))
    while (sides := np.ceil(lengths / counts)).prod() > blocks_at_once:
        counts[1 + np.argmax(sides[1:])] += 1
    return list(itertools.product(*map(np.array_split, grid, counts.tolist())))
