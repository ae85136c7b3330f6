"""Try the second stage on crops of the image, and choose its settings by the estimated error."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...core import Array, report_progress
from ...estimation.levels import with_levels
from ...estimation.noise import NoiseModel
from ...estimation.risk import CROP_SAMPLES, LEVEL_ERROR, SAMPLES, Risk
from ...estimation.spot_odds import even_odds_of
from ...estimation.trial_denoiser import STAGE
from ...optics.preparation import enclosing_radius
from ...penalties.directional import DirectionalPenalty
from ...refinement.aggregation import Timeline
from ...refinement.movie import filtered_movies
from ...refinement.windowed_wiener import windowed_wiener
from .observation import Observation
from .refinement import Refining, base_of, filtering_problem, sharpened

DIM = 0.2  # of the samples lie under the pedestal that is tried
# A step has to save these shares of the noise passed at first, and of any further error. Late steps
# change the specimen far more than its image, so chance or an inexact PSF could favour them.
STEP_COST, EXCESS_COST = 0.0005, 0.01
MOST_STEPS, PATIENCE = 60, 3
TAILS = 0.03  # of the PSF's light


def choose_refining(
    observed: Observation,
    noise: NoiseModel,
    wiener: tuple[float, DirectionalPenalty],
    lowest: float | None,
    time: Timeline | None,
) -> Refining:
    """The ``wiener`` filter, with that smoothing and penalty, stands in for the first stage."""
    light = observed.geometry.unpacked(observed.with_haze(observed.data))
    variances = with_levels(light, observed.unpacked[1], noise)
    samples = int(np.clip(light.size // 16, SAMPLES // 2, 2 * SAMPLES))
    psf = _trimmed(observed.psf)
    each = max(CROP_SAMPLES * (4 if min(light.shape[1:]) > 1 else 1), psf.size)
    risk = Risk(light, noise, variances, crop_samples=each, time=time, samples=samples)
    crops = observed.of_crops(risk.batch, psf, lambda each: Risk.paired(np.asarray(risk.cut(each))))
    start = crops.estimate = crops.linear_estimate(*wiener)
    problem, pilot = filtering_problem(crops, noise)
    # The probe does not reach the variances, which were as they are before it.
    problem = problem._replace(variance=Risk.paired(problem.variance[::2]), time=risk.time)
    if time:
        calm = filtered_movies(problem, pilot, lambda _: report_progress(STAGE), 2)
    else:  # Non-local Bayes would hardly move the best stop.
        calm = windowed_wiener(problem, pilot, lambda _: report_progress(STAGE))
    view = crops.geometry.unpacked

    def risks(pedestal: float | None) -> Iterator[float]:
        base, first, cost = base_of(crops, calm, lowest, pedestal), 0.0, 0.0
        sharpening, known = sharpened(crops, calm, start.copy(), base)
        for predicted in islice(sharpening, MOST_STEPS + 1):
            report_progress(STAGE)
            estimate = risk.of(view(crops.with_haze(predicted + known)))
            first = first or estimate.passed
            cost += STEP_COST * first + EXCESS_COST * max(estimate.risk - estimate.passed, 0)
            yield estimate.risk + 2 * LEVEL_ERROR * estimate.passed + cost

    dim = observed.units.outward(float(np.quantile(calm, DIM)))
    tried = {each: _first_minimum(risks(each)) for each in [None, dim][: 1 + (lowest is not None)]}
    pedestal = min(tried, key=tried.__getitem__)
    return Refining(tried[pedestal][1], even_odds_of(light, noise, variances), pedestal)


def _trimmed(psf: Array) -> Array:
    """Faint tails would take more padding than a crop has samples."""
    radii = np.array([enclosing_radius(psf, axis, TAILS) for axis in range(3)])
    middle = np.array(psf.shape) // 2
    psf = psf[*map(slice, middle - radii, middle + radii + 1)]
    return np.asarray(psf / psf.sum())


def _first_minimum(values: Iterator[float]) -> tuple[float, int]:
    """With its index. The search goes on a little, since the first steps change least."""
    least = (math.inf, 0)
    for index, value in enumerate(values):
        if value < least[0]:
            least = (value, index)
        elif index > least[1] + PATIENCE:
            break
    return least
