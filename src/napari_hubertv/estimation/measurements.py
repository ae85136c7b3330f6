"""What a scientist measures in an image: widths, spots, and resolution."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize, signal, special

from ..core import Array
from .measured_noise import noise_model
from .noise import local_variance

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
THRESHOLD = 1 / 7  # of the correlation, as in Nieuwenhuizen et al., Nature Methods 10, 2013


class Spot(NamedTuple):
    widths: Array
    """At half maximum, along each axis, in the unit of the spacing."""
    light: float
    """The sum of its voxels, above the background."""
    background: float


def half_maximum_width(places: Array, values: Array) -> float:
    """Of the highest peak above the lowest value. NaN unless it falls to half on both sides."""
    if not np.isfinite(values).any():
        return math.nan
    peak = int(np.nanargmax(values))
    half = (values[peak] + np.nanmin(values)) / 2
    ends = []
    for way in (np.s_[peak::-1], np.s_[peak:]):
        if not (below := np.flatnonzero(values[way] < half)).size:
            return math.nan
        pair = [below[0], below[0] - 1]
        ends.append(np.interp(half, values[way][pair], places[way][pair]))
    return float(abs(ends[1] - ends[0]))


def fit_spot(box: Array, spacing: Sequence[float], start: Sequence[float]) -> Spot:
    """A Gaussian on an even background, by least squares from the index ``start``. It is integrated
    over each voxel, so the widths do not include the voxel's own."""
    values, count = np.asarray(box, float), box.ndim
    floor, known = float(np.nanmedian(values)), np.isfinite(values)
    height = float(values[tuple(np.rint(start).astype(int))]) - floor
    if not height > 0:
        raise ValueError("No bright spot lies there. Click on the middle of one.")
    edges = [np.arange(length + 1) - 0.5 for length in values.shape]

    def misfit(p: Array) -> Array:
        parts = zip(edges, p[2 : 2 + count], p[2 + count :], strict=True)
        shares = np.ix_(*(np.diff(special.ndtr((each - at) / sigma)) for each, at, sigma in parts))
        return np.asarray((p[0] + p[1] * math.prod(shares) - (values - floor) / height)[known])

    lower = [-np.inf, 0, *[-0.5] * count, *[0.15] * count]
    upper = [np.inf, np.inf, *np.subtract(values.shape, 0.5), *np.multiply(values.shape, 2.0)]
    p = optimize.least_squares(
        misfit, [0, 3.8**count, *start, *[1.5] * count], bounds=(lower, upper)
    ).x
    if np.any(FWHM_PER_SIGMA * p[2 + count :] > values.shape):
        raise ValueError("What lies there is too wide for a spot. Draw a line across it instead.")
    return Spot(
        FWHM_PER_SIGMA * p[2 + count :] * np.abs(spacing), p[1] * height, floor + p[0] * height
    )


def fourier_correlation(
    first: Array, second: Array, spacing: Sequence[float]
) -> tuple[Array, Array]:
    """The frequencies of rings or shells, in cycles for each unit of the ``spacing``, and the
    correlation of two images whose noise is independent in each."""
    taper = math.prod(np.ix_(*(signal.windows.tukey(n + 2, 0.25)[1:-1] for n in first.shape)))
    a, b = (fft.fftn(np.nan_to_num(each - np.nanmean(each)) * taper) for each in (first, second))
    waves = [fft.fftfreq(n, abs(step)) for n, step in zip(first.shape, spacing, strict=True)]
    count, finest = min(max(min(first.shape[-2:]) // 4, 2), 64), 0.5 / np.abs(spacing[-2:]).max()
    rings = (
        np.rint(np.sqrt(sum(np.ix_(*map(np.square, waves)))) / finest * count).astype(int).ravel()
    )
    cross, *powers = (
        np.bincount(rings, (x * y.conj()).real.ravel(), count + 1)[1 : count + 1]
        for x, y in ((a, b), (a, a), (b, b))
    )
    return np.arange(1, count + 1) / count * finest, cross / (
        np.sqrt(powers[0] * powers[1]) + 1e-300
    )


def resolution(frequencies: Array, correlations: Array) -> float:
    """The period at which they first fall to the threshold. NaN if they stay on one side of it."""
    if not (below := np.flatnonzero(correlations < THRESHOLD)).size or not below[0]:
        return math.nan
    pair = [below[0], below[0] - 1]
    return 1 / float(np.interp(THRESHOLD, correlations[pair], frequencies[pair]))


def split_in_two(image: Array) -> tuple[Array, Array]:
    """Two images of up to three axes, like exposures of half the time: a draw of the image's own
    noise is added to one, and taken from the other. So their noise is uncorrelated."""
    data = np.asarray(image, np.float32).reshape(1, *(1, 1, *image.shape)[-3:])
    if not np.isfinite(data).all() or not (noise := noise_model(data, None)).sigma:
        raise ValueError("The source has missing values or no noise, so it cannot be split.")
    variance = np.full(data.shape, noise.sigma**2, np.float32)
    if noise.grows_with_intensity:
        local_variance(data, noise, variance)
    colour = noise.correlation.power([2 * np.pi * fft.fftfreq(n) for n in data.shape[1:]])
    white = np.random.default_rng(0).standard_normal(data.shape[1:])
    draw = (fft.ifftn(fft.fftn(white) * np.sqrt(colour)).real * np.sqrt(variance)).reshape(
        image.shape
    )
    return image + draw, image - draw
