"""What denoising measures of a channel, and the amounts that it chooses."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core import Array, report_progress
from ...core.measured import Conditions, Positive, Size, are_alike
from ...estimation import sampling, sure
from ...estimation.blocks import typical_variance
from ...estimation.measured_noise import MeasuredNoise
from ...penalties.base import Penalty
from ...solvers.problem import UNBOUNDED
from .refinement import FAINTEST_NOISE, Refining
from .refinement_search import choose_refining
from .working_copy import WorkingCopy

NO_NOISE = "No noise was found, so nothing was smoothed. To smooth anyway, give a strength."


class Settings(NamedTuple):
    """What the caller asked for one channel, with None for "auto"."""

    penalty: Penalty
    strength: float | None
    delta: float | None
    weights: Array | None = None
    noise: str = "gaussian"
    solver: str = "auto"
    bounds: tuple[float, float] = UNBOUNDED
    remove_hot_pixels: bool = False
    remove_stripes: bool = False
    refine: bool = False
    mends: bool = True
    """Whether it is a picture that can have hot pixels and stripes."""
    shares_frames: bool = False

    @property
    def needs_noise(self) -> bool:
        is_automatic = None in (self.strength, self.delta) or self.noise != "gaussian"
        return is_automatic or self.refine or self.remove_hot_pixels or self.remove_stripes

    @property
    def needs_best_amounts(self) -> bool:
        """Refining smooths by how the amounts compare with the best, whatever they are."""
        return self.refine or (self.strength is None and self.delta is None)

    @property
    def conditions(self) -> Conditions:
        penalty = {"penalty": self.penalty.name, "filters": self.penalty.filters}
        time = {"shares_frames": True} if self.shares_frames else {}
        axes = len(self.penalty.scales)
        return {**penalty, "axes": axes, "remove_stripes": self.remove_stripes, **time}


@dataclass(frozen=True)
class Measured:
    """In the caller's units. A run that has no need of the noise measures only the first two."""

    median: float
    typical_weight: Positive | None = None
    """That of a sample whose noise is the model's. None if there were no weights."""
    noise: MeasuredNoise | None = None
    conditions: Conditions = field(default_factory=dict)
    mean_deviation: Positive | None = None
    """Of the noise, if the data term follows that from sample to sample."""
    best_amounts: tuple[Size, Size] | None = None
    """The strength and delta with the least estimated error."""
    refining: Refining | None = None

    @property
    def sigma(self) -> float:
        return self.noise.model.sigma if self.noise else 0.0

    @property
    def data_term(self) -> str:
        """As the argument ``noise``."""
        if self.mean_deviation is None or self.noise is None:
            return "gaussian"
        return "poisson" if self.noise.model.gain else "auto"

    def serves(self, asked: Settings) -> bool:
        if (self.typical_weight is None) != (asked.weights is None):
            return False
        if self.noise is None:
            return not asked.needs_noise
        is_weighed = self.mean_deviation is not None
        if asked.noise != "auto" and self.noise.model.weighs(asked.noise) != is_weighed:
            return False
        if asked.refine and self.refining is None and self.sigma and self.best_amounts:
            return False
        if asked.needs_best_amounts:
            return self.best_amounts is not None and are_alike(self.conditions, asked.conditions)
        return self.conditions.get("axes") == asked.conditions["axes"]


def typical_weight(weights: Array | None) -> float:
    if weights is None:
        return 1.0
    least = float(weights.min())  # Inverses could overflow.
    return least / typical_variance(least / sampling.spread(weights, 8192).astype(np.float64))


def measure_noise(copy: WorkingCopy) -> MeasuredNoise | None:
    """None if no axis is coupled."""
    report_progress("Measuring the noise")
    if not copy.geometry.order:
        return None
    return MeasuredNoise.of(*copy.unpacked, copy.units, copy.geometry.frames)


def measure(
    copy: WorkingCopy, noise: MeasuredNoise | None, asked: Settings
) -> tuple[Measured, float | None]:
    """Choose the data term, which ``copy`` is left with, and the best amounts for it. With them
    comes what their result is estimated to gain, in dB."""
    weight = None if asked.weights is None else copy.typical_weight
    if noise is None:
        return Measured(copy.median, weight), None
    data_term, best = "poisson" if noise.model.weighs(asked.noise) else "gaussian", None
    # Whatever the strength, so that its choice does not hang on that.
    if asked.noise == "auto" and not noise.model.uneven:
        data_term, best = sure.choose_data_term(_search(copy, noise, asked.penalty))
    if data_term == "poisson":
        copy.follow_noise(noise.model)
    if best is None and asked.needs_best_amounts:
        best = sure.choose_amounts(_search(copy, noise, asked.penalty), data_term)
    refining, gain = None, best and best.gain_db
    if best and best[0] and asked.refine and noise.model.sigma > FAINTEST_NOISE * copy.units.scale:
        time = noise.timeline(copy.geometry.frames)
        refining, estimate = choose_refining(_search(copy, noise, asked.penalty), best[:2], time)
        gain = estimate.gain_db
    amounts = best and (best[0] * copy.strength_unit, best[1] * copy.units.scale)
    return Measured(
        copy.median, weight, noise, asked.conditions, copy.mean_deviation, amounts, refining
    ), gain


def choose_amounts(copy: WorkingCopy, measured: Measured, asked: Settings) -> sure.Amounts:
    """The strength and delta. If only one is given, the other is the best beside it."""
    strength, delta = asked.strength, asked.delta
    if measured.noise is None or (strength is not None and delta is not None):
        return sure.Amounts(strength or 0.0, delta or 0.0)
    if measured.best_amounts and strength is None and delta is None:
        return sure.Amounts(*measured.best_amounts)
    given = (strength and strength / copy.strength_unit, delta and delta / copy.units.scale)
    problem = _search(copy, measured.noise, asked.penalty)
    chosen = sure.choose_amounts(problem, measured.data_term, *given)
    strength = chosen[0] * copy.strength_unit if strength is None else strength
    delta = chosen[1] * copy.units.scale if delta is None else delta
    return sure.Amounts(strength, delta, None if asked.refine else chosen.gain_db)


def _search(copy: WorkingCopy, noise: MeasuredNoise, penalty: Penalty) -> sure.Problem:
    packed = noise.model.inward(copy.units).transposed(copy.geometry.packing)
    return sure.Problem(copy.data, packed, penalty, copy.variances, copy.noise_variances())
