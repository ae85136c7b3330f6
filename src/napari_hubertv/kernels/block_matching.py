"""Find the blocks of a volume that are most like a given one.

A block is known by the flat index of its first corner, and its voxels by ``offsets`` from that.
"""

import numpy as np
from numpy.typing import NDArray

from .jit import Reals, kernel
from .simd import LANES, broadcast, load, multiply_add, store, subtract

Indices = NDArray[np.uintp]
Sides = tuple[int, int, int, int]
"""Along the batch, which may be time, and z, y and x."""


@kernel(vectorised=True, inner=True)
def list_candidates(
    corner: NDArray[np.intp], radius: Sides, block: Sides, shape: tuple[int, ...], runs: Indices
) -> int:
    """Write the corners near (batch, z, y, x) ``corner`` as runs along x, and say how many.

    A run is its first corner, its length, and which of its first two corners is of the same colour
    as ``corner`` on a chessboard. Only those are used: blocks one step apart share too much noise.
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
                    runs[count, 0] = ((t * shape[1] + z) * shape[2] + y) * shape[3] + x
                    runs[count, 1] = min(x1 - x, LANES)
                    runs[count, 2] = (z + y + x + colour + t + corner[0]) & 1
                    count += 1
    return count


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
            value = broadcast(image[np.uintp(own) + offset])
            step = subtract(load(image, a + offset), value)
            first = multiply_add(step, step, first)
            step = subtract(load(image, b + offset), value)
            second = multiply_add(step, step, second)
            step = subtract(load(image, c + offset), value)
            third = multiply_add(step, step, third)
            step = subtract(load(image, d + offset), value)
            fourth = multiply_add(step, step, fourth)
        store(distances, run * LANES, first)
        store(distances, (run + 1) * LANES, second)
        store(distances, (run + 2) * LANES, third)
        store(distances, (run + 3) * LANES, fourth)


@kernel(vectorised=True, inner=True)
def keep_nearest(own: int, runs: Indices, distances: Reals, group: Indices, kept: Reals) -> None:
    """Fill ``group`` with ``own`` and the nearest others. If they are too few, it is repeated."""
    group[:], kept[:], kept[0] = own, np.inf, -1
    last, middle = len(group) - 1, len(runs) // 2
    for turn in range(len(runs)):
        # From the middle outwards: the best come early, and few of the rest need sorting in.
        run = middle - (turn + 1) // 2 if turn & 1 else middle + turn // 2
        for lane in range(np.intp(runs[run, 2]), np.intp(runs[run, 1]), 2):
            distance, other = distances[run, lane], np.intp(runs[run, 0]) + lane
            if distance < kept[last] and other != own:
                place = last
                while kept[place - 1] > distance:
                    kept[place], group[place] = kept[place - 1], group[place - 1]
                    place -= 1
                kept[place], group[place] = distance, other
