"""The noise of an image, measured from it alone: level, growth, correlation and rounding."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import ndimage

from ..core import Array
from ..core.measured import Size
from . import sampling
from .blocks import MIN_BLOCKS, PILE_UP, Blocks, brightness_bins, measure_blocks, small_patches
from .correlation import WHITE, Correlation
from .correlation_fit import fit_correlation
from .normalisation import Normalisation
from .spectrum import quiet_spectra

NoiseChoice = Literal["auto", "gaussian", "poisson"]

INTENSITY_BINS = 10
# How much of a bin's excess at low frequencies may be in its high ones too: more if the noise is
# itself weak there.
LEAKAGE, SMOOTH_LEAKAGE = 0.1, 0.5
SLACK = 1.1
UNDECIDED = (
    "The image has a fine grain that could be either noise or the specimen's own. Compare the "
    "result with the source, and change the strength if too much or too little grain is gone."
)


@dataclass(frozen=True)
class NoiseModel:
    """variance = read_noise² + gain·(intensity − offset); ``sigma`` is one level for all."""

    sigma: Size
    gain: Size = 0.0
    gain_error: Size = math.inf
    offset: float = 0.0
    read_noise: Size = 0.0
    grows_with_intensity: bool = False
    """Whether the growth is beyond what chance or texture would explain."""
    correlation: Correlation = WHITE
    undecided: bool = False
    """Whether the image has a fine grain that may as well be noise as specimen."""
    step: Size = 0.0
    """Between the values that the data were rounded to, or 0. The variance includes rounding."""
    floor: float = -math.inf
    ceiling: float = math.inf
    """The values at which the data were clipped."""
    skew: float = 0.0
    """The third moment over the variance, where the image is flat. For shot noise, one photon."""
    curve: tuple[tuple[float, float], ...] = ()
    """The (intensity, variance) pairs that the line was fitted to."""

    def variance_at(self, intensity: Array) -> Array:
        """Never less than that of a tenth of a photon."""
        if not self.grows_with_intensity:
            return np.full(np.shape(intensity), self.sigma**2)
        signal = np.maximum(intensity - self.offset, self.gain / 10)
        return np.asarray(self.read_noise**2 + self.gain * signal)

    @property
    def grows_steeply(self) -> bool:
        return self.grows_with_intensity and self.read_noise**2 < 0.7 * self.sigma**2

    def model(self, asked: str) -> str:
        """The model to use, short of comparing risks. Shot noise must at least grow."""
        wanted = asked == "poisson" or (asked == "auto" and self.grows_with_intensity)
        return "poisson" if wanted and self.gain > 0 else "gaussian"

    def transposed(self, axes: Sequence[int]) -> "NoiseModel":
        """Of the same data with z, y and x in that order."""
        return replace(self, correlation=self.correlation.transposed(axes))

    def outward(self, units: Normalisation) -> "NoiseModel":
        """In the caller's units, from the solvers'. The curve is left behind."""
        sizes = ("sigma", "gain", "gain_error", "read_noise", "step", "skew")
        changes: dict[str, Any] = {name: getattr(self, name) * units.scale for name in sizes}
        changes |= {n: units.outward(getattr(self, n)) for n in ("offset", "floor", "ceiling")}
        return replace(self, curve=(), **changes)

    def inward(self, units: Normalisation) -> "NoiseModel":
        return self.outward(Normalisation(1 / units.scale, units.inward(0)))

    def describe(self, model: str, lengths: Sequence[int]) -> dict[str, Any]:
        """For a report. ``lengths`` are those of the coupled axes."""
        found: dict[str, Any] = {"sigma": self.sigma}
        if not self.correlation.is_white:
            axes = iter(range(3 - sum(length > 1 for length in lengths), 3))
            neighbours = (
                self.correlation.along(next(axes), np.array(1)) if n > 1 else 0 for n in lengths
            )
            found["correlation"] = list(map(float, neighbours))
        if self.step:
            found["rounding"] = self.step
        if any(map(math.isfinite, limits := (self.floor, self.ceiling))):
            found["clipped"] = [each if math.isfinite(each) else None for each in limits]
        if model == "poisson" or self.grows_with_intensity:
            found |= {"gain": self.gain, "offset": self.offset, "read_noise": self.read_noise}
        return {"model": model, **found}


def estimate_noise(data: Array, variances: Array | None = None) -> NoiseModel:
    """The noise of (batch, z, y, x) ``data``, in units of ``variances`` if those are given."""
    patches = small_patches(data, variances)
    blocks = measure_blocks(patches)
    if blocks.mean.size == 0 or _is_drawing(blocks):
        return NoiseModel(0.0)
    levels, counts = np.unique(sampling.spread(data, 8192), return_counts=True)
    step = _rounding_step(levels, counts)
    noise = _fit_level(blocks, step, LEAKAGE)
    if noise.sigma > 0 and (spectra := quiet_spectra(data, variances)):
        correlation, variance, brightness, undecided = fit_correlation(spectra)
        if not correlation.is_white:
            smooth = correlation.cosine_variances(spectra[0].box).min() < 0.5
            leakage = SMOOTH_LEAKAGE if smooth else LEAKAGE
            noise = _fit_level(measure_blocks(patches, correlation), step, leakage)
            if smooth:  # Small blocks cannot keep texture out as well as that fit, which errs low.
                predicted = float(noise.variance_at(np.array(brightness)))
                noise = _scaled(noise, min(SLACK * variance / predicted, 1))
        noise = replace(noise, correlation=correlation, undecided=undecided)
    flat = blocks.where(blocks.low <= 2 * np.median(blocks.high))
    skew = float(flat.third_moment.sum() / (flat.high.sum() or 1))
    floor, ceiling = _limits(levels, counts)
    return replace(noise, skew=skew, step=step, floor=floor, ceiling=ceiling)


def estimate_level(data: Array) -> NoiseModel:
    """Only the level and its growth, as if the noise were white."""
    blocks = measure_blocks(small_patches(data, None))
    return _fit_level(blocks, 0.0, LEAKAGE) if blocks.mean.size else NoiseModel(0.0)


def _scaled(noise: NoiseModel, factor: float) -> NoiseModel:
    """With ``factor`` times the variance."""
    sizes = {name: getattr(noise, name) * factor**0.5 for name in ("sigma", "read_noise")}
    sizes |= {"gain": noise.gain * factor, "gain_error": noise.gain_error * factor}
    curve = tuple((level, variance * factor) for level, variance in noise.curve)
    return replace(noise, curve=curve, **sizes)


def _is_drawing(blocks: Blocks) -> bool:
    """Runs of equal values, and between them edges."""
    flat = blocks.flat()
    runs = min(np.median(flat.repeats), np.median(blocks.repeats)) > 0.5
    return bool(runs and np.median(flat.low) > 4 * np.median(flat.high))


def _rounding_step(levels: Array, counts: Array) -> float:
    """The usual gap between the values that occur, if most of those occur many times."""
    if levels.size < 2 or counts[counts >= 4].sum() < 0.9 * counts.sum():
        return 0.0
    gaps, weights = np.diff(levels), np.minimum(counts[1:], counts[:-1])
    return float(np.median(np.repeat(gaps, weights)))


def _limits(levels: Array, counts: Array) -> tuple[float, float]:
    """Clipping piles samples up at an end of the histogram, which would otherwise tail off."""
    if levels.size < 8:
        return -math.inf, math.inf
    lower = levels[0] if counts[0] > 2 * counts[1:4].max() + 8 else -math.inf
    upper = levels[-1] if counts[-1] > 2 * counts[-4:-1].max() + 8 else math.inf
    return float(lower), float(upper)


def _fit_level(blocks: Blocks, step: float, leakage: float) -> NoiseModel:
    # Saturation, clipping at black and padding all hide noise.
    blocks = _if_enough(blocks.where(blocks.filled <= PILE_UP), blocks)
    clear = _if_enough(blocks.where(blocks.at_floor <= PILE_UP), blocks)
    if clear.mean.size == blocks.mean.size:
        return _fit_growth(blocks, step, leakage)
    # But photon counts pile up at zero too, and there the dark blocks tell most. They are noisy
    # rather than edges, and agree with the clear ones on how fast the noise grows.
    dark = blocks.where(blocks.at_floor > PILE_UP)
    whole, unclipped = _fit_growth(blocks, step, leakage), _fit_growth(clear, step, leakage)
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


def _fit_growth(blocks: Blocks, step: float, leakage: float) -> NoiseModel:
    """Fit a line to variance against intensity, through the flat blocks of each intensity."""
    flat_variance = float(blocks.noise_only(step).high.mean())
    bins = [blocks.where(members) for members in brightness_bins(blocks.mean, INTENSITY_BINS)]
    flats = [members.noise_only(step) for members in bins]
    if len(bins) < 2 or any(flat.high.mean() == 0 for flat in flats):
        return NoiseModel(math.sqrt(flat_variance))

    level, low, variance = np.array([[f.mean.mean(), f.low.mean(), f.high.mean()] for f in flats]).T
    curve = tuple(zip(level.tolist(), variance.tolist(), strict=True))
    # Chance, the line's own inexactness, and structure that may have leaked into high frequencies.
    chance = 1 / np.array([8 * flat.mean.size for flat in flats])
    leak = leakage * np.maximum(low / variance - 1, 0)
    weights = 1 / (variance**2 * (chance + 0.03**2 + leak**2))
    centre = np.average(level, weights=weights)
    spread = np.sum(weights * (level - centre) ** 2)
    gain = float(np.sum(weights * (level - centre) * variance) / spread)
    gain_error = 1 / math.sqrt(spread)
    if gain <= 0:
        return NoiseModel(math.sqrt(flat_variance), gain_error=gain_error, curve=curve)
    fitted = np.average(variance, weights=weights) + gain * (level[0] - centre)
    dark_variance = max(fitted, variance[0] / 2)

    # The line cannot tell read noise from the shot noise of a background. Skew can: only shot
    # noise has any, a third moment of gain × its variance.
    dark = bins[0].where(bins[0].low <= max(2 * variance[0], flats[0].low.max()))
    skewed = dark.third_moment.mean() / gain - gain * (dark.mean.mean() - level[0])
    shot_variance = np.clip(skewed, 0, dark_variance)
    # One level for the whole image: the typical block's, unless bright ones hold most of the noise.
    excess = gain * np.maximum(blocks.mean - level[0], 0)
    overall = max(dark_variance + np.median(excess), excess.mean())
    # Rounding alone makes the variance differ by up to step²/4 from one intensity to another.
    least_rise = max(dark_variance / 2, step**2 / 4)
    significant = gain > 4 * gain_error and gain * (level[-1] - level[0]) > least_rise
    return NoiseModel(
        sigma=math.sqrt(overall if significant else flat_variance),
        gain=gain,
        gain_error=gain_error,
        offset=float(level[0] - shot_variance / gain),
        read_noise=math.sqrt(dark_variance - shot_variance),
        grows_with_intensity=bool(significant),
        curve=curve,
    )
