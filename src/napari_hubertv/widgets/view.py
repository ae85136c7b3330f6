"""What the viewer shows: kept while a layer's scale changes, and made of the axes of space."""

from collections.abc import Iterator
from contextlib import contextmanager

import napari
import numpy as np
from napari.layers import Image

from ..core.axes import SPACE
from . import layers


@contextmanager
def keeping_view(viewer: napari.Viewer, layer: Image) -> Iterator[None]:
    """Afterwards the same plane of ``layer`` is shown, at the same place and size on the screen."""
    dims, camera = viewer.dims, viewer.scene.camera
    shown, seen = list(dims.displayed), np.array(dims.point, float)
    seen[shown] = camera.center[-len(shown) :]
    place = layer.world_to_data(layers.converted(dims.point, dims.units or (), layer))
    middle = layer.world_to_data(layers.converted(seen, dims.units or (), layer))
    on_screen = camera.zoom * _pixel_width(viewer, layer)
    yield
    own = range(dims.ndim - layer.ndim, dims.ndim)
    dims.set_point(own, _in_world(viewer, layer, place))
    seen[own] = _in_world(viewer, layer, middle)
    camera.center, camera.zoom = tuple(seen[shown]), on_screen / _pixel_width(viewer, layer)


def show_space(viewer: napari.Viewer, layer: Image) -> None:
    """The 3-D display takes the last three axes, which in an ImageJ hyperstack are c, y and x."""
    dims, roles = viewer.dims, layers.axis_roles(layer)[: layer.ndim]
    space = [dims.ndim - layer.ndim + axis for axis in layers.axes_with(roles, SPACE)]
    order = tuple(sorted(dims.order, key=space.__contains__))
    if len(space) >= 3 and order[-2:] == dims.order[-2:] and order[-3:] != dims.order[-3:]:
        dims.order = order


def _in_world(viewer: napari.Viewer, layer: Image, place: np.ndarray) -> np.ndarray:
    point, units = np.array(layer.data_to_world(place), float), viewer.dims.units or ()
    return np.asarray(point / layers.converted(np.ones(layer.ndim), units, layer))


def _pixel_width(viewer: napari.Viewer, layer: Image) -> float:
    step = np.zeros(layer.ndim)
    step[max(viewer.dims.displayed[-1] - viewer.dims.ndim, -layer.ndim)] = 1
    width = _in_world(viewer, layer, step) - _in_world(viewer, layer, 0 * step)
    return float(np.linalg.norm(width))
