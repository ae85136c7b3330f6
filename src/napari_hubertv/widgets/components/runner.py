"""Runs a task for a panel, and adds its result with the report."""

import math
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from napari.layers import Image

from ...core import Arguments, Report, Result, check_memory
from ...core.gauge import portion
from ...core.inputs import EXPECTED_ERRORS
from ...core.outcome import outcome
from ...core.progress import current_watcher, watching
from ...core.result import history_of
from ...core.sources import lengths_of
from ...core.warnings import warning_lines
from ...io.images.casting import cast_result, output_type
from .. import channels, controls
from ..base import Action, LayerWidget
from . import destination, summary
from .convergence import ConvergenceMonitor
from .form import ParameterForm
from .plan import Call, Origin, Plan, Planner, made_from
from .recipes import RecipeControls
from .sweep import Sweep
from .twin_button import twin_button


class _Job(NamedTuple):
    """The run on one layer."""

    name: str
    plan: Plan
    origin: Origin
    work: Callable[[], Result]


class TaskRunner:
    """It brings the convergence plot, the sweep of strengths, recipes and tiled output."""

    def __init__(
        self,
        panel: LayerWidget,
        form: ParameterForm,
        plan: Planner,
        summarise: Callable[[Report], list[str]] = summary.usual_lines,
        apply: Callable[[Arguments], None] = lambda _: None,
        per_layer: Callable[[], Sequence[Any]] = tuple,
    ) -> None:
        """``apply`` sets the controls outside the ``form`` from a recipe. ``per_layer`` gives those
        that a new source resets, and that a batch should keep."""
        self._panel, self._form, self._plan, self._summarise = panel, form, plan, summarise
        self.channels: Callable[[Image], list[Image]] = lambda layer: [layer]
        """The layers that Run is for, given the source."""
        self.monitor = ConvergenceMonitor(panel)
        self.recipes = RecipeControls(panel, form, apply, per_layer)
        self.destination = destination.Destination()
        self.dtype = controls.choice(
            "Result type",
            "Floating point keeps all that was gained. The source's type makes a smaller file:\n"
            "values are then rounded, and any beyond its range are clipped and counted.",
            [("floating point", None), ("as the source", "same")],
        )
        self.compare = twin_button(panel, lambda: self.recipes.result())
        panel.viewer.layers.events.removed.connect(self._uncover_source)
        tooltip = "Try seven strengths, from a quarter to four times the present one."
        self.sweep = Sweep(panel, form, "strength", "Sweep strengths", tooltip, plan)

    def assemble(
        self,
        basic: Sequence[Any],
        expert: Sequence[Any],
        explore: Sequence[Any] = (),
        region: Sequence[Any] = (),
    ) -> None:
        """Lay the panel out, and start compiling."""
        form = self._form
        amounts = [form.rows["strength"], form.rows["delta"]]
        self.expert: list[Any] = [*amounts, *expert, form.add("nan_policy")]
        sections = {
            "Expert settings": [*self.expert, *[self.dtype] * form.task.overlays_data],
            "Explore": [*explore, self.sweep.start, self.sweep.adopt],
            "Region": region,
            "Recipes": self.recipes.rows,
            destination.SECTION: [self.destination.box] if form.task.tiling else [],
        }
        after_run = [self.monitor.buttons, self.monitor.plot, self.compare]
        self._panel.assemble(self._prepare, [*basic, form.alike], sections, after_run)
        self.compare.visible = False
        self.sweep.refresh()
        self.monitor.end()
        self._panel.start(form.task.warm_up)

    def action(self, layer: Image, plan: Plan) -> Action:
        """For a run into memory."""
        return self._action([self._job(layer, plan, None)])

    def follow_split(self, parts: dict[Image, list[Image]]) -> None:
        if (result := self.recipes.result()) in parts:
            self.recipes.result = weakref.ref(parts[result][0])

    def _prepare(self, source: Image) -> Action:
        folder, jobs = self.destination.folder, []
        chosen = [source] if self.recipes.batch_run.is_running else self.channels(source)
        for layer in chosen:
            with _naming(layer.name if len(chosen) > 1 else ""):
                jobs.append(self._job(layer, self._plan(layer), folder))
        if folder is None and self._form.task.tiling:
            self._check_room(jobs[0].plan.call, len(jobs))
        return self._action(jobs)

    def _job(self, layer: Image, plan: Plan, folder: Path | None) -> _Job:
        dtype = output_type(self.dtype.value, layer.dtype)
        history = history_of(layer.metadata.get("hubertv"))

        def work() -> Result:
            if folder is not None:
                return destination.write(plan, folder, dtype, history)
            is_watched = "callback" in self._form.task.parameters
            result = plan.call(callback=self.monitor.begin(plan)) if is_watched else plan.call()
            return cast_result(result, dtype)

        return _Job(layer.name, plan, Origin(weakref.ref(layer), plan.call), work)

    def _action(self, jobs: list[_Job]) -> Action:
        def work() -> list[Result]:
            if len(jobs) == 1:
                return [jobs[0].work()]
            return [_one_of_several(job, index, len(jobs)) for index, job in enumerate(jobs)]

        return Action(work, lambda results: self._finish(jobs, results))

    def _check_room(self, call: Call, count: int) -> None:
        remedy = f"Choose an OME-Zarr folder under {destination.SECTION}, to solve it in tiles."
        shape = call.load()[0].shape if call.region is None else lengths_of(call.region)
        try:
            check_memory(4 * count * math.prod(shape), remedy)
        except ValueError:
            self._panel.folds[destination.SECTION].expand(animate=False)
            raise

    def _finish(self, jobs: list[_Job], results: list[Result]) -> None:
        run, said, made = uuid.uuid4().hex, [], {}
        for job, result in zip(jobs, results, strict=True):
            said.append(f"{job.name}: " * (len(jobs) > 1) + "\n".join(self._lines(job, result)))
            made[job.origin.source()] = self._add_layer(job, result, run)
        self._show_chosen(added := list(made.values()))
        self.recipes.result = weakref.ref(made.get(self._panel.source.value, added[0]))
        self.compare.visible = True
        self._panel.say("\n\n".join(said))

    def _lines(self, job: _Job, result: Result) -> list[str]:
        report = result.report
        lines = [outcome(report), *self._summarise(report), *warning_lines(report)]
        if report.region:
            lines.append(summary.region_line(report.region, job.plan.settings["axis_labels"]))
        if isinstance(result, destination.StoredResult):
            lines.append(f"Written to {result.path}.")
        return lines

    def _add_layer(self, job: _Job, result: Result, run: str) -> Image:
        shown = job.plan.as_layer_data(result.image)
        settings = job.plan.settings_for(shown)
        if result.report.stop_reason == "callback":
            settings["name"] += " (not converged)"
        if isinstance(result, destination.StoredResult):
            settings |= {"data": result.levels, "multiscale": True}
        if (source := job.origin.source()) is not None and self._form.task.overlays_data:
            place = channels.derived_place(source, self._form.task.name, run)
            settings["metadata"] = settings.get("metadata", {}) | place
        return job.plan.add_layer(self._panel.viewer, result, shown, settings, job.origin)

    def _uncover_source(self, event: Any) -> None:
        """A channel is hidden when its result arrives, and the screen would stay dark."""
        source, sources = made_from(event.value), map(made_from, self._panel.viewer.layers)
        if source is not None and source.blending == "additive" and source not in sources:
            source.visible = True

    def _show_chosen(self, made: list[Image]) -> None:
        """Of several channels, a number for each that the file has."""
        used = [each.metadata["hubertv"]["parameters"] for each in made]
        places = list(filter(None, map(channels.place_of, made)))
        if len(places) < 2:
            self._form.show_chosen(used[0])
            return
        by_number = {place.number: each for place, each in zip(places, used, strict=True)}
        every = [by_number.get(number, {}) for number in range(places[0].channels)]
        names = self._form.numbers
        self._form.show_chosen({name: [e.get(name, "auto") for e in every] for name in names})


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """An error in one of several channels says in which."""
    try:
        yield
    except EXPECTED_ERRORS as error:
        if not name:
            raise
        raise ValueError(f"{name}: {error}") from error


def _one_of_several(job: _Job, index: int, count: int) -> Result:
    tell = current_watcher() or (lambda *_: None)
    named = watching(lambda stage, done: tell(f"{job.name}: {stage}", done))
    with _naming(job.name), named, portion(index / count, (index + 1) / count):
        return job.work()
