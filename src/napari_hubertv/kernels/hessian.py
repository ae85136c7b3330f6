"""HDTV2 with finite differences on a real image: what `hdtv.sweep` does, several times as fast.

The second derivative along (a, ±b, ±c) is a²·zz + b²·yy + c²·xx ± 2ab·zy ± 2ac·zx ± 2bc·yx, so
mirrored directions share all their products and differ only in signs. As in `shrink`, each
direction's coefficients are multiplied by its ``limit``, the root of its weight. A vector of voxels
stays in registers from its six derivatives, through all directions, to its six slopes.
"""

from typing import Any, NamedTuple

from numpy.typing import DTypeLike

from .hdtv import Bands
from .jit import Reals, kernel
from .simd import (
    LANES,
    aligned_zeros,
    clip,
    lane_sum,
    load_up_to,
    register_lanes,
    store,
    store_up_to,
    zeros_for,
)
from .simd import load_register as load

ZZ, ZY, ZX, YY, YX, XX = range(6)
Factors = tuple[float, float, float, float]  # of a first and a second difference along z, then y
Rows = tuple[Reals, ...]


class Mirrors(NamedTuple):
    """One direction of each set of mirror images, as its coefficients and then its limit."""

    axes: Reals
    """The limits of z, y and x themselves, or 0 if one is not among the directions."""
    quads: Reals
    in_yx: Reals
    """Pairs that lie in that plane. They have two pure coefficients, then the mixed one."""
    in_zx: Reals
    in_zy: Reals


