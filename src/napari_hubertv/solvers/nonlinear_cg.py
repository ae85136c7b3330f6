"""Preconditioned conjugate gradients for ½‖Ax − b‖² plus smooth penalties, with continuation.

The preconditioner is the step of Hu's majorise-minimise method: a division, in the Fourier domain,
by the curvature of the data term and of each penalty's majoriser. For one coil on a grid that is
his closed-form step, and for several it is the nearest such division. Making the steps conjugate
stands in for his inner iterations, so each costs one AᴴA. On a quadratic this is plain CG.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..kernels.vectors import dot
from ..operators.base import NormalOperator
from ..operators.fourier import FourierGrid
from ..penalties.smooth import SmoothPenalty
from .driver import Iterate

WINDOW = 5  # The residual is the length of so many last steps, over the image's norm.
SHRINK = 0.5  # What each stage of continuation multiplies δ by.
SOFTEST = 1.0  # While δ is large, strength is raised to keep up this much curvature.
SEARCHES, FLAT_ENOUGH = 6, 0.3


class PenaltyTerm(NamedTuple):
    penalty: SmoothPenalty
    strength: float
    delta: float

    def staged(self, level: float) -> "PenaltyTerm":
        """Rounded off up to ``level``, and as strong as it would be for noise of that size."""
        if level <= self.delta:
            return self
        boost = max(level / max(self.delta, self.strength / SOFTEST), 1)
        return PenaltyTerm(self.penalty, boost * self.strength, level)


@dataclass(frozen=True)
class SmoothProblem:
    operator: NormalOperator
    back_projection: Array
    """Aᴴb"""
    energy: float
    """‖b‖²/2"""
    terms: Sequence[PenaltyTerm]
    support: Array | None = None
    """The image is zero where this is false."""
    precondition: bool = True


@dataclass(frozen=True)
class Continuation:
    first: float
    """The δ to start from."""
    finest: float
    """A δ below this is approached only this far."""
    patience: float = 0.05
    """A stage ends when the RMS step is this fraction of its δ."""


def nonlinear_cg(problem: SmoothProblem, continuation: Continuation) -> Iterator[Iterate]:
    """Yield ever better images, starting from zero."""
    last = max(min((term.delta for term in problem.terms), default=math.inf), continuation.finest)
    level, state = max(continuation.first, last), _State(problem)
    while True:
        terms = [term.staged(level) for term in problem.terms]
        recent: deque[float] = deque([math.inf] * WINDOW, WINDOW)
        for count, moved in enumerate(state.descend(terms, _preconditioner(problem, terms))):
            recent.append(moved)
            size = math.sqrt(dot(state.image, state.image))
            residual = min(sum(recent) / size, 1.0) if size and moved else 0.0
            roughness = state.roughness
            if terms != list(problem.terms):
                roughness = _roughness(problem.terms, state.image, None)
            objective = max(state.misfit, 0.0) + roughness
            yield Iterate(state.image, objective, residual if level == last else 1.0, math.inf)
            pace = moved / math.sqrt(state.image.size)
            if level > last and count and pace <= continuation.patience * level:
                break
        level = max(level * SHRINK, last)


class _State:
    def __init__(self, problem: SmoothProblem) -> None:
        self._problem, self.image = problem, np.zeros_like(problem.back_projection)
        self._data_gradient = -problem.back_projection
        self.misfit, self.roughness = problem.energy, 0.0
        self._stiffness = 0.0  # The penalties' curvature along the last direction.

    def descend(
        self, terms: Sequence[PenaltyTerm], precondition: Callable[[Array], Array]
    ) -> Iterator[float]:
        """Yield the length of each step."""
        gradient, support = np.zeros_like(self.image), self._problem.support
        if support is not None:
            support = support.astype(gradient.dtype)  # Mixed types multiply several times slower.
        self.roughness = _roughness(terms, self.image, gradient)
        direction = previous = np.zeros_like(gradient)
        alignment, rounding = math.inf, 0.0
        while True:
            gradient += self._data_gradient
            if support is not None:
                gradient *= support
            downhill = precondition(gradient)
            if support is not None:
                downhill *= support
            following = dot(downhill, gradient)
            if not following > rounding:
                yield from itertools.repeat(0.0 if following >= 0 else math.nan)
            # What rounding leaves of a gradient may have no curvature, and would be followed far.
            rounding = rounding or following * (10 * float(np.finfo(gradient.dtype).eps)) ** 2
            kept = max(following - dot(downhill, previous), 0) / alignment
            direction = kept * direction - downhill
            if dot(direction, gradient) > -0.01 * following:
                direction = -downhill
            alignment, previous = following, gradient
            del downhill
            moved, gradient = self._search(terms, direction, dot(direction, gradient))
            yield moved

    def _search(
        self, terms: Sequence[PenaltyTerm], direction: Array, slope: float
    ) -> tuple[float, Array]:
        """Move to near the lowest point along ``direction``. The data term is a known parabola
        there. Returns the distance, and the penalties' gradient."""
        bent, length = self._problem.operator.normal(direction), dot(direction, direction)
        data_slope, data_curvature = dot(direction, self._data_gradient), dot(direction, bent)
        curvature = max(data_curvature, 0) + self._stiffness * length
        low, low_slope, high, step = 0.0, slope, math.inf, -slope / curvature if curvature else 1.0
        for attempt in range(SEARCHES):
            image = self.image + step * direction
            gradient = np.zeros_like(image)
            roughness = _roughness(terms, image, gradient)
            change = step * (data_slope + step * data_curvature / 2)
            new_slope = data_slope + step * data_curvature + dot(direction, gradient)
            self._stiffness = max((new_slope - slope) / step - data_curvature, 0) / length
            # Beyond rounding, only a penalty that is not convex rises where its slope says it fell.
            rose = change + roughness > self.roughness * (1 + 1e-5)
            if attempt + 1 == SEARCHES or (abs(new_slope) < -FLAT_ENOUGH * slope and not rose):
                break
            secant = math.inf
            if new_slope > low_slope:
                secant = low - low_slope * (step - low) / (new_slope - low_slope)
            if new_slope > 0 or rose:
                high = step
            else:
                low, low_slope = step, new_slope
            step = secant if low < secant < min(high, 4 * step) else min((low + high) / 2, 4 * step)
        bent *= step
        self._data_gradient += bent
        self.image, self.misfit, self.roughness = image, self.misfit + change, roughness
        return step * math.sqrt(length), gradient


def _roughness(terms: Sequence[PenaltyTerm], image: Array, gradient: Array | None) -> float:
    return sum(s * penalty.evaluate(image, delta, s, gradient) for penalty, s, delta in terms)


def _preconditioner(
    problem: SmoothProblem, terms: Sequence[PenaltyTerm]
) -> Callable[[Array], Array]:
    if not problem.precondition:
        return np.copy
    example = problem.back_projection
    grid = FourierGrid(example.shape, real=not np.iscomplexobj(example))
    symbols = (term.strength / term.delta * term.penalty.symbol(grid.frequencies) for term in terms)
    curvature = problem.operator.power + sum(symbols)
    inverse = (1 / (curvature + 1e-4 * curvature.mean())).astype(example.real.dtype)
    inverse = inverse + np.zeros((1, *map(len, grid.frequencies)), inverse.dtype)  # on all of them
    return lambda gradient: grid.convolved(gradient, inverse)
