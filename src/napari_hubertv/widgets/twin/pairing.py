"""Which layers go together: a result and its source, and the channels of one image."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import napari
import numpy as np
from napari.layers import Image

from ...core.axes import CHANNEL, TIME
from ...io.layer_data import ROLE
from ...tasks.registry import TASKS
from .. import channels, layers
from ..components.plan import made_from
from .volume import Volume


def is_reconstruction(layer: Image) -> bool:
    """Whether it was made from a scan, which is no picture of the specimen."""
    task = TASKS.get(str(layers.report_of(layer).get("task")))
    if task is None or task.overlays_data:
        return False
    return not task.over_time or "complex" in layer.metadata


def roles_in_run(result: Image) -> dict[int, str]:
    """Of the axes, counted from the end, that the run which made it did not take for space."""
    used = layers.report_of(result).get("parameters", {})
    space = used.get("axes") or ()
    if len(space) < 2 or max(space) >= result.ndim:
        return {}
    others = (axis for axis in range(result.ndim) if axis not in space)
    return {a - result.ndim: CHANNEL if a == used.get("channel_axis") else TIME for a in others}


def likely_source(viewer: napari.Viewer, result: Image, candidates: Sequence[Any]) -> Any:
    """What it was made from, or else another image on its grid, or else itself."""
    origin = made_from(result)
    if origin in candidates and not is_reconstruction(result):
        return origin
    unfit = [origin, *_channels_with(viewer, result)]
    alike = [
        each
        for each in candidates
        if each not in unfit and ROLE not in each.metadata and _share_a_grid(each, result)
    ]

    def likelihood(layer: Image) -> tuple[bool, ...]:
        return _channel_number(layer) == _channel_number(result), "hubertv" not in layer.metadata

    return max(reversed(alike), key=likelihood, default=result)


def channel_pairs(viewer: napari.Viewer, source: Any, result: Any) -> list[tuple[Image, Image]]:
    """These two, and then the image's other channels that have a result as well."""
    sources, results = _channels_with(viewer, source), _channels_with(viewer, result)
    if made_from(result) is source:
        latest = {made_from(each): each for each in viewer.layers if _share_a_grid(each, result)}
        pairs = [(each, latest[each]) for each in sources if each in latest]
    elif len(sources) == len(results) and sources.index(source) == results.index(result):
        pairs = list(zip(sources, results, strict=True))
    else:
        pairs = []
    return [(source, result), *(each for each in pairs if each[0] is not source)]


def matched(
    viewer: napari.Viewer, pairs: Sequence[tuple[Any, Any]], overlay: bool
) -> tuple[Volume, ...]:
    """The source's and the result's, or the reason why they cannot be compared."""
    source, result = pairs[0]
    sides = list(zip(*pairs, strict=True))[source is result :]
    volumes = [
        Volume.of(viewer, each[0], each[1:], overlay, roles_in_run(result)) for each in sides
    ]
    first, second, names = volumes[0], volumes[-1], f"{source.name} and {result.name}"
    is_labelled = layers.is_labelled(source) and layers.is_labelled(result)
    if is_reconstruction(result) and made_from(result) == source:
        raise ValueError(f"{source.name} is a scan. Choose another reconstruction of it.")
    if first.world_axes != second.world_axes or (is_labelled and first.names != second.names):
        raise ValueError(
            f"{names} have different axes of space, as a scan and its image do. Choose others."
        )
    if not source.units[first.space[-1]].is_compatible_with(result.units[second.space[-1]]):
        raise ValueError(f"Of {names}, only one has a voxel size. Give the other its own.")
    lows, highs = np.stack([first.extent, second.extent], axis=1)
    if np.any(lows.max(axis=0) >= highs.min(axis=0)):
        raise ValueError(f"{names} do not overlap. Check their scale and position.")
    if "pixels" in (first.unit, second.unit):  # The other's scale counts in this one's pixels.
        volumes = [replace(each, unit="pixels") for each in volumes]
    return tuple(volumes)


def _channels_with(viewer: napari.Viewer, layer: Any) -> list[Any]:
    """Our readers mark the layers of one image's channels. Those of others are known only by
    adding up on the screen."""

    def origin(each: Any) -> tuple[Any, ...]:
        return each.source.path, each.blending, "hubertv" in each.metadata, each.metadata.get(ROLE)

    if channels.place_of(layer) or layer.blending != "additive":
        return channels.siblings(viewer, layer)
    return [e for e in viewer.layers if origin(e) == origin(layer) and _share_a_grid(e, layer)]


def _channel_number(layer: Image) -> int:
    return place.number if (place := channels.place_of(layer)) else 0


def _share_a_grid(layer: Any, other: Any) -> bool:
    return (
        layers.is_image(layer)
        and layers.shape_of(layer) == layers.shape_of(other)
        and layer.axis_labels == other.axis_labels
        and np.allclose([layer.scale, layer.translate], [other.scale, other.translate])
    )
