"""The part of a layer that the user is looking at, or has marked out."""

import re
from typing import Any

import napari
import numpy as np
from magicgui.widgets import LineEdit
from napari.layers import Image, Shapes

from ...core.axes import CHANNEL, SPACE
from ...core.sources import whole_box
from ...tiling.region import Box, limited
from .. import controls, layers
from ..base import LayerWidget

PLANE_SAMPLES, VOLUME_SAMPLES = 1 << 18, 1 << 21  # More would not keep up with a slider.


def region_of(viewer: napari.Viewer, layer: Image, shapes: Shapes | None) -> Box:
    """The current plane, or in 3-D display the volume, as far as it is in view or in the box."""
    kept, factors = np.array(layers.shape_of(layer)), 1
    if isinstance(layer, layers.PyramidLevel):
        layer, factors = layer.layer, layer.factors
    shape, dims = np.array(layers.shape_of(layer)), viewer.dims
    shown = [axis - dims.ndim + layer.ndim for axis in dims.displayed]
    shown = [axis for axis in shown if axis >= 0]
    low = layers.slider_place(viewer, layer)
    high = low + 1
    low[shown], high[shown] = 0, shape[shown]
    if shapes is not None and len(shapes.data):
        for axis, ends in _drawn(viewer, layer, shapes).items():
            if axis in shown:
                low[axis], high[axis] = ends
    elif dims.ndisplay == 2:
        level = layer.downsample_factors[layer.data_level][: layer.ndim]
        first, last = layer.corner_pixels
        low[shown], high[shown] = (first * level)[shown], ((last + 1) * level)[shown]
    low = np.clip(np.round(low / factors), 0, kept[: layer.ndim] - 1).astype(int)
    high = np.clip(np.round(high / factors), low + 1, kept[: layer.ndim]).astype(int)
    box = tuple(map(slice, low.tolist(), high.tolist()))
    limit = PLANE_SAMPLES if dims.ndisplay == 2 else VOLUME_SAMPLES
    return limited(box, limit, []) + (slice(0, int(shape[-1])),) * layers.is_rgb(layer)


def _drawn(viewer: napari.Viewer, layer: Image, shapes: Shapes) -> dict[int, tuple[int, int]]:
    """The start and stop of the last shape, along each of the layer's axes that it spans."""
    point = layers.converted(viewer.dims.point, viewer.dims.units or (), layer)
    world = np.tile(point, (len(shapes.data[-1]), 1)).astype(float)
    vertices = map(shapes.data_to_world, shapes.data[-1])
    world[:, -shapes.ndim :] = [layers.converted(at, shapes.units, layer) for at in vertices]
    along = np.transpose([layer.world_to_data(corner) for corner in world])
    spanned = ((axis, at) for axis, at in enumerate(along) if np.ptp(at) > 1e-3)
    return {axis: (round(at.min()), round(at.max()) + 1) for axis, at in spanned}


class RegionControls:
    """A shape, and a range along each of the axes that have a slider."""

    def __init__(self, panel: LayerWidget) -> None:
        self._viewer, self._titles = panel.viewer, list[str]()
        tooltip = (
            "Optional: a Shapes layer. Run and the preview keep to a box round its last shape."
        )
        self.shapes = panel.layer_choice("Shape", tooltip, kinds=(Shapes,))
        self.ranges: dict[int, LineEdit] = {}
        self._rows = controls.group([], tooltip="The planes or frames to run on.")
        self.rows = [self.shapes, self._rows]
        panel.source_changed.connect(self._follow)
        self._source = panel.source

    def box(self, layer: Image) -> Box | None:
        """None for all of it."""
        kept, factors = layers.shape_of(layer), np.ones(layer.ndim)
        if isinstance(layer, layers.PyramidLevel):
            layer, factors = layer.layer, layer.factors
        box, shape, ends = list(whole_box(kept)), layers.shape_of(layer), {}
        if (shapes := self.shapes.value) is not None:
            if not len(shapes.data):
                raise ValueError(f"“{shapes.name}” is empty. Draw in it, or set Shape to none.")
            ends = _drawn(self._viewer, layer, shapes)
        typed = ((axis, each) for axis, each in self.ranges.items() if each.value.strip())
        ends |= {axis: _range(each, shape[axis]) for axis, each in typed}
        for axis, (start, stop) in ends.items():
            if stop <= 0 or start >= shape[axis]:
                raise ValueError(f"The shape lies outside “{layer.name}”. Draw it on the image.")
            first = min(int(max(start, 0) / factors[axis]), kept[axis] - 1)
            box[axis] = slice(first, min(int(np.ceil(stop / factors[axis])), kept[axis]))
        return None if tuple(box) == whole_box(kept) else tuple(box)

    def _follow(self, titles: list[str], roles: list[str]) -> None:
        if titles == self._titles:
            return
        layer, self._titles, self.ranges = self._source.value, titles, {}
        plane = layers.axes_with(roles, SPACE)[-2:]
        for axis, role in enumerate(roles):
            length = layers.shape_of(layer)[axis]
            if role != CHANNEL and axis not in plane and length > 1:
                self.ranges[axis] = box = LineEdit(
                    label=f"Range of {layers.axis_names(layer)[axis]}",
                    tooltip="The first and the last to run on, as the slider counts them: 4-12.",
                )
                box.native.setPlaceholderText(f"all: 0-{length - 1}")
        controls.refill(self._rows, list(self.ranges.values()))


def _range(box: LineEdit, length: int) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d+)\s*(?:(?:[-\u2013]|to)\s*(\d+)\s*)?", box.value)
    first, last = (int(found[1]), int(found[2] or found[1])) if found else (1, 0)
    if not first <= last < length:
        raise ValueError(
            f"{box.label} is {box.value!r}. Give the first and the last, within 0-{length - 1}."
        )
    return first, last + 1


def placed_over(layer: Image, box: Box) -> dict[str, Any]:
    """Arguments for ``add_image`` that lay an array of that part over the layer."""
    corner = [part.start for part in box[: layer.ndim]]
    # Added to its source, it would be twice as bright.
    blending = "translucent_no_depth" if layer.blending == "additive" else layer.blending
    place = {"translate": layers.to_physical(layer)(corner), "blending": blending}
    return layers.inherited_settings(layer) | place
