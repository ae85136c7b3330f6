"""The controls that choose a measurement, and show and save it."""

import csv
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, PushButton
from napari.layers import Image, Labels

from ...core import Array, Context
from ...estimation.measurements import split_in_two
from ...io.batch_table import as_text
from ...io.files import replacing
from ...io.recipes import Recipe
from ...tasks.registry import TASKS
from .. import controls
from ..base import Action, LayerWidget
from ..components.plan import ORIGINS
from ..components.plots import Plot
from . import measuring
from .measuring import Measurement, Target
from .views import Views
from .volume import Volume, made_from

TOOLS = {
    "nothing": None,
    "a profile: drag a line": "line",
    "a spot: click on it": "spot",
    "a region's mean: drag it": "ellipse",
    "a label's mean: click on it": "label",
    "resolution: the source split": "split",
    "resolution: two exposures": "exposures",
}
SPLIT = "Each half is like half the exposure. For the result, one half was restored."
FLATTERED = "Both are restored, which can flatter the figure. Split the source for a safer one."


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
        self.plot = Plot(panel.viewer, "Result, and source (dashed)", ("", ""))
        self.export = PushButton(
            text="Export as CSV…", tooltip="Save the measurement.", enabled=False
        )
        self.latest: Measurement | None = None
        self.rows = [self.tool, self.labels, self.along, self.relative, self.in_3d]
        self.tool.changed.connect(self.show_relevant)
        self.export.clicked.connect(self._export)
        views.canvas.drawn.connect(self._after_a_gesture)

    def show_relevant(self) -> None:
        tool, canvas = self.tool.value, self._views.canvas
        canvas.shape, canvas.drawing = tool if tool in ("line", "ellipse") else None, None
        self.along.visible = self.relative.visible = tool in ("ellipse", "label")
        self.labels.visible, self.in_3d.visible = tool == "label", tool in ("split", "exposures")
        self.plot.native.setVisible(False)
        if pair := self._views.pair:
            self.along.value = pair[1].time_axis is not None
        canvas.update()

    def prepare(self, _layer: Image) -> Action:
        views, tool = self._views, self.tool.value
        if views.pair is None or tool is None:
            raise ValueError("Choose two layers that can be compared, and what to measure.")
        targets, place = list(map(Target, views.pair, views.frames)), views.canvas.crosshair.copy()
        if tool in ("split", "exposures"):
            return Action(self._resolution(targets, place), self._show)
        if tool == "spot":
            return Action(partial(measuring.spot, targets, place), self._show)
        how = (self.along.value, self.relative.value)
        if tool == "label":
            if self.labels.value is None:
                raise ValueError("Choose a Labels layer.")
            volume = Volume.of(views.viewer, self.labels.value)
            labels = Target(volume, volume.frame_at(views.viewer.dims.point))
            return Action(
                lambda: measuring.trace(targets, measuring.label(labels, place), *how), self._show
            )
        if (drawing := views.canvas.drawing) is None:
            raise ValueError("Drag in any view to draw it.")
        if tool == "line":
            return Action(partial(measuring.profile, targets, *drawing[1:]), self._show)
        return Action(
            partial(measuring.trace, targets, measuring.ellipse(*drawing), *how), self._show
        )

    def _resolution(self, targets: list[Target], place: Array) -> Callable[[], Measurement]:
        (source, result), volume = self._pair(), targets[1].volume
        read = partial(measuring.resolution_box, place=place, in_3d=(in_3d := self.in_3d.value))
        restored = ["hubertv" in each.metadata for each in (source, result)]
        if self.tool.value == "exposures":
            origins = [made_from(each) or each for each in (source, result)]
            if origins[0] is origins[1] or restored[0] != restored[1]:
                raise ValueError(
                    "These share their noise, or only one is restored, which would flatter the "
                    "figure. Choose two exposures, or split the source."
                )
            if not np.allclose(targets[0].volume.extent, volume.extent) or any(
                targets[0].volume.lengths != volume.lengths
            ):
                raise ValueError("Two exposures must have the same voxels. Choose another pair.")
            return lambda: measuring.resolution(
                {"The two exposures": list(map(read, targets))}, volume, FLATTERED * restored[0]
            )
        if restored[0]:
            raise ValueError("A restored image cannot be split. Choose the raw one as the source.")
        restore = _restorer(result, targets[0].volume, targets[0].frame) if restored[1] else None

        def work() -> Measurement:
            # A plane is restored with its neighbours, as the result was.
            box = measuring.resolution_box(targets[0], place, in_3d or restore is not None)
            pairs = {targets[0].name: (halves := list(split_in_two(box)))}
            if restore is not None:
                # Two restored halves would also share the detail that the method makes up.
                pairs[targets[1].name] = [restore(halves[0]), halves[1]]
            if not in_3d and len(box) > 1:
                z = round(targets[0].volume.index_of(place)[0])
                z -= int(np.clip(z - len(box) // 2, 0, targets[0].volume.lengths[0] - len(box)))
                at = int(np.clip(z, 0, len(box) - 1))
                pairs = {name: [each[at : at + 1] for each in two] for name, two in pairs.items()}
            return measuring.resolution(pairs, targets[0].volume, SPLIT if restore else "")

        return work

    def _after_a_gesture(self) -> None:
        if self.tool.value in ("line", "spot", "ellipse", "label"):
            self._panel.run()

    def _show(self, found: Measurement) -> None:
        self.latest, self.export.enabled = found, True
        self.plot.native.setVisible(bool(found.axis))
        if found.axis:
            places, *curves = np.transpose(found.rows)
            self.plot.label(found.header[0], found.axis)
            self.plot.show(*curves[::-1], places=places)
        self._panel.say(found.text)

    def _export(self) -> None:
        if self.latest and (
            path := controls.ask_for_file(self.export, "CSV (*.csv)", "measurement.csv")
        ):
            header = [
                f"{each} ({self.latest.axis})" if n and self.latest.axis else each
                for n, each in enumerate(self.latest.header)
            ]
            with (
                self._panel.explaining("Cannot save."),
                replacing(path) as draft,
                open(draft, "w", newline="", encoding="utf-8-sig") as file,
            ):
                csv.writer(file).writerows(
                    [list(map(as_text, row)) for row in (header, *self.latest.rows)]
                )


def _restorer(
    result: Image, volume: Volume, frame: tuple[int, ...]
) -> Callable[[Array], Array] | None:
    """It does to a (z, y, x) part of one channel what made the ``result``, choosing anew what was
    automatic. None if that is not known."""
    recipe, origin = Recipe.of(result.metadata["hubertv"]), ORIGINS.get(result)
    if (
        recipe.task not in TASKS
        or "axes" not in recipe.arguments
        or (recipe.needs and origin is None)
    ):
        return None
    arguments = recipe.adapting().arguments | {
        name: origin.call.arguments[name] for name in recipe.needs if origin
    }
    arguments |= {
        name: None for name in ("channel_axis", "time_axis", "weights") if name in arguments
    }
    arguments |= {"strength": "auto", "delta": "auto", "alpha": False}
    channel = 0 if volume.channel_axis is None else frame[volume.channel_axis]
    for name in ("psf", "background"):
        if isinstance(values := arguments.get(name), list):
            arguments[name] = values[min(channel, len(values) - 1)]
    axes = [axis for axis in volume.space if axis is not None]

    def restore(half: Array) -> Array:
        ordered = (half if len(axes) == 3 else half[0]).transpose(np.argsort(axes))
        whole = np.expand_dims(ordered, [a for a in range(len(volume.shape)) if a not in axes])
        image = TASKS[recipe.task].run(whole, arguments, Context()).image
        return np.asarray(
            image.reshape(ordered.shape).transpose(np.argsort(np.argsort(axes))).reshape(half.shape)
        )

    return restore
