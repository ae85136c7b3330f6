"""Layers as volumes in the viewer's world. A `Volume` holds no layer, so a thread may read it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import napari
import numpy as np
from napari.layers import Image
from napari.utils.colormaps import ensure_colormap

from ...core import Array
from ...core.axes import CHANNEL, SPACE, TIME, guess_roles, optical_axis
from ...io.images.model import CHANNELS
from .. import layers

COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
PLANES_AT_ONCE = 16


class Channel(NamedTuple):
    levels: Sequence[Any]
    """The layer's arrays, finest first. They are never copied whole, or written to."""
    entry: int | None
    """Along the axis of channels."""
    colours: Array
    """(256, 3) bytes."""
    limits: tuple[float, float] | None
    """The layer's, unless its one pair has to serve several channels."""
    name: str
    label: str
    """Its name among the other channels."""

    @property
    def key(self) -> tuple[str, str]:
        """For a legend."""
        return self.label, "#" + self.colours[-1].tobytes().hex()


@dataclass(frozen=True)
class Volume:
    """Places are along z, y and x, in its ``unit``. A plane is one voxel deep."""

    channels: list[Channel]
    space: tuple[int | None, ...]
    """Its own axis for each of z, y and x."""
    channel_axis: int | None
    time_axis: int | None
    steps: Array
    origins: Array
    """These two are along each of its own axes, in the viewer's units."""
    to_unit: Array
    """From the viewer's units, along z, y and x."""
    unit: str
    time_unit: str
    names: tuple[str, ...]
    """Of z, y and x."""
    is_overlaid: bool
    """Whether all of its channels are shown, or only the one that is measured."""
    name: str
    """Of all its channels together."""

    @classmethod
    def of(
        cls,
        viewer: napari.Viewer,
        layer: Any,
        companions: Sequence[Image] = (),
        is_overlaid: bool = False,
        known_roles: Mapping[int, str] | None = None,
    ) -> "Volume":
        """``known_roles`` are for axes without a label, counted from the end."""
        shape, names = layers.shape_of(layer), layers.axis_names(layer)
        for axis, role in (known_roles or {}).items():
            if (own := layer.ndim + axis) >= 0 and not layers.is_label(names[own]):
                names[own] = role
        roles = guess_roles(names, shape)
        long = [axis for axis in layers.axes_with(roles, SPACE) if shape[axis] > 1]
        if len(long) < 2:
            raise ValueError(
                f"{layer.name} has fewer than two axes of space. Check its axes' labels."
            )
        if len(long) == 3:
            long.sort(key=lambda axis: axis != optical_axis(names))
        origins = np.array(layer.data_to_world(np.zeros(layer.ndim)))
        matrix = np.array([layer.data_to_world(each) for each in np.eye(layer.ndim)]) - origins
        if np.abs(matrix - np.diag(steps := np.diag(matrix))).max() > 1e-6 * np.abs(steps).min():
            raise ValueError(f"{layer.name} is rotated or sheared. Reset that, or resample it.")
        units = (viewer.dims.units or layer.units)[-layer.ndim :]
        factors = np.array(list(map(_factor, layer.units, units)))
        channel = roles.index(CHANNEL) if CHANNEL in roles else None
        time = roles.index(TIME) if TIME in roles else None
        labels = [
            names[a] if layers.is_label(names[a]) else "zyx"[n]
            for n, a in enumerate(long, 3 - len(long))
        ]
        channels, name = _channels(layer, channel), layer.name
        if companions and channel is None:
            channels, name = _together([layer, *companions])
        return cls(
            channels,
            (None, *long)[-3:],
            channel,
            time,
            steps * factors,
            origins * factors,
            np.array([1.0, *(_factor(units[axis], units[long[-1]]) for axis in long)][-3:]),
            _written(units[long[-1]], steps[long[-1]], "pixels"),
            "" if time is None else _written(units[time], steps[time], "frames"),
            ("z", *labels)[-3:],
            is_overlaid or layers.is_rgb(layer),
            name,
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.channels[0].levels[0].shape)

    @property
    def lengths(self) -> Array:
        return np.array([1 if axis is None else self.shape[axis] for axis in self.space])

    @property
    def spacing(self) -> Array:
        return np.array([1 if a is None else self.steps[a] for a in self.space]) * self.to_unit

    @property
    def start(self) -> Array:
        return np.array([0 if a is None else self.origins[a] for a in self.space]) * self.to_unit

    @property
    def extent(self) -> Array:
        """(2, 3): its faces."""
        return np.sort([self.start - self.spacing / 2, self.place_of(self.lengths - 0.5)], axis=0)

    @property
    def world_axes(self) -> list[int | None]:
        """Those of z, y and x, counted from the end as the viewer lines layers up."""
        return [None if axis is None else axis - len(self.steps) for axis in self.space]

    @property
    def is_in_memory(self) -> bool:
        return all(type(each.levels[0]) is np.ndarray for each in self.channels)

    def place_of(self, index: Any) -> Array:
        return np.asarray(self.start + self.spacing * index)

    def index_of(self, place: Any) -> Array:
        return np.asarray((place - self.start) / self.spacing)

    def frame_at(self, point: Sequence[float]) -> tuple[int, ...]:
        """The index that the viewer's ``point`` has along each axis but those of space."""
        index = np.rint((np.array(point[-len(self.steps) :]) - self.origins) / self.steps)
        index = np.clip(index, 0, np.subtract(self.shape[: len(index)], 1)).astype(int).tolist()
        return tuple(
            0 if axis in self.space else at
            for axis, at in enumerate([*index, 0][: len(self.shape)])
        )

    def written(self, place: Array) -> str:
        along = (
            f"{self.names[n]} {round(place[n], 9) + 0:.4g}"
            for n in (2, 1, 0)
            if self.space[n] is not None
        )
        return f"{', '.join(along)} {self.unit}"

    def measured_channel(self, frame: Sequence[int]) -> int:
        """That of the viewer's slider, or else the chosen layer."""
        if self.channel_axis is None:
            return 0
        return min(frame[self.channel_axis], len(self.channels) - 1)

    def measured(self, frame: Sequence[int]) -> Channel:
        return self.channels[self.measured_channel(frame)]

    def shown_channels(self, frame: Sequence[int]) -> Sequence[int]:
        return range(len(self.channels)) if self.is_overlaid else [self.measured_channel(frame)]

    def title(self, frame: Sequence[int]) -> str:
        return self.name if self.is_overlaid else self.measured(frame).name

    def read(
        self, channel: Channel, frame: Sequence[int], box: Sequence[slice], level: int = 0
    ) -> Array:
        """A (z, y, x) ``box``, in that level's own voxels."""
        index: list[Any] = list(frame)
        if self.channel_axis is not None:
            index[self.channel_axis] = channel.entry
        axes = [axis for axis in self.space if axis is not None]
        for axis, part in zip(axes, box[3 - len(axes) :], strict=True):
            index[axis] = part
        values = np.asarray(channel.levels[level][tuple(index)])
        values = values.transpose(np.argsort(np.argsort(axes)))
        return values if len(axes) == 3 else values[None]

    def section(
        self, channel: Channel, frame: Sequence[int], places: Sequence[Array], normal: int
    ) -> Array:
        """The nearest voxels to a grid with those ``places`` along z, y and x, and NaN beyond the
        faces. Along the ``normal``, it is their maximum from the first place to the last."""
        indices = [(each - self.start[a]) / self.spacing[a] for a, each in enumerate(places)]
        level, lengths = self._level(channel, indices, normal)
        box, picks, outside = [], [], []
        for axis, (index, length) in enumerate(zip(indices, lengths, strict=True)):
            index = np.floor((index + 0.5) * length / self.lengths[axis] + 1e-6).astype(int)
            is_out, index = (index < 0) | (index >= length), np.clip(index, 0, length - 1)
            stride = (
                1 if axis == normal else max(int(np.gcd.reduce(index[~is_out] - index.min())), 1)
            )
            box.append(slice(int(index.min()), int(index.max()) + 1, stride))
            picks.append((index - index.min()) // stride)
            outside.append(is_out)
        plane = None
        for start in range(box[normal].start, box[normal].stop, PLANES_AT_ONCE):
            part = slice(start, min(start + PLANES_AT_ONCE, box[normal].stop))
            slab = self.read(channel, frame, [*box[:normal], part, *box[normal + 1 :]], level)
            is_thick = slab.shape[normal] > 1
            top = np.fmax.reduce(slab, axis=normal) if is_thick else slab.squeeze(normal)
            plane = top if plane is None else np.fmax(plane, top)
        assert plane is not None
        down, across = (axis for axis in range(3) if axis != normal)
        values = plane[picks[down]].take(picks[across], axis=1).astype(np.float32)
        values[outside[down]], values[:, outside[across]] = np.nan, np.nan
        is_beyond = outside[normal].all() and indices[normal][0] * indices[normal][-1] > 0
        return values + np.nan if is_beyond else values

    def _level(self, channel: Channel, indices: Sequence[Array], normal: int) -> tuple[int, Array]:
        """The coarsest that is as fine as the grid, and its lengths."""
        gaps = [abs(each[-1] - each[0]) / max(len(each) - 1, 1) for each in indices]
        for level in reversed(range(len(channel.levels))):
            lengths = np.array(
                [1 if a is None else channel.levels[level].shape[a] for a in self.space]
            )
            if np.all(np.delete(self.lengths / lengths < np.maximum(gaps, 1) * 1.2, normal)):
                break
        return level, lengths


def _channels(layer: Any, axis: int | None) -> list[Channel]:
    levels = layers.levels_of(layer)
    low, high = map(float, getattr(layer, "contrast_limits", (0, 1)))
    if axis is None:
        colours = _table(layer, layer.colormap if isinstance(layer, Image) else "gray")
        return [Channel(levels, None, colours, (low, high), layer.name, layer.name)]
    count, found = levels[0].shape[axis] - layers.has_alpha(layer), []
    usual = ("red", "green", "blue") if layers.is_rgb(layer) else COLOURS
    limits = (low, high) if layers.is_rgb(layer) or count == 1 else None
    described: list[dict[str, Any]] = [*layer.metadata.get(CHANNELS, ()), *[{}] * count]
    for n, stated in enumerate(described[:count]):
        colours = _table(layer, stated.get("colour") or usual[n % len(usual)])
        label = stated.get("name") or f"channel {n}"
        found.append(Channel(levels, n, colours, limits, f"{layer.name}, {label}", label))
    return found


def _together(group: Sequence[Any]) -> tuple[list[Channel], str]:
    """Layers as the channels of one image, and the words that their names share."""
    words = [each.name.split() for each in group]
    head = _shared_words(words)
    tail = _shared_words([each[head:][::-1] for each in words])
    channels = [
        _channels(layer, None)[0]._replace(
            label=" ".join(own[head : len(own) - tail]) or layer.name
        )
        for layer, own in zip(group, words, strict=True)
    ]
    if len({each.key[1] for each in channels}) < len(channels):  # They could not be told apart.
        channels = [
            each._replace(colours=_table(group[n], COLOURS[n % len(COLOURS)]))
            for n, each in enumerate(channels)
        ]
    shared = words[0][:head] + words[0][len(words[0]) - tail :]
    return channels, " ".join(shared) or " and ".join(each.name for each in group)


def _shared_words(names: Sequence[list[str]]) -> int:
    """How many they all begin with."""
    return [*(len(set(each)) == 1 for each in zip(*names, strict=False)), False].index(False)


def _table(layer: Any, colormap: Any) -> Array:
    ramp = np.linspace(0, 1, 256) ** getattr(layer, "gamma", 1)
    return np.asarray(255 * ensure_colormap(colormap).map(ramp)[:, :3], np.uint8)


def _factor(unit: Any, wanted: Any) -> float:
    return float((1 * unit).to(wanted).magnitude) if unit.is_compatible_with(wanted) else 1.0


def _written(unit: Any, step: float, of_a_step: str) -> str:
    """A scale that was given with no unit counts neither pixels nor frames."""
    if str(unit) != "pixel":
        return f"{unit:~P}"
    return of_a_step if abs(step) == 1 else "units"
