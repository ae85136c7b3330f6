"""Settle a scan's geometry, so that every method starts from the same parallel views."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_hubertv.monitor import announce
from napari_hubertv.solvers.shared import found
from napari_hubertv.tasks.ct.center import find_center
from napari_hubertv.tasks.ct.fan import Fan
from napari_hubertv.tasks.ct.field import Field, needed_pad
from napari_hubertv.tasks.ct.noise import Noise, estimate_noise
from napari_hubertv.tasks.ct.scan import Scan
from napari_hubertv.tasks.ct.stripes import subtract_stripes

Array = NDArray[Any]


@dataclass(frozen=True)
class Setup:
    scan: Scan
    field: Field
    noise: Noise
    center: float
    """On the real detector. The field's is on the rebinned one."""
    voxel: tuple[float, float]
    """The result's height and width."""
    stacked: bool
    dtype: np.dtype[Any]

    def render(self, images: Array, gain: float = 1.0) -> Array:
        """The result, from solved images in units of ``gain`` for each pixel's length."""
        result = self.field.crop(images, gain / self.voxel[1], self.dtype)
        return result if self.stacked else result[0]


class Request(NamedTuple):
    """A ``center`` or ``pad`` of None is estimated."""

    center: float | None
    size: int
    pad: float | None
    pixel: tuple[float, float]
    fan: Fan | None
    stacked: bool


def set_up(scan: Scan, request: Request, remove_stripes: bool) -> Setup:
    center, size, pad, pixel, fan, stacked = request
    if center is None:
        announce("Finding the centre")
        sample = scan.sample(8)
        if remove_stripes:
            subtract_stripes(sample.lines, None)
        center = find_center(sample) if fan is None else fan.find_center(sample, pixel[1])
    if remove_stripes:
        subtract_stripes(scan.lines, center)
    noise = found("noise", estimate_noise, scan)  # Rebinning would hide some of it.
    axis, voxel = center, pixel
    if fan is not None:
        scan, axis = fan.rebin(scan, center, pixel[1])
        voxel = (pixel[0] / fan.magnification, pixel[1] / fan.magnification)
    field = Field(axis, scan.lines.shape[-1], size, needed_pad(scan, axis) if pad is None else pad)
    return Setup(scan, field, noise, center, voxel, stacked, scan.lines.dtype)
