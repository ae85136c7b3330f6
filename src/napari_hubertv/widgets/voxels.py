"""A layer's voxel size, shown and editable."""

import napari
import pint
from magicgui.widgets import LineEdit
from napari.layers import Image

from . import channels, controls, layers
from .view import keeping_view

UNITS = ("pixel", "nm", "µm", "mm", "cm")


def unit_name(unit: pint.Unit, otherwise: str) -> str:
    return next((name for name in UNITS if unit == pint.Unit(name)), otherwise)


class VoxelSize:
    """It edits the layer's own scale, along the axes that are not time or channel."""

    def __init__(self, viewer: napari.Viewer) -> None:
        self._viewer, self._layer, self._axes = viewer, None, [0]
        tooltip = "Along each axis of space, such as 0.5; 0.1; 0.1. It is the layer's scale."
        self.text, self.unit = LineEdit(tooltip=tooltip), controls.choice("", tooltip, UNITS)
        self.unit.native.setMinimumContentsLength(3)
        self.row = controls.row(self.text, self.unit, label="Voxel size", tooltip=tooltip)

    def follow(self, layer: Image | None, axes: list[int]) -> None:
        if self._layer is not None:
            self._layer.events.scale.disconnect(self._show)
        self._layer, self._axes = layer if axes else None, axes
        self.row.enabled = self._layer is not None
        if self._layer is not None:
            self._layer.events.scale.connect(self._show)
        self._show()

    def apply(self) -> None:
        layer, text = self._layer, self.text.value
        if layer is None or (text, self.unit.value) == self._shown:
            return
        sizes = controls.parse_numbers(text, "Voxel size")
        if len(sizes) not in (1, len(self._axes)) or not all(0 < size < 1e30 for size in sizes):
            raise ValueError(
                f"Voxel size is {text!r}. Give {len(self._axes)} positive numbers, with ; between."
            )
        scale, units = list(layer.scale), list(layer.units)
        for axis, size in zip(self._axes, sizes * len(self._axes), strict=False):
            scale[axis], units[axis] = size * (-1 if scale[axis] < 0 else 1), self.unit.value
        with keeping_view(self._viewer, layer):
            for each in channels.siblings(self._viewer, layer):
                each.units, each.scale = units, scale

    def _show(self) -> None:
        layer, text, unit = self._layer, "", UNITS[0]
        if layer is not None:
            text = controls.format_numbers(layers.spacing_of(layer, self._axes))
            unit = unit_name(layer.units[self._axes[-1]], unit)
        self._shown = (text, unit)
        self.text.value, self.unit.value = self._shown
        # Or a long text would hide z, which is most in doubt.
        self.text.native.setCursorPosition(0)
