"""The preconditioned primal-dual method of Kudo et al.: their Algorithms 1, 1′ and 2 in one loop.

It seeks the saddle point of their eq. 9, R(x) + f(y) + μᵀ(Ax − y), where y are the data as they
would be without noise. The paper eliminates y, which limits the step by the noisiest sample.
Keeping it allows any weights, zero too, and a tolerance; with neither noise nor tolerance, y is the
data and this is Algorithm 2. Steps are over-relaxed, and the primal one shrinks in a few stages.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Array
from ..kernels.vectors import dot, relax
from ..operators.base import LinearOperator
from ..operators.ramp import Ramp
from ..penalties.base import Penalty
from .driver import Iterate
from .prox import Prox

# Long steps pay at first. Later they would magnify what the prox leaves undone.
RELAXATION, LATE_RELAXATION, LATE = 1.85, 1.5, 100
STAGES, STAGE_LENGTH = 4, 11
# The residual is the image's last step or the gap between Ax and y, whichever is relatively larger,
# over the relative misfit: noisy data call for less exactness. That misfit is held within these.
LEAST_MISFIT, MOST_MISFIT = 1e-3, 0.1
# It is also at least this many times the fraction of the objective that as many iterations again
# would remove at the present pace, which shows what converges too slowly for the steps to.
PACE = 2
STIFFEST = 1e12  # Stands in for a constraint, and leaves room in float32.


@dataclass(frozen=True)
class FittingProblem:
    """Minimise ½·max(Σ weights·(Ax − data)² − allowance, 0) + strength·R(x) within bounds.

    With a strength of 0 it is the limit of that: the least R(x) that keeps within the allowance.
    With no penalty it is least squares, and strength must be 1.
    """

    model: LinearOperator
    data: Array
    weights: Array | None
    """Typically about 1."""
    allowance: float
    penalty: Penalty | None
    strength: float
    delta: float
    bounds: tuple[float, float]


@dataclass(frozen=True)
class StepSizes:
    """For the problem divided by its strength."""

    first: float
    last: float
    data: float
    """The step of y: the paper's κ."""


