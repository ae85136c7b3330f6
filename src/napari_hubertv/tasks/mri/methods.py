"""Choose a solver and its amounts for `reconstruct_mri`, and pose the problem for it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np

from ...core import Array, inputs
from ...core.parameters import Auto, OneOf
from ...operators.sampling import CartesianGrid
from ...penalties.base import Penalty
from ...penalties.bilateral import BILATERAL
from ...penalties.directional import DirectionalPenalty
from ...penalties.registry import PENALTIES
from ...penalties.smooth import Tikhonov
from ...solvers.driver import Iterate
from ...solvers.nonlinear_cg import Continuation, PenaltyTerm, SmoothProblem, nonlinear_cg
from .acquisition import Acquisition
from .calibration import coil_images
from .preparation import PreparedKspace
from .unfold import Lattice, SenseUnfolding, find_lattice

DEFAULT_PENALTY = {"auto": "hdtv1", "unfold": "tikhonov", "cg": "tikhonov", "anand": "bilateral_tv"}
MAX_ITER, ANAND_BUDGET = 500, 100


def penalties_for(solver: str) -> list[str]:
    by_solver = {"unfold": ["tikhonov"], "cg": [*PENALTIES, "tikhonov"], "anand": [*BILATERAL]}
    return by_solver["cg"] + by_solver["anand"] if solver == "auto" else by_solver[solver]


MriPenaltyName = Auto | Annotated[str, OneOf(partial(penalties_for, "auto"))]


def choose_solver(solver: str, penalty: str, scan: Acquisition) -> tuple[Any, str]:
    penalty = DEFAULT_PENALTY[solver] if penalty == "auto" else penalty
    inputs.check_choice(penalty, f"With solver={solver!r}, penalty", penalties_for(solver))
    if solver == "auto":
        solver = "anand" if penalty in BILATERAL else "cg"
        if penalty == "tikhonov" and (lattice := lattice_of(scan)):
            is_regular = lattice.whole and np.isclose(lattice.mask.mean(), scan.density)
            solver = "unfold" if is_regular else "cg"
    if solver == "anand" and not isinstance(scan.sampling, CartesianGrid):
        raise ValueError("Anand's method is for samples on a grid. For a trajectory, use 'tv'.")
    return solver, penalty


def lattice_of(scan: Acquisition) -> Lattice | None:
    on_grid = isinstance(scan.sampling, CartesianGrid)
    return find_lattice(scan.sampling.mask, len(scan.data)) if on_grid else None  # type: ignore[union-attr]


def required_lattice(scan: Acquisition, purpose: str) -> Lattice:
    if (lattice := lattice_of(scan)) is None:
        raise ValueError(
            f"{purpose} needs every R-th line of k-space and no gap, with R dividing {scan.space} "
            f"and at most the {len(scan.data)} coil(s). Use CG-SENSE for other patterns, without a "
            "g-factor."
        )
    return lattice


def usual_amounts(setup: PreparedKspace, penalty: str, coupled_axes: int) -> tuple[float, float]:
    """In the solver's units."""
    sigma, several = max(setup.sigma, 1e-4 * setup.brightness), len(setup.scan.data) > 1
    grain = setup.sigma / setup.brightness
    if penalty == "tikhonov":  # Unfolding amplifies the noise, and so needs more than Wiener's.
        return (setup.least_sigma / setup.brightness) ** (1.2 if several else 2) / 2, 1.0
    strength, delta = (PENALTIES.get(penalty) or BILATERAL[penalty]).mri
    strength *= min(max(grain / 0.05, 0.1), 4) ** 0.3
    if not several:  # Its noise estimate holds more of the image's detail.
        strength *= 0.8
    if coupled_axes == 3 and penalty in PENALTIES:
        strength *= 0.8
    return strength * sigma * math.sqrt(setup.density), delta * sigma


def root_sum_of_squares(scan: Acquisition) -> Array:
    """Of each coil's image. What a grid lacks is taken for zero."""
    squares = np.zeros(scan.packed_shape)
    for samples in scan.data:
        view = scan.sampling.adjoint(samples)
        if not isinstance(scan.sampling, CartesianGrid):
            view = coil_images(scan.sampling, np.ascontiguousarray(view))
        squares += np.abs(view) ** 2
    return np.asarray(scan.cropped(scan.scale * np.sqrt(squares)), scan.output_type)


def by_unfolding(setup: PreparedKspace, lattice: Lattice, strength: float) -> Iterate:
    """It uses only the lattice's samples."""
    mask = np.broadcast_to(lattice.mask, setup.scan.packed_shape)
    scan = replace(setup.scan, data=setup.scan.data * mask, sampling=CartesianGrid(mask))
    regular = setup.resampled(scan)
    image = SenseUnfolding(setup.encoding.maps, lattice).solve(regular.back_projection, strength)
    explained = float(np.vdot(image, regular.back_projection).real) / 2
    return Iterate(image, max(regular.energy - explained, 0.0), 0.0, math.inf)


def by_conjugate_gradients(
    setup: PreparedKspace, penalty: Penalty | None, strength: float, delta: float, tol: float
) -> Iterator[Iterate]:
    """With no ``penalty``, it is Tikhonov's."""
    pose = partial(SmoothProblem, setup.encoding, setup.back_projection, setup.energy)
    if penalty is None or not strength:
        # On a grid, plain CG finds the least image that fits, and a preconditioned one need not.
        # It also never leaves the maps' support.
        plain = isinstance(setup.scan.sampling, CartesianGrid)
        terms = [PenaltyTerm(Tikhonov(), strength, 1.0)]
        support = None if plain else setup.support
        return nonlinear_cg(pose(terms, support, not plain), Continuation(0, 0))
    problem = pose([PenaltyTerm(DirectionalPenalty(penalty), strength, delta)], setup.support)
    return nonlinear_cg(problem, continuation(setup.brightness, tol))


def continuation(brightness: float, tol: float) -> Continuation:
    return Continuation(0.1 * brightness, max(tol / 3, 1e-6) * brightness, min(20 * tol, 0.1))
