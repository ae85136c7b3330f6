"""One step of accelerated descent for HDTV denoising, and its part of the duality gap."""

from typing import Any, NamedTuple

import numpy as np

from .jit import Reals, kernel

CHUNK = 1024  # samples summed in the arrays' own precision


class Step(NamedTuple):
    """All of the arrays' type."""

    curvature: float  # of the penalty's majoriser
    momentum: float
    lower: float
    upper: float


@kernel(vectorised=True)
def descend(
    data: Reals,
    variances: Reals | None,
    ahead: Reals,
    gradient: Reals,
    image: Reals,
    s: Step,
    span: tuple[int, int],
) -> tuple[float, float, float]:
    """Step from ``ahead`` to a new ``image``, and replace ``gradient`` by the next ``ahead``.

    Returns the misfit of ``ahead``, its gap, and a sum that is positive if momentum led uphill.
    """
    real: Any = data.dtype.type
    misfit = gap = uphill = 0.0
    for start in range(span[0], span[1], CHUNK):
        chunk_misfit = chunk_gap = chunk_uphill = real(0)
        for i in range(np.uint64(start), np.uint64(min(start + CHUNK, span[1]))):
            variance = real(1) if variances is None else variances[i]
            weight, here, observed = real(1) / variance, ahead[i], data[i]
            target = observed - variance * gradient[i]
            best = min(max(target, s.lower), s.upper)
            chunk_misfit += weight * (here - observed) * (here - observed)
            chunk_gap += weight * (here - best) * ((here - target) + (best - target))

            new = here + (target - here) / (real(1) + variance * s.curvature)
            new = min(max(new, s.lower), s.upper)
            moved = new - image[i]
            chunk_uphill += (here - new) * moved
            image[i], gradient[i] = new, min(max(new + s.momentum * moved, s.lower), s.upper)
        misfit, gap, uphill = misfit + chunk_misfit, gap + chunk_gap, uphill + chunk_uphill
    return 0.5 * misfit, 0.5 * gap, uphill
