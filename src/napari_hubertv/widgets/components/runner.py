"""Runs a task for a panel, and adds its result with the report."""

import math
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from napari.layers import Image

from ...core import Arguments, Report, Result, check_memory
from ...core.outcome import outcome
from ...core.result import history_of
from ...core.warnings import warning_lines
from ...io.images.casting import cast_result, output_type
from .. import controls
from ..base import Action, LayerWidget
from . import destination, summary
from .convergence import ConvergenceMonitor
from .form import ParameterForm
from .plan import Origin, Plan, Planner
from .recipes import RecipeControls
from .sweep import Sweep
from .twin_button import twin_button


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
        tooltip = "Try seven strengths, from a quarter to four times the present one."
        self.sweep = Sweep(panel, form, "strength", "Sweep strengths", tooltip, plan)

    def assemble(
        self, basic: Sequence[Any], expert: Sequence[Any], explore: Sequence[Any] = ()
    ) -> None:
        """Lay the panel out, and start compiling."""
        form = self._form
        amounts = [form.rows["strength"], form.rows["delta"]]
        self.expert: list[Any] = [*amounts, *expert, form.add("nan_policy")]
        sections = {
            "Expert settings": [*self.expert, *[self.dtype] * form.task.overlays_data],
            "Explore": [*explore, self.sweep.start, self.sweep.adopt],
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
        watched = "callback" in self._form.task.parameters
        work = partial(plan.call, callback=self.monitor.begin(plan)) if watched else plan.call
        finish = partial(self._finish, plan, Origin(weakref.ref(layer), plan.call))
        dtype = self._type(layer)
        return Action(lambda: cast_result(work(), dtype), finish)

    def _type(self, layer: Image) -> Any:
        return output_type(self.dtype.value, layer.dtype)

    def _prepare(self, layer: Image) -> Action:
        plan, folder = self._plan(layer), self.destination.folder
        if folder is not None:
            finish = partial(self._finish, plan, Origin(weakref.ref(layer), plan.call))
            how = (folder, self._type(layer), history_of(layer.metadata.get("hubertv")))
            return Action(partial(destination.write, plan, *how), finish)
        if self._form.task.tiling:
            self._check_room(plan.call.load()[0])
        return self.action(layer, plan)

    def _check_room(self, data: Any) -> None:
        remedy = f"Choose an OME-Zarr folder under {destination.SECTION}, to solve it in tiles."
        try:
            check_memory(4 * math.prod(data.shape), remedy)
        except ValueError:
            self._panel.folds[destination.SECTION].expand(animate=False)
            raise

    def _finish(self, plan: Plan, origin: Origin, result: Result) -> None:
        report, shown = result.report, plan.as_layer_data(result.image)
        lines = [outcome(report), *self._summarise(report), *warning_lines(report)]
        settings = plan.settings_for(shown)
        if report.stop_reason == "callback":
            settings["name"] += " (not converged)"
        if isinstance(result, destination.StoredResult):
            settings |= {"data": result.levels, "multiscale": True}
            lines.append(f"Written to {result.path}.")
        self._form.show_chosen(report.parameters)
        layer = plan.add_layer(self._panel.viewer, result, shown, settings, origin)
        self.recipes.result = weakref.ref(layer)
        self.compare.visible = True
        self._panel.say("\n".join(lines))
