"""Estimate white noise, and how its variance grows with intensity, from one image."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import ndimage

from ..core import Array
from .blocks import MIN_BLOCKS, Blocks, measure_blocks
from .normalisation import Normalisation

NoiseChoice = Literal["auto", "gaussian", "poisson"]

INTENSITY_BINS = 10
PILE_UP = 0.05  # More of a block than this at the lowest or highest value means clipping.


@dataclass(frozen=True)
class NoiseModel:
    """variance = read_noise² + gain·(intensity − offset); ``sigma`` is one level for all."""

    sigma: float
    gain: float = 0.0
    gain_error: float = math.inf
    offset: float = 0.0
    read_noise: float = 0.0
    grows_with_intensity: bool = False
    """Whether the growth is beyond what chance or texture would explain."""

    @property
    def mostly_shot(self) -> bool:
        return self.grows_with_intensity and 2 * self.read_noise**2 < self.sigma**2

    def model(self, asked: str) -> str:
        """The model to use. Noise that does not grow at all cannot be shot noise."""
        wanted = asked == "poisson" or (asked == "auto" and self.grows_with_intensity)
        return "poisson" if wanted and self.gain > 0 else "gaussian"

    def describe(self, model: str, units: Normalisation) -> dict[str, Any]:
        """For a report, in the caller's units."""
        found = {"sigma": self.sigma * units.scale}
        if model == "poisson":
            found["gain"] = self.gain * units.scale
            found["offset"] = units.outward(self.offset)
            found["read_noise"] = self.read_noise * units.scale
        return {"model": model, **found}


def estimate_noise(data: Array, variances: Array | None = None) -> NoiseModel:
    """The noise of (batch, ...) ``data``, in units of ``variances`` if those are given."""
    blocks = measure_blocks(data, variances)
    if blocks.mean.size == 0:
        return NoiseModel(0.0)
    flat = blocks.flat()
    runs = min(np.median(flat.repeats), np.median(blocks.repeats)) > 0.5
    if runs and np.median(flat.low) > 4 * np.median(flat.high):
        return NoiseModel(0.0)  # A drawing: runs of equal values, and between them edges.

    # Saturation, clipping at black and padding all hide noise.
    blocks = _if_enough(blocks.where(blocks.filled <= PILE_UP), blocks)
    clear = _if_enough(blocks.where(blocks.at_floor <= PILE_UP), blocks)
    if clear.mean.size == blocks.mean.size:
        return _fit_growth(blocks)
    # But photon counts pile up at zero too, and there the dark blocks tell most. They are noisy
    # rather than edges, and agree with the clear ones on how fast the noise grows.
    dark = blocks.where(blocks.at_floor > PILE_UP)
    whole, unclipped = _fit_growth(blocks), _fit_growth(clear)
    noisy = np.mean(dark.low < 2 * dark.high) > 0.25
    agree = unclipped.gain + 2 * unclipped.gain_error > whole.gain / 2
    return whole if whole.grows_with_intensity and noisy and agree else unclipped


def _if_enough(chosen: Blocks, otherwise: Blocks) -> Blocks:
    return chosen if chosen.mean.size >= 2 * MIN_BLOCKS else otherwise


def local_variance(data: Array, noise: NoiseModel, out: Array) -> None:
    """Write the variance that ``noise`` predicts for each sample, from its neighbours' mean.

    The sample itself is left out: a weight that fell when its own sample happened to be bright
    would darken dim regions.
    """
    dimensions = sum(length > 1 for length in data.shape[1:])
    side = {1: 15, 2: 7, 3: 5}[dimensions]
    window = [1, *(side if length > 1 else 1 for length in data.shape[1:])]
    count = math.prod(window)
    ndimage.uniform_filter(data, window, output=out, mode="mirror")
    out *= count
    out -= data
    out *= 1 / (count - 1)
    out -= noise.offset
    # A window that caught no photon does not prove that there is no light.
    np.maximum(out, noise.gain / count, out=out)
    out *= noise.gain
    out += noise.read_noise**2


def _fit_growth(blocks: Blocks) -> NoiseModel:
    """Fit a line to variance against intensity, through the flat blocks of each intensity."""
    flat_variance = float(blocks.flat().high.mean())
    # Narrower bins towards the dark end, where most of a fluorescence image lies.
    darkest, brightest = np.quantile(blocks.mean, (0.005, 0.995))
    edges = darkest + (brightest - darkest) * np.linspace(0, 1, INTENSITY_BINS + 1)[1:-1] ** 1.5
    labels = np.digitize(blocks.mean, edges)
    bins = [blocks.where(labels == label) for label in range(INTENSITY_BINS)]
    bins = [members for members in bins if members.mean.size >= MIN_BLOCKS // 2]
    flats = [members.flat() for members in bins]
    if len(bins) < 2 or any(flat.high.mean() == 0 for flat in flats):
        return NoiseModel(math.sqrt(flat_variance))

    level, low, variance = np.array([[f.mean.mean(), f.low.mean(), f.high.mean()] for f in flats]).T
    # Chance, the line's own inexactness, and structure that may have leaked into high frequencies.
    chance = 1 / np.array([8 * flat.mean.size for flat in flats])
    leak = 0.1 * np.maximum(low / variance - 1, 0)
    weights = 1 / (variance**2 * (chance + 0.03**2 + leak**2))
    centre = np.average(level, weights=weights)
    spread = np.sum(weights * (level - centre) ** 2)
    gain = float(np.sum(weights * (level - centre) * variance) / spread)
    gain_error = 1 / math.sqrt(spread)
    if gain <= 0:
        return NoiseModel(math.sqrt(flat_variance), gain_error=gain_error)
    dark_variance = max(
        np.average(variance, weights=weights) + gain * (level[0] - centre), variance[0] / 2
    )

    # The line cannot tell read noise from the shot noise of a background. Skew can: only shot
    # noise has any, a third moment of gain × its variance.
    dark = bins[0].where(bins[0].low <= max(2 * variance[0], flats[0].low.max()))
    shot_variance = np.clip(
        dark.third_moment.mean() / gain - gain * (dark.mean.mean() - level[0]), 0, dark_variance
    )
    # One level for the whole image: the typical block's, unless bright ones hold most of the noise.
    excess = gain * np.maximum(blocks.mean - level[0], 0)
    overall = max(dark_variance + np.median(excess), excess.mean())
    significant = gain > 4 * gain_error and gain * (level[-1] - level[0]) > dark_variance / 2
    return NoiseModel(
        sigma=math.sqrt(overall if significant else flat_variance),
        gain=gain,
        gain_error=gain_error,
        offset=float(level[0] - shot_variance / gain),
        read_noise=math.sqrt(dark_variance - shot_variance),
        grows_with_intensity=bool(significant),
    )
