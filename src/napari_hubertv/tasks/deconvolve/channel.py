"""Restore one channel, given what was measured: pose the solver's problem, and write its image."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from ...core import Array, Context, History
from ...core.check import Check, judged
from ...core.measured import Conditions, are_alike
from ...core.sources import Box
from ...estimation.check import Comparison, examine, spot_response
from ...estimation.levels import with_levels
from ...estimation.missing_data import variances_of
from ...operators.blur import Blur
from ...penalties.directional import DirectionalPenalty
from ...refinement.aggregation import OnProgress
from ...solvers.driver import Iterate
from ...solvers.majorise_minimise import CouplingSchedule, InverseProblem, majorise_minimise
from ..channels import image_locator
from .measuring import Course, Measured, Settings
from .observation import Observation
from .refinement import refine

DIMNESS_FLOOR = 0.15  # of the typical brightness
HAZE_WIDTH = 4  # pixels


class DeconvolutionChannel:
    """Its attributes are in the caller's units."""

    def __init__(self, observed: Observation, measured: Measured, asked: Settings) -> None:
        self._observed, self.measured, self._asked = observed, measured, asked
        self.strength = measured.best_amounts[0] if asked.strength is None else asked.strength
        self.delta = measured.best_amounts[1] if asked.delta is None else asked.delta
        self.background = measured.levels.background
        self._floor = measured.levels.floor(asked.nonnegative, observed.units)
        self.nonnegative = self._floor is not None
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
        start = observed.start(measured.smoothing, DirectionalPenalty(penalty), self._floor)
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
            lower=self._floor.lowest if self._floor else -math.inf,
            padding=observed.padding,
            shot_noise=shot_noise,
            seen=observed.marks(),
            haze=observed.haze if shot_noise else None,
        )
        for iterate in majorise_minimise(problem, start, self._schedule):
            objective = iterate.objective * share**2 * units.scale * units.scale
            yield iterate._replace(objective=objective)

    def refine(self, box: Box | None, on_progress: OnProgress) -> Array:
        """The second stage's image, which takes the place of the solver's."""
        observed, measured, geometry = self._observed, self.measured, self._observed.geometry
        assert observed.estimate is not None
        if measured.refining and self.strength and measured.best_amounts[0]:
            noise = measured.noise.model.inward(observed.units)
            smoothing = self.strength / measured.best_amounts[0]
            lowest = self._floor and self._floor.lowest
            time = measured.noise.timeline(geometry.frames, geometry.first_frame(box))
            where = (geometry.origin(box), time)
            refine(observed, noise, measured.refining, smoothing, lowest, where, on_progress)
        return observed.estimate[observed.inside]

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

    def is_cut_off(self) -> bool:
        """Whether a widefield stack ends before its specimen does."""
        return self._observed.is_cut_off(self.measured.effective_sigma / self._observed.units.scale)

    def check(self, context: Context) -> Check:
        """The latest solution, blurred again, against the data."""
        observed, units = self._observed, self._observed.units
        # The noise follows all of the light.
        fitted, data = observed.with_haze(observed.fitted()), observed.with_haze(observed.data)
        if observed.haze is not None:
            # Much of the haze came from beyond the faces, so any smooth misfit is put down to it.
            widths = [0, *(HAZE_WIDTH * bool(axis) for axis in observed.geometry.packing)]
            fitted += ndimage.gaussian_filter(data - fitted, widths, truncate=2)
        view, marks = observed.geometry.unpacked, observed.marks()
        variances = variances_of(None if marks is None else view(marks) <= 0)
        noise = self.measured.noise.model
        # Detail that the PSF cannot explain was not lost by the strength.
        excess = max(self.measured.effective_sigma / (noise.sigma or math.inf), 1)
        variances = with_levels(view(data), variances, noise := noise.inward(units))
        response = observed.share * spot_response(observed.psf)
        given = Comparison(
            view(data),
            view(fitted),
            noise.scaled(excess**2),
            variances,
            response=response,
            lowest=self._floor.lowest if self._floor else -math.inf,
            smoothing=self.strength / best if (best := self.measured.best_amounts[0]) else None,
        )
        return judged(examine(given, image_locator(observed.geometry, context)), units.scale)

    def release(self) -> None:
        """Free the working copies, to make room for the output."""
        del self._observed.data, self._observed.blur, self._observed.estimate

    def write(self, image: Array, out: Array) -> None:
        self._observed.units.store(image, out, less=self.background)
        if self._observed.seams is not None:
            out *= self._observed.seams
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
