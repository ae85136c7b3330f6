"""What deconvolution measures of a channel, and the amounts that follow from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from annotated_types import Ge, Predicate
from scipy import ndimage

from ...core import Arguments, Array, Context, inputs, report_progress
from ...core.binning import block_means
from ...core.measured import Conditions, Positive, Size, are_alike, from_json
from ...estimation import missing_data, sampling
from ...estimation.measured_noise import MeasuredNoise
from ...estimation.noise import NoiseModel
from ...estimation.normalisation import Normalisation
from ...estimation.wiener import WienerChoice, choose_from_spectrum
from ...penalties.base import Penalty
from ...penalties.directional import DirectionalPenalty
from ...penalties.registry import PENALTIES
from ..channels import MEASURED_ANEW
from .observation import Floor, Observation
from .refinement import Refining
from .refinement_search import choose_refining

SPOTTY, LEAST_SHARPENING = 40, 0.15  # The first is a kurtosis: that of fibres is under 20.
# The weights raise the penalty in most of the image, and the best strength and delta move by these.
ADAPTIVE_STRENGTH, ADAPTIVE_DELTA = 0.68, 2.5
FINEST_SINGLE_PRECISION_TOL = 0.005


class Settings(NamedTuple):
    """What the caller asked for one channel, with None for "auto"."""

    strength: float | None
    delta: float | None
    background: float | None
    nonnegative: bool | None
    penalty: Penalty
    noise: str
    adaptive: bool
    tol: float
    max_iter: int
    refine: bool

    @classmethod
    def of(cls, arguments: Arguments, count: int, scales: tuple[float, ...]) -> list["Settings"]:
        amounts = (
            inputs.check_per_channel(arguments[name], name, count, signed=name == "background")
            for name in ("strength", "delta", "background")
        )
        bounded = None if arguments["nonnegative"] == "auto" else bool(arguments["nonnegative"])
        penalty = PENALTIES[arguments["penalty"]].over(scales, arguments["filters"])
        rest = [arguments[name] for name in ("noise", "adaptive", "tol", "max_iter")]
        rest += [arguments["refine"] or arguments["time_axis"] is not None]
        return [cls._make((*each, bounded, penalty, *rest)) for each in zip(*amounts, strict=True)]

    @property
    def dtype(self) -> type[np.floating]:
        return np.float32 if self.tol >= FINEST_SINGLE_PRECISION_TOL else np.float64

    def conditions(self, psf_widths: list[float]) -> Conditions:
        penalty = {"penalty": self.penalty.name, "filters": self.penalty.filters}
        return {**penalty, "adaptive": self.adaptive, "psf_widths": psf_widths}


@dataclass(frozen=True)
class Levels:
    background: float
    dark: float
    """Where there is least specimen."""
    signed: bool
    """Whether part of the image lies clearly below the background."""

    def floor(self, nonnegative: bool | None, units: Normalisation) -> Floor | None:
        """None if the result may be negative. ``nonnegative`` is None for "auto"."""
        if self.signed if nonnegative is None else not nonnegative:
            return None
        return Floor(units.inward(self.background), units.inward(max(self.dark, self.background)))

    def brightness(self, image: Array, observed: Observation) -> Array:
        """Of a solver's image."""
        above = image - observed.units.inward(self.dark)
        return np.asarray(np.maximum(above, -above if self.signed else 0, out=above))


@dataclass(frozen=True)
class Course:
    """The way that a solve went. It stops well short of the minimiser, so a region that two images
    share comes out alike only if both go the same way, and as far."""

    conditions: Conditions
    first_coupling: Positive
    tightened: Annotated[str, Predicate(str.isdigit)]
    """See `CouplingSchedule`: a 0 or a 1 for each iteration."""
    iterations: Annotated[int, Ge(1)]


@dataclass(frozen=True)
class Measured:
    """In the caller's units."""

    median: float
    span: Size
    noise: MeasuredNoise
    conditions: Conditions
    effective_sigma: Positive
    """The noise and the model's error, which the amounts were chosen for."""
    smoothing: Positive
    """The best Wiener filter's."""
    best_amounts: tuple[Size, Positive]
    """The strength and delta."""
    levels: Levels
    brightness: Positive | None = None
    """The specimen's typical one, if the penalty adapts to it."""
    likelihood: tuple[Size, float] | None = None
    """Its level and zero, if the data term is Poisson's."""
    saturation: float = math.inf
    course: Course | None = None
    haze: "Measured | None" = None
    """Of the run on binned pixels that found it."""
    refining: Refining | None = None
    """None also if there is no noise to filter."""
    psf_peak: Positive | None = None
    """The share of a point's light in its brightest voxel, which sets the result's scale."""

    @property
    def data_term(self) -> str:
        return "gaussian" if self.likelihood is None else "poisson"

    def serves(self, asked: Settings, psf_widths: list[float]) -> bool:
        return (
            are_alike(self.conditions, asked.conditions(psf_widths))
            and (asked.noise == "auto" or self.noise.model.model(asked.noise) == self.data_term)
            and (not asked.refine or self.refining is not None or not self.noise.model.sigma)
            and asked.background in (None, self.levels.background)
        )


def by_channel(measured: Any, count: int, context: Context) -> Sequence[Measured | None]:
    """What the argument ``measured`` holds for each of ``count`` channels."""
    stored = from_json(measured, Measured)
    context.warnings += [MEASURED_ANEW] * (len(stored) not in (0, count))
    return stored if len(stored) == count else [None] * count


def usable(
    stored: Measured | None, asked: Settings, psf_widths: list[float], context: Context
) -> Measured | None:
    if stored and context.scope != "part" and not stored.serves(asked, psf_widths):
        context.warnings.append(MEASURED_ANEW)
        return None
    return stored


