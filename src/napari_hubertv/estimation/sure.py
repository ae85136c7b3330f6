"""Choose strength and delta by Stein's unbiased estimate of the mean squared error (SURE).

    risk = mean (x − y)² + 2·mean (variance · ∂x/∂y) − mean variance

needs no clean image. The derivative comes from solving again with a small random perturbation
(Ramani, Blu and Unser, 2008), and all of it is measured on a few dozen crops.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core import Array, report_progress
from ..penalties.base import Penalty
from ..solvers.denoisers import DENOISERS
from ..solvers.exact_1d import solve_lines
from ..solvers.problem import DenoisingProblem
from . import sampling
from .blocks import DISCOUNTED
from .noise import NoiseModel

SAMPLES = 1 << 16
CROP_SAMPLES = 2304  # 48×48, or about 13×13×13
MARGIN = 2
PROBE_SIZE = 0.01  # its variance, as a share of the noise's
STEP = 0.25  # between the first strengths tried, as a logarithm
STRENGTH_RANGE = (0.01, 1000.0)  # in noise levels
NEGLIGIBLE = 3e-5  # of the noise variance
TRIAL_TOL, TRIAL_ITERATIONS = 0.04, 150
STAGE = "Choosing strength and delta"


class _Trial(NamedTuple):
    risk: float
    strength: float
    delta: float


def choose_parameters(
    data: Array,
    noise: NoiseModel,
    penalty: Penalty,
    *,
    strength: float | None,
    delta: float | None,
    variances: Array | None = None,
    shot_noise: bool = False,
) -> tuple[float, float]:
    """Fill in whichever of ``strength`` and ``delta`` is None, for (batch, z, y, x) ``data``.

    ``variances`` are the data term's; unless there is ``shot_noise``, they are the noise's too.
    """
    sigma = noise.sigma
    if sigma == 0 or strength == 0:
        return strength or 0.0, delta or 0.0
    risk = _risk_on_crops(data, noise, variances, shot_noise, penalty)
    deltas = penalty.trial_deltas
    if strength is not None:
        given = strength / sigma
        return strength, sigma * min(deltas, key=lambda rung: risk(given, rung))

    def best_for(delta: float, start: float) -> _Trial:
        limit = _strongest_that_crops_can_judge(data.shape, penalty, delta)
        return _Trial(*_minimise(lambda value: risk(value, delta), start, limit), delta)

    start = penalty.usual_strengths()[0]
    if delta is not None:
        return sigma * best_for(delta / sigma, start).strength, delta

    # Climb from the second rung: down if that is better, else up for as long as it helps.
    best = best_for(deltas[1], start)
    trial = best_for(deltas[0], best.strength)
    if trial.risk < best.risk - NEGLIGIBLE:
        best = trial
    else:
        # The best strength rises with delta, slowly at first; this guesses by how much.
        growth = max(1.0, best.strength / trial.strength)
        for rung in deltas[2:]:
            trial = best_for(rung, best.strength * min(growth**2, 3.0))
            if trial.risk > best.risk - NEGLIGIBLE:
                break
            growth, best = max(1.0, trial.strength / best.strength), trial
    return sigma * best.strength, sigma * best.delta


def _strongest_that_crops_can_judge(
    shape: tuple[int, ...], penalty: Penalty, delta: float
) -> float:
    """Past this strength a crop is nearly flat, so its risk levels off while the image's soars."""
    box = sampling.box_shape(shape, CROP_SAMPLES)
    if len(penalty.scales) == 1 or box[1:] == shape[1:]:
        return STRENGTH_RANGE[1]
    # Where H is quadratic, smoothing reaches about (strength/delta)^(1/2·degree) samples.
    radius = max(box) / 8 + 1
    return max(penalty.usual_strengths()[1], radius ** (2 * penalty.degree) * delta)


