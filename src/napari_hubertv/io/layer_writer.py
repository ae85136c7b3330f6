"""Several of napari's layers, as the channels of one OME-TIFF."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core import check_memory
from ..core.axes import TIME
from .channel_reports import report_for_file
from .files import WriteError
from .images import ome_tiff
from .images.model import Channel, ImageMetadata
from .layer_data import ChannelPlace, LayerData
from .units import PIXEL


def write_channels(path: str, layers: Sequence[LayerData]) -> list[str]:
    """napari's writer. The channels of one image keep their order, whatever that of the layers."""
    places = [ChannelPlace.of(settings["metadata"]) for _, settings, _ in layers]
    known = [place for place in places if place]
    if len(known) == len(places) and len({place.image for place in known}) == 1:
        layers = [layers[index] for index in np.argsort([p.number for p in known], kind="stable")]
    arrays = [data[0] if settings["multiscale"] else data for data, settings, _ in layers]
    attributes = [settings for _, settings, _ in layers]
    parts = [ImageMetadata.of_layer(a.shape, s) for a, s in zip(arrays, attributes, strict=True)]
    _check_alike(parts, attributes)

    first = parts[0]
    axes = (place.axis for place in known if place.ndim == len(first.shape))
    axis = next(axes, int(first.roles[0] == TIME))

    def with_channels(values: Sequence[Any], entry: Any) -> list[Any]:
        return [*values[:axis], entry, *values[axis:]]

    whole = ImageMetadata(
        shape=tuple(with_channels(first.shape, len(parts))),
        axis_labels=with_channels(first.axis_labels, "c"),
        scale=with_channels(first.scale, 1.0),
        units=with_channels(first.units, PIXEL),
        translate=with_channels(first.translate, 0.0),
        report=report_for_file([each.report for each in parts], axis, len(first.shape) + 1),
        channels=_channels(parts, attributes),
    )
    dtype = np.result_type(*(each.dtype for each in arrays))
    check_memory(2 * dtype.itemsize * math.prod(whole.shape), "Save fewer layers at a time.")
    values = np.empty(whole.shape, dtype)
    for channel, array in zip(np.moveaxis(values, axis, 0), arrays, strict=True):
        channel[...] = np.asarray(array)
    ome_tiff.write(path, values, whole, Path(path).name.partition(".")[0])
    return [path]


def _check_alike(parts: Sequence[ImageMetadata], attributes: Sequence[dict[str, Any]]) -> None:
    """napari may swallow a ValueError, and say that there is no writer."""
    first = parts[0]
    for part, settings in zip(parts, attributes, strict=True):
        name = f"“{settings['name']}”"
        if part.channel_axis is not None:
            raise WriteError(f"{name} has channels of its own. Split it, or save it by itself.")
        if part.shape != first.shape:
            differs = "shape"
        elif part.units != first.units or not np.allclose(part.scale, first.scale, atol=0):
            differs = "voxel size"
        elif np.any(abs(np.subtract(part.translate, first.translate) / first.scale) > 0.01):
            differs = "position"
        else:
            continue
        raise WriteError(
            f"{name} has another {differs} than “{attributes[0]['name']}”, so they cannot be the "
            "channels of one file. Save them one by one."
        )


def _channels(parts: Sequence[ImageMetadata], layers: Sequence[dict[str, Any]]) -> list[Channel]:
    """Each keeps the name from its file while its layer is called by it, and no other is."""
    stated = [part.channels[0] if part.channels else Channel() for part in parts]
    names = [each.name for each in stated]
    return [
        replace(
            channel,
            name=channel.name
            if channel.name and channel.name in layer["name"] and names.count(channel.name) == 1
            else layer["name"],
            colour=_colour(layer["colormap"]),
        )
        for channel, layer in zip(stated, layers, strict=True)
    ]


def _colour(colormap: dict[str, Any]) -> str:
    """That of its bright end."""
    return "#" + bytes(round(255 * float(each)) for each in colormap["colors"][-1][:3]).hex()
