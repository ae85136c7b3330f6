"""Pose the low-dose and few-view problems in the solver's units, and choose what was left open."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from ....core import Array, Context
from ....core.check import Check, judged
from ....estimation.check import back_projected, examine
from ....operators.ramp import Ramp
from ....penalties.base import Penalty
from ....solvers.driver import Iterate
from ....solvers.preconditioned_pdhg import FittingProblem, PreconditionedPdhg, StepSizes
from ...channels import within_whole
from ..geometry.field_of_view import FieldOfView
from ..options import MethodSettings
from ..preprocessing.preparation import PreparedScan
from ..scan import ROWS, Scan
from .automatic import TOLERANCE, AutomaticParameters, rough_images

# The few-view method's least strength, as a fraction of the low-dose one. A tolerance that the
# caller chose is overruled only if it is far out of reach.
GUARD_ESTIMATED, GUARD_GIVEN = 0.75, 0.1


@dataclass(frozen=True)
class Regularisation:
    """For pixels 1 wide, in the sinogram's units."""

    strength: float
    delta: float
    tolerance: float | None
    """The RMS weighted misfit that costs nothing. None in the low-dose problem."""


def choose_regularisation(
    method: MethodSettings, penalty: Penalty, automatic: AutomaticParameters, width: float
) -> Regularisation:
    """Fill in what is automatic. The solver's image is the result times a pixel's ``width``."""
    tolerance = method.noise_tolerance
    strength = automatic.strength(penalty, tolerance)
    # HDTV's solver needs its corner rounded, whatever the tolerance.
    delta = automatic.delta(penalty, None if penalty.solver == "descent" else tolerance)
    if method.name == "few_view":
        strength *= GUARD_ESTIMATED if tolerance is None else GUARD_GIVEN
        tolerance = TOLERANCE * automatic.noise.sigma if tolerance is None else tolerance
    strength = strength if method.strength is None else method.strength / width
    delta = delta if method.delta is None else method.delta * width
    return Regularisation(strength, delta, tolerance)


class IterativeReconstruction:
    """The solver sees a brightness of about 1, and weights of about 1."""

    def __init__(
        self,
        setup: PreparedScan,
        automatic: AutomaticParameters,
        penalty: Penalty,
        amounts: Regularisation,
        nonnegative: bool,
        dtype: DTypeLike,
    ) -> None:
        scan, field = setup.scan, setup.field
        self._scale, self._weight = scale, weight = automatic.brightness, automatic.weight
        self._measured = scan.lines.size if scan.weights is None else np.count_nonzero(scan.weights)
        strength, tolerance = amounts.strength / (scale * weight), amounts.tolerance
        least_squares = not strength and tolerance is None
        projector = field.projector(scan.angles, field.solved_size)
        problem = FittingProblem(
            model=projector,
            data=_divided(scan.lines, scale, dtype),
            weights=None if scan.weights is None else _divided(scan.weights, weight, dtype),
            allowance=self._measured * ((tolerance or 0) / scale) ** 2 / weight,
            penalty=None if least_squares else penalty,
            strength=1.0 if least_squares else strength,
            delta=amounts.delta / scale,
            bounds=(0.0 if nonnegative else -math.inf, math.inf),
        )
        self._objective_unit = scale * (scale * weight if strength or least_squares else 1)
        self._start = rough_images(Scan(problem.data, None, scan.angles), field)
        np.clip(self._start, *problem.bounds, out=self._start)

        if tolerance:  # It smooths about as much as the usual strength for that noise.
            strength = max(strength, automatic.strength(penalty, tolerance) / (scale * weight))
        # Steps are about as long as the image's errors: the noise that the strength answers to,
        # plus the streaks of missing views.
        noise = strength / len(scan.angles)
        steps = StepSizes(noise + 0.05, 0.1 * noise + 0.005, strength)
        if least_squares:
            steps = StepSizes(3 / len(scan.angles), 30 / len(scan.angles), 1.0)
        self._problem, self._setup = problem, setup
        self._solver = PreconditionedPdhg(problem, _ramp(scan, field), steps)

    def iterates(self) -> Iterator[Iterate]:
        def scaled(iterate: Iterate) -> Iterate:
            return iterate._replace(objective=iterate.objective * self._objective_unit)

        return map(scaled, self._solver.iterates(self._start))

    def check(self, image: Array, smoothing: float | None, context: Context) -> Check:
        """By what the misfit of a solver's ``image`` looks like when it is reconstructed."""
        problem, setup, weights = self._problem, self._setup, self._problem.weights

        def reconstructed(views: Array) -> Array:
            views *= 1 if weights is None else weights > 0
            slices = rough_images(Scan(views, None, setup.scan.angles), setup.field)
            return setup.field.crop(slices, 1, np.float32)[None]

        removed = reconstructed(problem.data - problem.model.forward(image))
        noise = np.random.default_rng(0).standard_normal(problem.data.shape, np.float32)
        noise *= setup.noise.effective_sigma / self._scale / math.sqrt(self._weight)
        if weights is not None:
            noise /= np.sqrt(np.where(weights > 0, weights, 1))
        null = reconstructed(noise.astype(problem.data.dtype, copy=False))
        fitted = setup.field.crop(image, 1, np.float32)[None]
        fields = (np.add(fitted, removed, out=removed), fitted, null)
        is_stack = len(problem.penalty.scales) > 2 if problem.penalty else False
        given = back_projected(*(each if is_stack else each.swapaxes(0, 1) for each in fields))

        def locate(place: Array) -> Array | None:
            index = np.array([max(place[:2]), *place[2:]])
            return within_whole(index[not setup.stacked :], context)

        comparison = given._replace(smoothing=smoothing, lowest=problem.bounds[0])
        return judged(examine(comparison, locate), self._scale / setup.voxel[1])

    @property
    def misfit(self) -> float:
        """The RMS weighted difference between the latest image's views and the data."""
        return self._scale * math.sqrt(self._solver.misfit * self._weight / self._measured)


def _ramp(scan: Scan, field: FieldOfView) -> Ramp:
    """A cone's norm is that of a few rows at its midplane, times its longest ray's excess."""
    if (cone := field.cone) is None:
        return Ramp(field.projector(scan.angles, field.solved_size))
    first, detector = round(cone.detector.midplane) - ROWS // 2, cone.detector
    rows = range(first, first + ROWS)
    thin = replace(cone, rows=rows, solved=detector.slices_crossed(rows, field.solved_size // 2))
    farthest = max(abs(cone.rows[end] - detector.midplane) for end in (0, -1)) * detector.aspect
    probe = replace(field, cone=thin).projector(scan.angles, field.solved_size)
    return Ramp(probe, ROWS, 1 + (farthest / detector.distance) ** 2)


def _divided(values: Array, unit: float, dtype: DTypeLike) -> Array:
    """In place, if the type allows."""
    values /= unit
    return values.astype(dtype, copy=False)
