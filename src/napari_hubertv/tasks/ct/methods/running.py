"""Run one of the methods on a scan that is set up, and say what was used."""

from dataclasses import replace
from functools import partial

import numpy as np

from ....core import Context, History, Solution
from ....core.parameters import Callback
from ....penalties.registry import PENALTIES
from ....solvers.driver import drive
from ..options import MethodSettings
from ..preprocessing.preparation import PreparedScan
from .automatic import AutomaticParameters
from .fbp import Fbp
from .iterative import IterativeReconstruction, choose_regularisation
from .smoothing import smoothed_fbp

FINEST_SINGLE_PRECISION_TOL = 0.002


def automatic_for(setup: PreparedScan, method: MethodSettings) -> AutomaticParameters | None:
    """None for plain FBP, which has no amounts."""
    is_plain = method.name == "fbp" and method.smoothing is None
    return None if is_plain else AutomaticParameters.of(setup.scan, setup.field, setup.noise)


def filter_back(
    setup: PreparedScan, method: MethodSettings, automatic: AutomaticParameters | None
) -> Solution:
    scan, field = setup.scan, setup.field
    fbp = Fbp(scan, field, method.window, field.size)
    if automatic is None:
        images, objective, used_as = fbp(scan.lines), 0.0, {}
    else:
        images, objective, strength, delta = smoothed_fbp(scan, fbp, method, automatic)
        used_as = {"strength": strength, "delta": delta}
    return Solution(setup.render(images), "fbp", History([objective]), used_as, [{}])


def iterate(
    setup: PreparedScan,
    method: MethodSettings,
    automatic: AutomaticParameters,
    stopping: tuple[float, int, Callback],
    context: Context,
    planned: int | None,
) -> Solution:
    scan, (height, width) = setup.scan, setup.voxel
    spacing = [height] * (method.couple_slices and len(scan.lines) > 1) + [width] * 2
    penalty = PENALTIES[method.penalty].over([min(spacing) / step for step in spacing])
    chosen = choose_regularisation(method, penalty, automatic, width)
    dtype = np.float32 if stopping[0] >= FINEST_SINGLE_PRECISION_TOL else np.float64
    problem = IterativeReconstruction(setup, automatic, penalty, chosen, method.nonnegative, dtype)
    render = partial(setup.render, gain=automatic.brightness)
    [last], history = drive([problem.iterates()], *stopping, render, context, [planned])
    used_as = {
        "strength": chosen.strength * width if method.strength is None else method.strength,
        "delta": chosen.delta / width if method.delta is None else method.delta,
        "noise_tolerance": chosen.tolerance,
    }
    best = choose_regularisation(replace(method, strength=None), penalty, automatic, width).strength
    smoothing = chosen.strength / best if best else 1.0
    check = [problem.check(last.image, smoothing, context)] if context.checks else []
    noise = [{"misfit": problem.misfit}]
    return Solution(render(last.image), "saddle", history, used_as, noise, check=check)
