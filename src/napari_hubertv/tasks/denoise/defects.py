"""What a camera or scanner adds beside its noise: offsets of whole lines, and hot pixels."""

from typing import NamedTuple

import numpy as np

from ...core import Array
from ...core.sources import Box, broadcast_box
from ...estimation import stripes
from ...estimation.hot_pixels import find_hot_pixels
from ...estimation.measured_noise import MeasuredNoise
from .working_copy import WorkingCopy


class Striping(NamedTuple):
    """In the caller's units. It belongs to one image, and is found anew in the next."""

    found: tuple[stripes.Stripes, ...] = ()
    offsets: tuple[Array, ...] = ()
    """Those that are to be removed. They broadcast to the image."""

    def within(self, box: Box) -> "Striping":
        cut = (each[broadcast_box(box, each.shape)] for each in self.offsets)
        return self._replace(offsets=tuple(cut))

    def describe(self) -> dict[str, float]:
        return {f"{each.name}_offsets": each.size for each in self.found}


def find_striping(copy: WorkingCopy, to_remove: bool) -> Striping:
    plane, scale = copy.geometry.axes[-2:], copy.units.scale
    if len(plane) < 2:
        return Striping()
    planes = np.moveaxis(copy.geometry.as_image(copy.data), plane, (-2, -1))
    found = stripes.find_stripes(planes)
    offsets = (scale * stripes.estimate_offsets(planes, each) for each in found * to_remove)
    sized = tuple(each._replace(size=scale * each.size) for each in found)
    return Striping(sized, tuple(np.moveaxis(each, (-2, -1), plane) for each in offsets))


def count_hot_pixels(copy: WorkingCopy, noise: MeasuredNoise, core: Box, replace: bool) -> int:
    """Within the ``core``."""
    hot = find_hot_pixels(copy.unpacked[0], noise.model.inward(copy.units), noise.tail)
    if replace:
        copy.replace(hot)
    if not hot.replacements.size:
        return 0
    marks = np.zeros(copy.data.shape, bool)
    copy.geometry.unpacked(marks)[hot.places] = True
    return int(np.count_nonzero(copy.geometry.as_image(marks)[core]))
