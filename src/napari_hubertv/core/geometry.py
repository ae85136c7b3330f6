"""Which axes are coupled, and how an array is arranged for the solvers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array
from .inputs import check_axis, listed_numbers

SHORTEST_FAST_ROW = 64


@dataclass(frozen=True)
class Geometry:
    """The roles of an array's axes, and the way between it and a solver's (batch, z, y, x)."""

    shape: tuple[int, ...]
    axes: tuple[int, ...]
    """The coupled axes: in ascending order, unless the optical axis was moved to the front."""
    spacing: tuple[float, ...]
    """One value for each coupled axis."""
    channel_axis: int | None
    strips: bool = False
    """Whether the solver works on strips of each plane's rows, rather than on whole planes."""
    parts: int = 1
    """2 if a last axis has been added for real and imaginary parts."""
    alpha: bool = False
    """Whether the last channel is opacity, which is no channel to a solver."""
    time_axis: int | None = None
    """If frames are shared. They then follow each other in a channel's batch."""

    @property
    def frames(self) -> int:
        return 1 if self.time_axis is None else self.shape[self.time_axis]

    @property
    def channel_count(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis] - self.alpha

    def channels(self, array: Array) -> list[Array]:
        """A view of each channel, its axes ordered for `packed_shape`."""
        if self.channel_axis is None:
            return [array.transpose(self._view_axes)]
        return list(array.transpose(self.channel_axis, *self._view_axes)[: self.channel_count])

    def channel(self, array: Array, index: int) -> Array:
        """A view of one channel, with all of the image's axes."""
        if self.channel_axis is None:
            return array
        return array[*[slice(None)] * self.channel_axis, index : index + 1]

    def unpacked(self, packed: Array) -> Array:
        """A (batch, z, y, x) view of a packed channel, with its axes in the order of `axes`."""
        return packed.transpose(0, *np.argsort(self.packing) + 1)

    def packed(self, unpacked: Array) -> Array:
        """The reverse of `unpacked`."""
        return unpacked.transpose(0, *np.add(self.packing, 1))

    def origin(self, box: Sequence[slice] | None) -> tuple[int, ...]:
        """Where a part of a larger image starts along the `unpacked` z, y and x."""
        starts = [box[axis].start if box else 0 for axis in self._long_axes]
        return (*[0] * (3 - len(starts)), *starts)

    def first_frame(self, box: Sequence[slice] | None) -> int:
        """Of a part of a larger image."""
        return box[self.time_axis].start if box and self.time_axis is not None else 0

    def as_image(self, packed: Array) -> Array:
        """A view of a packed channel with all of the image's axes. The channel's has length 1."""
        axes = self._view_axes + ([] if self.channel_axis is None else [self.channel_axis])
        lengths = [1 if axis == self.channel_axis else self.shape[axis] for axis in axes]
        return packed.reshape(lengths).transpose(np.argsort(axes))

    def image_index(self, place: Array) -> Array:
        """Of a sample of an `unpacked` channel. Along any axis of channels it is 0."""
        index, coupled = np.zeros(len(self.shape), int), self._long_axes
        rest = self._view_axes[: len(self._view_axes) - len(coupled)]
        index[rest] = np.unravel_index(place[0], [self.shape[axis] for axis in rest])
        index[coupled] = place[4 - len(coupled) :]
        return index

    @property
    def packing(self) -> list[int]:
        """For each of a packed channel's z, y and x, which of the `unpacked` ones it is."""
        idle = 3 - len(order := self.order)
        return [*range(idle), *(idle + self._long_axes.index(axis) for axis in order)]

    @property
    def _long_axes(self) -> list[int]:
        return [axis for axis in self.axes if self.shape[axis] > 1]

    @property
    def _view_axes(self) -> list[int]:
        order = self.order
        rest = [axis for axis in range(len(self.shape)) if axis not in (*order, self.channel_axis)]
        rest = rest if self.parts == 1 else rest[-1:] + rest[:-1]
        return sorted(rest, key=lambda axis: axis == self.time_axis) + order

    @property
    def lengths(self) -> list[int]:
        """Of the coupled axes."""
        return [self.shape[axis] for axis in self.axes]

    def optional_channels(self, array: Array | None) -> Sequence[Array | None]:
        return [None] * self.channel_count if array is None else self.channels(array)

    def copy_alpha(self, source: Array, out: Array) -> None:
        if self.alpha and self.channel_axis is not None:
            out.swapaxes(0, self.channel_axis)[-1] = source.swapaxes(0, self.channel_axis)[-1]

    def packed_kernel(self, psf: Array) -> Array:
        """An array over the coupled axes as (z, y, x), in the order that they are packed in."""
        order = [self.axes.index(axis) for axis in self.order]
        idle = [axis for axis in range(psf.ndim) if axis not in order]
        return np.expand_dims(psf.transpose(*idle, *order), tuple(range(3 - psf.ndim)))

    def describe(self) -> dict[str, Any]:
        """The arguments that give this geometry, for a report."""
        axes = sorted(self.axes)
        coupled = {"spacing": [self.spacing[self.axes.index(axis)] for axis in axes], "axes": axes}
        return {**coupled, "channel_axis": self.channel_axis, "alpha": self.alpha}

    @property
    def packed_shape(self) -> tuple[int, ...]:
        """A channel's shape as (batch, depth, height, width)."""
        coupled = [self.shape[axis] for axis in self.order]
        channels = 1 if self.channel_axis is None else self.shape[self.channel_axis]
        batch = math.prod(self.shape) // channels // math.prod(coupled)
        return (batch, *[1] * (3 - len(coupled)), *coupled)

    @property
    def scales(self) -> tuple[float, ...]:
        """What a difference along each coupled axis of `packed_shape` is multiplied by."""
        spacing = [self.spacing[self.axes.index(axis)] for axis in self.order]
        return tuple(min(spacing) / step for step in spacing)

    @property
    def order(self) -> list[int]:
        """The coupled axes that are longer than 1, as they come in `packed_shape`.

        Long rows vectorise. A short middle axis keeps planes in the cache; a long one gives strips.
        """
        if not (axes := self._long_axes):
            return []
        long_enough = self.shape[axes[-1]] >= SHORTEST_FAST_ROW
        row = axes[-1] if long_enough else max(reversed(axes), key=self.shape.__getitem__)
        axes.remove(row)
        return [*sorted(axes, key=self.shape.__getitem__, reverse=not self.strips), row]


