"""From volumes to the pictures of their sections. None of it touches the viewer."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...core import Array
from .volume import Volume

PERCENTILES, SAMPLES = (0.5, 99.9), 20_000
REMOVED_RANGE = 4  # times the removed part's RMS

Limits = tuple[float, float]


class Request(NamedTuple):
    normal: int
    """Of z, y and x."""
    window: tuple[tuple[float, float], ...]
    """The range of places along z, y and x. Along the normal it is that of the slab."""
    pixel: float
    """The picture's, in the volumes' unit."""
    frames: tuple[tuple[int, ...], ...]
    """Of each volume."""


class Section(NamedTuple):
    request: Request
    faces: Array
    """(2, 3): the box that it covers."""
    values: list[dict[int, Array]]
    """For each volume, by the number of the channel."""


def cut(volumes: Sequence[Volume], request: Request) -> Section:
    """On the finer one's voxels, or on every few of them if the picture is coarser."""
    places, faces = [], np.zeros((2, 3))
    for axis, (low, high) in enumerate(request.window):
        if axis == request.normal:
            places.append(np.array([low, high]))
            continue
        finer = min(volumes, key=lambda each: abs(each.spacing[axis]))
        step, start = abs(finer.spacing[axis]), finer.start[axis]
        step *= max(round(request.pixel / step), 1)
        ends = [each.extent[:, axis] for each in volumes]
        low, high = np.clip((low, high), np.min(ends), np.max(ends))
        first = math.floor((low - start) / step + 0.501)
        last = math.ceil((high - start) / step - 0.501)
        places.append(start + step * np.arange(first, max(last, first) + 1))
        faces[:, axis] = places[-1][0] - step / 2, places[-1][-1] + step / 2
    values = [
        {
            number: volume.section(volume.channels[number], frame, places, request.normal)
            for number in volume.shown_channels(frame)
        }
        for volume, frame in zip(volumes, request.frames, strict=True)
    ]
    return Section(request, faces, values)


class Contrast:
    """Limits that hold while the crosshair moves, and widen when it comes upon more."""

    def __init__(self, volumes: Sequence[Volume], is_shared: bool) -> None:
        self._volumes, self._is_shared = volumes, is_shared
        self._percentiles: dict[tuple[int, int], Limits] = {}
        self._removed: dict[int, float] = {}

    def admit(self, sections: Iterable[Section], may_widen: bool) -> None:
        sections = list(sections)
        for side, channels in enumerate(sections[0].values):
            for number in channels:
                if may_widen or (side, number) not in self._percentiles:
                    values = _sample([each.values[side].get(number) for each in sections])
                    if values.size:
                        low, high = np.percentile(values, PERCENTILES).tolist()
                        old = self._percentiles.get((side, number), (low, high))
                        self._percentiles[side, number] = min(low, old[0]), max(high, old[1])

    def limits(self, side: int, number: int) -> Limits:
        """Shared ones are the result layer's. But a layer has one pair for all of its channels,
        so each of several takes the percentiles of the result."""
        if self._is_shared:
            side, result = len(self._volumes) - 1, self._volumes[-1]
            number = min(number, len(result.channels) - 1)
            if limits := result.channels[number].limits:
                return limits
        return self._percentiles.get((side, number), (0, 1))

    def removed_range(self, section: Section) -> float:
        number = self._volumes[-1].measured_channel(section.request.frames[-1])
        if not self._removed.get(number):
            values = _sample([_removed(section, self._volumes)]).astype(float)
            self._removed[number] = REMOVED_RANGE * math.sqrt(values @ values / (values.size or 1))
        return self._removed[number] or 1.0


def coloured(section: Section, volume: Volume, side: int, contrast: Contrast) -> Array:
    """The channels added up, as 32-bit pixels."""
    total = None
    for number, values in section.values[side].items():
        colours = np.column_stack([volume.channels[number].colours, np.full(256, 255, np.uint8)])
        levels = _levels(values, *contrast.limits(side, number))
        layer = colours.view(np.uint32)[:, 0].take(levels)[..., None].view(np.uint8)
        total = layer if total is None else np.minimum(total, 255 - layer) + layer
    assert total is not None
    return total


def removed(section: Section, volumes: Sequence[Volume], extreme: float) -> Array:
    """The source less the result, with mid-grey for none."""
    grey = _levels(_removed(section, volumes), -extreme, extreme)
    return np.stack([grey, grey, grey, np.full_like(grey, 255)], axis=-1)


def _removed(section: Section, volumes: Sequence[Volume]) -> Array:
    parts = zip(section.values, volumes, section.request.frames, strict=True)
    source, result = (values[volume.measured_channel(frame)] for values, volume, frame in parts)
    return np.asarray(source - result)


def _sample(planes: Sequence[Array | None]) -> Array:
    parts = [each.ravel()[:: each.size // SAMPLES | 1] for each in planes if each is not None]
    values = np.concatenate(parts)
    return np.asarray(values[np.isfinite(values)])


def _levels(values: Array, low: float, high: float) -> Array:
    scaled = (values - np.float32(low)) * np.float32(255 / (high - low or 1))
    return np.asarray(np.fmin(np.fmax(scaled, 0, out=scaled), 255, out=scaled), np.uint8)
