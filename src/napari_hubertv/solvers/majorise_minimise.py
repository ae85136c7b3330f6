"""Hu's fast majorise-minimise solver, accelerated, for a blur.

The penalty lies under a quadratic that touches it at the current image and has curvature DᵀCD/δ.
So each iteration is one shrinkage, which gives the gradient, and one linear solve.

A window of observed samples, shot noise and a lower bound would each spoil the linear solve, so
they are split off as in ADMM. Momentum then has to come by averaging, not by extrapolating: the
gradient is taken at a look-ahead image, between the running average and the latest solution, and
the curvature is cut to the solution's share of the average. Without splits, that is Nesterov's
method.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..core import Array
from ..kernels import pool
from ..kernels.splitting import Corner, Steps, step_data, step_image
from ..operators.blur import Blur
from ..penalties.directional import DirectionalPenalty
from .driver import Iterate
from .fourier_step import FourierStep, StepWeights

# These change the speed, not the minimiser.
SHARE = 0.15
RELAXATION = 1.6
DATA_COUPLING = 0.2
TIGHTENING, TIGHTEST = 1.03, 0.3
NO_COUPLING = 1e-7  # Keeps the linear step regular where neither data nor penalty has a say.

CLIPPING = 10  # Clipping to the bound may add only tol/CLIPPING to the total intensity.


@dataclass(frozen=True)
class InverseProblem:
    """Minimise misfit(A·x, data) + strength·R(x, delta), with x ≥ lower."""

    operator: Blur
    data: Array
    """Progress is measured against the distance from it, and only where it lies."""
    penalty: DirectionalPenalty
    strength: float
    delta: float
    first_delta: float
    """Where continuation starts: about the size of the noise in the answer's derivatives."""
    lower: float = -math.inf
    padding: tuple[tuple[int, int], ...] = ((0, 0),) * 4
    """How far images reach beyond ``data``, on each side."""
    shot_noise: tuple[float, float] | None = None
    """(level, zero). The misfit is level·KL(data − zero, A·x − zero) rather than ½|A·x − data|²."""
    seen: Array | None = None
    """Of ``data``'s shape and type: 1 where it was measured, 0 where it was not, and `AT_LEAST`
    where it saturated."""
    haze: Array | None = None
    """Light that was taken off ``data``. With shot noise, it lowers the zero."""


@dataclass
class CouplingSchedule:
    """How tightly the bound is coupled. A run follows it as far as it goes, and then extends it,
    so that tiles can take the same path as a sample of the whole image."""

    first: float | None = None
    tightened: list[bool] = field(default_factory=list)
    """After each iteration."""


def majorise_minimise(
    problem: InverseProblem, start: Array, schedule: CouplingSchedule
) -> Iterator[Iterate]:
    """Yield ever better images, cropped but not clipped. Each overwrites ``start``."""
    penalty, strength = problem.penalty, problem.strength
    light = float(np.abs(problem.data - problem.lower).sum(dtype=float)) or math.inf
    # An image that needs no change still moves by rounding.
    least_distance = float(1e4 * np.finfo(start.dtype).eps * np.linalg.norm(problem.data)) ** 2
    seen = tuple(slice(before, -after or None) for before, after in problem.padding)
    state, lagging = _State(problem, start, schedule), False
    for iteration in itertools.count():
        delta = max(problem.delta, problem.first_delta / (1 + iteration / 20))
        # A sharper δ worsens the conditioning, which takes more momentum.
        share = SHARE * math.sqrt(min(delta / problem.first_delta, 1))
        misfit, moved, distance, deficit = state.absorb(share, bool(iteration), lagging)

        sums = penalty.add_gradient(state.ahead, delta, -strength, state.sides[0])
        exact = delta == problem.delta
        value = sums.value(delta) if exact else penalty.value(state.ahead, problem.delta)

        # How far the image would go in as many iterations again, once it is up to speed.
        remaining = iteration * math.sqrt(moved / (distance + least_distance + 1e-30))
        remaining, clipped = remaining if iteration > 2 / SHARE else 1.0, CLIPPING * deficit / light
        residual = min(max(remaining, clipped), 1.0)
        if iteration == len(schedule.tightened):
            schedule.tightened.append(clipped > remaining)
        lagging = schedule.tightened[iteration]
        yield Iterate(state.ahead[seen], misfit + strength * value, residual, math.inf)
        state.solve(share * strength / delta)


