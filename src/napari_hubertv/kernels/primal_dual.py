"""One primal-dual iteration for Huber and TV denoising, and its duality gap, in one pass.

Volumes are flat arrays, swept a row at a time. The dual step of a row needs the new image one row
and one plane further on, so it trails the primal step by a plane, which is still in the cache.

Each dual field holds zero on the edges that would leave the volume, and is preceded by one stride
of zeros, so the divergence needs no test for borders.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .huber import huber
from .jit import Reals, kernel

# The sums that a sweep adds to, for the new image and the dual fields that produced it.
MISFIT, MISFIT_GAP, PENALTY, PENALTY_GAP = range(4)


class Fields(NamedTuple):
    data: Reals
    image: Reals
    dual_z: Reals
    dual_y: Reals
    dual_x: Reals
    scale_x: Reals  # The scale of each difference along a row; 0 where no edge follows.


class Grid(NamedTuple):
    depth: int
    height: int
    width: int
    lag: int  # The rows by which the dual step trails.
    isotropic: bool


class Scalars(NamedTuple):
    """All of the fields' type: one float64 among them would halve the width of every vector."""

    primal_step: float
    dual_step: float
    variance_cap: float
    strength: float
    delta: float
    curvature: float
    slack: float
    scale_z: float
    scale_y: float
    lower: float
    upper: float


@kernel()
def sweep(
    fields: Fields,
    variances: Reals | None,
    grid: Grid,
    scalars: Scalars,
    primal_rows: tuple[int, int],
    dual_rows: tuple[int, int],
    sums: NDArray[np.float64],
) -> None:
    """Take the primal step on one range of rows and, ``grid.lag`` behind, the dual on another."""
    for row in range(dual_rows[0], max(primal_rows[1], dual_rows[1] + grid.lag)):
        if primal_rows[0] <= row < primal_rows[1]:
            misfit, gap = _primal_row(fields, variances, grid, scalars, row)
            sums[MISFIT] += misfit
            sums[MISFIT_GAP] += gap
        if dual_rows[0] <= row - grid.lag < dual_rows[1]:
            penalty, gap = _dual_row(fields, variances, grid, scalars, row - grid.lag)
            sums[PENALTY] += penalty
            sums[PENALTY_GAP] += gap


@kernel(vectorised=True, inner=True)
def _primal_row(
    fields: Fields, variances: Reals | None, grid: Grid, s: Scalars, row: int
) -> tuple[float, float]:
    data, image, dual_z, dual_y, dual_x, scale_x = fields
    real = data.dtype.type
    width, plane = np.uint64(grid.width), np.uint64(grid.width * grid.height)
    start = np.uint64(row) * width
    # A 2-D problem keeps one row of zeros for its third field.
    below, above = (start, start + plane) if grid.depth > 1 else (np.uint64(0), np.uint64(0))
    misfit = gap = real(0)
    for column in range(width):
        i = start + column
        divergence = (
            s.scale_z * (dual_z[above + column] - dual_z[below + column])
            + s.scale_y * (dual_y[i + width] - dual_y[i])
            + scale_x[0] * (dual_x[i + np.uint64(1)] - dual_x[i])
        )
        variance = real(1) if variances is None else variances[i]
        observed, old = data[i], image[i]
        target = observed + variance * divergence
        weight = real(1) / variance
        step = s.primal_step * min(real(1), s.variance_cap * weight)
        new = min(max(old + step * (target - old), s.lower), s.upper)
        image[i] = new
        best = min(max(target, s.lower), s.upper)
        misfit += weight * (new - observed) * (new - observed)
        gap += weight * (new - best) * ((new - target) + (best - target))
    return 0.5 * float(misfit), 0.5 * float(gap)


@kernel(vectorised=True, inner=True)
def _dual_row(
    fields: Fields, variances: Reals | None, grid: Grid, s: Scalars, row: int
) -> tuple[float, float]:
    _, image, dual_z, dual_y, dual_x, scale_x = fields
    real = image.dtype.type
    width, one = np.uint64(grid.width), np.uint64(1)
    # At a border the neighbour is the row itself, so the difference is zero.
    row_y = row + 1 if (row + 1) % grid.height else row
    row_z = row + grid.height if (row // grid.height + 1) % grid.depth else row
    start = np.uint64(row) * width
    next_y, next_z = np.uint64(row_y) * width, np.uint64(row_z) * width
    at_z = start + np.uint64(grid.height) * width if grid.depth > 1 else np.uint64(0)
    at_y, at_x = start + width, start + one
    penalty = gap = real(0)
    for column in range(width):
        pz, py, px = dual_z[at_z + column], dual_y[at_y + column], dual_x[at_x + column]

        here = image[start + column]
        gz = s.scale_z * (image[next_z + column] - here)
        gy = s.scale_y * (image[next_y + column] - here)
        gx = scale_x[column] * (image[start + column + one] - here)
        if grid.isotropic:
            cost = huber(np.sqrt(gz * gz + gy * gy + gx * gx), s.delta, s.curvature)
        else:
            cost = (
                huber(abs(gz), s.delta, s.curvature)
                + huber(abs(gy), s.delta, s.curvature)
                + huber(abs(gx), s.delta, s.curvature)
            )
        penalty += s.strength * cost
        gap += (
            s.strength * cost
            - (pz * gz + py * gy + px * gx)
            + real(0.5) * s.slack * (pz * pz + py * py + px * px)
        )

        step = s.dual_step
        if variances is not None:
            largest = max(
                max(variances[start + column], variances[start + column + one]),
                max(variances[next_y + column], variances[next_z + column]),
            )
            step /= min(largest, s.variance_cap)
        damping = real(1) / (real(1) + step * s.slack)
        pz = damping * (pz + step * gz)
        py = damping * (py + step * gy)
        px = damping * (px + step * gx)
        if grid.isotropic:
            shrink = s.strength / max(np.sqrt(pz * pz + py * py + px * px), s.strength)
            pz, py, px = shrink * pz, shrink * py, shrink * px
        else:
            pz = min(max(pz, -s.strength), s.strength)
            py = min(max(py, -s.strength), s.strength)
            px = min(max(px, -s.strength), s.strength)
        dual_z[at_z + column], dual_y[at_y + column], dual_x[at_x + column] = pz, py, px
    return float(penalty), float(gap)