def _risk_on_crops(
    data: Array, noise: NoiseModel, variances: Array | None, shot_noise: bool, penalty: Penalty
) -> Callable[[float, float], float]:
    """SURE as a function of strength and delta, all three in units of the noise."""
    box = sampling.box_shape(data.shape, CROP_SAMPLES)
    corners, shares = _representative(data, box, max(1, SAMPLES // math.prod(box)))
    if penalty.parts == 2:  # Both parts of each crop.
        half = len(data) // 2
        corners, shares = np.tile(corners, 2), np.tile(shares, 2) / 2
        corners[0] = corners[0] % half + np.repeat([0, half], shares.size // 2)
    crops = sampling.gather(data, box, corners).astype(np.float64)
    local = (
        None if variances is None else sampling.gather(variances, box, corners).astype(np.float32)
    )
    probe, size = _photon_probe(crops, noise) if shot_noise else _gaussian_probe(crops, local)
    trusted = True if local is None else local <= DISCOUNTED
    probe *= trusted
    crops = ((crops - crops.mean(axis=(1, 2, 3), keepdims=True)) / noise.sigma).astype(np.float32)

    # A crop's own borders are smoothed less than they would be inside the image.
    margins = [
        MARGIN if 4 * MARGIN < side < length else 0
        for side, length in zip(box, data.shape, strict=True)
    ]
    counted = np.zeros(crops.shape, np.float32)
    interior = [slice(margin, side - margin) for margin, side in zip(margins, box, strict=True)]
    counted[:, *interior[1:]] = 1
    counted *= shares[:, None, None, None] / counted[0].sum() * trusted

    by_lines = len(penalty.scales) == 1 and penalty.separable
    if not by_lines:  # Side by side, the crops make rows that are long enough to vectorise.
        crops, probe, counted = (_side_by_side(a, penalty.parts) for a in (crops, probe, counted))
        local = None if local is None else _side_by_side(local, penalty.parts)
    pair = np.repeat(crops, 2, axis=0)
    pair[1::2] += probe
    local = None if local is None else np.repeat(local, 2, axis=0)
    probe *= 2 / size

    def solve(strength: float, delta: float) -> Array:
        if by_lines:
            weights = None if local is None else 1 / local
            solution = np.empty_like(pair)
            solve_lines(pair, weights, strength, delta, solution, stage=STAGE)
            return solution
        report_progress(STAGE)
        padded = None if local is None else np.append(local, np.float32(1))
        # Beyond the range searched, a given value has the same effect as the range's end.
        strength, delta = float(np.clip(strength, *STRENGTH_RANGE)), min(delta, 1e6)
        problem = DenoisingProblem(pair, penalty, strength, delta, padded, period=box[-1])
        iterates = DENOISERS[penalty.solver](problem, None)
        for iterate in itertools.islice(iterates, TRIAL_ITERATIONS):
            if iterate.residual <= TRIAL_TOL:
                break
        return iterate.image

    def risk(strength: float, delta: float) -> float:
        solution = solve(strength, delta)
        plain, perturbed = solution[::2], solution[1::2]
        terms = (plain - crops) ** 2 + probe * (perturbed - plain)
        return float(np.sum(counted * terms, dtype=np.float64))

    return risk


def _gaussian_probe(crops: Array, variances: Array | None) -> tuple[Array, float]:
    """A perturbation in noise levels, and its variance as a share of the noise's."""
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), crops.shape)
    return signs * (PROBE_SIZE * (1 if variances is None else variances)) ** 0.5, PROBE_SIZE


def _photon_probe(crops: Array, noise: NoiseModel) -> tuple[Array, float]:
    """The same for shot noise, by taking away whole photons at random.

    With few photons a smaller change misleads: it sees the flat background ignore it, and misses
    that each lone photon survives as a spike.
    """
    photons = np.maximum(
        (crops - noise.offset) / noise.gain + (noise.read_noise / noise.gain) ** 2, 0
    )
    if photons.mean() > 1e6:
        return _gaussian_probe(
            crops, (photons * (noise.gain / noise.sigma) ** 2).astype(np.float32)
        )
    # Enough must go for a steady average.
    size = float(np.clip(6000 / max(photons.sum(), 1), PROBE_SIZE, 0.1))
    taken = np.random.default_rng(0).poisson(size * photons)
    return ((size * photons - taken) * (noise.gain / noise.sigma)).astype(np.float32), size


def _side_by_side(crops: Array, parts: int) -> Array:
    return np.stack([np.concatenate(list(part), axis=-1) for part in np.split(crops, parts)])


def _representative(
    data: Array, box: tuple[int, ...], count: int
) -> tuple[sampling.Corners, Array]:
    """The corners of crops from plain to busy, and the share of the image that each stands for.

    Busy crops are drawn more often: in a sparse specimen, a few of them hold most of the error.
    """
    corners = sampling.scatter(data.shape, box, 8 * count)
    contrast = sampling.gather(data, box, corners).std(axis=(1, 2, 3)).astype(np.float64)
    order = np.argsort(contrast, kind="stable")
    chance = (
        np.sqrt(contrast[order] + contrast.mean() / 10) if contrast.any() else np.ones(order.size)
    )
    picks = np.searchsorted(np.cumsum(chance), (np.arange(count) + 0.5) / count * chance.sum())
    shares = 1 / chance[picks]
    return corners[:, order[picks]], shares / shares.sum()


def _minimise(risk: Callable[[float], float], start: float, limit: float) -> tuple[float, float]:
    """The least risk and its strength: bracket it on a log scale, then fit a parabola."""
    lowest, highest = math.log(STRENGTH_RANGE[0]), math.log(limit)
    step = STEP
    known: dict[float, float] = {}
    position = min(math.log(start), highest - step / 2)
    known[position + step / 2] = risk(math.exp(position + step / 2))
    position -= step / 2
    while True:
        known[position] = risk(math.exp(position))
        places = sorted(known)
        values = [known[place] for place in places]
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
        levelled = len(places) > 2 and values[best - 1 if best else 1] - values[best] < NEGLIGIBLE
        if levelled or abs(position - places[best]) < STEP / 4:
            return values[best], math.exp(places[best])
