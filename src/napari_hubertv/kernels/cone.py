"""The projection of a cone, and its adjoint.

The voxels above one another share their footprint along the detector, and their magnification. So
such a pile is treated as one vector. What it adds to a detector row is the difference of its
running sum between the row's two edges, and likewise the other way round: both directions only
read at irregular places, and one is exactly the other's transpose.

Views are kept as (views, columns, rows), with spare columns, and rows in whole vectors.
"""

from typing import Any, NamedTuple

import numpy as np

from .footprints import GROUP, SPARE, Footprints, Indices, Orbit, find_footprints
from .jit import Reals, kernel
from .simd import LANES, aligned_zeros, broadcast, lane_numbers, load, shifted, store
from .simd_interpolation import LONGEST_NEAR_STEP, OVERRUN, interpolate


class Heights(NamedTuple):
    """Heights are counted from the midplane, in rows at the axis, which are a slice thick."""

    lowest_row: float
    """Of its lower edge."""
    lowest_slice: float
    rows: int


class Piles(NamedTuple):
    """The flat indices of a slice's voxels, and their places from the axis."""

    voxels: Indices
    xs: Reals
    ys: Reals


def project_cone(
    volume: Reals, piles: Piles, orbit: Orbit, heights: Heights, out: Reals, views: tuple[int, int]
) -> None:
    """Add a volume, (slices, y·x), to those views of ``out``."""
    sums = np.zeros((GROUP, len(volume) + 1 + OVERRUN), np.float32)
    scratch = (Footprints.empty(), np.empty((4, GROUP), np.int32), sums, np.empty(GROUP))
    _project(volume, piles, orbit, heights, out, views, scratch)


