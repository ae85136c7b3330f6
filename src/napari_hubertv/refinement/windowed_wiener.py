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
from ..kernels import windows
from .aggregation import (
    Corners,
    FilteringProblem,
    OnProgress,
    accumulate,
    flat_copy,
    flat_offsets,
    outer,
    pieces_of,
    sine_window,
    weighted_mean,
)

WINDOW_VOXELS, LONGEST_SIDE = 1024, 32
PIECE_VOXELS, BATCH_VOXELS = 1 << 19, 1 << 15  # of all windows: for a thread, and for the cache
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
    window = outer(tapers).astype(np.float32).ravel()
    power = noise_power(problem.correlation.within(sides), tapers).astype(np.float32).ravel()
    at_once, axes = max(BATCH_VOXELS // window.size, 1), (-3, -2, -1)

    def estimate(corners: Corners) -> tuple[Box, Array]:
        box = tuple(slice(c[0], c[-1] + n) for c, n in zip(corners, (1, *sides), strict=True))
        lengths = lengths_of(box)
        fields = [flat_copy(field, box) for field in (problem.data, pilot, problem.variance)]
        starts = np.ravel_multi_index(np.ix_(*(c - c[0] for c in corners)), lengths).ravel()
        offsets, sums = flat_offsets(sides, lengths), np.zeros((math.prod(lengths), 2), np.float32)
        for some in np.array_split(starts.astype(np.uintp), math.ceil(starts.size / at_once)):
            samples = np.empty((3, len(some), window.size), np.float32)
            means, weights = np.empty((3, len(some)), np.float32), np.empty(len(some), np.float32)
            for field, mean, out in zip(fields, means, samples, strict=True):
                windows.gather(field, some, offsets, window, mean, out)
            spectra = fft.rfftn(samples[:2].reshape(2, -1, *sides), axes=axes, workers=1)
            pairs = spectra.reshape(2, len(some), -1).view(np.float32)
            windows.apply_gains(pairs[0], pairs[1], power, means[2], problem.shrinkage, weights)
            filtered = fft.irfftn(spectra[0], sides, axes, workers=1).reshape(len(some), -1)
            windows.scatter(filtered, some, offsets, window, means[0], weights, sums)
        return box, sums.reshape(*lengths, 2)

    pieces = pieces_of(tuple(grid), PIECE_VOXELS // window.size)
    return weighted_mean(*accumulate(shape, pieces, estimate, on_progress), pilot)


def noise_power(covariance: Array, tapers: Sequence[Array]) -> Array:
    """The variance of each coefficient of the real FFT of tapered noise."""
    power = covariance
    for axis, taper in enumerate(tapers):
        lags = np.arange(taper.size)
        overlap = np.correlate(taper, taper, "full")[taper.size - 1 :] * np.where(lags, 2, 1)
        waves = np.cos(2 * np.pi * np.outer(lags, lags) / taper.size) * overlap
        power = np.moveaxis(np.tensordot(waves, power, (1, axis)), 0, axis)
    return np.asarray(np.maximum(power, LEAST_POWER * power.mean())[..., : power.shape[2] // 2 + 1])
