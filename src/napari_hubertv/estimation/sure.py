"""Choose strength, delta and the data term by the least estimated error (see `risk`)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..penalties.base import Penalty
from . import sampling
from .noise_model import NoiseModel, local_variance
from .risk import LEVEL_ERROR, Estimate, Risk
from .trial_denoiser import STRENGTH_RANGE, TrialDenoiser

STEP = 0.25  # between the first strengths tried, as a logarithm
LITTLE_PASSED = 0.04  # of the noise variance
TIE = 0.005  # of the noise passed
SPECK_COST, MANY_SPECKS = 0.1, 1e-4  # of the noise passed, about 0.3 dB; of the samples
WORTH_WEIGHING = 0.01  # of the noise passed: about 0.03 dB


class Problem(NamedTuple):
    data: Array
    """(batch, z, y, x)."""
    noise: NoiseModel
    penalty: Penalty
    variances: Array | None = None
    """Of the data term."""
    noise_variances: Array | None = None
    """Over the model's."""


class _Trial(NamedTuple):
    """In units of the noise."""

    risk: float
    passed: float
    strength: float
    delta: float
    specked: bool
    gain_db: float


class Amounts(NamedTuple):
    strength: float
    delta: float
    gain_db: float | None = None
    """What they are estimated to gain over the data."""


def choose_amounts(
    problem: Problem, data_term: str, strength: float | None = None, delta: float | None = None
) -> Amounts:
    """Fill in whichever of ``strength`` and ``delta`` is None."""
    if (sigma := problem.noise.sigma) == 0 or strength == 0:
        return Amounts(strength or 0.0, delta or 0.0)
    if data_term == "gaussian" and not problem.noise.grows_steeply:  # It may be the specimen's.
        problem = problem._replace(noise=replace(problem.noise, grows_with_intensity=False))
    search = _Search(problem)
    if strength is not None:
        tried = {each: search.estimate(strength / sigma, each) for each in search.deltas}
        delta = min(tried, key=lambda each: tried[each].risk)
        return Amounts(strength, sigma * delta, tried[delta].gain_db)
    best = search.best() if delta is None else search.best_for(delta / sigma, search.start)
    return Amounts(sigma * best.strength, sigma * best.delta, best.gain_db)


def effective_strength(strength: float, delta: float, sigma: float) -> float:
    """About equal for pairs that smooth alike: a larger delta takes a larger strength."""
    return strength / (1 + 3 * delta / sigma)


def choose_data_term(problem: Problem) -> tuple[str, Amounts | None]:
    """Whichever of "gaussian" and "poisson" has the lower risk at its best.

    Weighing by shot noise smooths dim regions less, which does not pay if they are empty. With
    "gaussian" come its best strength and delta, if they were found on the way.
    """
    if not problem.noise.grows_with_intensity:
        return "gaussian", None
    search, sigma = _Search(problem), problem.noise.sigma
    even = search.best()
    search.follow_shot_noise()
    weighted = search.best_for(even.delta, 0.8 * even.strength)
    if weighted.risk < even.risk - WORTH_WEIGHING * even.passed:
        return "poisson", None
    chosen = Amounts(sigma * even.strength, sigma * even.delta, even.gain_db)
    return "gaussian", chosen if problem.noise.grows_steeply else None


