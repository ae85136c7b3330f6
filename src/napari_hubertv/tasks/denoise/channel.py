"""Restore one channel, given what was measured: pose a solver's problem, refine, and write."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from ...core import Array, Context
from ...core.check import Check, judged
from ...core.sources import Box
from ...estimation import sampling, sure
from ...estimation.check import Comparison, examine, places_lost_in_time
from ...estimation.missing_data import VARIANCE
from ...refinement.aggregation import OnProgress
from ...solvers.denoisers import DENOISERS
from ...solvers.driver import Iterate
from ...solvers.exact_1d import solve_lines
from ...solvers.problem import UNBOUNDED, DenoisingProblem
from ..channels import image_locator
from .measuring import Measured, Settings
from .refinement import filtering_problem, refine
from .working_copy import WorkingCopy

# Beyond these, in the solvers' units, squares and quotients leave float32's range.
SINGLE_PRECISION_RANGE = (1e-12, 1e12)


class DenoisingChannel:
    """Its attributes are in the caller's units."""

    def __init__(
        self, copy: WorkingCopy, measured: Measured, asked: Settings, amounts: tuple[float, float]
    ) -> None:
        self._copy, self.measured, self._asked = copy, measured, asked
        self.strength, self.delta = amounts
        self._amounts = (self.strength / copy.strength_unit, self.delta / copy.units.scale)
        self._largest_variance = 1.0 if copy.variances is None else float(copy.variances.max())
        self._precision = copy.data.dtype
        self.solver = self._choose_solver()

    def iterates(self) -> Iterator[Iterate]:
        problem, unit = self._pose(), self._copy.units.scale * self._copy.strength_unit
        solve = self._solve_directly if self.solver == "exact" else DENOISERS[self.solver]
        iterates = solve(problem, self._copy.warm)
        del problem  # It may be posed anew in double precision.
        for iterate in iterates:
            yield iterate._replace(objective=iterate.objective * unit)

    @property
    def can_refine(self) -> bool:
        return self.measured.refining is not None and self.strength > 0

    def refine(self, pilot: Array, box: Box | None, on_progress: OnProgress) -> Array:
        """The second stage's image, from the first's. It spoils the working copy of the data."""
        copy, noise, smoothing = self._copy, self.measured.noise, self._smoothing
        assert noise is not None
        assert smoothing is not None
        assert self.measured.refining is not None
        copy.flat_variances = None  # to make room
        if copy.missing is not None:
            np.copyto(copy.data, pilot, where=copy.missing.reshape(pilot.shape))
        unpacked, variances = copy.geometry.unpacked, None
        if copy.weights is not None:
            variances = copy.relative_variances().astype(copy.data.dtype).reshape(pilot.shape)
            variances = unpacked(variances)
        levels = None if copy.levels is None else unpacked(copy.levels)
        model, pilot = noise.model.inward(copy.units), unpacked(pilot)
        problem = filtering_problem(unpacked(copy.data), pilot, model, variances, levels)
        scales = np.empty(3)
        scales[copy.geometry.packing] = (0, 0, *self._asked.penalty.scales)[-3:]
        how = (self.measured.refining, smoothing, scales.tolist(), on_progress)
        time = noise.timeline(copy.geometry.frames, copy.geometry.first_frame(box))
        problem = problem._replace(origin=copy.geometry.origin(box), time=time)
        return copy.geometry.packed(refine(problem, pilot, *how))

    def check(self, image: Array, context: Context, gain_db: float | None) -> Check:
        copy, noise = self._copy, self.measured.noise
        assert noise is not None
        view, variances = copy.geometry.unpacked, copy.noise_variances()
        image = image.reshape(copy.data.shape)
        lower, upper = map(copy.units.inward, self._asked.bounds)
        if self._asked.bounds != UNBOUNDED:  # What a bound takes off, the caller asked to lose.
            usual = np.float32(1) if variances is None else variances
            variances = np.where((image <= lower) | (image >= upper), np.float32(VARIANCE), usual)
        given = Comparison(
            view(copy.data),
            view(image),
            noise.model.inward(copy.units),
            None if variances is None else view(variances),
            smoothing=self._smoothing,
        )
        locate, time = image_locator(copy.geometry, context), noise.timeline(copy.geometry.frames)
        figures = examine(given, locate)
        if time:
            places = places_lost_in_time(given, time, locate)
            figures = figures._replace(places=[*figures.places, *places])
        return judged(figures, copy.units.scale, gain_db)

    def release(self) -> None:
        """Free the working copy, to make room for the output."""
        del self._copy.data, self._copy.flat_variances

    def write(self, image: Array, out: Array) -> None:
        copy = self._copy
        if (self.strength == 0 and not copy.is_mended) or not copy.geometry.order:
            out[...] = copy.source.values
        else:
            copy.units.store(image, out)
        if self._asked.bounds != UNBOUNDED:  # Rounding may have stepped over a bound.
            with np.errstate(over="ignore"):
                np.clip(out, *self._asked.bounds, out=out)

    def error_bound(self, iterate: Iterate) -> float:
        """A bound on the RMS distance from what `write` writes to the exact minimiser."""
        solving = iterate.distance * math.sqrt(self._largest_variance / iterate.image.size)
        loading = float(np.finfo(self._precision).eps) * self._largest_variance**0.5
        bound = (solving + loading) * self._copy.units.scale + self._copy.source.rounding()
        return bound * math.sqrt(self._asked.penalty.parts)

    @property
    def _smoothing(self) -> float | None:
        """How the amounts compare with the best."""
        best, sigma = self.measured.best_amounts, self.measured.sigma
        if not (best and best[0] and sigma):
            return None
        used = sure.effective_strength(self.strength, self.delta, sigma)
        return used / sure.effective_strength(*best, sigma)

    def _choose_solver(self) -> str:
        asked, data, (strength, delta) = self._asked, self._copy.data, self._amounts
        if self.strength == 0 or not asked.penalty.scales:
            return "exact"
        if asked.solver != "auto":
            return asked.solver
        if not asked.penalty.separable:
            return asked.penalty.solver
        if len(asked.penalty.scales) == 1:
            # The primal-dual loop would have to carry information along the whole line.
            return "exact" if asked.bounds == UNBOUNDED else "admm"
        if self._largest_variance > 1e4:
            return "admm"  # It bridges heavily discounted samples much sooner.
        # An ADMM iteration costs about twenty primal-dual ones, but their number barely grows as
        # strong, sharp smoothing makes the flat regions large.
        if delta > 3e-5 * strength:
            return "primal_dual"
        box = (1, 1, 1, 2)
        pairs = sampling.gather(data, box, sampling.scatter(data.shape, box, 4096))
        return "admm" if strength > 10 * np.abs(np.diff(pairs)).mean() else "primal_dual"

    def _pose(self, in_double_precision: bool = False) -> DenoisingProblem:
        copy, (strength, delta) = self._copy, self._amounts
        lower, upper = map(copy.units.inward, self._asked.bounds)
        sizes = [abs(v) for v in (strength, delta, lower, upper) if v and math.isfinite(v)]
        smallest, largest = SINGLE_PRECISION_RANGE
        fits = not 0 < strength < smallest and max(sizes, default=0) < largest
        needs_double = in_double_precision or self.solver == "exact" or not fits
        if needs_double and self._precision == np.float32:
            copy.load(np.float64)
            self._precision = copy.data.dtype
        terms = (self._asked.penalty, strength, delta)
        problem = DenoisingProblem(copy.data, *terms, copy.flat_variances, (lower, upper))
        if self._precision == np.float64:
            return problem
        return dataclasses.replace(problem, in_double_precision=lambda: self._pose(True))

    def _solve_directly(self, problem: DenoisingProblem, _warm: object) -> Iterator[Iterate]:
        """A problem with one coupled axis and no bounds, or one with nothing to smooth."""
        variances = self._copy.variances
        weights = None if variances is None else 1 / variances
        image = np.clip(problem.data, *problem.bounds)
        if self.strength and problem.penalty.scales:
            objective = solve_lines(problem.data, weights, problem.strength, problem.delta, image)
        else:
            moved = (image - problem.data) ** 2
            objective = 0.5 * float(np.sum(moved if weights is None else weights * moved))
        rounding = image.shape[-1] * float(np.finfo(np.float64).eps) * math.sqrt(image.size)
        yield Iterate(image, objective, 0.0, rounding)
