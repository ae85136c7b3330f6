"""Split an image into channels, solve them side by side, and put their results together."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core import Arguments, Array, CheckedImage, Context, Geometry, report_progress
from ..core.gauge import Span
from ..estimation.missing_data import fill_nan, median_of
from ..solvers.driver import Iterate

MEASURED_ANEW = (
    "The recipe was measured with other settings, units, axes, channels or PSF, so this image was "
    "measured anew, and is not treated quite like the recipe's. To treat others like this one, "
    "save its own recipe."
)


class Channel(Protocol):
    def iterates(self) -> Iterator[Iterate]:
        """Solve. Objectives are in the caller's units; images need `write` for that."""

    def write(self, image: Array, out: Array) -> None:
        """Write a solver's image, in the caller's units, to a view arranged like the source."""


class ChannelData(NamedTuple):
    """One channel of the input, as views whose axes are ordered for the solvers."""

    source: CheckedImage
    """With a guess in place of each NaN."""
    missing: Array | None
    geometry: Geometry
    median: float
    """The guess for a NaN that is far from any other sample."""


class ChannelOf(NamedTuple):
    image: CheckedImage
    geometry: Geometry
    number: int

    def read(self, median: float | None) -> ChannelData:
        """``median`` is None unless it was measured before."""
        source, geometry = self.image, self.geometry
        view = geometry.channels(source.values)[self.number]
        if geometry.channel_axis is not None:
            source = CheckedImage(view, float(view.min()), float(view.max()))
        median = median_of(view) if median is None else median
        coupled = range(view.ndim - len(geometry.order), view.ndim)
        filled, missing = fill_nan(source._replace(values=view), coupled, median)
        return ChannelData(filled, missing, geometry, median)


def assemble(
    channels: Sequence[Channel], geometry: Geometry, source: CheckedImage, *images: Array
) -> Array:
    """The result, from the solvers' image of each channel."""
    out = np.empty(geometry.shape, source.output_type)
    geometry.copy_alpha(source.values, out)
    for channel, image, view in zip(channels, images, geometry.channels(out), strict=True):
        channel.write(image, view)
    return out if geometry.parts == 1 else out.view(np.result_type(out.dtype, 1j))[..., 0]


def each_channel(channels: Sequence[Channel], geometry: Geometry, *names: str) -> dict[str, Any]:
    """Attributes of the channels: a list of each, if there is a channel axis."""
    values = {name: [getattr(channel, name) for channel in channels] for name in names}
    return values if geometry.channel_axis is not None else {k: v[0] for k, v in values.items()}


def agreed(values: Sequence[Any], asked: Any) -> Any:
    """What "auto" came to, if the channels agree."""
    return values[0] if asked == "auto" and len(set(values)) == 1 else asked


def image_locator(geometry: Geometry, context: Context) -> Callable[[Array], Array | None]:
    """From a place in an unpacked channel to one in the whole image, less any axis of channels."""

    def locate(place: Array) -> Array | None:
        found = within_whole(geometry.image_index(place), context, geometry.channel_axis)
        return found if found is None or geometry.parts == 1 else found[:-1]

    return locate


def within_whole(index: Array, context: Context, channel_axis: int | None = None) -> Array | None:
    """Where a sample of a part lies in the whole image, or None if it is in a tile's margin."""
    if context.scope == "part" and context.box:
        parts = list(zip(index, context.box, context.core, strict=False))
        if not all(core.start <= at < core.stop for at, _, core in parts):
            return None
        index[: len(parts)] += [box.start for _, box, _ in parts]
    return index if channel_axis is None else np.delete(index, channel_axis)


def refining_progress(channel: int, count: int) -> Callable[[float], None]:
    """For the share of that one of ``count`` channels that is done."""
    return lambda fraction: report_progress("Refining", (channel + fraction) / count)


def solving_then_refining(share: float, arguments: Arguments) -> dict[str, Span]:
    """A task's `Task.stages`, if the solve takes that share of a refined run."""
    if not arguments["refine"] and arguments["time_axis"] is None:
        return {"Solving": (0, 1)}
    return {"Solving": (0, share), "Refining": (share, 0.97)}
