"""The Twin slicer widget."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, PushButton, Select, SpinBox
from napari.layers import Image
from qtpy.QtWidgets import QBoxLayout

from ...io.files import replacing
from .. import controls, layers
from ..base import LayerWidget
from ..docking import FLOATS
from ..twin.cutting import CuttingPlane
from ..twin.tools import Tools
from ..twin.views import Views, go_to
from ..twin.volume import made_from, matched

MODES = {
    "side by side": "side",
    "under a curtain": "curtain",
    "the removed part": "removed",
    "blinking": "blink",
}
FIGURE_SCALE, FIGURE_DPI = 3, 300
FOLLOWED = (
    "data",
    "contrast_limits",
    "colormap",
    "gamma",
    "scale",
    "translate",
    "affine",
    "rotate",
    "units",
    "name",
)


class TwinSlicerWidget(LayerWidget):
    def build(self) -> None:
        self.source.label, self.source.tooltip = "Result", "The layer on the right."
        self.original = self.layer_choice("Source", "The layer on the left.", optional=False)
        self.mode = controls.choice(
            "Compare", "Drag the curtain's line to move it.", list(MODES.items())
        )
        depths = [("one plane", 0), ("maximum of a slab", 1), ("maximum of all", 2)]
        self.depth = controls.choice("Show", "What each view shows along its depth.", depths)
        self.slab = SpinBox(
            label="Slab, planes",
            value=5,
            min=2,
            max=10_000,
            tooltip="Its thickness. The side views take one as thick.",
        )
        contrasts = [("the same in both", True), ("matched by percentile", False)]
        self.contrast = controls.choice(
            "Contrast",
            "Deconvolution raises peaks, so shapes are easier to compare if it is matched.",
            contrasts,
        )
        self.overlay = CheckBox(
            text="Overlay channels",
            value=True,
            tooltip="Add the file's other channels, if they have results too.",
        )
        self.cutting = CheckBox(
            text="Cut napari's 3-D view",
            tooltip="The source is left of the crosshair, and the result right of it.\n"
            "Drag with Alt in napari's view to move the plane.",
        )
        self.places = Select(
            label="Signal lost",
            allow_multiple=False,
            choices=lambda _box: self._lost(),
            tooltip="Where the check found it. Click one to go there.",
        )
        self.places.native.setMaximumHeight(80)
        self.whole = PushButton(
            text="Show all", tooltip="Undo the zoom. The wheel zooms, and the right button pans."
        )
        self.save = PushButton(
            text="Save figure…", tooltip="The views as they are, with a scale bar."
        )
        self.run_button.text, self.run_button.tooltip = (
            "Measure",
            "Measure again, at the crosshair.",
        )

        self.views = Views(self)
        self.tools = Tools(self, self.views, self._pair)
        self._plane, self._watched = CuttingPlane(self.viewer, self._move_plane), list[Any]()
        self._is_closed = False
        looks = [self.mode, self.depth, self.slab, self.contrast]
        basic = [
            self.original,
            *looks,
            self.overlay,
            self.cutting,
            self.places,
            controls.row(self.whole, self.save),
            *self.tools.rows,
        ]
        self.source_changed.connect(self._offer_source)
        self.assemble(self.tools.prepare, basic, {}, [self.tools.plot, self.tools.export])
        layout = self.native.layout()
        layout.setDirection(QBoxLayout.Direction.LeftToRight)
        layout.itemAt(layout.count() - 1).widget().setMaximumWidth(controls.LEAST_WIDTH + 20)
        layout.insertWidget(0, self.views.canvas, 1)
        self.native.setProperty(FLOATS, True)

        for control in looks:
            control.changed.connect(self._restyle)
        for signal in (
            self.original.changed,
            self.overlay.changed,
            self.viewer.layers.events.removed,
            self.viewer.layers.events.inserted,
        ):
            signal.connect(self._compare)
        self.cutting.changed.connect(self._cut)
        self.viewer.dims.events.point.connect(self._follow_crosshair)
        self.places.native.itemClicked.connect(lambda _item: self._go())
        self.whole.clicked.connect(self.views.canvas.fit)
        self.save.clicked.connect(self._save)
        self.closed.connect(self._close)
        if results := [each for each in self.source.choices if self.follows(each)]:
            active = self.viewer.layers.selection.active
            self.source.value = active if active in results else results[-1]
        self._offer_source()
        self._restyle()

    def follows(self, layer: Image) -> bool:
        return "hubertv" in layer.metadata and not layers.is_accessory(layer)

    def _describe_source(self) -> None:
        """It would clear the reason why two layers cannot be compared."""
        super()._describe_source()
        if self._worker is None and self.views.pair is None:
            self._compare()

    def _pair(self) -> list[Any]:
        return [self.original.value, self.source.value]

    def _offer_source(self, *_: Any) -> None:
        """What it was made from, or for a scan's image another of its shape."""
        result: Any = self.source.value
        if result is not None:
            with self.original.changed.blocked():
                self.original.reset_choices()
                others: list[Any] = [each for each in self.original.choices if each is not result]
                alike = [
                    each
                    for each in others
                    if each.data.shape == result.data.shape
                    and each.axis_labels == result.axis_labels
                ]
                self.original.value = (
                    made_from(result) if made_from(result) in alike else [*alike, result][0]
                )
        self._compare()
        self.tools.show_relevant()

    def _compare(self, *_: Any) -> None:
        pair = [each for each in self._pair() if each in self.viewer.layers and not self._is_closed]
        if pair != self._watched:
            self.cutting.value = False
            self._watch(pair)
            self.places.reset_choices()
        self.places.visible = bool(self.places.choices)
        was_refused, volumes = self.views.pair is None, None
        if len(pair) == 2:
            with self.explaining("Cannot compare."):
                volumes = matched(self.viewer, pair, self.overlay.value)
                if was_refused:
                    self.say("")
        self.views.show(volumes, (pair[0].name, pair[1].name) if volumes else ("", ""))
        self.cutting.enabled = bool(
            volumes and volumes[1].space[0] is not None and pair[0] is not pair[1]
        )

    def _watch(self, pair: list[Any]) -> None:
        for group, action in ((self._watched, "disconnect"), (pair, "connect")):
            for layer in group:
                for name in (each for each in FOLLOWED if hasattr(layer.events, each)):
                    getattr(getattr(layer.events, name), action)(self._compare)
        self._watched = pair

    def _restyle(self) -> None:
        views, refit = self.views, (self.views.mode == "side") != (self.mode.value == "side")
        step = abs(views.pair[1].spacing[0 if views.canvas.has_depth else 1]) if views.pair else 1
        views.mode, views.is_shared = self.mode.value, self.contrast.value
        views.slab = (0, (self.slab.value - 1) * step, np.inf)[self.depth.value]
        self.slab.visible = self.depth.value == 1
        views.restyle(refit)

    def _cut(self) -> None:
        self._plane.begin(self._pair()) if self.cutting.value else self._plane.end()
        self._follow_crosshair()

    def _follow_crosshair(self) -> None:
        if self.cutting.value:
            self._plane.put_at(self.viewer.dims.point[-1])

    def _move_plane(self, distance: float) -> None:
        self.viewer.dims.set_point(self.viewer.dims.ndim - 1, self.viewer.dims.point[-1] + distance)

    def _lost(self) -> list[tuple[str, tuple[int, int]]]:
        return [
            (f"{tuple(place['position'])}: {place['height']:.3g} high", (channel, number))
            for channel, check in enumerate(self._checks())
            for number, place in enumerate(check["places"])
        ]

    def _checks(self) -> list[Any]:
        report = None if self.source.value is None else self.source.value.metadata.get("hubertv")
        return list(report.get("check") or ()) if isinstance(report, dict) else []

    def _go(self) -> None:
        if self.views.pair and self.places.value:
            channel, number = self.places.value[0]
            go_to(
                self.viewer,
                self.views.pair[1],
                self._checks()[channel]["places"][number]["position"],
            )

    def _save(self) -> None:
        if path := controls.ask_for_file(self.save, "PNG (*.png);;TIFF (*.tif)", "figure.png"):
            figure = self.views.canvas.figure(FIGURE_SCALE)
            figure.setDotsPerMeterX(dots := round(FIGURE_DPI / 0.0254))
            figure.setDotsPerMeterY(dots)
            with self.explaining("Cannot save."), replacing(path) as draft:
                if not figure.save(
                    str(draft), "TIFF" if path.lower().endswith((".tif", ".tiff")) else "PNG"
                ):
                    raise OSError(f"{path} cannot be written. Choose another folder.")
                self.say(f"Saved {path}.")

    def _close(self) -> None:
        self._is_closed = True
        self._compare()
