"""The Twin slicer widget."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, SpinBox
from napari.layers import Image
from qtpy.QtGui import QImage
from qtpy.QtWidgets import QBoxLayout, QVBoxLayout

from ...io.files import replacing
from .. import controls, layers
from ..base import LayerWidget
from ..twin.cutting import CuttingPlane
from ..twin.navigation import Navigation
from ..twin.pairing import channel_pairs, is_reconstruction, likely_source, matched
from ..twin.tools import Tools
from ..twin.views import Style, Views
from ..twin.volume import Volume

MODES = {
    "side by side": "side",
    "under a curtain": "curtain",
    "the removed part": "removed",
    "blinking": "blink",
}
FIGURE_SCALE, FIGURE_DPI = 3, 300
LOOK = ("contrast_limits", "colormap", "gamma", "name")
VOXELS = ("data", "scale", "translate", "affine", "rotate", "shear", "units", "axis_labels")
ALONE = (
    "A scan is no picture, so the result is shown alone. To compare, reconstruct it another way "
    "too, and choose that as the Source."
)


class TwinSlicerWidget(LayerWidget):
    def build(self) -> None:
        self._make_controls()
        self.views = Views(self)
        self.tools = Tools(self, self.views, self._pair)
        self.navigation = Navigation(self.views)
        self._plane, self._channels = CuttingPlane(self.views), list[tuple[Any, Any]]()
        self._is_closed, self._remark = False, ""
        looks = [self.mode, self.depth, self.slab, self.contrast]
        basic = [
            self.original,
            *looks,
            *self.navigation.rows,
            controls.row(self.overlay, self.cutting),
            controls.row(self.whole, self.save),
            *self.tools.rows,
        ]
        self.source_changed.connect(self._offer_source)
        self.assemble(self.tools.prepare, basic, {}, [self.tools.export])
        self._put_views_beside_controls()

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
        self.overlay.changed.connect(self._cut)
        # Floating or docking hides it for a moment only.
        self._once_hidden = controls.timer(self.native, self._uncut_if_hidden, once=True)
        self.views.canvas.hidden.connect(self._once_hidden.start)
        self.starters.append(self.save)
        self.closed.connect(self._close)
        if results := [each for each in self.source.choices if self.follows(each)]:
            active = self.viewer.layers.selection.active
            self.source.value = active if active in results else results[-1]
        self._offer_source()
        self._restyle()

    def _make_controls(self) -> None:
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
            tooltip="Show all channels that have a result, or only the one that is measured.",
        )
        self.cutting = CheckBox(
            text="Cut napari's 3-D view",
            tooltip="The source is left of the crosshair, and the result right of it.\n"
            "Drag with Alt in napari's view to move the plane.",
        )
        tooltip = "Undo the zoom. The wheel zooms, and the right button pans."
        self.whole = controls.button("Show all", tooltip, lambda: self.views.canvas.fit())
        tooltip = "The views as they are, with a scale bar."
        self.save = controls.button("Save figure…", tooltip, self._save)
        self.run_button.text = "Measure"
        self.run_button.tooltip = "Measure again, at the crosshair."

    def _put_views_beside_controls(self) -> None:
        layout = self.native.layout()
        layout.setDirection(QBoxLayout.Direction.LeftToRight)
        layout.itemAt(layout.count() - 1).widget().setMaximumWidth(controls.LEAST_WIDTH + 20)
        layout.insertLayout(0, left := QVBoxLayout(), 1)
        left.addWidget(self.views.canvas)
        left.addWidget(self.tools.plot.native)
        self.docking.float_for(self.views.canvas)

    def follows(self, layer: Image) -> bool:
        return "hubertv" in layer.metadata and not layers.is_accessory(layer)

    def _describe_source(self) -> None:
        """It clears the status line when it meets another layer."""
        super()._describe_source()
        if self._worker is None and not self.status.value:
            self.say(self._remark, error=not self.views.volumes)

    def _pair(self) -> list[Any]:
        return [self.original.value, self.source.value]

    def _offer_source(self, *_: Any) -> None:
        if (result := self.source.value) is not None:
            with self.original.changed.blocked():
                self.original.reset_choices()
                self.original.value = likely_source(self.viewer, result, self.original.choices)
        self._compare()

    def _compare(self, *_: Any, is_look_only: bool = False) -> None:
        channels, before = self._current_channels(), self._channels
        self._watch(channels)
        volumes: Sequence[Volume] = ()
        try:
            volumes = matched(self.viewer, channels, self.overlay.value) if channels else ()
            self._remark = _remark(channels[0][1], volumes) if channels else ""
        except ValueError as error:
            self._remark = f"Cannot compare. {error}"
        is_new = channels[:1] != before[:1] or not (volumes and self.views.volumes)
        self.views.show(volumes, is_look_only and channels == before and not is_new)
        if is_new:
            self.cancel()
            self.tools.reset()
            self.navigation.list_lost(layers.report_of(channels[0][1]) if volumes else {})
            self.say(self._remark, error=not volumes)
        self._show_relevant()

    def _current_channels(self) -> list[tuple[Any, Any]]:
        source, result = self._pair()
        present = [] if self._is_closed else list(self.viewer.layers)
        are_there = all(layer in present for pair in self._channels for layer in pair)
        # While it cuts, the layers' blending is ours, and says nothing of their channels.
        if self.cutting.value and are_there and self._channels[0] == (source, result):
            return self._channels
        self.cutting.value = False
        if source in present and result in present:
            return channel_pairs(self.viewer, source, result)
        return []

    def _recolour(self, *_: Any) -> None:
        self._compare(is_look_only=True)

    def _show_relevant(self) -> None:
        volumes = self.views.volumes
        is_deep, is_pair = bool(volumes) and self.views.canvas.has_depth, len(volumes) == 2
        self.mode.enabled = self.contrast.enabled = is_pair
        self.depth.visible, self.slab.visible = is_deep, is_deep and self.depth.value == 1
        self.overlay.visible = bool(volumes) and len(volumes[-1].channels) > 1
        self.cutting.visible = is_deep and is_pair
        self.cutting.value &= is_deep and is_pair

    def _watch(self, channels: list[tuple[Any, Any]]) -> None:
        if channels == self._channels:
            return
        for pairs, action in ((self._channels, "disconnect"), (channels, "connect")):
            for events in (layer.events for pair in pairs for layer in pair):
                for name in (each for each in (*LOOK, *VOXELS) if hasattr(events, each)):
                    slot = self._recolour if name in LOOK else self._compare
                    getattr(getattr(events, name), action)(slot)
        self._channels = channels

    def _restyle(self) -> None:
        planes = (1, self.slab.value, np.inf)[self.depth.value]
        self.views.restyle(Style(self.mode.value, self.contrast.value, planes))
        self._show_relevant()

    def _cut(self) -> None:
        shown = self._channels if self.overlay.value else self._channels[:1]
        self._plane.begin(shown) if self.cutting.value else self._plane.end()

    def _uncut_if_hidden(self) -> None:
        """Closing a floating window only hides it."""
        self.cutting.value &= self.views.canvas.isVisible()

    def _save(self) -> None:
        if path := controls.ask_for_file(self.save, "PNG (*.png);;TIFF (*.tif)", "figure.png"):
            self.launch(lambda _layer: self.views.figure(FIGURE_SCALE, partial(self._write, path)))

    def _write(self, path: str, figure: QImage) -> None:
        figure.setDotsPerMeterX(dots := round(FIGURE_DPI / 0.0254))
        figure.setDotsPerMeterY(dots)
        kind = "TIFF" if path.lower().endswith((".tif", ".tiff")) else "PNG"
        with self.explaining("Cannot save."), replacing(path) as draft:
            if not figure.save(str(draft), kind):
                raise OSError(f"{path} cannot be written. Choose another folder.")
            self.say(f"Saved {path}.")

    def _close(self) -> None:
        self._is_closed = True
        self._compare()


def _remark(result: Image, volumes: Sequence[Volume]) -> str:
    space = [axis for axis in volumes[-1].space if axis is not None]
    is_alone = len(volumes) == 1 and is_reconstruction(result)
    return " ".join([*[ALONE] * is_alone, *layers.unit_warnings(result, space)])
