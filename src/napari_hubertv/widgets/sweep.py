"""A sweep: results for several values of one setting, as one layer with a slider, and a button that
takes the value shown."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import napari
import numpy as np
from magicgui.widgets import PushButton
from napari.layers import Image

from napari_hubertv.result import Result
from napari_hubertv.widgets import controls, layers

STRENGTHS = 2.0 ** (np.arange(-3, 4) * 2 / 3)  # from a quarter to four times the present one


@dataclass(frozen=True, kw_only=True)
class Swept(Result):
    """The image has a first axis over ``values``. The report is that of the one at ``start``."""

    setting: str
    values: list[Any]
    start: int
    fixed: dict[str, Any] = field(default_factory=dict)
    """Automatic values that were held, and that a run would choose afresh."""


def sweep_strength(solve: Callable[..., Result]) -> Swept:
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
    return Swept(
        np.array(images), middle.report, setting="strength", values=values, start=start, fixed=fixed
    )


def stacked(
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
    longer = {
        key: (first, *[rest] * spare, *settings[key]) for key, (first, rest) in fillers.items()
    }
    return np.expand_dims(frames, tuple(range(1, spare + 1))), settings | longer


class SweepControls:
    def __init__(
        self,
        viewer: napari.Viewer,
        numbers: dict[str, controls.AutoNumber],
        setting: str,
        text: str,
        tooltip: str,
    ) -> None:
        self._viewer, self._numbers, self._number = viewer, numbers, numbers[setting]
        self._layer: Image | None = None
        self.title = self._number.label.lower()
        self.start = PushButton(
            text=text, tooltip=f"{tooltip}\nScroll through them with the '{self.title}' slider."
        )
        self.adopt = PushButton(tooltip=f"Take the {self.title} that the sweep now shows.")
        self.adopt.clicked.connect(self._adopt)
        viewer.dims.events.point.connect(self.refresh)
        viewer.layers.events.removed.connect(self.refresh)

    def follow(self, layer: Image, swept: Swept) -> None:
        self._layer, layer.metadata["hubertv_sweep"] = layer, {swept.setting: swept.values}
        self._values, self._fixed = swept.values, swept.fixed
        self._viewer.dims.set_point(self._viewer.dims.ndim - layer.ndim, swept.start)
        self.refresh()

    def refresh(self) -> None:
        shown = self._shown()
        self.adopt.visible = shown is not None
        if shown is not None:
            self.adopt.text = f"Use this one: {self._number.format(np.ravel(shown)[0])}"

    def _adopt(self) -> None:
        self._number.set(self._shown())
        for name, value in self._fixed.items():
            self._numbers[name].set(value)

    def _shown(self) -> Any:
        if self._layer is None or self._layer not in self._viewer.layers:
            self._layer = None
            return None
        index = int(layers.slider_place(self._viewer, self._layer)[0])
        return self._values[min(max(index, 0), len(self._values) - 1)]
