"""Row/column ADMM (Xu et al., eq. 36–39): every iteration solves each line of each axis exactly."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..core import WarmStart
from ..kernels import pool
from ..kernels.admm import agree, misfit_and_gap, smooth_lines
from .driver import Iterate
from .problem import UNBOUNDED, DenoisingProblem, certify


def admm(problem: DenoisingProblem, _warm: WarmStart | None = None) -> Iterator[Iterate]:
    """Yield ever better images of an anisotropic problem. Each overwrites the one before."""
    shape, axes, bounds = problem.data.shape, problem.coupled_axes, problem.bounds
    data, variances = problem.data.reshape(-1), problem.variances
    image = np.clip(data, *bounds)
    pulls = np.zeros((len(axes), data.size), data.dtype)
    spans = pool.split(data.size, 1)
    # Over-relaxing saves a third of the iterations, but the gap then rests on an identity (see
    # `misfit_and_gap`) that clipping breaks.
    relaxation = 1.6 if bounds == UNBOUNDED else 1.0

    for iteration, (rho, theta) in enumerate(_schedule(problem)):
        penalties = []
        for axis, pull in zip(axes, pulls, strict=True):
            length, stride = shape[axis], math.prod(shape[axis + 1 :])
            scale = problem.scales[axis - 1]  # H(c·s, δ) = c·H(s, δ/c)
            line = (length, stride, problem.strength * scale, problem.delta / scale)
            solve = partial(smooth_lines, image, pull, variances, *line, rho, relaxation)
            penalties += pool.run(solve, pool.split(data.size // length, length))
        measure = partial(misfit_and_gap, data, image, pulls, variances, rho, relaxation, bounds)
        sums = np.hstack([np.sum(pool.run(measure, spans), axis=0), np.sum(penalties, axis=0)])
        iterate = certify(image.reshape(shape), *sums.tolist())
        yield iterate
        if refined := problem.refined_if_needed(iterate, iteration):
            problem, data, variances = refined, refined.data.reshape(-1), refined.variances
            image, pulls = image.astype(np.float64), pulls.astype(np.float64)
        pool.run(partial(agree, data, image, pulls, variances, rho, theta, bounds), spans)


def _schedule(problem: DenoisingProblem) -> Iterator[tuple[float, float]]:
    """ADMM's penalty ρ, and its ratio to the next one.

    ADMM is Chambolle and Pock's method with primal step τ = 1/(ρ·axes), so their acceleration for
    strongly convex problems applies: τ shrinks as 1/k, down to the best fixed step for this δ.
    """
    axes = len(problem.coupled_axes)
    tau = problem.steady_step or 0.7
    shortest = problem.steady_step or min(tau, math.sqrt(problem.delta / problem.strength / axes))
    while True:
        following = max(tau / math.sqrt(1 + tau), shortest)
        yield 1 / (axes * tau), following / tau
        tau = following
