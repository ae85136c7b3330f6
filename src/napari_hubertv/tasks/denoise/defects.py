"""What a camera or scanner adds beside its noise: offsets of whole lines, and hot pixels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import Array, Context, Geometry
from ...estimation import hot_pixels, stripes
from ...estimation.noise import NoiseModel
from ...estimation.normalisation import Normalisation


@dataclass
class DefectStatistics:
    searched: bool = False
    """Whether the whole image's run looks for them, as it does whenever it needs the noise."""
    found: tuple[stripes.Stripes, ...] | None = None
    offsets: list[Array] | None = None
    """They broadcast to the whole image."""
    least_rise: float | None = None
    """Of a hot pixel, in noise levels."""


class Defects:
    """Those of one channel. They are kept, to be taken from any later copy of the data too."""

    def __init__(
        self, geometry: Geometry, context: Context, channel: int, stripes: bool, hot_pixels: bool
    ) -> None:
        """The last two say which to remove."""
        self._geometry, self._context = geometry, context
        self._removes_stripes, self._removes_hot_pixels = stripes, hot_pixels
        self.known = context.statistics(DefectStatistics)[channel]
        self.known.searched |= stripes or hot_pixels
        self._offsets: list[Array] = []
        self._hot: Any = None
        self._found: tuple[Any, ...] = ()
        self._count = 0

    @property
    def change_the_data(self) -> bool:
        return bool(self._offsets) or self._hot is not None

    def search_stripes(self, data: Array, sigma: float) -> bool:
        """Whether any were taken from the packed ``data``.

        Blocks from all over a large volume cannot tell the offsets of its lines, so each of its
        tiles finds its own.
        """
        known, box, plane = self.known, self._context.box, self._geometry.axes[-2:]
        if len(plane) < 2:
            return False
        planes = np.moveaxis(self._geometry.as_image(data), plane, (-2, -1))
        self._found = stripes.find_stripes(planes, sigma) if known.found is None else known.found
        if not self._removes_stripes:
            self._context.warnings.extend(each.warning for each in self._found)
        elif known.offsets is None:
            found = (stripes.estimate_offsets(planes, each) for each in self._found)
            self._offsets = [np.moveaxis(each, (-2, -1), plane) for each in found]
        else:
            self._offsets = [_part(each, box or ()) for each in known.offsets]
        if box == ():
            known.found, known.offsets = self._found, self._offsets
        self.remove(data)
        return bool(self._offsets)

    def search_hot_pixels(self, data: Array, noise: NoiseModel) -> None:
        known, unpacked = self.known, self._geometry.unpacked(data)
        known.least_rise = known.least_rise or hot_pixels.heavy_tail(unpacked, noise)
        hot = hot_pixels.find_hot_pixels(unpacked, noise, known.least_rise)
        if not hot.replacements.size:
            return
        marks = np.zeros(data.shape, bool)
        self._geometry.unpacked(marks)[hot.places] = True
        self._count = int(np.count_nonzero(self._geometry.as_image(marks)[self._context.core]))
        if self._removes_hot_pixels:
            self._hot, unpacked[hot.places] = hot, hot.replacements

    def remove(self, data: Array) -> None:
        """Those that were found so far, and are to go."""
        image = self._geometry.as_image(data)
        for offsets in self._offsets:
            image -= offsets.astype(data.dtype)
        if self._hot is not None:
            self._geometry.unpacked(data)[self._hot.places] = self._hot.replacements

    def describe(self, units: Normalisation) -> dict[str, Any]:
        """For a report."""
        sizes = {f"{each.name}_offsets": each.size * units.scale for each in self._found}
        return {"hot_pixels": self._count, **sizes} if self.known.searched else {}


def _part(offsets: Array, box: tuple[slice, ...]) -> Array:
    return offsets[
        *(part if n > 1 else slice(None) for part, n in zip(box, offsets.shape, strict=False))
    ]
