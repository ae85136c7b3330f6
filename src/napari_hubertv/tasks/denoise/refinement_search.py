"""Score the refined result itself on crops of the image, and choose its settings by that score."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...core import Array, report_progress
from ...estimation.blocks import DISCOUNTED
from ...estimation.correlation import Correlation
from ...estimation.risk import CROP_SAMPLES, LEVEL_ERROR, Estimate, Risk
from ...estimation.spot_odds import even_odds_of
from ...estimation.sure import LITTLE_PASSED, Problem
from ...estimation.trial_denoiser import STAGE, TrialDenoiser
from ...refinement.aggregation import FilteringProblem, Timeline
from ...refinement.movie import filtered_movies
from ...refinement.still import filtered_stills
from .refinement import Blend, Refining, filtering_problem

SHRINKAGES = (0.7, 1.4)  # Results between and beside these lie nearly on a line.
# Of that line's length, at its weak end. Stronger filters would erase any grain that was taken for
# noise by mistake.
BEYOND = 0.4
WIDTHS = (0.7, 1.0, 1.5, 2.2, 3.3, 5.0)  # of the blurs
NOISIER = 4  # times the noise passed
WORTH_BLENDING = 0.015  # of the noise passed
CHANCE = 4  # times what the noise alone would give, since the probe is random too
MANY_SAMPLES = 1 << 22


def choose_refining(
    problem: Problem, amounts: tuple[float, float], time: Timeline | None
) -> tuple[Refining, Estimate]:
    """With the estimated error of the result. ``amounts`` are those of the first stage."""
    data, noise, penalty, variances, noise_variances = problem
    # A volume's crops are small beside its filters' windows, and it can afford more of them.
    thorough = min(data.shape[1:]) > 1 and data.size > MANY_SAMPLES
    risk = Risk(data, noise, noise_variances, penalty.parts, thorough, 4 * CROP_SAMPLES, time)
    term, relative = (
        None if each is None else Risk.paired(each)
        for each in (risk.cut(variances), risk.variances)
    )
    batch, scales = risk.batch, (0.0, 0.0, *penalty.scales)[-3:]
    pilot = TrialDenoiser(penalty, noise.sigma, term)(batch, *np.divide(amounts, noise.sigma))
    # The probe does not reach the variances, which were as they are before it.
    if relative is not None:
        gaps = relative > DISCOUNTED
        batch, relative = np.where(gaps, pilot, batch), np.where(gaps, 1, relative)
    levels = relative if noise.uneven else None
    local = filtering_problem(
        batch, np.repeat(pilot[::2], 2, axis=0), noise, None if noise.uneven else relative, levels
    )
    if time is None:
        shrinkage, image = _choose_shrinkage(risk, local, pilot)
    else:  # Its first filter has a threshold, so its results lie on no line.
        movies = local._replace(time=risk.time)
        shrinkage, image = 1.0, filtered_movies(movies, pilot, lambda _: report_progress(STAGE), 2)
    blends = _choose_blends(risk, local, image, scales, noise.correlation)
    return Refining(shrinkage, blends, even_odds_of(data, noise, noise_variances)), risk.of(image)


def _choose_shrinkage(risk: Risk, local: FilteringProblem, pilot: Array) -> tuple[float, Array]:
    """With its result."""
    weak, strong = (
        filtered_stills(local._replace(shrinkage=each), pilot, lambda _: report_progress(STAGE))
        for each in SHRINKAGES
    )
    along, _ = _best_between(risk, weak, strong, BEYOND)
    shrinkage = SHRINKAGES[0] * (SHRINKAGES[1] / SHRINKAGES[0]) ** along
    return shrinkage, weak + np.float32(along) * (strong - weak)


def _choose_blends(
    risk: Risk, local: FilteringProblem, image: Array, scales: Sequence[float], colour: Correlation
) -> tuple[Blend, ...]:
    """They are made in the ``image``."""
    tried = [Blend(source, width, 1) for source in ("data", "result") for width in WIDTHS]
    # The model of noise that is smooth along two axes is too rough to tell its finest grain.
    smooth_axes = sum(colour.along(axis, np.array(1)) > 0 for axis in range(3))
    tried += [Blend("grain", 0, 1)] * int(smooth_axes == 1)
    blends = []
    for _ in range(2):
        blurs = [each.target(local, image, scales) for each in tried]
        shares, gains = np.transpose([_best_between(risk, image, each) for each in blurs])
        # A little of a far noisier image can win by chance, and would leave specks.
        gains *= [risk.of(each).passed < NOISIER * risk.of(image).passed for each in blurs]
        if gains[best := int(gains.argmax())] < WORTH_BLENDING * abs(risk.of(image).passed):
            break
        blends.append(Blend(tried[best].source, tried[best].width, float(shares[best])))
        image += np.float32(shares[best]) * (blurs[best] - image)
    return tuple(blends)


def _best_between(risk: Risk, start: Array, end: Array, beyond: float = 0) -> tuple[float, float]:
    """The risk is a parabola along the way. This is the mean of the shares of that way at which its
    least may lie, each by its likelihood, and what that share saves."""
    estimates = [risk.of(each) for each in (start, (start + end) / 2, end)]
    # Where little passes, a slight error in the noise's level would leave much that shows.
    caution = 2 * LEVEL_ERROR * min(1, LITTLE_PASSED / max(estimates[0].passed, 1e-9))
    caution *= 1 + risk.is_uneven  # Local levels are less exact.
    first, middle, last = (each.risk + caution * each.passed for each in estimates)
    curvature = max(2 * (first + last) - 4 * middle, 1e-12)
    slope = last - first - curvature
    best, shares = -slope / (2 * curvature), np.linspace(-beyond, 1, 201)
    # The slope is a mean over the crops, so chance moves it. In strong noise it moves it far.
    variance = CHANCE / (curvature * risk.crops.size)
    share = float(special.softmax(-((shares - best) ** 2) / (2 * variance)) @ shares)
    return share, curvature * share * (2 * max(best, share) - share)
