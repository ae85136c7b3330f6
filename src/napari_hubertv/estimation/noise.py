"""Measure the noise of an image from it alone: level, growth, correlation and rounding."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from ..core import Array
from . import sampling, variance_curve
from .blocks import (
    MIN_BLOCKS,
    PILE_UP,
    WHITE_ENOUGH,
    Blocks,
    brightness_bins,
    deep_patches,
    measure_blocks,
    small_patches,
    without_outliers,
)
from .correlation import WHITE, Correlation
from .correlation_fit import fit_correlation
from .noise_model import NoiseModel
from .scan_lines import correlation_along_lines
from .spectrum import quiet_spectra

NoiseChoice = Literal["auto", "gaussian", "poisson"]

# How much of a bin's excess at low frequencies may be in its high ones too: more if the noise is
# itself weak there.
LEAKAGE, SMOOTH_LEAKAGE = 0.1, 0.5
SLACK = 1.1


def estimate_noise(
    data: Array, variances: Array | None = None, correlation: Correlation | None = None
) -> NoiseModel:
    """The noise of (batch, z, y, x) ``data``, in units of ``variances`` if those are given.

    Its ``correlation`` is fitted too, unless that is given.
    """
    patches = small_patches(data, variances)
    blocks = measure_blocks(patches, correlation or WHITE)
    if blocks.mean.size == 0 or _is_drawing(blocks):
        return NoiseModel(0.0)
    levels, counts = np.unique(sampling.spread(data, 8192), return_counts=True)
    step = _rounding_step(levels, counts)
    deep, overlap = deep_patches(data, variances)

    def grain(correlation: Correlation, dark: bool) -> variance_curve.Points:
        usable = (deep.filled <= PILE_UP) & (deep.bad == 0) & (dark | (deep.at_floor <= PILE_UP))
        if usable.sum() < MIN_BLOCKS or deep.centred[0].size < 16:
            return variance_curve.Points.of([])
        return variance_curve.of_finest_grain(deep.where(usable), correlation, overlap)

    noise = _fit_level(blocks, step, LEAKAGE, partial(grain, correlation or WHITE))
    if correlation:
        noise = replace(noise, correlation=correlation)
    elif noise.sigma > 0 and (spectra := quiet_spectra(data, variances)):
        correlation, variance, level, undecided = fit_correlation(spectra)
        if correlation.is_white:
            correlation, variance = correlation_along_lines(data, variances), math.inf
        if not correlation.is_white:
            smooth = correlation.cosine_variances(spectra[0].box).min() < 0.5
            leakage = SMOOTH_LEAKAGE if smooth else LEAKAGE
            coloured = measure_blocks(patches, correlation)
            noise = _fit_level(coloured, step, leakage, partial(grain, correlation))
            if smooth:  # Small blocks cannot keep texture out as well as that fit, which errs low.
                predicted = float(noise.variance_at(np.array(level)))
                noise = noise.scaled(min(SLACK * variance / predicted, 1))
        noise = replace(noise, correlation=correlation, undecided=undecided)
    flat = blocks.where(blocks.low <= 2 * np.median(blocks.high))
    skew = float(flat.third_moment.sum() / (flat.high.sum() or 1))
    floor, ceiling = _limits(levels, counts)
    return replace(noise, skew=skew, step=step, floor=floor, ceiling=ceiling)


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


def _fit_level(
    blocks: Blocks, step: float, leakage: float, grain: Callable[[bool], variance_curve.Points]
) -> NoiseModel:
    """``grain`` gives its points with or without the blocks that reach the lowest value."""
    # Saturation, clipping at black and padding all hide noise.
    blocks = _if_enough(blocks.where(blocks.filled <= PILE_UP), blocks)
    clear = _if_enough(blocks.where(blocks.at_floor <= PILE_UP), blocks)
    if clear.mean.size == blocks.mean.size:
        return _fit_growth(blocks, step, leakage, grain(True))
    # But photon counts pile up at zero too, and there the dark blocks tell most. They are noisy
    # rather than edges, and agree with the clear ones on how fast the noise grows.
    dark = blocks.where(blocks.at_floor > PILE_UP)
    whole = _fit_growth(blocks, step, leakage, grain(True))
    unclipped = _fit_growth(clear, step, leakage, grain(False))
    noisy = np.mean(dark.low < 2 * dark.high) > 0.25
    agree = unclipped.gain + 2 * unclipped.gain_error > whole.gain / 2
    return whole if whole.grows_with_intensity and noisy and agree else unclipped


def _if_enough(chosen: Blocks, otherwise: Blocks) -> Blocks:
    return chosen if chosen.mean.size >= 2 * MIN_BLOCKS else otherwise


def _fit_growth(
    blocks: Blocks, step: float, leakage: float, grain: variance_curve.Points
) -> NoiseModel:
    """Fit a line to variance against intensity."""
    quiet = blocks.noise_only(step)
    flat_variance = _flat_variance(quiet, grain)
    flat = variance_curve.of_flat_blocks(blocks, step, leakage)
    if flat.level.size < 2:
        return NoiseModel(math.sqrt(flat_variance))

    level, variance, error = variance_curve.joined(flat, grain)
    curve = tuple(zip(level.tolist(), variance.tolist(), strict=True))
    weights = 1 / (variance * error) ** 2
    centre = np.average(level, weights=weights)
    spread = np.sum(weights * (level - centre) ** 2)
    gain = float(np.sum(weights * (level - centre) * variance) / spread)
    gain_error = 1 / math.sqrt(spread)
    if gain <= 0:
        return NoiseModel(math.sqrt(flat_variance), gain_error=gain_error, curve=curve)
    gain, is_confirmed = _with_skew(gain, gain_error, quiet)
    fitted = np.average(variance, weights=weights) + gain * (level[0] - centre)
    dark_variance = max(fitted, variance[0] / 2)
    shot_variance = np.clip(_shot_variance(blocks, step, flat, gain, level[0]), 0, dark_variance)

    # One level for the whole image: the typical block's, unless bright ones hold most of the noise.
    rise = gain * (blocks.mean - level[0])
    excess = np.maximum(rise, 0)
    overall = max(dark_variance + np.median(excess), excess.mean())
    # Rounding alone makes the variance differ by up to step²/4 from one intensity to another.
    least_rise = max(dark_variance / 2, step**2 / 4)
    grows = is_confirmed or (gain > 4 * gain_error and gain * (level[-1] - level[0]) > least_rise)
    noise = NoiseModel(
        sigma=math.sqrt(overall if grows else flat_variance),
        gain=gain,
        gain_error=gain_error,
        offset=float(level[0] - shot_variance / gain),
        read_noise=math.sqrt(dark_variance - shot_variance),
        grows_with_intensity=bool(grows),
        curve=curve,
    )
    predicted = np.maximum(dark_variance + rise, dark_variance / 2)
    return _scaled_to_blocks(noise, blocks, predicted) if grows else noise


def _flat_variance(quiet: Blocks, grain: variance_curve.Points) -> float:
    """The noise's, if it does not grow."""
    variance = float(quiet.high.mean())
    if grain.level.size and quiet.low.mean() > 2 * variance:  # No block is free of texture.
        finest = float(np.average(grain.variance, weights=(grain.variance * grain.error) ** -2))
        return min(variance, max(finest, variance / 2))
    return variance