def back_project_cone(
    volume: Reals,
    piles: Piles,
    orbit: Orbit,
    heights: Heights,
    sums: Reals,
    groups: tuple[int, int],
) -> None:
    """The adjoint, into those groups of voxels. ``sums`` are the views' running sums, from 0."""
    totals = aligned_zeros((GROUP, -(-len(volume) // LANES) * LANES))
    # Two, so that one is filled while the other, whose stores have by then landed, is read.
    blends = aligned_zeros((2, sums.shape[2] + OVERRUN))
    scratch = (Footprints.empty(), np.empty((4, GROUP), np.int32), totals, blends)
    _back_project(volume, piles, orbit, heights, sums, groups, scratch)


@kernel()
def _project(
    volume: Reals,
    piles: Piles,
    orbit: Orbit,
    heights: Heights,
    out: Reals,
    views: tuple[int, int],
    scratch: Any,
) -> None:
    (columns, taps), lit, sums, running = scratch
    slices, (_, width, stride), last = len(volume), out.shape, np.float32(len(volume))
    for start in range(0, len(piles.xs), GROUP):
        voxels = piles.voxels[start : start + GROUP]
        xs, ys = piles.xs[start : start + GROUP], piles.ys[start : start + GROUP]
        running[:] = 0
        for z in range(slices):
            for i in range(len(voxels)):
                running[i] += volume[z, voxels[i]]
                sums[i, z + 1] = running[i]
        for view in range(*views):
            find_footprints(xs, ys, orbit, view, columns, taps)
            _find_overlaps(taps[3, : len(xs)], heights, slices, lit)
            for i in range(len(xs)):
                magnification, own = taps[3, i], i * sums.shape[1]
                a, b = taps[0, i] * magnification, taps[1, i] * magnification
                c, step = taps[2, i] * magnification, np.float32(1) / magnification
                first = (heights.lowest_row + np.float32(lit[0, i])) * step - heights.lowest_slice
                earlier, edges = _at(sums, i, first, last), lane_numbers() + 1
                at, near = (view * width + columns[i]) * stride, step < LONGEST_NEAR_STEP
                for to in range(at + lit[0, i], at + lit[1, i], LANES):
                    positions = edges * step + first
                    reached = interpolate(sums, own, positions, last, near)
                    shadow = reached - shifted(earlier, reached)
                    earlier, edges = reached, edges + LANES
                    store(out, to, a * shadow + load(out, to))
                    store(out, to + stride, b * shadow + load(out, to + stride))
                    store(out, to + 2 * stride, c * shadow + load(out, to + 2 * stride))


@kernel()
def _back_project(
    volume: Reals,
    piles: Piles,
    orbit: Orbit,
    heights: Heights,
    sums: Reals,
    groups: tuple[int, int],
    scratch: Any,
) -> None:
    (columns, taps), lit, totals, blends = scratch
    slices, (_, width, stride), last = len(volume), sums.shape, np.float32(heights.rows)
    for start in range(groups[0] * GROUP, groups[1] * GROUP, GROUP):
        voxels = piles.voxels[start : start + GROUP]
        xs, ys = piles.xs[start : start + GROUP], piles.ys[start : start + GROUP]
        totals[:] = 0
        for view in range(len(orbit.cos)):
            find_footprints(xs, ys, orbit, view, columns, taps)
            _find_overlaps(taps[3, : len(xs)], heights, slices, lit)
            for i in range(len(xs) + 1):
                if i < len(xs):
                    a, b, c = taps[0, i], taps[1, i], taps[2, i]
                    at, own = (view * width + columns[i]) * stride, (i & 1) * blends.shape[1]
                    for row in range(lit[0, i], lit[1, i] + 1, LANES):
                        blend = a * load(sums, at + row) + b * load(sums, at + row + stride)
                        store(blends, own + row, c * load(sums, at + row + 2 * stride) + blend)
                if i == 0:
                    continue
                step, which = taps[3, i - 1], (i - 1) & 1
                low, high, at = lit[2, i - 1], lit[3, i - 1], (i - 1) * totals.shape[1]
                first = step * (heights.lowest_slice + np.float32(low)) - heights.lowest_row
                earlier, edges = _at(blends, which, first, last), lane_numbers() + 1
                own, near = which * blends.shape[1], step < LONGEST_NEAR_STEP
                for to in range(at + low, at + high, LANES):
                    positions = edges * step + first
                    reached = interpolate(blends, own, positions, last, near)
                    light = reached - shifted(earlier, reached)
                    earlier, edges = reached, edges + LANES
                    store(totals, to, light + load(totals, to))
        for z in range(slices):
            for i in range(len(voxels)):
                volume[z, voxels[i]] = totals[i, z]


@kernel(vectorised=True, inner=True)
def _find_overlaps(magnifications: Reals, heights: Heights, slices: int, lit: Indices) -> None:
    """The rows that each pile shades, and its slices that shade them, from a vector's start."""
    zero, rows, height = np.float32(0), np.float32(heights.rows), np.float32(slices)
    for i in range(len(magnifications)):
        low = magnifications[i] * heights.lowest_slice - heights.lowest_row
        high = low + magnifications[i] * height + np.float32(1)
        lit[0, i] = np.int32(min(max(low, zero), rows)) & -LANES
        lit[1, i] = np.int32(min(max(high, zero), rows))
        lit[2, i] = np.int32(min(max(-low / magnifications[i], zero), height)) & -LANES
        lit[3, i] = np.int32(
            min(max((rows - low) / magnifications[i] + np.float32(1), zero), height)
        )


@kernel(inner=True)
def _at(sums: Reals, which: int, position: Any, last: Any) -> Any:
    """One interpolated value, in every lane."""
    position = min(max(position, np.float32(0)), last)
    index = np.uint32(position)
    below, above = sums[which, index], sums[which, index + np.uint32(1)]
    return broadcast(below + (position - np.float32(index)) * (above - below))


@kernel(allocates=True)
def sum_along_rows(sinograms: Reals, gains: Reals, sums: Reals, views: tuple[int, int]) -> None:
    """From (rows, views, columns) times ``gains``, (rows, columns), to the adjoint's ``sums``."""
    rows, _, columns = sinograms.shape
    running = np.empty(LANES)
    for view in range(*views):
        for start in range(0, columns, LANES):
            running[:] = 0
            for row in range(rows):
                for i in range(min(LANES, columns - start)):
                    running[i] += sinograms[row, view, start + i] * gains[row, start + i]
                    sums[view, SPARE + start + i, row + 1] = running[i]


@kernel()
def by_rows(projected: Reals, gains: Reals, sinograms: Reals, views: tuple[int, int]) -> None:
    """From the projection's own layout to (rows, views, columns), times ``gains``."""
    rows, _, columns = sinograms.shape
    for view in range(*views):
        for start in range(0, columns, LANES):
            for row in range(rows):
                for i in range(start, min(start + LANES, columns)):
                    sinograms[row, view, i] = projected[view, SPARE + i, row] * gains[row, i]
