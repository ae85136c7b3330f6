"""HDTV denoising by majorise-minimise with a diagonal majoriser, momentum and continuation.

With nothing to deblur, a DCT step saves about as many iterations as its transforms cost. Without
one, weights and bounds are exact, and the penalty's gradient gives a duality gap.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..core import WarmStart
from ..kernels import pool
from ..kernels.projected_gradient import Step, descend
from ..penalties.directional import DirectionalPenalty
from .driver import Iterate
from .problem import DenoisingProblem, certify

# Continuation starts at the δ that gives this condition,
FIRST_CONDITION, RESUMED_CONDITION = 3, 40
CONTINUATION = 0.8  # and multiplies it by this.
OVERSTEP = 1.3  # With full momentum, steps are stable up to 4/3 of the majoriser's.


def projected_gradient(
    problem: DenoisingProblem, warm: WarmStart | None = None
) -> Iterator[Iterate]:
    """Yield ever better images. Each overwrites the one before."""
    penalty, warm = DirectionalPenalty(problem.penalty, problem.period), warm or WarmStart()
    start, softest = problem.data, FIRST_CONDITION
    if warm.image is not None and warm.image.dtype == start.dtype:
        start, softest = warm.image, RESUMED_CONDITION
    image = warm.image = np.clip(start, *problem.bounds)
    ahead, gradient = image.copy(), np.zeros_like(image)
    spans = pool.split(image.size, 1)
    stiffness = problem.strength * penalty.norm_squared
    delta = max(problem.delta, stiffness / softest)
    largest_variance = 1.0 if problem.variances is None else float(problem.variances.max())
    since_restart = 0
    for iteration in itertools.count():
        deltas = (problem.delta, delta)
        sums, value = penalty.add_softer_gradient(ahead, *deltas, problem.strength, gradient)
        root = math.sqrt(1 + largest_variance * stiffness / delta)
        momentum = min(since_restart / (since_restart + 3), (root - 1) / (root + 1))
        values = (stiffness / delta / OVERSTEP, momentum, *problem.bounds)
        step = Step._make(map(image.dtype.type, values))
        state = (ahead.reshape(-1), gradient.reshape(-1), image.reshape(-1))
        work = partial(descend, problem.data.reshape(-1), problem.variances, *state, step)
        misfit, misfit_gap, uphill = np.sum(pool.run(work, spans), axis=0).tolist()
        penalty_gap = problem.strength * (value - sums.value(problem.delta))
        iterate = certify(ahead, misfit, misfit_gap, problem.strength * value, penalty_gap)
        yield iterate

        ahead, gradient = gradient, ahead
        gradient.fill(0)
        since_restart = 0 if uphill > 0 else since_restart + 1
        if 2 * misfit_gap < penalty_gap:  # What is left is mostly the rounding by a too large δ.
            delta = max(problem.delta, delta * CONTINUATION)
        if refined := problem.refined_if_needed(iterate, iteration):
            problem = refined
            image, ahead, gradient = (a.astype(np.float64) for a in (image, ahead, gradient))
