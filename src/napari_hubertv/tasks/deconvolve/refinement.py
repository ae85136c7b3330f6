"""The second stage: denoise the blurred data with the first stage's help, and undo their blur.

The mean of all likely specimens is the inverse blur of the mean of their images. So a good denoiser
leaves little for a penalty to do, and the first result, blurred again, is a good pilot for it.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from ...core import Array
from ...core.measured import Positive
from ...estimation import sampling
from ...estimation.levels import with_levels
from ...estimation.noise import NoiseModel
from ...estimation.spot_odds import even_odds_of
from ...kernels.lucy import advance
from ...operators.blur import extend
from ...penalties.directional import DirectionalPenalty
from ...refinement.aggregation import FilteringProblem, OnProgress, Timeline
from ...refinement.events import give_back_events
from ...refinement.movie import filtered_movies
from ...refinement.spot_fitting import give_back
from ...refinement.still import filtered_stills
from .observation import Observation

# k accelerated steps restore the frequencies of which the blur passes over (REACH/k)² of the power.
REACH, MOST_STEPS = 2.5, 40
RINGS = 0.4  # the first stage's share
FILTERING = 0.6  # of the time


@dataclass(frozen=True)
class Refining:
    steps: Annotated[float, Ge(0), Le(1000)]
    """Of Richardson-Lucy, at the automatic strength."""
    even_odds: Positive
    """The score at which half of a spot is given back."""


def choose_refining(
    observed: Observation, noise: NoiseModel, smoothing: float, penalty: DirectionalPenalty
) -> Refining:
    """Stop at the frequencies where the Wiener filter with the least estimated error does."""
    blur, stride = observed.blur, observed.blur.transfer.size // 65536 | 1
    power, symbol = (
        a.ravel()[::stride] for a in (blur.power, penalty.symbol(blur.grid.frequencies))
    )
    gains = power / (power + smoothing * symbol + 1e-12)
    passed = math.exp(np.average(np.log(power + 1e-6), weights=gains * (1 - gains) + 1e-30))
    data, variances = observed.unpacked
    if observed.haze is not None:
        data = (data + observed.geometry.unpacked(observed.haze)) * np.float32(observed.share)
    odds = even_odds_of(data, noise, with_levels(data, variances, noise))
    # Where the light is, each step is longer and the noise stronger than in the mean voxel.
    variances = noise.variance_at(sampling.spread(data, 8192))
    sparsity = math.sqrt(np.mean(variances**2)) / variances.mean()
    return Refining(REACH / math.sqrt(passed) / sparsity**1.5, odds)


def refine(
    observed: Observation,
    noise: NoiseModel,
    how: Refining,
    smoothing: float,
    lowest: float | None,
    where: tuple[tuple[int, ...], Timeline | None],
    on_progress: OnProgress,
) -> None:
    """Overwrite the ``estimate``. ``smoothing`` is 1 at the automatic strength, ``lowest`` is the
    bound, and ``where`` holds the origin and the time of a `FilteringProblem`."""
    more, view = float(np.clip(smoothing, 1e-6, 1e6) ** 0.5), observed.geometry.unpacked
    problem, pilot = _filtering_problem(observed, noise)
    problem = problem._replace(shrinkage=more, origin=where[0], time=where[1])
    if problem.time:
        calm = filtered_movies(problem, pilot, lambda done: on_progress(FILTERING * done))
        give_back_events(problem, calm)
    else:
        calm = filtered_stills(problem, pilot, lambda done: on_progress(FILTERING * done), 1)
    if observed.haze is not None:  # The filters shrink a spot's faint rings, which the PSF implies.
        calm += RINGS * (pilot - calm)
    del pilot
    calm = give_back(
        problem, calm, how.even_odds * max(more, 1) ** 0.5, lambda _: on_progress(FILTERING)
    )
    del problem
    target = np.ascontiguousarray(observed.geometry.packed(calm), view(observed.data).dtype)
    steps = int(np.clip(round(how.steps / more ** (2 / 3)), 2, MOST_STEPS))
    _richardson_lucy(
        observed, target, lowest, steps, lambda d: on_progress(FILTERING + (1 - FILTERING) * d)
    )


def _filtering_problem(observed: Observation, noise: NoiseModel) -> tuple[FilteringProblem, Array]:
    """With its pilot. Where nothing was measured, the first stage stands."""
    view, data, marks = observed.geometry.unpacked, observed.data, observed.marks()
    fitted = observed.fitted()
    light = fitted if observed.haze is None else (fitted + observed.haze) * observed.share
    variance = noise.variance_at(view(light)).astype(np.float32) / np.float32(observed.share**2)
    if noise.uneven:
        whole = data if observed.haze is None else (data + observed.haze) * observed.share
        variance *= with_levels(view(whole), None, noise)
    if marks is not None:
        data = np.where((marks > 0) | ((marks < 0) & (data > fitted)), data, fitted)
    skew = noise.photon / observed.share
    return FilteringProblem(view(data), variance, noise.correlation, skew=skew), view(fitted)


def _richardson_lucy(
    observed: Observation, target: Array, lowest: float | None, steps: int, on_progress: OnProgress
) -> None:
    """With Nesterov's momentum, from between the ``target`` and the first stage. Without a
    bound, its zero lies so far down that the steps are linear."""
    blur, inside, image = observed.blur, observed.inside, observed.estimate
    assert image is not None
    zero = float(target.min()) - 10 if lowest is None else lowest
    haze: Array | float = 0.0
    if observed.haze is not None:
        haze = np.maximum(observed.haze - zero * (1 - observed.share) / observed.share, 0)
    # A stack's light is slow to gather along z, and the first stage has done that.
    share = 0.5 if min(target.shape[1:]) == 1 else 0.15
    image *= 1 - share
    image += share * extend(target, observed.padding, observed.psf)
    image -= zero
    tiny = 1e-6 * float(image.max(initial=1e-6))
    np.maximum(image, tiny, out=image)
    target += haze - zero
    np.maximum(target, 0, out=target)
    ratios = np.zeros_like(image)
    ratios[inside] = 1
    # Beyond the faces, less of a voxel's light is seen. Far beyond, it is left nearly as it is.
    pace, ahead = 1 / np.maximum(blur.adjoint(ratios), 0.2), image.copy()
    for step in range(steps):
        on_progress(step / steps)
        predicted = blur.forward(ahead)[inside] + haze
        np.divide(target, np.maximum(predicted, tiny, out=predicted), out=predicted)
        np.subtract(predicted, 1, out=ratios[inside])
        factors = blur.adjoint(ratios)
        advance(factors, pace, ahead, image, (step + 1) / (step + 4))
    image += zero
