"""Find the blocks of a volume that are most like a given one.

A block is known by the flat index of its first corner, and its voxels by ``offsets`` from that.
"""

import numpy as np
from numpy.typing import NDArray

from .jit import Reals, kernel
from .simd import HALF, LANES, broadcast, even_lanes, load, store_half

INFINITE = 0x7F800000  # the bits of that float32

Indices = NDArray[np.uintp]
Sides = tuple[int, int, int, int]
"""Along the batch, which may be time, and z, y and x."""


@kernel(vectorised=True, inner=True)
def list_candidates(
    corner: NDArray[np.intp], radius: Sides, block: Sides, shape: tuple[int, ...], runs: Indices
) -> int:
    """Write the corners near (batch, z, y, x) ``corner`` as runs along x, and say how many.

    Only those of ``corner``'s colour on a chessboard are used, since blocks one step apart share
    too much noise. So a run takes every other corner. It is its first, and their number.
    """
    t0, t1 = _around(corner[0], radius[0], shape[0] - block[0])
    z0, z1 = _around(corner[1], radius[1], shape[1] - block[1])
    y0, y1 = _around(corner[2], radius[2], shape[2] - block[2])
    x0, x1 = _around(corner[3], radius[3], shape[3] - block[3])
    count, colour = 0, corner[1] + corner[2] + corner[3]
    for t in range(t0, t1):
        for z in range(z0, z1):
            for y in range(y0, y1):
                for x in range(x0, x1, LANES):
                    first = x + ((z + y + x + colour + t + corner[0]) & 1)
                    runs[count, 0] = ((t * shape[1] + z) * shape[2] + y) * shape[3] + first
                    runs[count, 1] = (min(x1, x + LANES) - first + 1) // 2
                    count += 1
    return count


@kernel(inner=True)
def list_neighbours(
    corner: NDArray[np.intp], reach: int, block: Sides, shape: tuple[int, ...], out: Indices
) -> None:
    """Write the 3 × 3 × 3 corners that are ``reach`` apart around one, or as far as the faces."""
    for index in range(27):
        place = corner[0]
        for axis, step in enumerate((index // 9, index // 3 % 3, index % 3), 1):
            moved = min(max(corner[axis] + (step - 1) * reach, 0), shape[axis] - block[axis])
            place = place * shape[axis] + moved
        out[index] = place


@kernel(inner=True)
def _around(middle: int, radius: int, last: int) -> tuple[int, int]:
    """The range is moved as a whole to lie within 0 and ``last``."""
    start = max(min(middle - radius, last - 2 * radius), 0)
    return start, min(start + 2 * radius, last) + 1


@kernel(vectorised=True, inner=True)
def measure_distances(
    image: Reals, own: int, offsets: Indices, runs: Indices, distances: Reals
) -> None:
    """Sums of squared differences from the block at ``own``, a row for each run.

    Flat ``image`` needs a vector to spare at its end, and ``distances`` three rows.
    """
    last = len(runs) - 1
    for run in range(0, len(runs), 4):  # Four sums at a time hide the latency of each.
        a, b = runs[run, 0], runs[min(run + 1, last), 0]
        c, d = runs[min(run + 2, last), 0], runs[min(run + 3, last), 0]
        first = second = third = fourth = broadcast(0)
        for offset in offsets:
            value = image[np.uintp(own) + offset]
            p, q = load(image, a + offset) - value, load(image, b + offset) - value
            r, s = load(image, c + offset) - value, load(image, d + offset) - value
            first, second = first + p * p, second + q * q
            third, fourth = third + r * r, fourth + s * s
        store_half(distances, run * HALF, even_lanes(first))
        store_half(distances, (run + 1) * HALF, even_lanes(second))
        store_half(distances, (run + 2) * HALF, even_lanes(third))
        store_half(distances, (run + 3) * HALF, even_lanes(fourth))


@kernel(vectorised=True, inner=True)
def keep_nearest(own: int, runs: Indices, distances: Reals, group: Indices) -> None:
    """Fill ``group`` with ``own`` and the nearest others. If they are too few, it is repeated.

    Sorting would branch at random, so the distance that admits just enough is found by bisection.
    """
    for run in range(len(runs)):
        for lane in range(np.intp(runs[run, 1]), HALF):
            distances[run, lane] = np.inf
        step = own - np.intp(runs[run, 0])
        if 0 <= step < 2 * HALF and step % 2 == 0:
            distances[run, step // 2] = np.inf
    # The bits of positive numbers are in the order of their values.
    keys, wanted = distances[: len(runs)].reshape(-1).view(np.int32), len(group) - 1
    low, high = np.int32(0), np.int32(INFINITE)
    while high - low > 1:
        middle, count = np.int32(low + (high - low) // 2), np.int32(0)
        for index in range(np.uintp(keys.size)):
            count = np.int32(count + np.int32(keys[index] < middle))
        if count > wanted:
            high = middle
        else:
            low = middle
        if count == wanted:
            high = middle
    filled = 1
    group[:] = own
    for least, most in ((np.int32(0), low), (low, high)):  # The latter are ties.
        for index in range(keys.size if least < most else 0):
            if least <= keys[index] < most and filled <= wanted:
                group[filled] = np.intp(runs[index // HALF, 0]) + 2 * (index % HALF)
                filled += 1
