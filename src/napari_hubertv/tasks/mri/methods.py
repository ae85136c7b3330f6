"""Choose a solver and its amounts for `reconstruct_mri`, and pose the problem for it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np

from ...core import Array, inputs
from ...core.parameters import Auto, OneOf
from ...operators.sampling import CartesianGrid
from ...penalties.bilateral import BILATERAL
from ...penalties.directional import DirectionalPenalty
from ...penalties.registry import PENALTIES
from ...penalties.smooth import Tikhonov
from ...solvers.driver import Iterate
from ...solvers.nonlinear_cg import Continuation, PenaltyTerm, SmoothProblem, nonlinear_cg
from .acquisition import Acquisition
from .calibration import coil_images
from .preparation import PreparedKspace
from .unfold import SenseUnfolding, lattice_of, required_lattice

DEFAULT_PENALTY = {"auto": "hdtv1", "unfold": "tikhonov", "cg": "tikhonov", "anand": "bilateral_tv"}
MAX_ITER, ANAND_BUDGET = 500, 100


def penalties_for(solver: str) -> list[str]:
    by_solver = {"unfold": ["tikhonov"], "cg": [*PENALTIES, "tikhonov"], "anand": [*BILATERAL]}
    return by_solver["cg"] + by_solver["anand"] if solver == "auto" else by_solver[solver]


MriPenaltyName = Auto | Annotated[str, OneOf(partial(penalties_for, "auto"))]


class Method(NamedTuple):
    """Amounts are in the caller's units, and None if they are automatic."""

    solver: str
    penalty: str
    strength: float | None
    delta: float | None


class Amounts(NamedTuple):
    """In the solver's units."""

    strength: float
    delta: float
    smoothing: float | None
    """The strength over the automatic one."""
    described: dict[str, float]
    """In the caller's units, for the report."""


def choose_method(
    solver: str, penalty: str, given: Sequence[float | None], scan: Acquisition, has_priors: bool
) -> Method:
    strength, delta = given
    if solver == penalty == "auto" and has_priors:
        solver = "anand"
    penalty = DEFAULT_PENALTY[solver] if penalty == "auto" else penalty
    inputs.check_choice(penalty, f"With solver={solver!r}, penalty", penalties_for(solver))
    if solver == "unfold" and strength is None:
        strength = 0.0
    if solver == "auto":
        solver = "anand" if penalty in BILATERAL else "cg"
        if penalty == "tikhonov" and (lattice := lattice_of(scan)):
            is_regular = lattice.whole and np.isclose(lattice.mask.mean(), scan.density)
            solver = "unfold" if is_regular else "cg"
    if solver == "anand" and not isinstance(scan.sampling, CartesianGrid):
        raise ValueError("Anand's method is for samples on a grid. For a trajectory, use 'tv'.")
    if solver == "anand" and delta == 0:
        raise ValueError("delta is 0, but a bilateral penalty needs one above 0. Use 'auto'.")
    if solver != "anand" and has_priors:
        raise ValueError("object_mask and tissues are for solver='anand'. Leave them out.")
    return Method(solver, penalty, strength, delta)


def choose_amounts(setup: PreparedKspace, method: Method, coupled_axes: int) -> Amounts:
    # The units are what one of the solver's is to the caller.
    if method.penalty == "tikhonov":
        strength_unit, delta_unit = setup.gain**2, 1.0
        usual, delta = tikhonov_strength(setup) if method.strength is None else 0.0, 1.0
    else:
        strength_unit, delta_unit = setup.scan.scale * setup.gain, setup.unit
        usual, delta = _usual_amounts(setup, method.penalty, coupled_axes)
    strength = usual if method.strength is None else method.strength / strength_unit
    delta = delta if method.delta is None else method.delta / delta_unit
    described = {"strength": strength * strength_unit, "delta": delta * delta_unit}
    return Amounts(strength, delta, strength / usual if usual else None, described)


def tikhonov_strength(setup: PreparedKspace) -> float:
    """Unfolding several coils amplifies the noise, and so needs more than Wiener's."""
    return (setup.least_sigma / setup.brightness) ** (1.2 if len(setup.scan.data) > 1 else 2) / 2


def _usual_amounts(setup: PreparedKspace, penalty: str, coupled_axes: int) -> tuple[float, float]:
    sigma, grain = max(setup.sigma, 1e-4 * setup.brightness), setup.sigma / setup.brightness
    strength, delta = (PENALTIES.get(penalty) or BILATERAL[penalty]).mri
    strength *= min(max(grain / 0.05, 0.1), 4) ** 0.3
    if len(setup.scan.data) == 1:  # One coil's noise estimate holds more of the image's detail.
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


def by_unfolding(setup: PreparedKspace, strength: float) -> Iterate:
    """It uses only the lattice's samples."""
    lattice = required_lattice(setup.scan, "Direct SENSE")
    mask = np.broadcast_to(lattice.mask, setup.scan.packed_shape)
    scan = replace(setup.scan, data=setup.scan.data * mask, sampling=CartesianGrid(mask))
    regular = setup.resampled(scan)
    image = SenseUnfolding(setup.encoding.maps, lattice).solve(regular.back_projection, strength)
    explained = float(np.vdot(image, regular.back_projection).real) / 2
    return Iterate(image, max(regular.energy - explained, 0.0), 0.0, math.inf)


def by_conjugate_gradients(
    setup: PreparedKspace, penalty: str, scales: Sequence[float], amounts: Amounts, tol: float
) -> Iterator[Iterate]:
    if penalty == "tikhonov" or not amounts.strength:
        return by_cg_sense(setup, amounts.strength)
    roughness = DirectionalPenalty(PENALTIES[penalty].over(scales))
    terms = [PenaltyTerm(roughness, amounts.strength, amounts.delta)]
    data_term = (setup.encoding, setup.back_projection, setup.energy)
    problem = SmoothProblem(*data_term, terms, setup.support)
    return nonlinear_cg(problem, continuation(setup.brightness, tol))


def by_cg_sense(setup: PreparedKspace, strength: float) -> Iterator[Iterate]:
    # On a grid, plain CG finds the least image that fits, and a preconditioned one need not.
    # It also never leaves the maps' support.
    plain = isinstance(setup.scan.sampling, CartesianGrid)
    terms, support = [PenaltyTerm(Tikhonov(), strength, 1.0)], None if plain else setup.support
    data_term = (setup.encoding, setup.back_projection, setup.energy)
    return nonlinear_cg(SmoothProblem(*data_term, terms, support, not plain), Continuation(0, 0))


def continuation(brightness: float, tol: float) -> Continuation:
    return Continuation(0.1 * brightness, max(tol / 3, 1e-6) * brightness, min(20 * tol, 0.1))