def scratch_for(width: int, dtype: DTypeLike) -> tuple[Rows, Rows]:
    """Rows of derivatives and of slopes, numbered from ZZ to XX, with zeros on each side."""
    rows = aligned_zeros((12, (-(-width // LANES) + 2) * LANES), dtype)
    return tuple(rows[:6]), tuple(rows[6:])


@kernel()
def sweep(
    image: Reals,
    out: Reals,
    gain: float,
    bands: Bands,
    mirrors: Mirrors,
    weights: Reals,
    delta: float,
    sharpening: float | None,
    scratch: tuple[Rows, Rows],
    top: int,
    bottom: int,
) -> tuple[float, float, float]:
    """Add ``gain`` times the gradient to rows ``top:bottom`` of each plane of ``out``.

    Arrays are (batch·z, y, x). Returns Σ u·d, Σ |u|², and the penalty at ``sharpening`` times δ.
    """
    real: Any = image.dtype.type
    (planes, height, _), (partials, slopes) = image.shape, scratch
    along_x, unit = (bands.x[1, 2], bands.x[2, 0]), real(1 / delta)
    alignment = energy = value = 0.0
    for plane in range(planes):
        z = plane % bands.z.shape[-1]
        for y in range(max(top - 1, 0), min(bottom + 1, height)):
            factors = bands.z[1, 2, z], bands.z[2, 0, z], bands.y[1, 2, y], bands.y[2, 0, y]
            row_weights = weights[(plane * height + y) % len(weights)]
            _differentiate(image, plane, y, factors, unit, partials)
            sums = _shrink(partials, along_x, unit, row_weights, mirrors, sharpening, slopes)
            if top <= y < bottom:
                alignment, energy, value = alignment + sums[0], energy + sums[1], value + sums[2]
            if gain:
                _spread(out, real(gain), (plane, y, top, bottom), factors, slopes)
    return delta * alignment, energy, delta * (value if sharpening is None else value / sharpening)


@kernel(inner=True)
def _differentiate(
    image: Reals, plane: int, y: int, factors: Factors, unit: float, g: Rows
) -> None:
    """Along z and y. Those that lack their differences along x also lack the ``unit``."""
    (z1, z2, y1, y2), (_, height, width) = factors, image.shape
    # Where a neighbour is beyond the border its factor is zero, so any row will do.
    dz, dy = height * width if z2 else 0, width if y2 else 0
    start = (plane * height + y) * width
    for x in range(0, width, register_lanes(image)):
        at, to = (image, start + x, start + width), LANES + x
        here, below, above = _beside(at, 0), _beside(at, -dz), _beside(at, dz)
        before, after = _beside(at, -dy), _beside(at, dy)
        twist = _beside(at, dz + dy) - _beside(at, dz - dy)
        twist += _beside(at, -dz - dy) - _beside(at, dy - dz)
        store(g[ZZ], to, (below + above - here - here) * (unit * z2))
        store(g[YY], to, (before + after - here - here) * (unit * y2))
        store(g[ZY], to, twist * (unit * z1 * y1))
        store(g[ZX], to, (above - below) * z1)
        store(g[YX], to, (after - before) * y1)
        store(g[XX], to, here)


@kernel(inner=True)
def _shrink(
    g: Rows,
    along_x: tuple[Reals, Reals],
    unit: float,
    weights: Reals,
    mirrors: Mirrors,
    sharpening: float | None,
    slopes: Rows,
) -> tuple[float, float, float]:
    """Finish the derivatives, in units of δ, and gather each one's slope from all directions."""
    width, zero = weights.size, zeros_for(weights)
    alignment = energy = value = zero
    for x in range(0, width, register_lanes(weights)):
        at, x1, x2 = LANES + x, load_up_to(along_x[0], x, width), load_up_to(along_x[1], x, width)
        zz, yy, zy = load(g[ZZ], at), load(g[YY], at), load(g[ZY], at)
        xx = _second_difference(g[XX], at) * (x2 * unit)
        zx, yx = _difference(g[ZX], at) * (x1 * unit), _difference(g[YX], at) * (x1 * unit)

        (lz, ly, lx), sums = (mirrors.axes[0], mirrors.axes[1], mirrors.axes[2]), (zero, zero)
        uz, sums = _slope(zz * lz, lz, sharpening, sums)
        uy, sums = _slope(yy * ly, ly, sharpening, sums)
        ux, sums = _slope(xx * lx, lx, sharpening, sums)
        s_zz, s_yy, s_xx = uz * lz, uy * ly, ux * lx
        s_yy, s_xx, s_yx, sums = _pairs(mirrors.in_yx, (yy, xx, yx), s_yy, s_xx, sharpening, sums)
        s_zz, s_xx, s_zx, sums = _pairs(mirrors.in_zx, (zz, xx, zx), s_zz, s_xx, sharpening, sums)
        s_zz, s_yy, s_zy, sums = _pairs(mirrors.in_zy, (zz, yy, zy), s_zz, s_yy, sharpening, sums)
        for k in range(len(mirrors.quads)):
            c = mirrors.quads[k]
            pure, p, q, r = zz * c[ZZ] + yy * c[YY] + xx * c[XX], zy * c[ZY], zx * c[ZX], yx * c[YX]
            u0, sums = _slope((pure + p) + (q + r), c[6], sharpening, sums)
            u1, sums = _slope((pure + p) - (q + r), c[6], sharpening, sums)
            u2, sums = _slope((pure - p) + (q - r), c[6], sharpening, sums)
            u3, sums = _slope((pure - p) - (q - r), c[6], sharpening, sums)
            total = (u0 + u1) + (u2 + u3)
            s_zz, s_yy, s_xx = s_zz + total * c[ZZ], s_yy + total * c[YY], s_xx + total * c[XX]
            s_zy += ((u0 + u1) - (u2 + u3)) * c[ZY]
            s_zx += ((u0 - u1) + (u2 - u3)) * c[ZX]
            s_yx += ((u0 - u1) - (u2 - u3)) * c[YX]

        weight = load_up_to(weights, x, width)
        aligned = zz * s_zz + yy * s_yy + xx * s_xx + zy * s_zy + zx * s_zx + yx * s_yx
        alignment += weight * aligned
        energy, value = energy + weight * sums[0], value + weight * sums[1]
        store(slopes[ZZ], at, weight * s_zz)
        store(slopes[YY], at, weight * s_yy)
        store(slopes[ZY], at, weight * s_zy)
        store(slopes[XX], at, weight * s_xx * x2)
        store(slopes[ZX], at, weight * s_zx * x1)
        store(slopes[YX], at, weight * s_yx * x1)
    return lane_sum(alignment), lane_sum(energy), lane_sum(value)


@kernel(inner=True)
def _pairs(
    directions: Reals, g: Any, s_aa: Any, s_bb: Any, sharpening: float | None, sums: Any
) -> tuple[Any, Any, Any, Any]:
    """Add the ``directions`` in the plane of a and b, whose derivatives ``g`` are aa, bb and ab."""
    s_ab = zeros_for(directions)
    for k in range(len(directions)):
        c = directions[k]
        pure, mixed = g[0] * c[0] + g[1] * c[1], g[2] * c[2]
        u0, sums = _slope(pure + mixed, c[3], sharpening, sums)
        u1, sums = _slope(pure - mixed, c[3], sharpening, sums)
        s_aa, s_bb, s_ab = s_aa + (u0 + u1) * c[0], s_bb + (u0 + u1) * c[1], s_ab + (u0 - u1) * c[2]
    return s_aa, s_bb, s_ab, sums


@kernel(inner=True)
def _slope(derivative: Any, limit: float, sharpening: float | None, sums: Any) -> tuple[Any, Any]:
    """With the ``sums`` of its square, and of ``sharpening`` times the penalty at that knee."""
    slope, (energy, value) = clip(derivative, limit), sums
    if sharpening is not None:
        clipped = clip(derivative, sharpening * limit)
        value += clipped * (derivative - clipped * 0.5)
    return slope, (energy + slope * slope, value)


@kernel(inner=True)
def _spread(
    out: Reals, gain: float, place: tuple[int, int, int, int], factors: Factors, slopes: Rows
) -> None:
    """Add the transposed differences to the nine rows around, within the strip."""
    (plane, y, top, bottom), (z1, z2, y1, y2), (_, height, width) = place, factors, out.shape
    dz, start, is_own = height * width, (plane * height + y) * width, top <= y < bottom
    for x in range(0, width, register_lanes(out)):
        at, own = (out, start + x, start + width), LANES + x
        zz, yy = load(slopes[ZZ], own) * (gain * z2), load(slopes[YY], own) * (gain * y2)
        zx = _difference(slopes[ZX], own) * (gain * z1)
        yx = _difference(slopes[YX], own) * (gain * y1)
        zy = load(slopes[ZY], own) * (gain * z1 * y1)
        if is_own:
            _add(at, 0, _second_difference(slopes[XX], own) * gain - (zz + yy) * 2)
        for side in (-1, 1):
            if z2 and is_own:
                _add(at, side * dz, zz - zx * side)
            if y2 and top <= y + side < bottom:
                _add(at, side * width, yy - yx * side)
                if z2:
                    _add(at, side * width + dz, zy * side)
                    _add(at, side * width - dz, zy * -side)


@kernel(inner=True)
def _beside(at: tuple[Reals, int, int], offset: int) -> Any:
    """``at`` is an array, the start of a vector in it, and the end of that row."""
    return load_up_to(at[0], at[1] + offset, at[2] + offset)


@kernel(inner=True)
def _add(at: tuple[Reals, int, int], offset: int, values: Any) -> None:
    store_up_to(at[0], at[1] + offset, at[2] + offset, _beside(at, offset) + values)


@kernel(inner=True)
def _difference(row: Reals, at: int) -> Any:
    return load(row, at + 1) - load(row, at - 1)


@kernel(inner=True)
def _second_difference(row: Reals, at: int) -> Any:
    return load(row, at - 1) + load(row, at + 1) - load(row, at) - load(row, at)
