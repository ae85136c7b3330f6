"""Run one of the methods on a scan that is set up, and say what was used."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_hubertv.penalties.spec import Penalty
from napari_hubertv.result import Progress
from napari_hubertv.solvers.driver import Run, drive
from napari_hubertv.solvers.shared import found
from napari_hubertv.tasks.ct.fbp import Fbp
from napari_hubertv.tasks.ct.iterative import Reconstruction, choose_amounts
from napari_hubertv.tasks.ct.levels import Levels
from napari_hubertv.tasks.ct.options import Method
from napari_hubertv.tasks.ct.setup import Setup
from napari_hubertv.tasks.ct.smoothing import SmoothedFbp
from napari_hubertv.tasks.running import notifier

Array = NDArray[Any]

FINEST_SINGLE_PRECISION_TOL = 0.002


class Stopping(NamedTuple):
    tol: float
    max_iter: int
    callback: Callable[[Progress], object] | None


class Outcome(NamedTuple):
    image: Array
    solver: str
    run: Run
    parameters: dict[str, Any]
    fit: dict[str, float]


def filter_back(setup: Setup, method: Method) -> Outcome:
    scan, field = setup.scan, setup.field
    fbp = Fbp(scan, field, method.window, field.size)
    used: dict[str, Any] = {"window": method.window, "smoothing": method.smoothing}
    if method.smoothing is None:
        images, objective = fbp(scan.lines), 0.0
    else:
        levels = found("levels", Levels, scan, field, setup.noise)
        smoothed = SmoothedFbp(scan, fbp, method.smoothing, levels, method.strength, method.delta)
        images, objective = smoothed.run(), smoothed.objective
        used |= {"strength": smoothed.strength, "delta": smoothed.delta}
    return Outcome(setup.render(images), "fbp", Run([], [objective], [0.0], "exact"), used, {})


def iterate(setup: Setup, method: Method, stopping: Stopping) -> Outcome:
    scan, (height, width) = setup.scan, setup.voxel
    spacing = [height] * (method.couple_slices and len(scan.lines) > 1) + [width, width]
    penalty = Penalty(method.penalty, tuple(min(spacing) / step for step in spacing))
    levels = found("levels", Levels, scan, setup.field, setup.noise)
    # The solver's image is the result times the width of a pixel.
    strength = None if method.strength is None else method.strength / width
    delta = None if method.delta is None else method.delta * width
    amounts = choose_amounts(method.name, penalty, levels, strength, delta, method.noise_tolerance)
    dtype = np.float32 if stopping.tol >= FINEST_SINGLE_PRECISION_TOL else np.float64
    problem = Reconstruction(setup, levels, penalty, amounts, method.nonnegative, dtype)

    def render(run: Run) -> Array:
        return setup.render(run.latest[0].image, levels.brightness)

    notify = notifier(stopping.callback, render)
    run = drive([problem.iterates()], stopping.tol, stopping.max_iter, notify)
    used = {
        "penalty": method.penalty,
        "strength": amounts.strength * width if strength is None else method.strength,
        "delta": amounts.delta / width if delta is None else method.delta,
        **({} if amounts.tolerance is None else {"noise_tolerance": amounts.tolerance}),
        "nonnegative": method.nonnegative,
        "couple_slices": method.couple_slices,
        "tol": stopping.tol,
        "max_iter": stopping.max_iter,
    }
    return Outcome(render(run), "saddle", run, used, {"misfit": problem.misfit})
