"""In napari's own 3-D rendering, the source on one side of a plane and the result on the other."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .views import Views

LEAST_SLOPE = 0.1  # Seen face on, the plane would leap with the least move of the mouse.


class CuttingPlane:
    """It lies across x through the crosshair, and afterwards puts the viewer back as it was."""

    def __init__(self, views: Views) -> None:
        self._views, self._viewer = views, views.viewer
        self._sides: dict[Any, int] = {}
        self._kept: list[tuple[Any, str, Any]] = []
        views.changed.connect(self._follow_crosshair)

    def begin(self, pairs: Sequence[tuple[Any, Any]]) -> None:
        """With the source's layer and the result's for each channel."""
        self.end()
        viewer, dims = self._viewer, self._viewer.dims
        self._sides = {
            layer: side for pair in pairs for layer, side in zip(pair, (-1, 1), strict=True)
        }
        for layer in viewer.layers:
            self._change(layer, "visible", layer in self._sides)
        for layer in self._sides:
            self._change(layer, "blending", "additive")  # Neither hides the other.
            planes = "experimental_clipping_planes"
            self._kept.append((layer, planes, list(getattr(layer, planes))))
        space = [dims.ndim + axis for axis in self._views.volumes[-1].world_axes if axis]
        self._change(viewer.canvas.grid, "enabled", False)
        self._change(dims, "order", (*(a for a in dims.order if a not in space), *space))
        self._change(dims, "ndisplay", 3)
        viewer.mouse_drag_callbacks.append(self._drag)
        self._follow_crosshair()

    def end(self) -> None:
        if not self._sides:
            return
        self._sides = {}
        self._viewer.mouse_drag_callbacks.remove(self._drag)
        while self._kept:
            owner, name, value = self._kept.pop()
            if name != "order" or len(value) == self._viewer.dims.ndim:
                setattr(owner, name, value)

    def _change(self, owner: Any, name: str, value: Any) -> None:
        if getattr(owner, name) != value:
            self._kept.append((owner, name, getattr(owner, name)))
            setattr(owner, name, value)

    def _follow_crosshair(self) -> None:
        position = (0, 0, float(self._views.canvas.crosshair[2]))
        for layer, side in self._sides.items():
            planes = layer.experimental_clipping_planes
            if [(tuple(e.position), tuple(e.normal)) for e in planes] != [(position, (0, 0, side))]:
                layer.experimental_clipping_planes = [
                    {"position": position, "normal": (0, 0, side)}
                ]

    def _drag(self, viewer: Any, event: Any) -> Iterator[None]:
        """The plane keeps up with the pointer, from whichever side it is seen."""
        if "Alt" not in event.modifiers or viewer.dims.ndisplay != 3:
            return
        views, camera, axis = self._views, viewer.scene.camera, viewer.dims.displayed[-1]
        start, place = event.position[axis], views.canvas.crosshair.copy()
        slope = max(1 - camera.view_direction[-1] ** 2, LEAST_SLOPE)
        was_on, camera.mouse_pan = camera.mouse_pan, False
        try:
            yield
            while event.type == "mouse_move":
                views.point_at(place + np.array([0, 0, event.position[axis] - start]) / slope)
                yield
        finally:
            camera.mouse_pan = was_on
