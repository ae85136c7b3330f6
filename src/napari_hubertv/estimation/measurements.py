"""What a scientist measures in an image: widths, spots, and resolution."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize, signal, special

from ..core import Array
from .measured_noise import measure_noise_model
from .noise_model import variance_map

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
THRESHOLD = 1 / 7  # of the correlation, as in Nieuwenhuizen et al., Nature Methods 10, 2013
LEAST_SCORE = 6.0  # standard errors, for a spot to stand out of the noise
MOST_MISFIT = 0.1  # of a spot's height

CUT_OFF = "It is cut off by the edge, so these are rough."
UNDERSAMPLED = "It is narrower than a voxel, so these are rough."
NOT_GAUSSIAN = "It has a neighbour or an uneven shape, so these are rough."


class Peak(NamedTuple):
    start: float
    end: float
    level: float
    """It crosses this, half of its height, at those two places."""

    @property
    def width(self) -> float:
        return self.end - self.start


class Spot(NamedTuple):
    centre: Array
    widths: Array
    """At half maximum, in voxels along each axis."""
    light: float
    """The sum of its voxels, above the background."""
    background: float
    doubts: list[str]


def half_maximum(
    places: Array, values: Array, stride: int = 1, within: Peak | None = None
) -> Peak | None:
    """Of the highest peak, or the highest ``within`` another, above the curve's floor. None unless
    it falls to half on both sides. The places are even, and every ``stride``-th is independent.

    Noise would raise the top, lower the floor and cross the level early, and so narrow the peak.
    The curve is therefore smoothed as far as its noise calls for, at most over the peak's width.
    """
    places, values = places[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) < 3:
        return None
    bends = np.diff(values[::stride], 4)  # whose variance is 70 times the noise's
    noise = 1.4826 * float(np.median(np.abs(bends))) / math.sqrt(70) if bends.size else 0.0
    is_near = within is None or (within.start <= places) & (places <= within.end)
    width, smooth = within.width if within else (places[-1] - places[0]) / 4, values
    for _ in range(4):
        share = min(1, 20 * noise / (np.ptp(smooth) or 1))
        window = min(int(share * width / (places[1] - places[0])), len(values) - 1) | 1
        smooth = signal.savgol_filter(values, window, 4) if window > 5 else values
        top = int(np.where(is_near, smooth, -np.inf).argmax())
        floor = np.median(values[smooth <= smooth.min() + 2.5 * noise])
        level = (smooth[top] + floor) / 2
        ends = [_fall_to(level, places[w], smooth[w]) for w in (np.s_[top::-1], np.s_[top:])]
        if np.isnan(ends).any():
            return None
        width = ends[1] - ends[0]
    return Peak(ends[0], ends[1], float(level))


def _fall_to(level: float, places: Array, values: Array) -> float:
    """The place where they first do. NaN if they start below it, or never get there."""
    if not (below := np.flatnonzero(values < level)).size or not below[0]:
        return math.nan
    pair = [below[0], below[0] - 1]
    return float(np.interp(level, values[pair], places[pair]))


def fit_spot(box: Array, start: Array | Sequence[float]) -> Spot:
    """A Gaussian on an even background, by least squares from the index ``start``. It is integrated
    over each voxel, so the widths do not include the voxel's own. Only its own surroundings are
    fitted, which are widened until they hold it, so that other spots have no say."""
    centre, sigmas, reach = np.array(start, float), np.full(box.ndim, 1.5), np.zeros(box.ndim)
    grid: Sequence[Array] = np.indices(box.shape, sparse=True)
    for _ in range(8):
        if np.all((wanted := np.minimum(3 * sigmas + 2, box.shape)) < 1.1 * reach):
            break
        reach = np.maximum(reach, np.minimum(wanted, 2 * reach + 6.5))
        distances = sum(((i - at) / r) ** 2 for i, at, r in zip(grid, centre, reach, strict=True))
        voxels = np.nonzero((distances <= 1) & np.isfinite(box))
        values = np.asarray(box[voxels], float)
        if not values.size or not np.ptp(values):
            raise ValueError("No bright spot lies there. Click on the middle of one.")
        background, light, centre, sigmas, fitted = _gaussian_fit(
            voxels, values, centre, sigmas, reach
        )
    widths, misfit = FWHM_PER_SIGMA * sigmas, values - fitted
    if not np.linalg.norm(fitted - fitted.mean()) > LEAST_SCORE * misfit.std():
        raise ValueError("No bright spot stands out there. Click on the middle of one.")
    if np.any(widths[-2:] > box.shape[-2:]) or np.any(np.abs(centre - start) > widths + 1):
        raise ValueError("What lies there is not a small spot. Draw a line across it instead.")
    spread = np.zeros(box.shape)
    spread[voxels] = misfit
    uneven = ndimage.uniform_filter(spread, 3)[voxels]
    by_chance = LEAST_SCORE * np.std(misfit - uneven) / 3 ** (box.ndim / 2)
    is_uneven = np.abs(uneven).max() > max(MOST_MISFIT * np.ptp(fitted), by_chance)
    is_cut = np.any(np.minimum(centre, box.shape - centre - 1) + 0.5 < widths / 2)
    doubts = {CUT_OFF: is_cut, UNDERSAMPLED: widths.min() < 1, NOT_GAUSSIAN: is_uneven}
    return Spot(
        centre, widths, light, background, [text for text, holds in doubts.items() if holds]
    )


def _gaussian_fit(
    voxels: Sequence[Array], values: Array, centre: Array, sigmas: Array, reach: Array
) -> tuple[float, float, Array, Array, Array]:
    """Its background, light, centre and σ, and its values."""
    count, floor, height = len(voxels), float(np.median(values)), float(np.ptp(values))
    edges = [np.arange(each.max() + 2) - 0.5 for each in voxels]

    def model(p: Array) -> Array:
        parts = zip(edges, voxels, p[2 : 2 + count], p[2 + count :], strict=True)
        shares = (np.diff(special.ndtr((e - at) / sigma))[i] for e, i, at, sigma in parts)
        return np.asarray(p[0] + p[1] * math.prod(shares))

    bounds = (
        [-np.inf, 0, *(centre - reach), *[0.15] * count],
        [np.inf, np.inf, *(centre + reach), *(2 * reach)],
    )
    guess = [0, np.prod(2.5 * sigmas), *centre, *sigmas]
    p = optimize.least_squares(
        lambda p: model(p) - (values - floor) / height, guess, bounds=bounds, x_scale="jac"
    ).x
    fitted = floor + height * model(p)
    return floor + height * p[0], height * p[1], p[2 : 2 + count], p[2 + count :], fitted


def fourier_correlation(
    first: Array, second: Array, spacing: Sequence[float]
) -> tuple[Array, Array]:
    """The frequencies of rings or shells, in cycles for each unit of the ``spacing``, and the
    correlation of two images whose noise is independent in each."""
    taper = math.prod(np.ix_(*(signal.windows.tukey(n + 2, 0.25)[1:-1] for n in first.shape)))
    a, b = (fft.fftn(np.nan_to_num(each - np.nanmean(each)) * taper) for each in (first, second))
    waves = [fft.fftfreq(n, abs(step)) for n, step in zip(first.shape, spacing, strict=True)]
    count, finest = min(max(min(first.shape[-2:]) // 4, 2), 64), 0.5 / np.abs(spacing[-2:]).max()
    radii = np.sqrt(sum(np.ix_(*map(np.square, waves))))
    rings = np.rint(radii / finest * count).astype(int).ravel()
    cross, *powers = (
        np.bincount(rings, (x * y.conj()).real.ravel(), count + 1)[1 : count + 1]
        for x, y in ((a, b), (a, a), (b, b))
    )
    correlations = cross / (np.sqrt(powers[0] * powers[1]) + 1e-300)
    return np.arange(1, count + 1) / count * finest, correlations


def resolution(frequencies: Array, correlations: Array) -> float:
    """The period at which they first fall to the threshold. NaN if they stay on one side of it."""
    return 1 / _fall_to(THRESHOLD, frequencies, correlations)


def split_in_two(image: Array) -> tuple[Array, Array]:
    """Two images of up to three axes, like exposures of half the time: a draw of the image's own
    noise is added to one, and taken from the other. So their noise is uncorrelated."""
    data = np.asarray(image, np.float32).reshape(1, *(1, 1, *image.shape)[-3:])
    if not np.isfinite(data).all() or not (noise := measure_noise_model(data, None)).sigma:
        raise ValueError("The source has missing values or no noise, so it cannot be split.")
    variance = variance_map(data, noise)
    colour = noise.correlation.power([2 * np.pi * fft.fftfreq(n) for n in data.shape[1:]])
    white = np.random.default_rng(0).standard_normal(data.shape[1:])
    coloured = fft.ifftn(fft.fftn(white) * np.sqrt(colour)).real
    draw = np.reshape(coloured * np.sqrt(variance), image.shape)
    return image + draw, image - draw
