"""Run one of the methods on a scan that is set up, and say what was used."""

from functools import partial

import numpy as np

from ...core import Context, History, Solution
from ...core.parameters import Callback
from ...penalties.registry import PENALTIES
from ...solvers.driver import drive
from .automatic import AutomaticParameters, ScanStatistics
from .fbp import Fbp
from .iterative import IterativeReconstruction, choose_regularisation
from .options import MethodSettings
from .preparation import PreparedScan
from .smoothing import smoothed_fbp

FINEST_SINGLE_PRECISION_TOL = 0.002


def filter_back(setup: PreparedScan, method: MethodSettings, known: ScanStatistics) -> Solution:
    scan, field = setup.scan, setup.field
    fbp = Fbp(scan, field, method.window, field.size)
    if method.smoothing is None:
        images, objective, settled = fbp(scan.lines), 0.0, {}
    else:
        known.automatic = known.automatic or AutomaticParameters(scan, field, setup.noise)
        images, objective, strength, delta = smoothed_fbp(scan, fbp, method, known.automatic)
        settled = {"strength": strength, "delta": delta}
    return Solution(setup.render(images), "fbp", History([objective]), settled, [{}])


def iterate(
    setup: PreparedScan,
    method: MethodSettings,
    known: ScanStatistics,
    stopping: tuple[float, int, Callback],
    context: Context,
) -> Solution:
    scan, (height, width) = setup.scan, setup.voxel
    spacing = (
        [height, width, width] if method.couple_slices and len(scan.lines) > 1 else [width] * 2
    )
    penalty = PENALTIES[method.penalty].over([min(spacing) / step for step in spacing])
    known.automatic = known.automatic or AutomaticParameters(scan, setup.field, setup.noise)
    automatic, chosen = (
        known.automatic,
        choose_regularisation(method, penalty, known.automatic, width),
    )
    dtype = np.float32 if stopping[0] >= FINEST_SINGLE_PRECISION_TOL else np.float64
    problem = IterativeReconstruction(setup, automatic, penalty, chosen, method.nonnegative, dtype)
    render = partial(setup.render, gain=automatic.brightness)
    [last], history = drive([problem.iterates()], *stopping, render, context)
    settled = {
        "strength": chosen.strength * width if method.strength is None else method.strength,
        "delta": chosen.delta / width if method.delta is None else method.delta,
        "noise_tolerance": chosen.tolerance,
    }
    return Solution(render(last.image), "saddle", history, settled, [{"misfit": problem.misfit}])
