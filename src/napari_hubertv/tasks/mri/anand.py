"""Anand's method as a task's solver: his penalties, brought in by stages over a fixed budget."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import Array, inputs
from ...kernels.bilateral import add_pulls
from ...kernels.vectors import dot
from ...penalties.bilateral import QUADRATIC, BilateralPenalty, PixelPairs
from ...penalties.tissues import Majoriser
from ...solvers.chebyshev_newton import Hessian, newton_step
from ...solvers.driver import Iterate
from .methods import Amounts
from .preparation import PreparedKspace
from .priors import PriorSettings, TissuePrior
from .unfold import SenseUnfolding, lattice_of

FIRST_STAGE = 10  # iterations with the quadratic bilateral penalty alone


@dataclass(frozen=True)
class Stage:
    """Weights are relative to the mean curvature of the data term, or the smoothing's if more."""

    informed: bool = False
    """Whether the first stage is over."""
    magnet: bool = False
    segmentation: float = 0.0
    data: float = 1.0


def schedule(budget: int, penalties: Sequence[str], plain: bool) -> list[Stage]:
    """The report's stages for 100 iterations, stretched to ``budget``.

    Only segmentation discounts the data, so the other penalties end on the stated objective.
    """
    first = 0 if plain else min(FIRST_STAGE, 2 * budget // 3)
    stages, segments = [Stage()] * first, "segmentation" in penalties
    for step in np.linspace(10, 99, budget - first + 1)[1:] - 1:
        magnet = "magnet" in penalties and step >= 40 and not (segments and step >= 60)
        if segments and step >= 20:
            weight, data = (0.07, 1.0) if step < 50 else (0.28, 0.1) if step < 70 else (0.34, 0.07)
            stages.append(Stage(True, magnet, weight, data))
        else:
            stages.append(Stage(True, magnet))
    return stages


class StagedNewton:
    """Approximate Newton steps on each stage's objective in turn."""

    def __init__(
        self,
        setup: PreparedKspace,
        penalty: BilateralPenalty,
        kernel: str,
        amounts: Amounts,
        priors: PriorSettings,
        budget: int,
    ) -> None:
        self._setup, self._penalty, self._pairs = setup, penalty, PixelPairs(kernel)
        self._strength, self._delta, self._priors = amounts.strength, amounts.delta, priors
        plain = penalty is QUADRATIC and priors.empty
        self._stages = schedule(budget, priors.penalties, plain)
        self._shape = setup.back_projection.shape
        self._prior: TissuePrior | None = None
        self._gradient_norm = math.inf

    def iterates(self) -> Iterator[Iterate]:
        setup, last = self._setup, self._stages[-1]
        image = np.zeros_like(self._planes(setup.back_projection))
        stages = itertools.chain(self._stages, itertools.repeat(last))
        posed = None
        for count, stage in enumerate(stages):
            if stage.informed and self._prior is None:
                self._prior = self._priors.learn(image, self._unsmoothed(image), setup.unit)
            if stage != posed:
                posed, (_, gradient, hessian) = stage, self._pose(image, stage)
            step = newton_step(hessian, gradient, along_rows=count % 2 == 0)
            if setup.support is not None:
                step *= self._planes(setup.support)
            image = image + step
            objective, gradient, hessian = self._pose(image, stage)
            size, residual = dot(image, image), 1.0
            if stage == last:
                self._gradient_norm = math.sqrt(dot(gradient, gradient))
                residual = min(5 * math.sqrt(dot(step, step) / size), 1.0) if size else 0.0
            yield Iterate(image.reshape(self._shape), objective, residual, math.inf)

    def error_bound(self) -> float | None:
        """On the RMS distance to the minimiser, in the caller's units.

        If the objective is convex, and every R-th line is there, its curvature is at least that of
        SENSE's blocks. The gradient's norm over that then bounds the distance.
        """
        setup, convex = self._setup, self._penalty.convex
        lattice = lattice_of(setup.scan) if convex and not self._stages[-1].segmentation else None
        if lattice is None or not lattice.whole or self._gradient_norm == math.inf:
            return None
        curvature = SenseUnfolding(setup.encoding.maps, lattice).least_curvature()
        back = setup.back_projection
        rounding = 10 * float(np.finfo(back.dtype).eps) * math.sqrt(dot(back, back))
        distance = (self._gradient_norm + rounding) / math.sqrt(back.size)
        return setup.unit * distance / curvature if curvature > 1e-9 else None

    def describe(self) -> dict[str, Any]:
        """The priors, for a report."""
        mask = self._priors.object_mask
        tissues: Any = self._priors.tissues
        if self._prior and (found := self._prior.tissues):
            values = found.values * self._setup.unit
            pairs = np.stack([values.real, values.imag], axis=1)
            tissues = pairs if np.iscomplexobj(tissues) else values.real
        described = mask if isinstance(mask, str) else inputs.describe(mask)
        stated = {"object_mask": described, "tissues": np.asarray(tissues).tolist()}
        return stated | {"tissue_penalties": list(self._priors.penalties)}

    def labels(self, image: Array) -> dict[str, Array]:
        """For a result's extras."""
        if self._prior is None or "segmentation" not in self._priors.penalties:
            return {}
        return {"labels": self._setup.scan.cropped(self._prior.labels(self._planes(image)))}

    def _unsmoothed(self, image: Array) -> Array:
        """With what it leaves unexplained of the data put back."""
        setup = self._setup
        left = setup.back_projection - setup.encoding.normal(image.reshape(self._shape))
        return np.asarray(image + self._planes(left / np.maximum(setup.encoding.sensitivity, 0.1)))

    def _pose(self, image: Array, stage: Stage) -> tuple[float, Array, Hessian]:
        """The stage's objective, its gradient, and the Hessian of its majoriser."""
        setup, back = self._setup, self._planes(self._setup.back_projection)

        def normal(planes: Array) -> Array:
            return self._planes(setup.encoding.normal(planes.reshape(self._shape)))

        gradient = normal(image) - back
        objective = max(setup.energy + (dot(image, gradient) - dot(image, back)) / 2, 0.0)

        # Discounting the data is the same as strengthening all the rest.
        strength = self._strength / stage.data
        unit = max(setup.density / stage.data, strength / self._delta)
        penalty = self._penalty if stage.informed else QUADRATIC
        roughness, weights, totals = self._pairs.majorise(image, penalty, self._delta)
        weights *= strength
        add_pulls(image, self._pairs.offsets, weights, gradient)
        objective += strength * roughness
        diagonal = np.zeros_like(totals)
        for weight, (value, slope, curvature) in self._prior_terms(image, stage):
            objective += weight * unit * value
            gradient += weight * unit * slope
            diagonal += weight * unit * curvature
        bound = self._planes(setup.encoding.sensitivity)
        if setup.support is not None:
            gradient *= self._planes(setup.support)
            diagonal += ~self._planes(setup.support) * np.float32(1e6)  # holds those pixels still
        hessian = Hessian(normal, bound, self._pairs.offsets, weights, strength * totals, diagonal)
        return objective, gradient, hessian

    def _prior_terms(self, image: Array, stage: Stage) -> Iterator[tuple[float, Majoriser]]:
        if not stage.informed or (prior := self._prior) is None:
            return
        if prior.air is not None:
            yield 1.0, (dot(image * prior.air, image) / 2, image * prior.air, prior.air)
        if (tissues := prior.tissues) is None:
            return
        values = image * prior.phase.conj()
        terms = [(1.0, tissues.simplex(values))] if "simplex" in self._priors.penalties else []
        if stage.magnet:
            terms.append((1.0, tissues.magnet(values)))
        if stage.segmentation:
            terms.append((stage.segmentation, tissues.segmentation(values, 0.4)))
        for weight, (value, slope, curvature) in terms:
            yield weight, (value, slope * prior.phase, curvature)

    def _planes(self, array: Array) -> Array:
        whole = array if array.shape == self._shape else np.broadcast_to(array, self._shape)
        return whole.reshape(-1, *self._shape[2:])