class PreconditionedPdhg:
    """Images are (slices, y, x). Each iterate's image is overwritten by the next."""

    def __init__(self, problem: FittingProblem, preconditioner: Ramp, steps: StepSizes) -> None:
        self._problem, self._preconditioner, self._steps = problem, preconditioner, steps
        self._stiffness = 0.0
        self.misfit = math.nan
        """Σ weights·(Ax − data)² of the latest iterate."""

    def iterates(self, image: Array) -> Iterator[Iterate]:
        """Start from ``image``, which is overwritten."""
        problem, model, image = self._problem, self._problem.model, np.ascontiguousarray(image)
        clean, size = problem.data.copy("C"), _norm(problem.data)
        projected = model.forward(image)
        mismatch, dual = projected - clean, None
        del projected
        recent: deque[float] = deque(maxlen=4)
        negligible = (LEAST_MISFIT * size) ** 2 / 2 if problem.strength else 0.0
        for count, (step, floor, prox, precondition) in enumerate(self._schedule()):
            if dual is None:
                dual = precondition(mismatch.copy())
            target = model.adjoint(dual)
            target *= -step
            target += image
            new_image, roughness = prox(target)
            del target  # All is done in place, since a cone's volume cannot be cut into slices.
            relaxation = (RELAXATION if count < LATE else LATE_RELAXATION) if count else 1.0
            moved = _relax(image, new_image, relaxation)

            new_mismatch = model.forward(new_image)
            self.misfit, unexplained = self._measure(new_mismatch - problem.data, size)
            new_clean = dual * floor
            new_clean += clean
            new_mismatch -= self._fit(new_clean, floor)
            _relax(clean, new_clean, relaxation)
            ahead = np.subtract(new_mismatch, mismatch, out=new_clean)
            ahead += new_mismatch
            ahead *= relaxation
            dual += precondition(ahead)
            _relax(mismatch, new_mismatch, relaxation)
            unsolved = max(_ratio(moved, _norm(new_image)), _ratio(_norm(new_mismatch), size))
            del new_clean, new_mismatch, ahead
            excess = max(self.misfit - problem.allowance, 0) / 2
            objective = excess + problem.strength * roughness if problem.strength else roughness
            recent.append(objective)
            pace = (max(recent) - min(recent)) / len(recent)
            residual = max(
                unsolved / min(max(unexplained, LEAST_MISFIT), MOST_MISFIT),
                PACE * _ratio((count + 1) * pace, objective + negligible),
            )
            yield Iterate(new_image, objective, residual, math.inf)
            del new_image

    def _schedule(self) -> Iterator[tuple[float, float, Callable[..., Any], Callable[..., Array]]]:
        steps = np.geomspace(self._steps.first, self._steps.last, STAGES).tolist()
        for stage, step in enumerate(steps, 1):
            # Without some step of its own, y could never move where its weight is zero.
            floor = self._steps.data + 0.02 * step * self._preconditioner.least
            tools = (step, floor, self._prox(step), self._preconditioner.inverse(step, floor))
            yield from itertools.repeat(tools, *[STAGE_LENGTH] * (stage < STAGES))

    def _prox(self, step: float) -> Callable[[Array], tuple[Array, float]]:
        problem = self._problem
        if problem.penalty is None:
            return lambda target: (np.clip(target, *problem.bounds, out=target), 0.0)
        prox = Prox(problem.penalty, step, problem.delta, problem.bounds)
        new_axis = 0 if len(problem.penalty.scales) == 3 else 1

        def apply(target: Array) -> tuple[Array, float]:
            image, roughness = prox(np.expand_dims(target, new_axis))
            return image.reshape(target.shape), roughness

        return apply

    def _fit(self, clean: Array, step: float) -> Array:
        """The prox of the data term, in place: each sample moves towards its datum."""
        problem = self._problem
        stiffest = min(step / problem.strength, STIFFEST) if problem.strength else STIFFEST
        clean -= problem.data
        stiffness = self._enough(clean, stiffest) if problem.allowance else stiffest
        for errors, weights in self._with_weights(clean):
            errors /= 1 + stiffness * weights
        clean += problem.data
        return clean

    def _enough(self, errors: Array, stiffest: float) -> float:
        """The least stiffness that brings ``errors`` within the allowance.

        One over their norm is nearly linear in it, so Newton's method needs a step or two.
        """
        problem, stiffness = self._problem, min(self._stiffness, stiffest)
        for _ in range(20):
            total = slope = 0.0
            for part, weights in self._with_weights(errors):
                shrink = 1 / (1 + stiffness * weights)
                squares = weights * np.square(part * shrink)
                total += float(squares.sum())
                slope += float(np.sum(squares * weights * shrink))
            if not slope:
                break
            overshoot = math.sqrt(total / problem.allowance) - 1
            following = min(max(stiffness + overshoot * total / slope, 0.0), stiffest)
            is_solved = following == stiffness or abs(overshoot) < 1e-3
            stiffness = following
            if is_solved:
                break
        self._stiffness = stiffness
        return stiffness

    def _with_weights(self, values: Array) -> Iterator[tuple[Array, Any]]:
        """Row by row, which keeps temporary arrays small."""
        weights = self._problem.weights
        return zip(values, itertools.repeat(1.0) if weights is None else weights, strict=False)

    def _measure(self, errors: Array, size: float) -> tuple[float, float]:
        """Their weighted sum of squares, and their plain norm as a fraction of ``size``."""
        errors *= errors
        plain = _ratio(math.sqrt(errors.sum()), size)
        if self._problem.weights is not None:
            errors *= self._problem.weights
        return float(errors.sum()), plain


def _relax(old: Array, new: Array, relaxation: float) -> float:
    """Move ``old`` that far towards ``new``, and say how far apart they were."""
    return math.sqrt(relax(old.reshape(-1), new.reshape(-1), old.dtype.type(relaxation)))


def _norm(array: Array) -> float:
    return math.sqrt(dot(array, array))


def _ratio(part: float, whole: float) -> float:
    return part / max(whole, part) if part else 0.0
