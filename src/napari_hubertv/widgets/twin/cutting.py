"""In napari's own 3-D rendering, the source on one side of a plane and the result on the other."""

from collections.abc import Callable, Iterator
from typing import Any

import napari
import numpy as np


class CuttingPlane:
    """It lies across x, and afterwards puts the viewer back as it was."""

    def __init__(self, viewer: napari.Viewer, move_by: Callable[[float], None]) -> None:
        """``move_by`` is told how far a drag with Alt has gone, in the viewer's units."""
        self._viewer, self._move_by = viewer, move_by
        self._planes: dict[Any, Any] = {}
        self._looks: dict[Any, tuple[bool, str]] = {}
        self._view: tuple[int, bool] = (2, False)

    def begin(self, pair: list[Any]) -> None:
        self.end()
        viewer = self._viewer
        self._view = (viewer.dims.ndisplay, viewer.canvas.grid.enabled)
        self._planes = {layer: list(layer.experimental_clipping_planes) for layer in pair}
        self._looks = {layer: (layer.visible, layer.blending) for layer in viewer.layers}
        for layer in viewer.layers:
            layer.visible = layer in pair
        for layer in pair:
            layer.blending = "additive"  # Neither hides the other, whichever is in front.
        viewer.dims.ndisplay, viewer.canvas.grid.enabled = 3, False
        viewer.mouse_drag_callbacks.append(self._drag)

    def put_at(self, x: float) -> None:
        for layer, side in zip(self._planes, (-1, 1), strict=False):
            layer.experimental_clipping_planes = [{"position": (0, 0, x), "normal": (0, 0, side)}]

    def end(self) -> None:
        if not self._planes:
            return
        self._viewer.mouse_drag_callbacks.remove(self._drag)
        for layer, planes in self._planes.items():
            layer.experimental_clipping_planes = planes
        for layer, (visible, blending) in self._looks.items():
            layer.visible, layer.blending = visible, blending
        self._planes, self._looks = {}, {}
        self._viewer.dims.ndisplay, self._viewer.canvas.grid.enabled = self._view

    def _drag(self, viewer: Any, event: Any) -> Iterator[None]:
        if "Alt" not in event.modifiers:
            return
        camera, last = viewer.scene.camera, np.array(event.position)
        was_on, camera.mouse_pan = camera.mouse_pan, False
        yield
        while event.type == "mouse_move":
            self._move_by(float(event.position[-1] - last[-1]))
            last = np.array(event.position)
            yield
        camera.mouse_pan = was_on
