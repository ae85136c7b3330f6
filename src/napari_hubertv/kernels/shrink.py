"""HDTV's shrinkage on one row: from partial derivatives to the penalty's gradient in them.

With d = s·g the derivative along a direction and u = clip(d/δ, ±1) the slope of H there, the
gradient is the mean of u·s over directions. Hu's shrunken derivative is d − δu. Each u lives only
in a register.

Every function returns Σ u·d and Σ |u|², weighted by column, which make the penalty
Σ u·d − δ/2·Σ |u|². Rows come in tuples, whose length is known when compiling, so the loops over
them unroll and the loop over columns vectorises. Complex rows come as all real parts, then all
imaginary parts.
"""

import numpy as np

from .jit import Reals, kernel

Rows = tuple[Reals, ...]

GROUP = 5
"""Directions to a pass over the row: enough that arithmetic, not memory, sets the pace."""


@kernel(vectorised=True, inner=True)
def shrink_real(
    partials: Rows, slopes: Rows, weights: Reals, steering: Reals, limits: Reals, delta: float
) -> tuple[float, float]:
    """Row k of ``steering`` is s times ``limits[k]``, the root of that direction's weight."""
    real = steering.dtype.type
    width, inverse_delta = np.uint64(weights.size), real(1) / delta
    for p in range(len(slopes)):
        for i in range(width):
            slopes[p][i] = 0
    energy = alignment = real(0)
    for k in range(0, len(steering), GROUP):
        s0, s1, s2 = steering[k], steering[k + 1], steering[k + 2]
        s3, s4 = steering[k + 3], steering[k + 4]
        l0, l1, l2, l3, l4 = limits[k], limits[k + 1], limits[k + 2], limits[k + 3], limits[k + 4]
        for i in range(width):
            u0 = u1 = u2 = u3 = u4 = real(0)
            for p in range(len(partials)):
                g = partials[p][i]
                u0, u1, u2 = u0 + s0[p] * g, u1 + s1[p] * g, u2 + s2[p] * g
                u3, u4 = u3 + s3[p] * g, u4 + s4[p] * g
            u0 = min(max(u0 * inverse_delta, -l0), l0)
            u1 = min(max(u1 * inverse_delta, -l1), l1)
            u2 = min(max(u2 * inverse_delta, -l2), l2)
            u3 = min(max(u3 * inverse_delta, -l3), l3)
            u4 = min(max(u4 * inverse_delta, -l4), l4)
            energy += weights[i] * (u0 * u0 + u1 * u1 + u2 * u2 + u3 * u3 + u4 * u4)
            for p in range(len(slopes)):
                slopes[p][i] += s0[p] * u0 + s1[p] * u1 + s2[p] * u2 + s3[p] * u3 + s4[p] * u4
    for i in range(width):
        for p in range(len(partials)):
            slopes[p][i] *= weights[i]
            alignment += partials[p][i] * slopes[p][i]
    return float(alignment), float(energy)


@kernel(vectorised=True, inner=True)
def shrink_complex(
    partials: Rows, slopes: Rows, weights: Reals, steering: Reals, limits: Reals, delta: float
) -> tuple[float, float]:
    """As `shrink_real`, clipping the modulus and keeping the phase."""
    real = steering.dtype.type
    width, count = np.uint64(partials[0].size), len(partials) // 2
    for p in range(len(slopes)):
        for i in range(width):
            slopes[p][i] = 0
    energy = alignment = real(0)
    for k in range(len(steering)):
        s, limit = steering[k], limits[k]
        if limit == 0:
            break
        for i in range(width):
            re = im = real(0)
            for p in range(count):
                re, im = re + s[p] * partials[p][i], im + s[p] * partials[count + p][i]
            size = np.sqrt(re * re + im * im)
            gain = limit / max(size, limit * delta)
            energy += weights[i] * (gain * size) * (gain * size)
            gain *= weights[i]
            alignment += gain * size * size
            for p in range(count):
                slopes[p][i] += s[p] * (gain * re)
                slopes[count + p][i] += s[p] * (gain * im)
    return float(alignment), float(energy)


@kernel(vectorised=True, inner=True)
def shrink_isotropic(
    partials: Rows, slopes: Rows, weights: Reals, moments: Reals, delta: float
) -> tuple[float, float]:
    """Clip √(gᵀCg), the RMS over directions. ``moments`` is C, repeated for imaginary parts."""
    real = moments.dtype.type
    width = np.uint64(partials[0].size)
    for p in range(len(slopes)):
        row, out = moments[p], slopes[p]
        for i in range(width):
            total = real(0)
            for other in range(len(partials)):
                total += row[other] * partials[other][i]
            out[i] = total
    energy = alignment = real(0)
    for i in range(width):
        square = real(0)
        for p in range(len(partials)):
            square += partials[p][i] * slopes[p][i]
        size = np.sqrt(max(square, real(0)))
        gain = real(1) / max(size, delta)
        energy += weights[i] * (gain * size) * (gain * size)
        gain *= weights[i]
        alignment += gain * size * size
        for p in range(len(slopes)):
            slopes[p][i] *= gain
    return float(alignment), float(energy)
