"""Copy blocks out of a flat image, and add estimates of them back, half a vector at a time."""

from typing import NamedTuple

import numpy as np

from .block_matching import Indices
from .jit import Reals, kernel
from .simd import LANES, broadcast, interleave, load, store, store_half


class Rows(NamedTuple):
    """A block, as runs along x of up to half a vector."""

    starts: Indices
    """Of each, from the block's corner: in the image, and among the block's own voxels."""
    window: Reals
    """For each, its voxels' weights in the mean of all estimates, every weight twice in a row. The
    rest of the vector is zero."""


@kernel(vectorised=True, inner=True)
def gather(image: Reals, corners: Indices, rows: Rows, out: Reals) -> None:
    """A row of ``out`` for each block. Up to half a vector beyond its voxels is overwritten."""
    starts, width = rows.starts, np.uintp(out.shape[1])
    for index in range(np.uintp(len(corners))):
        for row in range(len(starts)):
            values = load(image, corners[index] + starts[row, 0])
            store_half(out, index * width + starts[row, 1], values)


@kernel(vectorised=True, inner=True)
def scatter(
    block: Reals, level: np.float32, weight: np.float32, corner: int, rows: Rows, sums: Reals
) -> None:
    """Add ``block + level`` to each voxel's ``sums``: of its weighted estimates, and of their
    weights."""
    starts, weights, levels = rows.starts, broadcast(weight), broadcast(level * weight)
    for row in range(len(starts)):
        pairs = interleave(load(block, starts[row, 1]) * weights + levels, weights)
        place = np.uintp(2) * (np.uintp(corner) + starts[row, 0])
        store(sums, place, pairs * load(rows.window, row * LANES) + load(sums, place))
