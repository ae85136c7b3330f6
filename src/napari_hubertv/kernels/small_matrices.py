"""Dense algebra on float32 matrices that fit the first cache. Rows are whole vectors long."""

import numpy as np

from .jit import Reals, kernel
from .simd import HALF, LANES, broadcast, load, store, transpose_square


@kernel(vectorised=True)
def multiply(a: Reals, b: Reals, out: Reals) -> None:
    """``out = a @ b``, four rows at a time."""
    width, last = b.shape[1], np.uintp(a.shape[0] - 1)
    for row in range(0, a.shape[0], 4):
        r0, r1 = np.uintp(row), min(np.uintp(row + 1), last)
        r2, r3 = min(np.uintp(row + 2), last), min(np.uintp(row + 3), last)
        for column in range(0, width, LANES):
            first = second = third = fourth = broadcast(0)
            for k in range(np.uintp(a.shape[1])):
                part = load(b, np.intp(k) * width + column)
                first += a[r0, k] * part
                second += a[r1, k] * part
                third += a[r2, k] * part
                fourth += a[r3, k] * part
            store(out, np.intp(r0) * width + column, first)
            store(out, np.intp(r1) * width + column, second)
            store(out, np.intp(r2) * width + column, third)
            store(out, np.intp(r3) * width + column, fourth)


@kernel(vectorised=True, inner=True)
def transpose(a: Reals, out: Reals) -> None:
    height, width = a.shape
    for row in range(0, height, HALF):
        for column in range(0, width, HALF):
            transpose_square(a, (row * width + column, width), out, (column * height + row, height))


@kernel(vectorised=True)
def invert(a: Reals, spare: Reals) -> None:
    """In place, by Gauss-Jordan elimination. A positive definite matrix needs no pivoting.

    ``spare`` is as long as a row.
    """
    size = a.shape[0]
    for pivot in range(size):
        for row in range(size):
            spare[row], a[row, pivot] = -a[row, pivot], row == pivot
        scale, spare[pivot] = -1 / spare[pivot], 0
        for column in range(0, size, LANES):
            part = scale * load(a, pivot * size + column)
            store(a, pivot * size + column, part)
            for row in range(size):
                start = row * size + column
                store(a, start, spare[row] * part + load(a, start))
