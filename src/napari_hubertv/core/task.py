"""A task: all that the package knows of one of its functions."""

import functools
import inspect
import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Concatenate, Generic, Literal, NamedTuple, ParamSpec

import numpy as np

from . import blas, inputs
from .arrays import Array
from .check import Check, faults
from .context import Context
from .gauge import Span, counting
from .memory import check_memory
from .outcome import has_run_long_enough
from .parameters import Parameter, parameters_of
from .result import Report, Result
from .tiling import Tiling

Signature = ParamSpec("Signature")
Arguments = dict[str, Any]


@dataclass
class History:
    """Of a solver's run, with an entry for each iteration. By default, of a direct solver's."""

    objectives: list[float]
    residuals: list[float] = field(default_factory=lambda: [0.0])
    stop_reason: str = "exact"
    iterations: list[int] = field(default_factory=list)
    """How many each channel took."""


@dataclass(frozen=True)
class Solution:
    """What a task's function returns, and `Task.run` makes the report from."""

    image: Array
    solver: str
    history: History
    used_as: Arguments = field(default_factory=dict)
    """The arguments that were used otherwise than they were given, such as "auto"."""
    noise: list[dict[str, Any]] = field(default_factory=list)
    error_bound: float | None = None
    extras: dict[str, Array] = field(default_factory=dict)
    unused: Collection[str] = ()
    """The parameters that had no bearing on this run, and that the report leaves out."""
    check: list[Check] = field(default_factory=list)


class Curve(NamedTuple):
    x: Array
    measured: Array
    model: Array


class NoiseCurves(NamedTuple):
    variance: Curve
    """Against intensity."""
    spectra: dict[int, Curve]
    """Power against cycles a sample, by the image's axis. White noise has 1 throughout."""


class RemovedPart(NamedTuple):
    """What a result leaves unexplained of its data."""

    image: Array
    """In noise levels, each of its own place."""
    level: float
    """Its RMS."""
    noise: Sequence[NoiseCurves] = ()
    """For each channel of an image, the noise that it was divided by."""
    check: Sequence[Check] = ()
    """Made now, for an image whose report has none."""


@dataclass(frozen=True, kw_only=True)
class Task(Generic[Signature]):
    function: Callable[Concatenate[Context, Signature], Solution]
    """It takes a `Context`, the data, and the parameters, which `Parameter.check` has passed."""
    command: str
    summary: str
    """A line for the command line's help."""
    suffix: str
    """Of a result's name."""
    opener: Literal["image", "sinogram", "kspace"] = "image"
    """Which of `io.task_inputs` makes its data of a file."""
    overlays_data: bool = True
    """Whether its result has a value for each sample of its data, and so lies over them."""
    needs_phase: bool = False
    """Whether its data are always complex."""
    over_time: bool = False
    """Whether its data are a series: k-space over time, or a real time-lapse."""
    tiling: type[Tiling] | None = None
    removed_part: Callable[[Arguments, Array, Array], RemovedPart]
    """Of the arguments as used, the result and the data."""
    report_warnings: Callable[[Report], Iterable[str]] | None = None
    """The warnings that rest on a report's figures, which for tiles are known only at the end."""
    remarks: Callable[[Report], Iterable[str]] = lambda _report: ()
    """What the data were taken for, which a front end says after every run."""
    extras: Mapping[str, str] = field(default_factory=dict)
    """Those that are saved beside the result, with the argument that asks for each."""
    stages: Callable[[Arguments], Mapping[str, Span]] = lambda _arguments: {"Solving": (0, 1)}
    """Those that take most of a run's time, for a progress bar."""
    warmup_calls: Sequence[Arguments] = ()
    """Of small runs that between them compile its usual kernels, the widget's default first."""

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Less the data."""
        return parameters_of(self.function)

    @functools.cached_property
    def signature(self) -> inspect.Signature:
        """As a caller sees it."""
        _context, *given = inspect.signature(self.function).parameters.values()
        return inspect.Signature(given, return_annotation=Result)

    def bind(self, /, *given: Any, **named: Any) -> tuple[Any, Arguments]:
        """The data, and all the other arguments, checked and with their defaults."""
        call = self.signature.bind(*given, **named)
        call.apply_defaults()
        (_, data), *rest = call.arguments.items()
        return data, {name: self.parameters[name].check(value) for name, value in rest}

    def run(self, data: Any, arguments: Arguments, context: Context) -> Result:
        """All at once, in memory."""
        started, (data, arguments) = time.perf_counter(), self.bind(data, **arguments)
        with counting(self.stages(arguments)), blas.one_thread():
            solution = self.function(context, data, **arguments)
        used_as, history = solution.used_as, solution.history
        used = {
            name: used_as[name] if name in used_as else parameter.describe(arguments[name])
            for name, parameter in self.parameters.items()
            if name not in (*solution.unused, "callback")
            and (name in used_as or not parameter.required)
        }
        report = Report(
            task=self.name,
            solver=solution.solver,
            parameters=used,
            noise=solution.noise,
            iterations=len(history.residuals),
            objective_history=history.objectives,
            residual_history=history.residuals,
            error_bound=solution.error_bound,
            converged=history.stop_reason in ("tolerance", "exact"),
            stop_reason=history.stop_reason,
            seconds=time.perf_counter() - started,
            check=solution.check,
        )
        report = self.with_warnings(report, context.warnings, arguments)
        return Result(solution.image, report, solution.extras)

    def with_warnings(self, report: Report, noticed: Iterable[str], asked: Arguments) -> Report:
        """With those that were ``noticed`` on the way, and those that its figures call for.

        A result that fails its check is a warning only if the strength was left to us.
        """
        strength = asked.get("strength")
        each = strength if isinstance(strength, list | tuple) else [strength]
        if any(isinstance(one, str) for one in each) and has_run_long_enough(report):
            noticed = [*noticed, *faults(report.check)]
        report_warnings = self.report_warnings(report) if self.report_warnings else ()
        return replace(report, warnings=list(dict.fromkeys([*noticed, *report_warnings])))

    def examine(self, report: Report, image: Any, data: Any, arrays: Arguments) -> RemovedPart:
        """``arrays`` are the arguments that the report only describes, such as the PSF."""
        if report.region and np.shape(data) != np.shape(image):
            data, arrays = _within(report.region, data, arrays)
        size = math.prod(np.shape(data))
        check_memory(48 * size, "Inspect a run on a crop, or on a coarser level.")
        used = report.parameters | arrays
        if missing := [name for name, value in used.items() if inputs.is_description(value)]:
            raise ValueError(
                f"This needs the {missing[0]} of the run, which a file does not keep. Save the "
                "result's recipe, and run it again."
            )
        return self.removed_part(used, np.asarray(image), np.asarray(data))

    def warm_up(self) -> list[Result]:
        counts = np.random.default_rng(0).poisson(np.linspace(1, 50, 64), (8, 8, 64))
        data = counts.astype(np.complex64) if self.needs_phase else counts
        return [self.run(data, arguments, Context()) for arguments in self.warmup_calls]


def _within(region: list[list[int]], data: Any, arrays: Arguments) -> tuple[Any, Arguments]:
    """The data, and the arrays that have a value for each of its samples, cut to a region."""
    box = tuple(slice(*ends) for ends in region)
    if len(box) != np.ndim(data):
        raise ValueError("The source has other axes than the result. Choose its own source.")
    along = {
        name: each[box]
        for name, each in arrays.items()
        if name == "weights" and np.shape(each) == np.shape(data)
    }
    return data[box], arrays | along