def _with_skew(gain: float, gain_error: float, quiet: Blocks) -> tuple[float, bool]:
    """A slight growth is hard to fit. But the skew of shot noise tells the same photon, and better.
    Gives the gain from both, and whether the skew confirms it."""
    photon = quiet.third_moment.mean() / quiet.high.mean()
    photon_error = quiet.third_moment.std() / quiet.high.mean() / math.sqrt(quiet.mean.size / 4)
    is_confirmed = gain > 2 * gain_error and max(gain / 2, 4 * photon_error) < photon < 2 * gain
    if is_confirmed and gain < 8 * gain_error:
        gain = float(np.average([gain, photon], weights=[gain_error**-2, (2 * photon_error) ** -2]))
    return gain, is_confirmed


def _shot_variance(
    blocks: Blocks, step: float, flat: variance_curve.Points, gain: float, darkest: float
) -> Any:
    """At the ``darkest`` intensity. The line cannot tell read noise from the shot noise of a
    background. Skew can: only shot noise has any, a third moment of gain × its variance."""
    dark = blocks.where(brightness_bins(blocks.mean, variance_curve.INTENSITY_BINS)[0])
    dark = dark.where(dark.low <= max(2 * flat.variance[0], np.median(dark.noise_only(step).low)))
    return dark.third_moment.mean() / gain - gain * (dark.mean.mean() - darkest)


def _scaled_to_blocks(noise: NoiseModel, blocks: Blocks, predicted: Array) -> NoiseModel:
    """With few photons in a block, its brightness is itself mostly chance, and bends the curve. But
    if the blocks are white taken together, their mean variance is beyond doubt."""
    usual = without_outliers(blocks.high / predicted)
    if blocks.low[usual].sum() <= WHITE_ENOUGH * blocks.high[usual].sum():
        return noise.scaled(float(blocks.high[usual].sum() / predicted[usual].sum()))
    return noise
