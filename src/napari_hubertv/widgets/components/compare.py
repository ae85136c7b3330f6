"""Two layers against each other: side by side, blinking, and as profiles."""

from typing import Any

import napari
import numpy as np
from napari.experimental import link_layers, unlink_layers
from napari.layers import Image, Layer, Points, Shapes
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget
from scipy import ndimage

from .. import layers

BLINK_MILLISECONDS = 600


class Comparison:
    """Shows only the two, with linked contrast, and afterwards puts the viewer back as it was."""

    def __init__(self, viewer: napari.Viewer, parent: QWidget) -> None:
        self._viewer = viewer
        self._pair: list[Image] = []
        self._visible: dict[Layer, bool] = {}
        self._grid = self._made_link = False
        self._limits: Any = None  # The other layer's own.
        self._timer = QTimer(parent)
        self._timer.setInterval(BLINK_MILLISECONDS)
        self._timer.timeout.connect(self._blink)

    def begin(self, result: Image, other: Image, blinking: bool) -> None:
        self.end()
        self._pair, self._grid = [result, other], self._viewer.canvas.grid.enabled
        self._visible = {layer: layer.visible for layer in self._viewer.layers}
        for layer in self._viewer.layers:
            if layers.is_image(layer):
                layer.visible = layer is result or (layer is other and not blinking)
        # Not an image and its sinogram, say.
        if isinstance(other, Image) and result.data.shape == other.data.shape:
            self._limits = other.contrast_limits
            other.contrast_limits = result.contrast_limits
            # A link that the user made is to outlast this one.
            self._made_link = bool(link_layers(self._pair, ["contrast_limits"]))
        self._viewer.canvas.grid.enabled = not blinking
        self._viewer.reset_view()
        if blinking:
            self._timer.start()

    def end(self) -> None:
        if not self._pair:
            return
        self._timer.stop()
        if self._limits is not None:
            if self._made_link:
                unlink_layers(self._pair, ["contrast_limits"])
            self._pair[1].contrast_limits, self._limits = self._limits, None
        for layer, visible in self._visible.items():
            if layer in self._viewer.layers:
                layer.visible = visible
        self._pair, self._visible, self._viewer.canvas.grid.enabled = [], {}, self._grid

    def _blink(self) -> None:
        first, second = self._pair
        first.visible, second.visible = not first.visible, first.visible


def profile_points(viewer: napari.Viewer, layer: Image, marks: Layer | None, axis: int) -> Any:
    """World coordinates, a pixel apart: along the last shape of ``marks``, from its first vertex to
    its second, or else along ``axis`` through the last point or the sliders' place."""
    drawn = marks.data[-1] if isinstance(marks, Shapes | Points) and len(marks.data) else None
    ends = np.tile(viewer.dims.point, (2, 1)).astype(float)
    if drawn is not None and marks is not None:
        world = np.array([marks.data_to_world(vertex) for vertex in np.atleast_2d(drawn)[:2]])
        # A line stays in the plane that is shown.
        taken = [a for a in viewer.dims.displayed if a >= viewer.dims.ndim - marks.ndim]
        ends[:, taken] = world[:, np.subtract(taken, viewer.dims.ndim)]
    first, last = (np.array(layer.world_to_data(end)) for end in ends)
    if drawn is None or np.ndim(drawn) == 1:
        first, last = first.round(), first.round()
        first[axis], last[axis] = 0, layers.full_resolution(layer).shape[axis] - 1
    count = min(round(float(np.linalg.norm(last - first))) + 1, 4000)
    points = np.tile(viewer.dims.point, (count, 1)).astype(float)
    in_world = (layer.data_to_world(first), layer.data_to_world(last))
    points[:, -layer.ndim :] = np.linspace(*in_world, count)
    return points


def values_at(layer: Image, points: Any) -> Any:
    """Along a straight line, interpolated; NaN outside the layer. Only its box is read."""
    data = layers.full_resolution(layer)
    first, last = map(layer.world_to_data, points[[0, -1]])
    places = np.linspace(first, last, len(points)).round(6)
    limits = np.array(data.shape[: layer.ndim]) - 1
    low = np.clip(places.min(0), 0, limits).astype(int)
    high = np.clip(np.ceil(places.max(0)), 0, limits).astype(int)
    box = np.asarray(data[tuple(map(slice, low, high + 1))], float)
    box = box[..., :3].mean(axis=-1) if layers.is_rgb(layer) else box
    return ndimage.map_coordinates(box, (places - low).T, order=1, cval=np.nan)
