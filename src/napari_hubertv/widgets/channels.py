"""The layers that are the channels of one image: finding them, and making them of one layer."""

import uuid
from dataclasses import replace
from typing import Any

import napari
import numpy as np
from napari.layers import Image

from ..io.images.model import ImageMetadata
from ..io.layer_data import (
    ADOPTED,
    PLACE,
    REPORTS,
    ChannelPlace,
    channel_colours,
    channel_record,
    colormap_of,
    contrast_of,
)
from ..io.lazy import as_dask
from . import layers


def place_of(layer: Image | None) -> ChannelPlace | None:
    place = None if layer is None else ChannelPlace.of(layer.metadata)
    return place if place and layer is not None and place.ndim == layer.ndim else None


def by_number(viewer: napari.Viewer, layer: Image) -> list[Image | None]:
    """A layer for each channel of its image, or None where there is none.

    Of several, it is the one that was made along with ``layer``, or else the latest.
    """
    if (own := place_of(layer)) is None or layer not in viewer.layers:
        return [layer]
    first = viewer.layers.index(layer) - own.number
    ranked = []
    for position, each in enumerate(viewer.layers):
        place = place_of(each) if layers.is_image(each) else None
        if place and place.image == own.image and _coincide(each, layer):
            is_together = place.run == own.run
            rank = -abs(position - place.number - first) if is_together else position
            ranked.append(((each is layer, is_together, rank), place.number, each))
    best = {number: each for _, number, each in sorted(ranked, key=lambda entry: entry[0])}
    return [best.get(number) for number in range(own.channels)]


def siblings(viewer: napari.Viewer, layer: Image) -> list[Image]:
    """With the layer itself, in the order of their file."""
    return [each for each in by_number(viewer, layer) if each is not None]


def _coincide(first: Image, second: Image) -> bool:
    is_alike = layers.shape_of(first) == layers.shape_of(second)
    return is_alike and np.allclose(first.translate, second.translate)


def derived_place(layer: Image, task: str, run: str) -> dict[str, Any]:
    """Metadata by which the results of an image's channels are in turn the channels of one."""
    if (place := place_of(layer)) is None:
        return {}
    return {PLACE: place._replace(image=f"{place.image}/{task}", run=run)._asdict()}


def split(layer: Image, axis: int) -> list[Image]:
    """New layers, which share its data."""
    levels = layers.levels_of(layer)
    settings = layers.inherited_settings(layer) | {"metadata": layer.metadata}
    whole = ImageMetadata.of_layer(levels[0].shape, settings | {"contrast_limits": ()})
    labels = ["c" if a == axis else label for a, label in enumerate(whole.axis_labels)]
    whole = replace(whole, axis_labels=labels, report=whole.report or layer.metadata.get(REPORTS))
    kept = [each for each in range(layer.ndim) if each != axis]
    place = {key: [settings[key][a] for a in kept] for key in ("scale", "translate", "units")}
    place |= {
        # napari numbers unlabelled axes from the last.
        "axis_labels": [
            labels[a] if layers.is_label(labels[a]) else str(n - len(kept))
            for n, a in enumerate(kept)
        ],
        "rotate": layer.rotate[np.ix_(kept, kept)],
        "affine": settings["affine"][np.ix_([*kept, -1], [*kept, -1])],
    }
    others = {k: v for k, v in layer.metadata.items() if k not in ("hubertv", REPORTS)}
    identity, made = uuid.uuid4().hex, []
    for index, colour in enumerate(channel_colours(whole)):
        data = [_entry(level, axis, index) for level in levels]
        name = whole.channels[index].name if whole.channels else ""
        made.append(
            Image(
                data if layer.multiscale else data[0],
                name=f"{layer.name} {name or index}",
                metadata=others | {ADOPTED: True} | channel_record(whole, index, identity),
                colormap=colormap_of(colour),
                blending="additive",
                visible=layer.visible,
                multiscale=layer.multiscale,
                rgb=False,
                **place,
                **contrast_of(data[-1], whole.at(axis, index)),
            )
        )
    return made


def _entry(array: Any, axis: int, index: int) -> Any:
    """Indexing a Zarr array would read it."""
    is_sliceable = isinstance(array, np.ndarray) or hasattr(array, "dask")
    return (array if is_sliceable else as_dask(array))[*[slice(None)] * axis, index]
