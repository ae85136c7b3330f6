"""The controls that choose a measurement, and show and save it."""

import csv
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image, Labels

from ...io.batch_table import as_text
from ...io.files import replacing
from .. import controls
from ..base import Action, LayerWidget
from ..components.plots import Plot
from . import measuring, resolution
from .measuring import Drawing, Measurement, Target
from .pairing import roles_in_run
from .views import Views
from .volume import Volume

TOOLS = {
    "nothing": None,
    "a profile: drag a line": "line",
    "a spot: click on it": "spot",
    "a region's mean: drag it": "ellipse",
    "a label's mean: click on it": "label",
    "resolution: the source split": "split",
    "resolution: two exposures": "exposures",
}
RESOLUTIONS = {"split": resolution.of_halves, "exposures": resolution.of_exposures}


class Tools:
    def __init__(self, panel: LayerWidget, views: Views, pair: Callable[[], list[Any]]) -> None:
        self._panel, self._views, self._pair = panel, views, pair
        self.tool = controls.choice(
            "Measure",
            "What to measure, in both layers at once.",
            list(TOOLS.items()),
            nullable=False,
        )
        self.labels = panel.layer_choice(
            "Labels", "A Labels layer with the regions.", kinds=(Labels,)
        )
        self.along = controls.choice(
            "Over", "The axis of the trace.", [("time", True), ("depth", False)]
        )
        self.relative = CheckBox(text="As ΔF/F", tooltip="The change over the trace's baseline.")
        self.in_3d = CheckBox(
            text="In 3-D", tooltip="By shells, which average over all directions."
        )
        self.plot = Plot(panel.viewer, "", ("", ""))
        self.export = controls.button("Export as CSV…", "Save the measurement.", self._export)
        self.latest: Measurement | None = None
        self.rows = [self.tool, self.labels, self.along, self.relative, self.in_3d]
        self.tool.changed.connect(self._take_up_the_tool)
        for option in (self.along, self.relative, self.in_3d):
            option.changed.connect(self._repeat)
        views.canvas.drawn.connect(self._after_a_gesture)

    def reset(self) -> None:
        """For other layers, which the last measurement says nothing of."""
        self._forget()
        tool, canvas, volumes = self.tool.value, self._views.canvas, self._views.volumes
        is_movie = bool(volumes) and volumes[-1].time_axis is not None
        is_trace, self.along.value = tool in ("ellipse", "label"), is_movie
        self.along.visible = is_trace and is_movie and canvas.has_depth
        self.relative.visible, self.labels.visible = is_trace, tool == "label"
        self.in_3d.visible = tool in RESOLUTIONS and canvas.has_depth
        # The views would otherwise move under the pointer whenever a plot came or went.
        policy = self.plot.native.sizePolicy()
        policy.setRetainSizeWhenHidden(tool not in (None, "spot"))
        self.plot.native.setSizePolicy(policy)

    def prepare(self, _layer: Image) -> Action:
        self._forget()
        views, tool = self._views, self.tool.value
        if not views.volumes or tool is None:
            raise ValueError("Choose two layers that can be compared, and what to measure.")
        targets = list(map(Target, views.volumes, views.frames))
        place, drawing = views.canvas.crosshair.copy(), views.canvas.drawing
        trace = partial(
            measuring.trace, targets, over_time=self.along.value, relative=self.relative.value
        )
        work: Callable[[], Measurement]
        if tool in RESOLUTIONS:
            work = RESOLUTIONS[tool](self._pair(), targets, place, self.in_3d.value)
        elif tool == "spot":
            normal = drawing.normal if drawing else 0
            work = partial(measuring.spot, targets, Drawing(normal, place, place), views.slab)
        elif tool == "label":
            if self.labels.value is None:
                raise ValueError("Choose a Labels layer.")
            volume = Volume.of(
                views.viewer, self.labels.value, known_roles=roles_in_run(self._pair()[1])
            )
            labels = Target(volume, volume.frame_at(views.viewer.dims.point))
            work = lambda: trace(measuring.label(labels, place))  # noqa: E731
        elif drawing is None:
            raise ValueError("Drag in any view to draw it.")
        elif tool == "line":
            work = partial(measuring.profile, targets, drawing.moved_to(place), views.slab)
        else:
            work = partial(trace, measuring.ellipse(drawing.moved_to(place), views.slab))
        return Action(work, self._show)

    def _take_up_the_tool(self) -> None:
        tool, canvas = self.tool.value, self._views.canvas
        canvas.shape, canvas.drawing = tool if tool in ("line", "ellipse") else None, None
        self._panel.cancel()
        self.reset()
        if tool == "label" and self.labels.value is None:
            self.labels.value = self.labels.choices[-1]
        canvas.update()

    def _after_a_gesture(self) -> None:
        if self.tool.value not in (None, *RESOLUTIONS):
            self._panel.run()

    def _repeat(self) -> None:
        if self.latest:
            self._panel.run()

    def _forget(self) -> None:
        if self.latest:
            self._panel.say("")
        self.latest, self.export.enabled = None, False
        self.plot.native.setVisible(False)

    def _show(self, found: Measurement) -> None:
        self.latest, self.export.enabled = found, True
        if found.axis:
            places, *curves = np.transpose(found.rows)
            names = ("result", "source") if len(curves) == 2 else ()
            self.plot.label(found.header[0], found.axis)
            self.plot.show(*curves[::-1], places=places, names=names, levels=found.levels[::-1])
            self.plot.native.setVisible(True)
        if found.place is not None:
            self._views.point_at(found.place)
        self._panel.say(found.text)

    def _export(self) -> None:
        if (found := self.latest) is None:
            return
        if path := controls.ask_for_file(self.export, "CSV (*.csv)", "measurement.csv"):
            with self._panel.explaining("Cannot save."):
                _save(path, found)


def _save(path: str, found: Measurement) -> None:
    first, *others = found.header
    header = [first, *(f"{each} ({found.axis})" if found.axis else each for each in others)]
    with replacing(path) as draft, open(draft, "w", newline="", encoding="utf-8-sig") as file:
        csv.writer(file).writerows(map(as_text, row) for row in (header, *found.rows))
