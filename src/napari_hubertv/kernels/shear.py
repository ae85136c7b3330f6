"""Sums along sheared columns, and their adjoint: the inner loops of the CT projector.

Rays one pixel apart along the rows all cross a given row at the same fraction of a pixel. A view
is then a sum of shifted rows, with one pair of weights for each row and nothing to gather.

A plane is square, with MARGIN zeros at both ends of each row. Ray k of a view crosses the plane's
middle row at k − length//2 pixels from its middle, and moves ``slope`` pixels with each row.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .jit import Reals, kernel

Doubles = NDArray[np.float64]
Spans = NDArray[np.int64]  # The first column that counts in each row, and the one past its last.

MARGIN = 16
AT_ONCE = 4  # Rows or views that are added in one pass. Their counts must be multiples of it.
BLOCK = 16  # Rows or views that stay in the cache while the others stream past.


@kernel()
def sum_rows(
    plane: Reals, spans: Spans, middle: int, slopes: Doubles, rays: Reals, views: tuple[int, int]
) -> None:
    """Add to ``rays`` the plane's sums along them, for a range of views."""
    pitch, length = plane.shape[1], rays.shape[1]
    for block in range(views[0], views[1], BLOCK):
        for row in range(0, len(plane), AT_ONCE):
            left = min(spans[row, 0], spans[row + 1, 0], spans[row + 2, 0], spans[row + 3, 0])
            right = max(spans[row, 1], spans[row + 1, 1], spans[row + 2, 1], spans[row + 3, 1])
            for view in range(block, min(block + BLOCK, views[1])):
                slope = slopes[view]
                crossing = MARGIN + middle - length // 2 + slope * (row - middle)  # of ray 0
                first = math.floor(left - crossing) - AT_ONCE
                at, step = row * pitch + crossing + first, pitch + slope
                starts = (at, at + step, at + 2 * step, at + 3 * step)
                _add_shifted(rays, view * length + first, right - left + 2 * AT_ONCE, plane, starts)


@kernel()
def smear_rays(
    plane: Reals,
    spans: Spans,
    middle: int,
    slopes: Doubles,
    rays: Reals,
    shift: float,
    rows: tuple[int, int],
) -> None:
    """The adjoint of `sum_rows`, added to a range of the plane's rows.

    The rays lie ``shift`` of a pixel to the left of their usual places.
    """
    pitch, length = plane.shape[1], rays.shape[1]
    for block in range(rows[0], rows[1], BLOCK):
        for view in range(0, len(rays), AT_ONCE):
            for row in range(block, min(block + BLOCK, rows[1])):
                left, right, height = spans[row, 0], spans[row, 1], row - middle
                at = view * length + left - MARGIN - middle + length // 2 + shift
                starts = (
                    at - slopes[view] * height,
                    at + length - slopes[view + 1] * height,
                    at + 2 * length - slopes[view + 2] * height,
                    at + 3 * length - slopes[view + 3] * height,
                )
                _add_shifted(plane, row * pitch + left, right - left, rays, starts)


@kernel(vectorised=True, inner=True)
def _add_shifted(
    target: Reals, first: int, count: int, source: Reals, starts: tuple[float, ...]
) -> None:
    """Add four runs of ``source``, interpolated from fractional ``starts``. Indices are flat."""
    real, one, to = target.dtype.type, np.uint64(1), np.uint64(first)
    a, b = np.uint64(starts[0]), np.uint64(starts[1])
    c, d = np.uint64(starts[2]), np.uint64(starts[3])
    fa, fb = real(starts[0] - a), real(starts[1] - b)
    fc, fd = real(starts[2] - c), real(starts[3] - d)
    ga, gb, gc, gd = real(1) - fa, real(1) - fb, real(1) - fc, real(1) - fd
    out, values = target.flat, source.flat
    for i in range(np.uint64(count)):
        out[to + i] += (
            (ga * values[a + i] + fa * values[a + i + one])
            + (gb * values[b + i] + fb * values[b + i + one])
            + (gc * values[c + i] + fc * values[c + i + one])
            + (gd * values[d + i] + fd * values[d + i + one])
        )
