"""A Wiener filter in the Fourier transforms of many small windows.

For so few samples, a transform is fastest as a product with a small matrix along each axis in turn.
A vector's lanes hold different windows, so that every step fills it.
"""

from typing import NamedTuple

import numpy as np

from .block_matching import Indices
from .blocks import Rows, gather, scatter
from .jit import Reals, kernel
from .simd import LANES, aligned_zeros
from .small_matrices import multiply, transpose


class Transform(NamedTuple):
    """From a window's samples, which it tapers, to pairs of real and imaginary parts, and back."""

    forward: tuple[Reals, Reals, Reals]
    """Along each axis in turn. One with no rows stands for no axis."""
    inverse: tuple[Reals, Reals, Reals]
    size: int
    window: Reals
    """Each sample's share of a window's mean, padded with zeros to whole vectors."""
    power: Reals
    """The variance of each coefficient, for noise of unit variance."""


def scratch_for(how: Transform) -> tuple[Reals, ...]:
    """What one thread works in: the windows' samples, three spectra, and three values for each."""
    spectrum = (max(len(how.window), 2 * len(how.power)), LANES)
    return tuple(map(aligned_zeros, ((LANES, len(how.window)), *[spectrum] * 3, (3, LANES))))


@kernel(vectorised=True)
def filter_windows(
    fields: tuple[Reals, Reals, Reals],
    corners: Indices,
    rows: Rows,
    how: Transform,
    shrinkage: float,
    scratch: tuple[Reals, ...],
    sums: Reals,
) -> None:
    """``fields`` are the flat data, pilot and variance, and there is a window at each of the
    ``corners``. The ``sums`` are as `scatter` has them."""
    data, pilot, variance = fields
    width, length = len(how.window), 2 * len(how.power)
    samples, spectra, guide, spare, values = scratch
    means, levels, weights = values[0], values[1], values[2]
    for start in range(0, len(corners), LANES):
        some = corners[start : start + LANES]
        _centred(variance, some, rows, how.window, samples, levels)
        levels[len(some) :] = 1
        for field, out in ((pilot, guide), (data, spectra)):
            _centred(field, some, rows, how.window, samples, means)
            transpose(samples, out[:width])
            _transform(how.forward, how.size, np.False_, out, spare)
        _apply_gains(spectra, guide, how.power, levels, np.float32(shrinkage), weights)
        _transform(how.inverse, length, np.True_, spectra, spare)
        transpose(spectra[:width], samples)
        for lane in range(len(some)):
            scatter(samples[lane], means[lane], weights[lane], some[lane], rows, sums)


@kernel(vectorised=True, inner=True)
def _centred(
    field: Reals, corners: Indices, rows: Rows, window: Reals, out: Reals, means: Reals
) -> None:
    """Each window's samples, less their weighted mean."""
    gather(field, corners, rows, out)
    out[len(corners) :] = 0
    for lane in range(len(corners)):
        mean = np.float32(0)
        for voxel in range(np.uintp(window.size)):
            mean += window[voxel] * out[lane, voxel]
        for voxel in range(np.uintp(window.size)):
            out[lane, voxel] -= mean
        means[lane] = mean


@kernel(vectorised=True, inner=True)
def _transform(
    matrices: tuple[Reals, Reals, Reals],
    length: int,
    is_inverse: np.bool_,
    values: Reals,
    spare: Reals,
) -> None:
    """The first ``length`` rows of ``values``, in place."""
    source, target, size = values.reshape(-1), spare.reshape(-1), length * LANES
    width, is_swapped = LANES if is_inverse else size, False
    for matrix in matrices:
        made, taken = matrix.shape
        if not made:
            continue
        if not is_inverse:  # But for the first, an axis comes with real and imaginary parts.
            width //= taken if width == size else taken // 2
        count = size // (taken * width)
        before = source[:size].reshape(count, taken, width)
        size = count * made * width
        after = target[:size].reshape(count, made, width)
        for index in range(count):
            multiply(matrix, before[index], after[index])
        if is_inverse:
            width *= made // 2
        source, target, is_swapped = target, source, not is_swapped
    for index in range(np.uintp(size * is_swapped)):
        target[index] = source[index]


@kernel(vectorised=True, inner=True)
def _apply_gains(
    data: Reals, pilot: Reals, power: Reals, variances: Reals, shrinkage: np.float32, weights: Reals
) -> None:
    """A window's weight is one over the noise that passes."""
    weights[:] = power[0]
    for k in range(len(power)):
        for lane in range(np.uintp(weights.size)):
            signal = pilot[2 * k, lane] ** 2 + pilot[2 * k + 1, lane] ** 2
            gain = signal / (signal + shrinkage * variances[lane] * power[k])
            data[2 * k, lane] *= gain
            data[2 * k + 1, lane] *= gain
            weights[lane] += gain * gain * power[k]
    for lane in range(LANES):
        weights[lane] = 1 / (variances[lane] * weights[lane])