def box_shape(shape: Sequence[int], samples: int) -> tuple[int, ...]:
    """A box of about ``samples`` samples, as near a cube as (batch, ...) ``shape`` allows."""
    box = [1] * len(shape)
    for done, axis in enumerate(sorted(range(1, len(shape)), key=shape.__getitem__)):
        side = (samples / math.prod(box)) ** (1 / (len(shape) - 1 - done))
        box[axis] = min(shape[axis], round(side))
    return tuple(box)


def check_geometry(
    shape: tuple[int, ...],
    axes: Sequence[int] | int | None,
    channel_axis: int | None,
    spacing: Sequence[float] | None,
    alpha: bool = False,
    time_axis: int | None = None,
) -> Geometry:
    ndim = len(shape)
    if channel_axis is not None:
        channel_axis = check_axis(channel_axis, "channel_axis", ndim)
    if time_axis is not None:
        time_axis = check_axis(time_axis, "time_axis", ndim)
    others = [axis for axis in range(ndim) if axis != channel_axis]
    space = [axis for axis in others if axis != time_axis]
    if axes is None:
        coupled = [axis for axis in space if shape[axis] > 1][-3:] or space[-1:]
    else:
        coupled = [check_axis(axis, "An entry of axes", ndim) for axis in np.ravel(axes).tolist()]
    if channel_axis in coupled:
        raise ValueError(f"axis {channel_axis} is both channel_axis and in axes. Choose one role.")
    if time_axis is not None and (time_axis in (*coupled, channel_axis) or not coupled):
        raise ValueError(
            f"axis {time_axis} is time_axis, so it cannot be channel_axis or in axes too, and the "
            "image needs another axis for space. Choose one role for each."
        )
    if not 1 <= len(coupled) <= 3 or len(set(coupled)) < len(coupled):
        raise ValueError(
            f"axes is {coupled}. Couple one to three different axes, besides any channel axis."
        )
    steps = _check_spacing(spacing, [list(range(ndim)), coupled, others, space], coupled)
    if alpha and (channel_axis is None or shape[channel_axis] < 2):
        raise ValueError("alpha needs an axis of channels. Give channel_axis, or alpha=False.")
    axes = tuple(sorted(coupled))
    return Geometry(shape, axes, steps, channel_axis, alpha=alpha, time_axis=time_axis)


def _check_spacing(
    spacing: Sequence[float] | None, readings: list[list[int]], coupled: list[int]
) -> tuple[float, ...]:
    """The coupled axes' spacing. ``readings`` are the lists of axes that it may be given for."""
    if spacing is None:
        return (1.0,) * len(coupled)
    values = listed_numbers(spacing)
    described = next((axes for axes in readings if len(axes) == len(values)), None)
    if described is None:
        raise ValueError(
            f"spacing is {spacing!r}. Give a number for each of the {len(readings[0])} axes, "
            f"or for each of the {len(coupled)} coupled ones."
        )
    steps = tuple(values[described.index(axis)] for axis in sorted(coupled))
    if not all(0 < step < math.inf for step in steps):
        raise ValueError(f"spacing is {spacing!r}. Give voxel sizes that are positive and finite.")
    return steps
