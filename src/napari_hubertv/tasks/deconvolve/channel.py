"""Restore one channel, given what was measured: pose the solver's problem, and write its image."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...core import Array, History
from ...core.measured import Conditions, are_alike
from ...core.sources import Box
from ...operators.blur import Blur
from ...penalties.directional import DirectionalPenalty
from ...solvers.driver import Iterate
from ...solvers.majorise_minimise import CouplingSchedule, InverseProblem, majorise_minimise
from .measuring import Course, Measured, Settings
from .observation import Observation

DIMNESS_FLOOR = 0.15  # of the typical brightness


class DeconvolutionChannel:
    """Its attributes are in the caller's units."""

    def __init__(self, observed: Observation, measured: Measured, asked: Settings) -> None:
        self._observed, self.measured, self._asked = observed, measured, asked
        self.strength = measured.best_amounts[0] if asked.strength is None else asked.strength
        self.delta = measured.best_amounts[1] if asked.delta is None else asked.delta
        self.background, signed = measured.levels.background, measured.levels.signed
        self.nonnegative = not signed if asked.nonnegative is None else asked.nonnegative
        self._schedule = CouplingSchedule()
        self.planned: int | None = None
        """The iterations of the course that was measured, if it is for these settings."""
        if (course := measured.course) and are_alike(course.conditions, self._conditions):
            tightened = [mark == "1" for mark in course.tightened]
            self._schedule = CouplingSchedule(course.first_coupling, tightened)
            self.planned = course.iterations

    def iterates(self) -> Iterator[Iterate]:
        observed, measured, penalty = self._observed, self.measured, self._asked.penalty
        units, share, shot_noise = observed.units, observed.share, None
        start = observed.linear_estimate(measured.smoothing, DirectionalPenalty(penalty))
        if measured.likelihood:
            level, zero = measured.likelihood
            shot_noise = (level / units.scale / share, units.inward(zero) / share)
        problem = InverseProblem(
            operator=observed.blur,
            data=observed.data,
            penalty=DirectionalPenalty(penalty, weights=self._dimness(start)),
            strength=self.strength / units.scale / share**2,
            delta=self.delta / units.scale,
            first_delta=measured.best_amounts[1] / units.scale,
            lower=units.inward(self.background) if self.nonnegative else -math.inf,
            padding=observed.padding,
            shot_noise=shot_noise,
            seen=observed.marks(),
            haze=observed.haze if shot_noise else None,
        )
        observed.haze = None
        for iterate in majorise_minimise(problem, start, self._schedule):
            objective = iterate.objective * share**2 * units.scale * units.scale
            yield iterate._replace(objective=objective)

    def with_course(self, history: History, index: int) -> Measured:
        """What was measured, with the course that this channel of a run took."""
        if self.planned or history.stop_reason == "callback":
            return self.measured
        tightened = "".join(str(int(each)) for each in self._schedule.tightened)
        assert self._schedule.first is not None
        taken = history.iterations[index]
        course = Course(self._conditions, self._schedule.first, tightened, taken)
        return replace(self.measured, course=course)

    def blurred_by(self, kernel: Array) -> Array:
        """The latest solution, with all that lies beyond the faces, in the caller's units."""
        scale, offset = self._observed.units
        solution: Any = self._observed.estimate
        light = Blur(kernel, solution.shape, np.float32).forward(solution)
        inside = light[self._observed.inside]
        return inside.astype(np.float64) * scale + offset * float(kernel.sum())

    def release(self) -> None:
        """Free the working copies, to make room for the output."""
        del self._observed.data, self._observed.blur, self._observed.estimate

    def write(self, image: Array, out: Array) -> None:
        self._observed.units.store(image, out, less=self.background)
        if self.nonnegative:
            np.maximum(out, 0, out=out)
        if self._observed.padded is not None:
            out[self._observed.padded.reshape(out.shape)] = 0

    def describe_noise(self, core: Box) -> dict[str, Any]:
        observed, measured = self._observed, self.measured
        masks = {"hot_pixels": observed.hot, "unmeasured": observed.missing}
        counts = {
            name: 0 if mask is None else int(observed.geometry.as_image(mask)[core].sum())
            for name, mask in (masks | {"saturated": observed.saturated}).items()
        }
        described = measured.noise.model.describe(measured.data_term, observed.geometry.lengths)
        return described | {"effective_sigma": measured.effective_sigma} | counts

    @property
    def _conditions(self) -> Conditions:
        amounts = {"strength": self.strength, "delta": self.delta, "nonnegative": self.nonnegative}
        return {**amounts, "tol": self._asked.tol, "max_iter": self._asked.max_iter}

    def _dimness(self, image: Array) -> Array | None:
        """Weights for the penalty: 1 at the specimen's typical brightness, and more where dim.

        The dimmer a region of a fluorescent specimen, the less structure it can hold.
        """
        if self.measured.brightness is None:
            return None
        typical = self.measured.brightness / self._observed.units.scale
        brightness = self.measured.levels.brightness(image, self._observed)
        brightness += DIMNESS_FLOOR * typical
        return np.asarray(np.divide((1 + DIMNESS_FLOOR) * typical, brightness, out=brightness))