def measure(
    observed: Observation,
    noise: MeasuredNoise,
    asked: Settings,
    psf_widths: list[float],
    haze: Array | None,
    of_haze: Measured | None,
) -> Measured:
    """``observed`` is mended. If there is a ``haze``, it is taken off on the way."""
    report_progress("Choosing the strength")
    units, share = observed.units, observed.share
    model, means = noise.model.inward(units), _local_means(observed.data)
    likelihood = brightness = None
    if model.model(asked.noise) == "poisson":
        level = model.sigma**2 / model.gain
        likelihood = (level * units.scale, units.outward(_zero_count(observed, model)))
    if haze is not None:
        observed.remove_haze(haze)

    choice, strength, delta = _choose(observed, model, asked, means)
    if of_haze is None:
        levels = _levels(observed, means, choice.sigma, asked.background)
    else:  # They are those that it was found with.
        means, levels = _local_means(observed.data), of_haze.levels
        lowest = max(units.outward(float(means.min())), levels.background)
        levels = replace(
            levels, dark=units.outward(np.median(means).item()) if levels.signed else lowest
        )
    wiener = (choice.smoothing, DirectionalPenalty(asked.penalty))
    floor = levels.floor(asked.nonnegative, units)
    if asked.adaptive:
        start = observed.start(*wiener, floor)
        brightness = units.scale * _typical(levels.brightness(start[observed.inside], observed))
    refining = None
    if asked.refine and model.sigma > 0:
        time = noise.timeline(observed.geometry.frames)
        refining = choose_refining(observed, model, wiener, floor and floor.lowest, time)
    return Measured(
        observed.median,
        observed.source.span,
        noise,
        asked.conditions(psf_widths),
        effective_sigma=choice.sigma * share * units.scale,
        smoothing=choice.smoothing,
        best_amounts=(strength * share**2 * units.scale, delta * units.scale),
        levels=levels,
        brightness=brightness,
        likelihood=likelihood,
        saturation=observed.saturation,
        haze=of_haze,
        refining=refining,
        psf_peak=float(observed.psf.max()) * share,
    )


def _choose(
    observed: Observation, noise: NoiseModel, asked: Settings, means: Array
) -> tuple[WienerChoice, float, float]:
    """The spectrum's choice, and its strength and delta adjusted to the model in use."""
    sigma = noise.sigma
    (strength, delta) = (ADAPTIVE_STRENGTH, ADAPTIVE_DELTA) if asked.adaptive else (1.0, 1.0)
    if (is_poisson := noise.model(asked.noise) == "poisson") or noise.grows_with_intensity:
        # The specimen is noisier than the mean voxel, the more so if it is sparse.
        photons = np.maximum(means - _zero_count(observed, noise), 0) + np.finfo(np.float32).eps
        sparsity = float(np.sqrt(np.mean(photons * photons)) / photons.mean())
        if not is_poisson:  # Least squares trust it too much.
            sigma = min(sigma, math.sqrt(noise.gain * float(photons.mean())))
            strength, delta = sparsity, 1.0
        elif not asked.adaptive:  # The likelihood trusts it too little.
            strength = 1 / math.sqrt(sparsity)
    data, gaps = observed.data, observed.missing
    if observed.saturated is not None:  # With their steep flanks, which would pass for fine grain.
        flanks = ndimage.maximum_filter(observed.saturated, (1, 5, 5, 5))
        gaps = flanks if gaps is None else gaps | flanks
    if gaps is not None:
        data = missing_data.inpainted_with_noise(data, gaps, noise.sigma / observed.share)
    correlation = noise.transposed(observed.geometry.packing).correlation
    blur, penalty = observed.blur, DirectionalPenalty(asked.penalty)
    variances = noise.variance_at(means) if noise.grows_with_intensity else None
    choice = choose_from_spectrum(
        data, sigma / observed.share, blur, penalty, correlation, variances
    )
    return choice, strength * choice.strength, delta * _sharpening(means) * choice.delta


def _levels(observed: Observation, means: Array, sigma: float, background: float | None) -> Levels:
    units, lowest, median = observed.units, float(means.min()), float(np.median(means))
    # The least of so many noisy means can lie this far below their true level.
    chance = sigma * math.sqrt(2 * math.log(means.size) * means.size / observed.data.size)
    dark = min(lowest + chance / 2, median)
    background = units.outward(dark) if background is None else background
    # Blur cannot take a specimen of light below its background, nor can averaged noise.
    signed = bool(lowest < units.inward(background) - sigma - 1e-3 * np.ptp(means))
    return Levels(background, units.outward(median if signed else dark), signed)


def _zero_count(observed: Observation, noise: NoiseModel) -> float:
    """The level of no photons. Read noise is taken as the shot noise of extra ones."""
    zero = noise.offset - noise.read_noise**2 / noise.gain
    # Samples below the zero count as none, which would brighten the background if many did.
    return min(zero, float(np.quantile(sampling.spread(observed.data, 8192), 0.002)))


def _sharpening(means: Array) -> float:
    """A factor for delta. Below delta the filter is linear and rings, so that a dim spot gains
    light from a dark shell around it. Among lone spots, the bright ones would set delta so high."""
    squares = np.square(means - np.median(means), dtype=np.float64)
    kurtosis = np.mean(squares**2) / np.mean(squares) ** 2 if squares.any() else 1
    return float(np.clip(SPOTTY / kurtosis, LEAST_SHARPENING, 1))


def _typical(brightness: Array) -> float:
    some = brightness.ravel()[:: brightness.size // 65536 | 1].astype(np.float64)
    return float(np.sum(some * some) / some.sum()) if some.any() else 1.0


def _local_means(data: Array) -> Array:
    return block_means(data, sampling.box_shape(data.shape, 64), data.dtype)
