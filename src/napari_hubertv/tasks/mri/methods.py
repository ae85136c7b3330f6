"""Choose a solver and its amounts for `reconstruct_mri`, and pose the problem for it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_hubertv.operators.sampling import Grid
from napari_hubertv.penalties import spec
from napari_hubertv.penalties.bilateral import POTENTIALS
from napari_hubertv.penalties.smooth import Directional, Tikhonov
from napari_hubertv.solvers.conjugate import Continuation, SmoothProblem, Term, conjugate
from napari_hubertv.solvers.driver import Iterate
from napari_hubertv.tasks import inputs
from napari_hubertv.tasks.mri.acquisition import Acquisition
from napari_hubertv.tasks.mri.setup import Setup
from napari_hubertv.tasks.mri.unfold import Folding, Lattice, find_lattice

Array = NDArray[Any]

BEST = "hdtv1"
PENALTIES = {
    "auto": (BEST, *(name for name in spec.NAMES if name != BEST), "tikhonov", *POTENTIALS),
    "unfold": ("tikhonov",),
    "cg": ("tikhonov", *spec.NAMES),
    "anand": ("bilateral_tv", *(name for name in POTENTIALS if name != "bilateral_tv")),
}
"""By solver. The first is its default."""

# Strength, in units of the noise of Aᴴb, and delta, in units of k-space's. They were fitted on four
# images with 1 and 8 coils, accelerations of 3 to 6, and noise of 1 and 6 % of the peak.
AMOUNTS = {
    "huber": (0.4, 0.1),
    "tv": (0.5, 0.1),
    "hdtv1": (0.75, 0.15),
    "hdtv": (0.45, 0.3),
    "bilateral": (1.3, 0.5),
}


def choose_solver(solver: str, penalty: str, scan: Acquisition) -> tuple[str, str]:
    inputs.check_choice(solver, "solver", tuple(PENALTIES))
    penalty = PENALTIES[solver][0] if penalty == "auto" else penalty
    inputs.check_choice(penalty, f"With solver={solver!r}, penalty", PENALTIES[solver])
    if solver == "auto":
        solver = "anand" if penalty in POTENTIALS else "cg"
        if penalty == "tikhonov" and (lattice := lattice_of(scan)):
            solver = (
                "unfold"
                if lattice.whole and np.isclose(lattice.mask.mean(), scan.density)
                else "cg"
            )
    if solver == "anand" and not isinstance(scan.sampling, Grid):
        raise ValueError("Anand's method is for samples on a grid. For a trajectory, use 'tv'.")
    return solver, penalty


def lattice_of(scan: Acquisition) -> Lattice | None:
    on_grid = isinstance(scan.sampling, Grid)
    return find_lattice(scan.sampling.mask, len(scan.data)) if on_grid else None  # type: ignore[union-attr]


def required_lattice(scan: Acquisition, purpose: str) -> Lattice:
    if (lattice := lattice_of(scan)) is None:
        raise ValueError(
            f"{purpose} needs every R-th line of k-space and no gap, with R dividing {scan.space} "
            f"and at most the {len(scan.data)} coil(s). Use CG-SENSE for other patterns, without a "
            "g-factor."
        )
    return lattice


def usual_amounts(setup: Setup, penalty: str, coupled_axes: int) -> tuple[float, float]:
    """In the solver's units."""
    sigma, several = max(setup.sigma, 1e-4 * setup.brightness), len(setup.scan.data) > 1
    grain = setup.sigma / setup.brightness
    if penalty == "tikhonov":  # Unfolding amplifies the noise, and so needs more than Wiener's.
        return (setup.least_sigma / setup.brightness) ** (1.2 if several else 2) / 2, 1.0
    strength, delta = next(value for key, value in AMOUNTS.items() if penalty.startswith(key))
    strength *= min(max(grain / 0.05, 0.1), 4) ** 0.3
    if not several:  # Its noise estimate holds more of the image's detail.
        strength *= 0.8
    if coupled_axes == 3 and penalty in spec.NAMES:
        strength *= 0.8
    return strength * sigma * math.sqrt(setup.density), delta * sigma


def by_unfolding(setup: Setup, lattice: Lattice, strength: float) -> Iterate:
    """It uses only the lattice's samples."""
    mask = np.broadcast_to(lattice.mask, setup.scan.packed_shape)
    regular = setup.resampled(replace(setup.scan, data=setup.scan.data * mask, sampling=Grid(mask)))
    image = Folding(setup.encoding.maps, lattice).solve(regular.back_projection, strength)
    explained = float(np.vdot(image, regular.back_projection).real) / 2
    return Iterate(image, max(regular.energy - explained, 0.0), 0.0, math.inf)


def by_conjugate_gradients(
    setup: Setup, penalty: spec.Penalty, strength: float, delta: float, tol: float
) -> Iterator[Iterate]:
    pose = partial(SmoothProblem, setup.encoding, setup.back_projection, setup.energy)
    if penalty.name == "tikhonov" or not strength:
        # On a grid, plain CG finds the least image that fits, and a preconditioned one need not.
        # It also never leaves the maps' support.
        plain, terms = isinstance(setup.scan.sampling, Grid), [Term(Tikhonov(), strength, 1.0)]
        return conjugate(
            pose(terms, None if plain else setup.support, not plain), Continuation(0, 0)
        )
    problem = pose([Term(Directional(penalty), strength, delta)], setup.support)
    return conjugate(problem, continuation(setup.brightness, tol))


def continuation(brightness: float, tol: float) -> Continuation:
    return Continuation(0.1 * brightness, max(tol / 3, 1e-6) * brightness, min(20 * tol, 0.1))
