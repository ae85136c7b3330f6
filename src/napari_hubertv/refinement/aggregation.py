"""What the local filters share: each gives estimates of many overlapping blocks, and a voxel's
result is the weighted mean of those that cover it."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import linalg

from ..core import Array
from ..core.sources import Box, lengths_of
from ..kernels import pool
from ..kernels.blocks import Rows
from ..kernels.simd import HALF, LANES

Corners = tuple[Array, ...]
"""Of a grid of blocks: where they start along batch, z, y and x."""
OnProgress = Callable[[float], None]
Piece = TypeVar("Piece")


class NoiseColour(Protocol):
    """How noise of unit variance is correlated."""

    def within(self, box: Sequence[int]) -> Array:
        """Its covariance at the (z, y, x) lags that a box holds."""

    def apply(self, values: Array) -> Array:
        """Multiply (batch, z, y, x) values by its covariance."""

    def variance_of(self, weights: Sequence[Array]) -> float:
        """That of a sum of samples, each times its weights along z, y and x."""


class Timeline(NamedTuple):
    """How the entries of a batch follow each other in time."""

    frames: int
    """So many in a row are one movie."""
    start: int = 0
    """Where that lies in the whole movie."""
    persistence: tuple[float, ...] = ()
    """The noise's variance in means of 2, 4, 8… frames, over that of independent frames."""

    def variance_of_means(self, counts: Array) -> Array:
        """Of so many frames in a row, over that of one."""
        factors = np.r_[1, 1, self.persistence]
        knots = np.r_[0, 2 ** np.arange(len(self.persistence) + 1)]
        slope = max(factors[-1] - factors[-2], 0) / (knots[-1] - knots[-2])
        beyond = slope * np.maximum(counts - knots[-1], 0)
        return np.asarray((np.interp(counts, knots, factors) + beyond) / np.maximum(counts, 1))

    def covariance(self, frames: int) -> Array:
        """Of the noise between so many in a row."""
        counts = np.arange(frames + 1)
        of_sums = counts**2 * self.variance_of_means(counts)
        return np.asarray(linalg.toeplitz(np.r_[1, np.diff(of_sums, 2) / 2]))


class FilteringProblem(NamedTuple):
    """Arrays are (batch, z, y, x). Without a ``time``, each entry is filtered alone."""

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
    time: Timeline | None = None

    @property
    def dimensions(self) -> int:
        return sum(length > 1 for length in self.data.shape[1:])

    def part(self, entries: slice | Array) -> "FilteringProblem":
        return self._replace(data=self.data[entries], variance=self.variance[entries])


def sine_window(length: int) -> Array:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length)


def outer(factors: Sequence[Array]) -> Array:
    return np.asarray(math.prod(np.ix_(*factors)))


def flat_offsets(block: Sequence[int], shape: Sequence[int]) -> Array:
    """Of a block's voxels from its first, in a flattened array. It spans the last axes."""
    return np.ravel_multi_index(np.indices(block), shape[-len(block) :]).ravel().astype(np.uintp)


def rows_of(window: Array, shape: Sequence[int]) -> Rows:
    """For a block with the ``window``'s shape and weights, in a flattened array."""
    side = window.shape[-1]
    firsts = np.add.outer(np.arange(0, window.size, side), np.arange(0, side, HALF)).ravel()
    weights = np.zeros((window.size // side, side + -side % HALF, 2), np.float32)
    weights[:, :side] = window.reshape(-1, side, 1)
    starts = np.column_stack([flat_offsets(window.shape, shape)[firsts], firsts.astype(np.uintp)])
    return Rows(starts, weights.reshape(-1, LANES))


def flat_copy(array: Array, box: Box) -> Array:
    """In float32, with a vector to spare. Beyond its faces, the array is mirrored."""
    ends = list(zip(box, array.shape, strict=True))
    if all(p.start >= 0 and p.stop <= n for p, n in ends):
        values = array[box]
    else:
        inside = tuple(slice(max(min(p.start, n - 1), 0), max(p.stop, 1)) for p, n in ends)
        beyond = [(max(-p.start, 0), max(p.stop - n, 0)) for p, n in ends]
        values = np.pad(array[inside], beyond, "symmetric")
        values = values[*(slice(max(p.start - n + 1, 0), None) for p, n in ends)]
        values = values[*map(slice, lengths_of(box))]
    flat = np.empty(values.size + LANES, np.float32)
    flat[: values.size].reshape(values.shape)[...], flat[values.size :] = values, 0
    return flat


def weighted_mean(totals: Array, weights: Array, otherwise: Array) -> Array:
    """It overwrites the ``totals``."""
    with np.errstate(invalid="ignore"):
        totals /= weights
    if not weights.all():
        np.copyto(totals, otherwise, where=weights == 0, casting="same_kind")
    return totals


def accumulate(
    shape: tuple[int, ...],
    pieces: Sequence[Piece],
    estimate: Callable[[Piece], tuple[Box, Array]],
    on_progress: OnProgress,
) -> tuple[Array, Array]:
    """Add up what ``estimate`` gives for each piece: a box, which may stick out of ``shape``, and
    for each voxel of it the sum of the weighted estimates and the sum of the weights.

    The pieces and the order of the sums do not depend on the threads, so neither does the result.
    """
    totals, weights = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    for done, (box, sums) in enumerate(pool.stream(estimate, pieces)):
        on_progress(done / len(pieces))
        ends = [(max(p.start, 0), min(p.stop, n)) for p, n in zip(box, shape, strict=True)]
        inside = tuple(slice(*end) for end in ends)
        kept = sums[*(slice(a - p.start, b - p.start) for (a, b), p in zip(ends, box, strict=True))]
        totals[inside] += kept[..., 0]
        weights[inside] += kept[..., 1]
    return totals, weights


def pieces_of(grid: Corners, blocks_at_once: int, batch_first: bool = True) -> list[Corners]:
    """Of even size and compact shape. The batch is cut first if that adds no overlap."""
    lengths = np.array([len(corners) for corners in grid])
    counts = np.ones(4, int)
    if batch_first:
        counts[0] = math.ceil(lengths[0] / max(blocks_at_once // lengths[1:].prod(), 1))
    while (sides := np.ceil(lengths / counts)).prod() > blocks_at_once:
        counts[batch_first + np.argmax(sides[batch_first:])] += 1
    return list(itertools.product(*map(np.array_split, grid, counts.tolist())))