class _State:
    """The running averages, and the two splits. A split's state is value plus multiplier."""

    def __init__(self, problem: InverseProblem, start: Array, schedule: CouplingSchedule) -> None:
        self._problem, grid = problem, problem.operator.grid
        symbol = problem.penalty.symbol(grid.frequencies, start.dtype)[None]
        self._bound_coupling = schedule.first = schedule.first or _bound_coupling(problem, symbol)
        # A coupling of 1 makes the target the data itself: no split is needed if all of it is seen.
        plain = not (problem.shot_noise or np.any(problem.padding)) and problem.seen is None
        self._data_coupling = 1.0 if plain else DATA_COUPLING
        batch, z, y, x = starts = [before for before, _ in problem.padding]
        self._corner = (batch, z, y, x)

        self._data_state = problem.operator.forward(start)
        self._linear_step = FourierStep(problem.operator, symbol, start)
        self.ahead, self._average, self._bound_state = start, start.copy(), start.copy()
        self.sides = [start.copy(), self._data_state.copy()]
        """After `solve`, its solution and prediction; after `absorb`, the next pull and target."""
        observed = self._data_state[tuple(map(slice, starts, np.add(starts, problem.data.shape)))]
        self._data_average = observed.copy()
        # At the minimum, the multiplier is the misfit's gradient.
        observed += _misfit_gradient(problem, observed) / self._data_coupling

    def absorb(self, share: float, solved: bool, tighten: bool) -> list[float]:
        """Take in the latest solution. Returns the sums of `step_data`, then of `step_image`.

        Where the bound is what lags, as around lone bright points, it pays to ``tighten`` it.
        """
        problem = self._problem
        tightening = TIGHTENING if tighten and self._bound_coupling < TIGHTEST else 1.0
        self._bound_coupling *= tightening
        couplings = (self._data_coupling, self._bound_coupling, 1 / tightening)
        model = (problem.lower, *(problem.shot_noise or (0, 0)))
        values = (share, RELAXATION * solved, *couplings, *model)
        steps = Steps._make(map(self.ahead.dtype.type, values))
        observed = (problem.data, problem.seen)
        samples = (self.sides[1], self._data_state, self._data_average, *observed, problem.haze)
        images = (self.sides[0], self._bound_state, self._average, self.ahead, *observed)
        misfit = _by_rows(step_data, samples, self._corner, steps)
        return [misfit, *_by_rows(step_image, images, self._corner, steps)]

    def solve(self, curvature: float) -> None:
        weights = StepWeights(self._data_coupling, self._bound_coupling, curvature)
        self.sides[:] = self._linear_step(self.sides, weights)


def _bound_coupling(problem: InverseProblem, symbol: Array) -> float:
    """Under the curvature at the frequencies that are held least; more would slow those down."""
    if problem.lower == -math.inf:
        return NO_COUPLING
    curvature = problem.strength / max(problem.delta, problem.first_delta)
    stride = symbol.size // 8192 | 1
    held = problem.operator.power.ravel()[::stride] + curvature * symbol.ravel()[::stride]
    return float(np.clip(np.quantile(held, 0.02) / 5, 5e-4, 0.03))


def _misfit_gradient(problem: InverseProblem, predicted: Array) -> Array:
    excess = predicted - problem.data
    if problem.shot_noise:
        level, zero = problem.shot_noise
        haze = 0 if problem.haze is None else problem.haze
        excess *= level / np.maximum(predicted - zero + haze, level / 2)
    if problem.seen is not None:
        excess *= np.where(problem.seen < 0, excess < 0, problem.seen)
    return np.asarray(excess)


def _by_rows(step: Callable[..., Any], arrays: Sequence[Any], corner: Corner, s: Steps) -> Any:
    width = arrays[0].shape[3]
    work = partial(step, *arrays, corner, s)
    return np.sum(pool.run(work, pool.split(arrays[0].size // width, width)), axis=0).tolist()
