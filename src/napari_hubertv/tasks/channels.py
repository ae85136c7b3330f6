"""Split an image into channels, solve them side by side, and put their results together."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core import Array, CheckedImage, Geometry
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
