"""Choose strength and delta for deconvolution from the best Wiener filter, with no trial solve.

A quadratic penalty μ/2·|Dx|² filters each frequency by 1/(1 + μ·r), with r the penalty's symbol
over the blur's power. So Stein's estimate of its error needs only the data's spectrum, binned by r.
The Huber penalty is then made to pull as hard as the best quadratic does at a typical derivative.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy

from ..core import Array
from ..operators.blur import Blur
from ..operators.fourier import FourierGrid
from ..penalties.directional import DirectionalPenalty
from .correlation import Correlation

MOST_SAMPLES = 1 << 23  # A longer time-lapse is sampled.
MOST_FREQUENCIES = 1 << 19
BINS_PER_E_FOLD = 5
SMOOTHINGS = np.geomspace(1e-6, 1e5, 500)
FEWEST_FREQUENCIES = 16  # for a bin's mean to be trusted
WELL_PAST = 30  # in the power that the blur passes
FLAT, CLIMB = 2, 12  # A spectrum is flat within the one factor, and climbs beyond the other.
MARGIN = 1.5
HIGHEST_FLOOR = 0.01  # of the power that the blur passes
THIN = 16  # planes
CAUTION = 1.2  # Noise counts this much extra, in case it is not quite white.
LEAST_NOISE = 1e-4  # of the range: no PSF is known better than this
# Fitted to tuned results on twelve images, three blurs and three noise levels.
STRENGTH_FACTOR, DELTA_FACTOR = 0.7, 0.1


class WienerChoice(NamedTuple):
    strength: float
    delta: float
    smoothing: float
    """The best μ."""
    sigma: float
    """The noise level that it was chosen for, errors of the model included."""


def choose_from_spectrum(
    data: Array,
    sigma: float,
    operator: Blur,
    penalty: DirectionalPenalty,
    correlation: Correlation,
    variances: Array | None = None,
) -> WienerChoice:
    """For (batch, z, y, x) ``data`` with noise of at least ``sigma``. If that follows the light,
    ``variances`` are its own on a coarse grid, in any unit."""
    tapers = _tapers(data.shape, operator.grid.shape)
    spectrum = _power_spectrum(data, tapers, operator.grid)
    passed = _as_tapered(operator.power, tapers)
    colour = np.broadcast_to(correlation.power(operator.grid.frequencies), spectrum.shape)
    stride = spectrum.size // MOST_FREQUENCIES | 1
    symbol = penalty.symbol(operator.grid.frequencies)
    spectrum, symbol, passed = (a.ravel()[::stride] for a in (spectrum, symbol, passed))

    logs = np.log(symbol / (passed + 1e-12) + 1e-9)
    bins = ((logs + 21) * BINS_PER_E_FOLD).astype(np.intp)
    counts, power = np.bincount(bins), np.bincount(bins, spectrum)
    floor = _noise_floor(bins // BINS_PER_E_FOLD, spectrum, passed) / math.sqrt(CAUTION)
    # The tapers favour the middle, where a lone cell has more shot noise than the rest.
    expected = sigma * (1 if variances is None else _favoured(variances, tapers))
    if floor > expected:  # The model is wrong in some way, so leave a margin as well.
        floor *= min(floor / expected, MARGIN) if sigma else MARGIN
    floor = max(floor, LEAST_NOISE * (float(np.ptp(data)) or 1.0))
    coloured = counts if correlation.is_white else np.bincount(bins, colour.ravel()[::stride])
    noise = np.maximum(coloured * sigma**2, counts * floor**2)
    sigma = sigma * max(floor / expected, 1) if sigma else floor
    ratios = np.exp((np.arange(power.size) + 0.5) / BINS_PER_E_FOLD - 21)
    gains = 1 / (1 + np.outer(SMOOTHINGS, ratios))
    best = np.argmin(((1 - gains) ** 2 * power + 2 * CAUTION * gains * noise).sum(axis=1))

    to_derivative = gains[best] ** 2 * ratios / spectrum.size
    of_noise = math.sqrt(to_derivative @ noise)
    typical = max(math.sqrt(to_derivative @ power), of_noise)
    # The further structure stands out from the noise, the harder it can be pulled without harm.
    typical *= math.sqrt(typical / of_noise)
    smoothing = float(SMOOTHINGS[best])
    strength, delta = STRENGTH_FACTOR * smoothing * typical, DELTA_FACTOR * typical
    return WienerChoice(strength, delta, smoothing, sigma)


def _favoured(variances: Array, tapers: list[Array]) -> float:
    """The noise's level under the tapers over its mean level, and at least 1."""
    mean = variances.mean(axis=0)
    for taper in tapers:
        weights = np.array([np.sum(each**2) for each in np.array_split(taper, len(mean))])
        mean = np.tensordot(weights / weights.sum(), mean, 1)
    return math.sqrt(max(float(mean) / float(variances.mean()), 1))


