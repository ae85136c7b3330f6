"""A denoising problem with first differences, posed again on voxels of twice the side."""

import math

import numpy as np

from ..kernels.grid_transfer import Factors, restrict
from .problem import DenoisingProblem

FEWEST_SAMPLES = 1 << 14  # Below it, setting up takes longer than the iterations saved.
WIDE_REGIONS = 1.7  # the flux that a voxel's faces can carry, over the mean step between voxels
LEAST_STIFFNESS = 10  # strength over delta


def benefits_from_coarsening(problem: DenoisingProblem) -> bool:
    """Whether its minimiser has flat regions that are many voxels wide."""
    data, is_sharp = problem.data, problem.strength > LEAST_STIFFNESS * problem.delta
    is_plain = problem.period is None and problem.steady_step is None
    if not (is_plain and is_sharp) or data.size < FEWEST_SAMPLES or min(data.shape[2:]) < 8:
        return False
    rows = data.reshape(-1, data.shape[-1])
    step = np.abs(np.diff(rows[:: data.size // FEWEST_SAMPLES | 1])).mean()
    return bool(problem.strength * sum(problem.penalty.scales) > WIDE_REGIONS * step)


def halving(shape: tuple[int, ...]) -> Factors:
    return 1 + (shape[1] > 1), 2, 2


def coarsened(problem: DenoisingProblem) -> DenoisingProblem:
    """A difference between such voxels is twice as large, and H(s/2, δ) = H(s, 2δ)/2."""
    data, factors = problem.data, halving(problem.data.shape)
    shape = (len(data), *(-(-n // f) for n, f in zip(data.shape[1:], factors, strict=True)))
    means, weights = np.zeros(shape, data.dtype), np.zeros(shape, data.dtype)
    fine = None if problem.variances is None else problem.variances[:-1].reshape(data.shape)
    restrict(data, fine, factors, means, weights)
    means /= weights
    spare = data.dtype.type(1)
    variances = None if fine is None else np.append(math.prod(factors) / weights, spare)
    amounts = problem.strength / 2, problem.delta * 2
    return DenoisingProblem(means, problem.penalty, *amounts, variances, problem.bounds)
