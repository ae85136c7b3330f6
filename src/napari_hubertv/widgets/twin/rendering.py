"""From two volumes to the pictures of their sections. None of it touches the viewer."""

import math
from typing import NamedTuple

import numpy as np

from ...core import Array
from .volume import Volume

PERCENTILES = (0.5, 99.9)
REMOVED_RANGE = 4  # standard deviations


class Request(NamedTuple):
    normal: int
    """Of z, y and x."""
    window: tuple[tuple[float, float], ...]
    """The range of places along z, y and x. Along the normal it is that of the slab."""
    pixel: float
    """The screen's, in the volumes' unit."""
    frames: tuple[tuple[int, ...], ...]
    """Of each volume."""


class Section(NamedTuple):
    faces: Array
    """(2, 3): the box that it covers."""
    values: list[list[Array]]
    """For each volume and channel."""


def cut(pair: tuple[Volume, Volume], request: Request) -> Section:
    """On the finer one's voxels, or on every few of them if the screen is coarser."""
    places, faces = [], np.zeros((2, 3))
    for axis, (low, high) in enumerate(request.window):
        if axis == request.normal:
            places.append(np.array([low, high]))
            continue
        finer = min(pair, key=lambda each: abs(each.spacing[axis]))
        step, start = abs(finer.spacing[axis]), finer.start[axis]
        step *= max(round(request.pixel / step), 1)
        ends = [each.extent[:, axis] for each in pair]
        low, high = np.clip((low, high), np.min(ends), np.max(ends))
        first, last = math.floor((low - start) / step + 0.5), math.ceil((high - start) / step - 0.5)
        places.append(start + step * np.arange(first, max(last, first) + 1))
        faces[:, axis] = places[-1][0] - step / 2, places[-1][-1] + step / 2
    values = [
        [volume.section(channel, frame, places, request.normal) for channel in volume.channels]
        for volume, frame in zip(pair, request.frames, strict=True)
    ]
    return Section(faces, values)


def own_limits(values: Array) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, PERCENTILES) if known.size else (0, 1)
    return float(low), float(high)


def limits_of(
    pair: tuple[Volume, Volume], first: Section, is_shared: bool
) -> list[list[tuple[float, float]]]:
    """For each volume and channel. Shared ones are the result layer's. But a layer has one pair
    for all of its channels, so each of several takes those of the result's ``first`` section."""
    found = [list(map(own_limits, each)) for each in first.values]
    if not is_shared:
        return found
    shared = found[1] if pair[1].channel_axis is not None else [c.limits for c in pair[1].channels]
    return [[shared[min(n, len(shared) - 1)] for n in range(len(each))] for each in found]


def coloured(values: list[Array], volume: Volume, limits: list[tuple[float, float]]) -> Array:
    """The channels added up, as 32-bit pixels."""
    total = None
    for each, channel, (low, high) in zip(values, volume.channels, limits, strict=True):
        table = np.column_stack([channel.colours, np.full(256, 255, np.uint8)]).view(np.uint32)[
            :, 0
        ]
        layer = table.take(_levels(each, low, high))[..., None].view(np.uint8)
        total = layer if total is None else np.minimum(total, 255 - layer) + layer
    assert total is not None
    return total


def removed_range(section: Section, shown: int) -> float:
    return REMOVED_RANGE * float(np.nan_to_num(_removed(section, shown)).std()) or 1.0


def removed(section: Section, shown: int, extreme: float) -> Array:
    """The source less the result, with mid-grey for none."""
    grey = _levels(_removed(section, shown), -extreme, extreme)
    return np.stack([grey, grey, grey, np.full_like(grey, 255)], axis=-1)


def _removed(section: Section, shown: int) -> Array:
    source, result = (each[min(shown, len(each) - 1)] for each in section.values)
    return np.asarray(source - result)


def _levels(values: Array, low: float, high: float) -> Array:
    scaled = (values - np.float32(low)) * np.float32(255 / (high - low or 1))
    return np.asarray(np.fmin(np.fmax(scaled, 0, out=scaled), 255, out=scaled), np.uint8)