class _Search:
    """Try the penalty's deltas in turn, with a line search for the strength at each."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._least_passed = problem, math.inf
        self.deltas = problem.penalty.trial_deltas
        self._sample(thorough=False)
        # Correlated noise takes more smoothing, since it is stronger at the coarse scales.
        box = sampling.box_shape(problem.data.shape, 256)[1:]
        power = problem.noise.correlation.cosine_variances(box)
        boost = math.sqrt(power[:3, :3, :3].mean())
        self.start, self._most_usual = (boost * each for each in problem.penalty.usual_strengths())

    def estimate(self, strength: float, delta: float) -> Estimate:
        return self._risk(partial(self._denoise, strength=strength, delta=delta))

    def follow_shot_noise(self) -> None:
        """In the data term."""
        risk, deviations = self._risk, np.empty_like(self._risk.crops)
        local_variance(risk.crops, self._problem.noise, deviations)
        np.sqrt(deviations, out=deviations)
        deviations /= np.average(deviations, weights=risk.shares)
        self._weigh(deviations if risk.variances is None else deviations * risk.variances)

    def best(self) -> _Trial:
        """With more samples if so little noise passes that chance decides between trials."""
        best = self._climb(1, self.start)
        has_more = self._problem.data.size >= 1.5 * self._risk.crops.size
        if self._least_passed > LITTLE_PASSED or not has_more:
            return best
        self._sample(thorough=True)
        return self._climb(self.deltas.index(best.delta), best.strength)

    def best_for(self, delta: float, start: float) -> _Trial:
        best = Estimate(math.inf, 0.0, self._risk.crops)

        def risk(strength: float) -> float:
            nonlocal best
            best = min(best, trial := self.estimate(strength, delta), key=lambda each: each.risk)
            return trial.risk

        least, strength = _minimise(risk, start, self._strongest_that_crops_can_judge(delta))
        passed, specks = best.passed, self._specks(best.image)
        self._least_passed = min(self._least_passed, passed)
        # Lone photons that are left standing look like puncta, which is worse than their error.
        least += SPECK_COST * passed * min(specks / MANY_SPECKS, 1)
        # Where little passes, an error in the noise's level decides near ties: prefer the less.
        least += LEVEL_ERROR * min(passed, LITTLE_PASSED)
        return _Trial(least, passed, strength, delta, specks > MANY_SPECKS, best.gain_db)

    def _strongest_that_crops_can_judge(self, delta: float) -> float:
        """Past this a crop is nearly flat, so its risk levels off while the image's soars."""
        box, penalty = self._risk.crops.shape[1:], self._problem.penalty
        if len(penalty.scales) == 1 or box == self._problem.data.shape[1:]:
            return STRENGTH_RANGE[1]
        # Where H is quadratic, smoothing reaches about (strength/delta)^(1/2·degree) samples.
        return max(self._most_usual, (max(box) / 8 + 1) ** (2 * penalty.degree) * delta)

    def _specks(self, image: Array) -> float:
        """If photons are few, the share of samples a noise level above all their neighbours."""
        noise, around = self._problem.noise, np.full_like(image, -np.inf)
        if not (noise.grows_with_intensity and noise.gain > noise.sigma / 2):
            return 0.0
        for axis in (1, 2, 3):
            values, out = np.moveaxis(image, axis, 0), np.moveaxis(around, axis, 0)
            np.maximum(out[1:], values[:-1], out=out[1:])
            np.maximum(out[:-1], values[1:], out=out[:-1])
        return float(self._risk.shares[image - around > noise.sigma].sum())

    def _sample(self, thorough: bool) -> None:
        data, noise, penalty, variances, noise_variances = self._problem
        self._risk = Risk(data, noise, noise_variances, penalty.parts, thorough)
        self._weigh(self._risk.cut(variances))

    def _weigh(self, variances: Array | None) -> None:
        paired = None if variances is None else Risk.paired(variances)
        self._denoise = TrialDenoiser(self._problem.penalty, self._problem.noise.sigma, paired)

    def _climb(self, first_index: int, start: float) -> _Trial:
        """Down the deltas for as long as that helps, and unless it helped clearly, up."""
        first = best = self.best_for(self.deltas[first_index], start)
        growth = 1.0  # The best strength rises with delta, slowly at first; this guesses how fast.
        for delta in self.deltas[:first_index][::-1]:
            # Once H is quadratic for nearly every step, only the ratio of the two matters.
            trial = self.best_for(delta, best.strength / (3 if delta >= 0.9 else 1 + 3 * delta))
            if trial.risk >= best.risk:
                growth = max(1.0, best.strength / trial.strength)
                break
            best = trial
        if best.risk < first.risk - TIE * first.passed and not best.specked:
            return best
        upper = first
        for delta in self.deltas[first_index + 1 :]:
            trial = self.best_for(delta, upper.strength * min(growth**2, 3.0))
            # Specks go only at higher deltas, so their charge may be worth a rise on the way.
            if trial.risk >= min(upper, first).risk + SPECK_COST * best.passed * trial.specked:
                break
            growth, upper = max(1.0, trial.strength / upper.strength), trial
            best = min(best, upper)
        return best


def _minimise(risk: Callable[[float], float], start: float, limit: float) -> tuple[float, float]:
    """The least risk and its strength: bracket it on a log scale, then fit a parabola."""
    lowest, highest, step = math.log(STRENGTH_RANGE[0]), math.log(limit), STEP
    position = min(max(math.log(start), lowest + step / 2), highest - step / 2)
    tried = {position + step / 2: risk(math.exp(position + step / 2))}
    position -= step / 2
    while True:
        tried[position] = risk(math.exp(position))
        places = sorted(tried)
        values = [tried[place] for place in places]
        best = int(np.argmin(values))
        if 0 < best < len(places) - 1:
            left, middle, right = places[best - 1 : best + 2]
            if max(middle - left, right - middle) < 2 * STEP:
                parabola = np.polyfit([left, middle, right], values[best - 1 : best + 2], 2)
                vertex = float(np.clip(-parabola[1] / (2 * parabola[0]), left, right))
                return float(np.polyval(parabola, vertex)), math.exp(vertex)
            position = (middle + (left if middle - left > right - middle else right)) / 2
            continue
        position = min(max(places[best] + (step if best else -step), lowest), highest)
        step *= 1.6
        if abs(position - places[best]) < STEP / 4:
            return values[best], math.exp(places[best])
