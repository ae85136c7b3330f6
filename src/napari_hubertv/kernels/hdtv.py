"""The value and gradient of HDTV in one pass: differentiate, shrink, and apply the adjoint.

Each partial derivative is a banded filter along z, then y, then x. A sweep moves down the rows of
a plane, holding only the last few rows of each stage, so it stores no field for any direction or
partial derivative. It writes only to its own strip of rows, and so strips can run at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .jit import Reals, kernel
from .shrink import Rows, shrink_complex, shrink_isotropic, shrink_real


class Bands(NamedTuple):
    """Banded matrices, as (order, tap, position). Tap t at position i reads sample i + t − lead."""

    z: Reals
    y: Reals
    x: Reals
    y_transposed: Reals
    x_transposed: Reals
    orders: NDArray[np.intp]
    """(partial, axis): how often each partial derivative differentiates along z, y and x."""
    lead: int
    taps: tuple[int, ...]
    """Only its length matters: that is known when compiling, so loops over the taps unroll."""


class Shrinkage(NamedTuple):
    """Of the three matrices, one is given. The shrinkages of the others are not even compiled."""

    limits: Reals
    delta: float
    weights: Reals
    """(row, column): one for each voxel, or one row for all."""
    real: Reals | None = None
    complex: Reals | None = None
    isotropic: Reals | None = None


class Scratch(NamedTuple):
    after_z: Reals  # (part, order, ring, column)
    after_y: Reals  # One row, between margins of zeros.
    partials: Rows
    slopes: Rows  # Views of the next.
    slopes_with_margins: Reals
    before_y: Reals  # (part·partial, ring, column)
    before_z: Reals  # (order, column)
    rows: NDArray[np.intp]


def scratch_for(bands: Bands, parts: int) -> Scratch:
    taps, width, dtype = len(bands.taps), bands.x.shape[-1], bands.x.dtype
    count = parts * len(bands.orders)
    slopes = np.zeros((count, width + 2 * taps), dtype)
    return Scratch(
        np.zeros((parts, taps, taps, width), dtype),
        np.zeros(width + 2 * taps, dtype),
        tuple(np.zeros((count, width), dtype)),
        tuple(slopes[:, taps:-taps]),
        slopes,
        np.zeros((count, taps, width), dtype),
        np.zeros((taps, width), dtype),
        np.zeros(taps, np.intp),
    )


@kernel()
def sweep(
    image: Reals,
    out: Reals,
    gain: float,
    bands: Bands,
    s: Shrinkage,
    scratch: Scratch,
    top: int,
    bottom: int,
) -> tuple[float, float]:
    """Add ``gain`` times the gradient to rows ``top:bottom`` of each plane of ``out``.

    Arrays are (part, batch·z, y, x), with two parts if complex. Returns the shrinkage's two sums.
    With no gain, ``out`` is not touched.
    """
    planes, height = image.shape[1:3]
    lead, trail = bands.lead, len(bands.taps) - 1 - bands.lead
    alignment = energy = 0.0
    for plane in range(planes):
        for y in range(top - 2 * trail - lead, bottom + lead):
            if 0 <= y + trail < height:
                _filter_z(image, bands, scratch, plane, y + trail)
            if max(top - trail, 0) <= y < height:
                _filter_y_x(bands, scratch, y)
                weights = s.weights[(plane * height + y) % len(s.weights)]
                rows = (scratch.partials, scratch.slopes, weights)
                sums = _shrink(rows, s, s.real, s.complex, s.isotropic)
                if top <= y < bottom:
                    alignment, energy = alignment + sums[0], energy + sums[1]
                if gain:
                    _transpose_x(bands, scratch, y)
            if gain and y - lead >= top:
                _transpose_y_z(out, gain, bands, scratch, plane, y - lead)
    return alignment, energy


@kernel(inner=True)
def _filter_z(image: Reals, bands: Bands, scratch: Scratch, plane: int, y: int) -> None:
    taps, (planes, height) = len(bands.taps), image.shape[1:3]
    z = plane % bands.z.shape[-1]
    for t in range(taps):  # A tap that leaves the volume has no weight, so any row will do.
        scratch.rows[t] = min(max(plane + t - bands.lead, 0), planes - 1) * height + y
    for part in range(len(image)):
        source = image[part]
        for order in range(bands.orders[0, 0] + 1):
            target = scratch.after_z[part, order, y % taps]
            _mix_rows(target, False, source, scratch.rows, bands.z[order, :, z], 1, bands.taps)


@kernel(inner=True)
def _filter_y_x(bands: Bands, scratch: Scratch, y: int) -> None:
    taps, count = len(bands.taps), len(bands.orders)
    for t in range(taps):
        scratch.rows[t] = (y + t - bands.lead) % taps
    row = scratch.after_y[taps:-taps]
    for index in range(len(scratch.partials)):
        order_z, order_y, order_x = bands.orders[index % count]
        source = scratch.after_z[index // count, order_z]
        _mix_rows(row, False, source, scratch.rows, bands.y[order_y, :, y], 1, bands.taps)
        shifted = scratch.after_y[taps - bands.lead :]
        _mix_columns(scratch.partials[index], shifted, bands.x[order_x], bands.taps)


@kernel(inner=True)
def _shrink(
    rows: tuple[Rows, Rows, Reals],
    s: Shrinkage,
    real: Reals | None,
    complex: Reals | None,
    isotropic: Reals | None,
) -> tuple[float, float]:
    sums = (0.0, 0.0)
    if real is not None:
        sums = shrink_real(*rows, real, s.limits, s.delta)
    if complex is not None:
        sums = shrink_complex(*rows, complex, s.limits, s.delta)
    if isotropic is not None:
        sums = shrink_isotropic(*rows, isotropic, s.delta)
    return sums


@kernel(inner=True)
def _transpose_x(bands: Bands, scratch: Scratch, y: int) -> None:
    taps, count = len(bands.taps), len(bands.orders)
    for index in range(len(scratch.partials)):
        shifted = scratch.slopes_with_margins[index, bands.lead + 1 :]
        band = bands.x_transposed[bands.orders[index % count, 2]]
        _mix_columns(scratch.before_y[index, y % taps], shifted, band, bands.taps)


@kernel(inner=True)
def _transpose_y_z(
    out: Reals, gain: float, bands: Bands, scratch: Scratch, plane: int, y: int
) -> None:
    taps, count, depth = len(bands.taps), len(bands.orders), bands.z.shape[-1]
    z = plane % depth
    for part in range(len(out)):
        for t in range(taps):
            scratch.rows[t] = (y + t + bands.lead + 1) % taps
        for index in range(count):  # Partials are sorted by their order along z.
            order_z, order_y, _ = bands.orders[index]
            adding = index > 0 and order_z == bands.orders[index - 1, 0]
            source = scratch.before_y[part * count + index]
            weights = bands.y_transposed[order_y, :, y]
            _mix_rows(
                scratch.before_z[order_z], adding, source, scratch.rows, weights, 1, bands.taps
            )
        for order in range(taps):
            scratch.rows[order] = order
        for t in range(taps):
            if 0 <= z + t - bands.lead < depth:
                target = out[part, plane + t - bands.lead, y]
                weights = bands.z[:, t, z]
                _mix_rows(target, True, scratch.before_z, scratch.rows, weights, gain, bands.taps)


@kernel(vectorised=True, inner=True)
def _mix_rows(
    out: Reals,
    adding: bool,
    source: Reals,
    rows: NDArray[np.intp],
    weights: Reals,
    gain: float,
    taps: tuple[int, ...],
) -> None:
    real, width, flat = out.dtype.type, np.uint64(out.size), source.flat
    for i in range(width):
        total = out[i] if adding else real(0)
        for t in range(len(taps)):
            total += (real(gain) * weights[t]) * flat[np.uint64(rows[t]) * width + i]
        out[i] = total


@kernel(vectorised=True, inner=True)
def _mix_columns(out: Reals, source: Reals, band: Reals, taps: tuple[int, ...]) -> None:
    for i in range(np.uint64(out.size)):
        total = out.dtype.type(0)
        for t in range(len(taps)):
            total += band[t, i] * source[i + np.uint64(t)]
        out[i] = total
