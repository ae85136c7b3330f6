"""The part of a layer that the user is looking at, or has drawn a box around."""

from typing import Any

import napari
import numpy as np
from napari.layers import Image, Shapes

from ...tiling.region import Box, limited
from .. import layers

PLANE_SAMPLES, VOLUME_SAMPLES = 1 << 18, 1 << 21  # More would not keep up with a slider.


def region_of(viewer: napari.Viewer, layer: Image, shapes: Shapes | None) -> Box:
    """The current plane, or in 3-D display the volume, as far as it is in view or in the box."""
    kept, factors = np.array(layers.full_resolution(layer).shape), 1
    if isinstance(layer, layers.PyramidLevel):
        layer, factors = layer.layer, layer.factors
    shape, dims = np.array(layers.full_resolution(layer).shape), viewer.dims
    shown = [axis - dims.ndim + layer.ndim for axis in dims.displayed]
    shown = [axis for axis in shown if axis >= 0]
    low = layers.slider_place(viewer, layer)
    high = low + 1
    low[shown], high[shown] = 0, shape[shown]
    if shapes is not None and len(shapes.data):
        point = layers.converted(dims.point, dims.units or (), layer)
        world = np.tile(point, (len(shapes.data[-1]), 1)).astype(float)
        vertices = map(shapes.data_to_world, shapes.data[-1])
        world[:, -shapes.ndim :] = [layers.converted(at, shapes.units, layer) for at in vertices]
        corners = np.array([layer.world_to_data(corner) for corner in world])
        drawn = [axis for axis in shown if np.ptp(corners[:, axis]) > 0]
        low[drawn], high[drawn] = corners.min(axis=0)[drawn], corners.max(axis=0)[drawn] + 1
    elif dims.ndisplay == 2:
        level = layer.downsample_factors[layer.data_level][: layer.ndim]
        first, last = layer.corner_pixels
        low[shown], high[shown] = (first * level)[shown], ((last + 1) * level)[shown]
    low = np.clip(np.round(low / factors), 0, kept[: layer.ndim] - 1).astype(int)
    high = np.clip(np.round(high / factors), low + 1, kept[: layer.ndim]).astype(int)
    box = tuple(map(slice, low.tolist(), high.tolist()))
    limit = PLANE_SAMPLES if dims.ndisplay == 2 else VOLUME_SAMPLES
    return limited(box, limit, []) + (slice(0, int(shape[-1])),) * layers.is_rgb(layer)


def placed_over(layer: Image, box: Box) -> dict[str, Any]:
    """Arguments for ``add_image`` that lay an array of that part over the layer."""
    corner = [part.start for part in box[: layer.ndim]]
    # Added to its source, it would be twice as bright.
    blending = "translucent_no_depth" if layer.blending == "additive" else layer.blending
    place = {"translate": layers.to_physical(layer)(corner), "blending": blending}
    return layers.inherited_settings(layer) | place
