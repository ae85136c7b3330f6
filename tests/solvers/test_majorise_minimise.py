"""The majorise-minimise solver against CVXPY."""

import numpy as np
import pytest
from support import hdtv as reference
from support.references import rms

from napari_hubertv.operators.blur import Blur
from napari_hubertv.penalties.directional import DirectionalPenalty
from napari_hubertv.penalties.registry import PENALTIES
from napari_hubertv.solvers.driver import drive
from napari_hubertv.solvers.majorise_minimise import (
    CouplingSchedule,
    InverseProblem,
    majorise_minimise,
)


def packed(image):
    return image.reshape((1,) * (4 - image.ndim) + image.shape)


def solve(problem, start):
    [last], history = drive(
        [majorise_minimise(problem, start, CouplingSchedule())], tol=2e-3, max_iter=30_000
    )
    assert history.stop_reason == "tolerance"
    return np.maximum(last.image, problem.lower), history.objectives[-1]


@pytest.mark.parametrize(
    ("shape", "name", "delta", "lower", "counts", "variant"),
    [
        ((8, 9), "hdtv2", 0.05, None, None, ""),
        ((8, 9), "hdtv2", 0.05, 0.1, None, "weighted"),
        ((8, 9), "hdtv2", 0.05, 0, (0.5, -0.3), ""),
        ((8, 9), "hdtv2", 0.05, 0, None, "gaps"),
        ((8, 9), "hdtv2", 0.05, 0, (0.5, -0.3), "gaps"),
        ((8, 9), "hdtv2", 0, 0, None, ""),
        ((8, 9), "hdtv3", 0.05, 0, None, "spline"),
        ((8, 9), "hdtv2_iso", 0.005, None, (0.5, -0.1), ""),
        ((8, 9), "tv", 0, 0, None, ""),
        ((8, 9), "huber", 0.05, 0, None, ""),
        ((3, 3, 4), "hdtv2", 0.05, 0, None, ""),
    ],
    ids=str,
)
def test_deblurring_matches_cvxpy(blocks, rng, shape, name, delta, lower, counts, variant):
    y, psf = blocks(*shape), rng.random([3] * len(shape))
    psf, padded = psf / psf.sum(), tuple(n + 2 for n in shape)
    weights = rng.uniform(0.5, 3, padded) if variant == "weighted" else np.ones(padded)
    filters = "spline" if variant == "spline" else "difference"
    seen = np.float64(rng.random(shape) > 0.2) if variant == "gaps" else None
    exact, least = reference.deconvolve_by_cvxpy(
        y,
        psf,
        padded,
        name,
        0.1,
        delta,
        lower,
        counts,
        voxel_weights=weights,
        filters=filters,
        seen=seen,
    )
    blur = Blur(packed(psf)[0], packed(weights).shape, float)
    padding = ((0, 0),) * (4 - y.ndim) + ((1, 1),) * y.ndim
    problem = InverseProblem(
        operator=blur,
        data=packed(y),
        penalty=DirectionalPenalty(
            PENALTIES[name].over((1,) * y.ndim, filters), weights=packed(weights)
        ),
        strength=0.1,
        delta=delta,
        first_delta=0.05,
        lower=-np.inf if lower is None else lower,
        padding=padding,
        shot_noise=counts,
        seen=seen if seen is None else packed(seen),
    )
    image, objective = solve(problem, np.pad(packed(y), padding, "edge"))
    assert objective == pytest.approx(least, rel=1e-3)
    assert rms(image - exact) < 0.01 * rms(y - exact)
