"""A sweep: results for several values of one setting, as one layer with a slider, and a button that
takes the value shown."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image

from ...core import Result
from ...core.gauge import portion
from ...core.warnings import warning_lines
from .. import controls, layers
from ..base import Action, LayerWidget
from .form import ParameterForm
from .plan import Plan, Planner

SWEEP_MARK = "hubertv_sweep"
STRENGTHS = 2.0 ** (np.arange(-3, 4) * 2 / 3)  # from a quarter to four times the present one


@dataclass(frozen=True, kw_only=True)
class SweepResult(Result):
    """The image has a first axis over ``values``. The report is that of the one at ``start``."""

    values: list[Any]
    start: int
    fixed: dict[str, Any] = field(default_factory=dict)
    """Automatic values that were held, and that a run would choose afresh."""


def _sweep_strength(solve: Callable[..., Result]) -> SweepResult:
    middle = solve()
    used, start = middle.report.parameters, len(STRENGTHS) // 2
    if not np.any(used.get("strength", 0)):
        raise ValueError("There is no strength to vary. Type one, or choose a method that has one.")
    values = np.multiply.outer(STRENGTHS, used["strength"]).tolist()
    fixed = {"delta": used["delta"]} if "delta" in used else {}
    images = [
        middle.image if index == start else solve(strength=value, **fixed).image
        for index, value in enumerate(values)
    ]
    return SweepResult(np.array(images), middle.report, values=values, start=start, fixed=fixed)


def _stacked(
    frames: Any, settings: dict[str, Any], title: str, ndim: int
) -> tuple[Any, dict[str, Any]]:
    """With one more axis than ``ndim``, which gives the sweep a slider of its own."""
    spare = max(ndim - len(settings["scale"]), 0)
    fillers = {
        "scale": (1, settings["scale"][0]),
        "translate": (0, 0),
        "units": (settings["units"][0],) * 2,
        "axis_labels": (title, "z"),
    }
    longer = {key: (one, *[rest] * spare, *settings[key]) for key, (one, rest) in fillers.items()}
    return np.expand_dims(frames, tuple(range(1, spare + 1))), settings | longer


class Sweep:
    def __init__(
        self,
        panel: LayerWidget,
        form: ParameterForm,
        setting: str,
        text: str,
        tooltip: str,
        plan: Planner,
        vary: Callable[[Plan], Callable[[], SweepResult]] = lambda plan: partial(
            _sweep_strength, plan.trial or plan.call
        ),
    ) -> None:
        """``vary`` gives the work of running a trial's plan for each value."""
        self._panel, self._form, self._setting = panel, form, setting
        self._plan, self._vary = plan, vary
        self._viewer = viewer = panel.viewer
        self._number = form.numbers[setting]
        self._layer: Image | None = None
        self.title = self._number.label.lower()
        tooltip += f"\nScroll through them with the '{self.title}' slider."
        self.start = panel.starter(text, tooltip, self._prepare)
        tooltip = f"Take the {self.title} that the sweep now shows."
        self.adopt = controls.button("", tooltip, self._adopt)
        viewer.dims.events.point.connect(self.refresh)
        viewer.layers.events.removed.connect(self.refresh)

    def _prepare(self, layer: Image) -> Action:
        others = (each for each in self._viewer.layers if SWEEP_MARK not in each.metadata)
        plan = self._plan(layer, trial=True)
        ndim = max([layer.ndim, *(each.ndim for each in others)])
        self._channel = self._form.channel
        finish = partial(self._finish, plan, f"{layer.name} {self.title} sweep", ndim)
        return Action(portion(0, 0)(self._vary(plan)), finish)

    def _finish(self, plan: Plan, name: str, ndim: int, swept: SweepResult) -> None:
        self._form.show_chosen(swept.report.parameters)
        frames = np.array([plan.as_layer_data(image) for image in swept.image])
        settings = plan.settings_for(frames[swept.start]) | {"name": name}
        layer = plan.add_layer(self._viewer, swept, *_stacked(frames, settings, self.title, ndim))
        self._layer, layer.metadata[SWEEP_MARK] = layer, {self._setting: swept.values}
        self._values, self._fixed = swept.values, swept.fixed
        self._viewer.dims.set_point(self._viewer.dims.ndim - layer.ndim, swept.start)
        self.refresh()
        advice = f"Move the '{self.title}' slider to the best image, and use it."
        self._panel.say("\n".join([advice, *warning_lines(swept.report)]))

    def refresh(self) -> None:
        shown = self._shown()
        self.adopt.visible = shown is not None
        if shown is not None:
            self.adopt.text = f"Use this one: {self._number.format(np.ravel(shown)[0])}"

    def _adopt(self) -> None:
        for name, value in {self._setting: self._shown(), **self._fixed}.items():
            self._form.numbers[name].set_channel(*self._channel, value)

    def _shown(self) -> Any:
        if self._layer is None or self._layer not in self._viewer.layers:
            self._layer = None
            return None
        index = int(layers.slider_place(self._viewer, self._layer)[0])
        return self._values[min(max(index, 0), len(self._values) - 1)]