def _noise_floor(bins: Array, spectrum: Array, passed: Array) -> float:
    """The level at which the data stop fading with the blur, or 0 if they never do.

    A specimen's spectrum falls. Well past the low point of the data's spectrum over the blur's, all
    is noise. That is more than flat blocks show if the noise is not white, as after resampling, and
    it includes detail that a PSF which is too wide cannot explain.
    """
    counts = np.bincount(bins)
    power, passed = (np.bincount(bins, each) / np.maximum(counts, 1) for each in (spectrum, passed))
    trusted = counts >= FEWEST_FREQUENCIES
    power, passed = power[trusted], passed[trusted]
    if not passed.size:
        return 0.0
    specimen = power / (passed + 1e-30)
    least = specimen.min()
    # Points of light have a flat spectrum, whose low point could lie anywhere: take its far end.
    lowest = int(np.flatnonzero(specimen <= FLAT * least)[-1])
    well_past = (passed < passed[lowest] / WELL_PAST) & (specimen > CLIMB * least)
    beyond = lowest + np.flatnonzero(well_past[lowest:])
    return math.sqrt(power[lowest : beyond[0] + 1].min()) if beyond.size else 0.0


def wiener_filter(
    padded: Array, smoothing: float, operator: Blur, penalty: DirectionalPenalty
) -> Array:
    """With a floor under the blur's power. Without one, the filter would spread each error over
    the whole image, along the frequencies that a widefield microscope misses."""
    floor = min(20 * smoothing, HIGHEST_FLOOR)
    symbol = penalty.symbol(operator.grid.frequencies, padded.dtype)
    gains = (1 + floor) / (operator.power + smoothing * symbol + floor)
    return operator.grid.convolved(padded, gains * operator.transfer, conjugate=True)


def _tapers(shape: tuple[int, ...], padded: tuple[int, ...]) -> list[Array]:
    """Without them, faces would leak into the frequencies that the blur blocks."""
    tapers = []
    for length, whole in zip(shape[1:], padded[1:], strict=True):
        ramp = min(length / 2, max(2 * (whole - length), 1))
        inset = np.minimum(np.arange(length), np.arange(length)[::-1]) + 1
        rise = np.minimum(inset / (ramp + 0.5), 1)
        tapers.append(np.sin(np.pi / 2 * rise, dtype=np.float32) ** 2)
    return tapers


def _power_spectrum(data: Array, tapers: list[Array], grid: FourierGrid) -> Array:
    """The mean over frames, scaled so that white noise shows its variance."""
    taper = functools.reduce(np.multiply.outer, tapers)
    frames = data[:: math.ceil(data.size / MOST_SAMPLES)]
    tapered = np.zeros((len(frames), *grid.shape[1:]), np.float32)
    inside = tapered[tuple(map(slice, frames.shape))]
    np.multiply(frames, taper, out=inside)
    inside -= inside.sum(axis=(1, 2, 3), keepdims=True) / taper.sum() * taper
    power = np.abs(grid.transform(tapered)) ** 2
    return np.asarray(power.mean(axis=0) / np.sum(taper * taper))


def _as_tapered(power: Array, tapers: list[Array]) -> Array:
    """The blur's ``power`` as that spectrum shows it: a few planes blur their frequencies."""
    for axis, taper in enumerate(tapers[:2], 1):
        if 1 < taper.size < THIN:
            spread = np.abs(np.fft.fft(taper, power.shape[axis])) ** 2
            mixed = np.tensordot(scipy.linalg.circulant(spread / spread.sum()), power, (1, axis))
            power = np.moveaxis(mixed, 0, axis)
    return power
