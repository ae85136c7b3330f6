"""An empirical Wiener filter in half-overlapping windows of the Fourier transform.

Each coefficient of the data is scaled by S/(S + noise), where S is the pilot's power there.
Unlike cosines, Fourier waves have a direction, so a fibre or an edge takes few coefficients.

S. P. Ghael, A. M. Sayeed and R. G. Baraniuk, "Improved wavelet denoising via empirical Wiener
filtering", Proceedings of SPIE 3169, 1997, has the principle.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..core import Array
from ..core.sources import Box, lengths_of
from ..kernels.short_fourier import Transform, filter_windows, scratch_for
from ..kernels.simd import LANES
from .aggregation import (
    Corners,
    FilteringProblem,
    OnProgress,
    accumulate,
    flat_copy,
    outer,
    pieces_of,
    rows_of,
    sine_window,
    weighted_mean,
)

WINDOW_VOXELS, LONGEST_SIDE = 1024, 32
PIECE_VOXELS = 1 << 20  # of all the windows that a thread takes at once
LEAST_POWER = 1e-3  # of white noise's: no frequency is taken to be free of noise


def window_shape(lengths: Sequence[int], voxels: int = WINDOW_VOXELS) -> list[int]:
    """Powers of two, as 32² or 8³. An axis too short for its share is spanned by one window."""
    sides = [1] * len(lengths)
    for done, axis in enumerate(np.argsort(lengths, kind="stable")):
        share = math.log2(voxels / math.prod(sides)) / (len(lengths) - done)
        sides[axis] = min(2 ** math.floor(share + 0.45), LONGEST_SIDE, lengths[axis])
    sliding = [side for side, length in zip(sides, lengths, strict=True) if side < length]
    return [min(sliding) if side < n else side for side, n in zip(sides, lengths, strict=True)]


def windowed_wiener(problem: FilteringProblem, pilot: Array, on_progress: OnProgress) -> Array:
    shape = problem.data.shape
    sides, grid, tapers = window_shape(shape[1:]), [np.arange(shape[0])], []
    for side, length, origin in zip(sides, shape[1:], problem.origin, strict=True):
        hop, slides = side // 2, side < length
        grid.append(np.arange(-hop - origin % hop, length, hop) if slides else np.zeros(1, int))
        tapers.append(sine_window(side) if slides else np.ones(side))
    transform, window = _transform(problem.correlation.within(sides), tapers), outer(tapers) ** 2

    def estimate(corners: Corners) -> tuple[Box, Array]:
        box = tuple(slice(c[0], c[-1] + n) for c, n in zip(corners, (1, *sides), strict=True))
        lengths = lengths_of(box)
        data, guide, variance = (flat_copy(f, box) for f in (problem.data, pilot, problem.variance))
        starts = np.ravel_multi_index(np.ix_(*(c - c[0] for c in corners)), lengths).ravel()
        sums, rows = np.zeros((data.size, 2), np.float32), rows_of(window, lengths)
        fields = (data, guide, variance)
        how = (transform, float(problem.shrinkage), scratch_for(transform))
        filter_windows(fields, starts.astype(np.uintp), rows, *how, sums)
        return box, sums[:-LANES].reshape(*lengths, 2)

    pieces = pieces_of(tuple(grid), PIECE_VOXELS // math.prod(sides))
    return weighted_mean(*accumulate(shape, pieces, estimate, on_progress), pilot)


def _transform(covariance: Array, tapers: Sequence[Array]) -> Transform:
    """The first axis gives half of its spectrum. Each later one takes all the real parts and then
    the imaginary ones, and all give them in pairs."""
    axes = [axis for axis, taper in enumerate(tapers) if taper.size > 1] or [0]
    forward, inverse = ([np.empty((0, 0), np.float32)] * 3 for _ in range(2))
    for stage, axis in enumerate(axes):
        taper, side = tapers[axis], tapers[axis].size
        waves = fft.fft(np.diag(taper), axis=0)
        repeats: Array = np.ones(side)
        if stage:
            waves = np.hstack([waves, 1j * waves])
        else:
            waves, repeats = waves[: side // 2 + 1], 1.0 + (2 * np.arange(side // 2 + 1) % side > 0)
        parts = np.stack([waves.real, waves.imag], axis=1).reshape(-1, waves.shape[1])
        back = parts.T * np.repeat(repeats, 2) / side / np.resize(taper**2, len(parts.T))[:, None]
        forward[stage] = np.array(parts, np.float32, order="C")
        inverse[2 - stage] = np.array(back, np.float32, order="C")
    power = noise_power(covariance, tapers, axes[0]).astype(np.float32).ravel()
    window = (outer(tapers) ** 2).ravel()
    shares = np.pad(window / window.sum(), (0, -window.size % LANES)).astype(np.float32)
    return Transform(tuple(forward), tuple(inverse), window.size, shares, power)  # type: ignore[arg-type]


def noise_power(covariance: Array, tapers: Sequence[Array], halved: int = 2) -> Array:
    """The variance of each coefficient of tapered noise's real FFT, with that axis ``halved``."""
    power = covariance
    for axis, taper in enumerate(tapers):
        lags = np.arange(taper.size)
        overlap = np.correlate(taper, taper, "full")[taper.size - 1 :] * np.where(lags, 2, 1)
        waves = np.cos(2 * np.pi * np.outer(lags, lags) / taper.size) * overlap
        power = np.moveaxis(np.tensordot(waves, power, (1, axis)), 0, axis)
    power = np.maximum(power, LEAST_POWER * power.mean())
    return np.asarray(power.take(range(power.shape[halved] // 2 + 1), halved))
