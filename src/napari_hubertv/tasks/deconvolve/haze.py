"""The light from far out of focus, which is smooth, and so can be found on a coarse grid.

A deep PSF is split into a core and the rest. The whole problem is solved on binned pixels, which
gives the haze that the rest lays over the image. That leaves only the core to be undone at full
resolution, with little padding and, for tiles, little overlap.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core import Array
from ...core.binning import block_means
from ...core.sources import Box
from ...operators.blur import padded_shape

# The core's radius: along z in widths of the PSF's peak at half maximum, and across in bins.
CORE_HEIGHT, LEAST_PLANES, CORE_BINS = 2, 5, 3
FLAT = 0.3  # of the core's radius, beyond which it fades
LEAST_SAVING = 2  # in padded voxels
LEAST_VOXELS = 1 << 17


class SplitPsf(NamedTuple):
    core: Array
    """It sums to its share of the light."""
    factor: int
    """How many pixels along y and x are binned."""
    coarse: Array
    """The whole PSF between binned pixels,"""
    coarse_rest: Array
    """and that less the core."""


@dataclass(frozen=True)
class Haze:
    """Of one channel of a whole image."""

    binned: Array
    """With all of the image's axes, in its units."""
    axes: tuple[int, ...]
    """The two that were binned."""
    factor: int
    stop_reason: str
    """Of the run that found it."""
    is_cut_off: bool
    """Whether that found the specimen to go on beyond the first or last plane."""

    def over(self, box: Box, channel_axis: int | None) -> Array:
        """On the image's own voxels."""
        whole = (*self.axes, channel_axis)
        values = self.binned[*(slice(None) if a in whole else part for a, part in enumerate(box))]
        for axis in self.axes:
            places = (np.arange(box[axis].start, box[axis].stop) + 0.5) / self.factor - 0.5
            values = _interpolated(values, axis, places)
        return values


def psf_widths(psf: Array) -> list[float]:
    """In voxels, along each axis of a centred PSF: the area of its peak above half maximum."""
    return [float(np.maximum(2 * line - 1, 0).sum()) for line in _profiles(psf)]


def _profiles(psf: Array) -> list[Array]:
    middle = np.array(psf.shape) // 2
    lines = (psf[*middle[:axis], :, *middle[axis + 1 :]] for axis in range(psf.ndim))
    return [line / (line.max() or 1) for line in lines]


def split_psf(psf: Array, lengths: Sequence[int], least_factor: int = 1) -> SplitPsf | None:
    """A centred (z, y, x) PSF, for an image of those ``lengths``. None unless that saves much."""
    if psf.ndim < 3 or min(lengths) < 2 or math.prod(lengths) < LEAST_VOXELS:
        return None
    middle, widths = np.array(psf.shape) // 2, [int(np.sum(e >= 0.5)) for e in _profiles(psf)]
    usual = max(*widths[1:], 3) + 1
    factor = max(usual, least_factor)  # With larger bins, the haze has to be smoother.
    axial = math.ceil(max(CORE_HEIGHT * widths[0], LEAST_PLANES) * factor / usual)
    radii = np.array([axial, CORE_BINS * factor, CORE_BINS * factor])
    kept = np.minimum(radii, middle)
    part = tuple(map(slice, middle - kept, middle + kept + 1))
    sides = zip(kept, radii, middle, strict=True)
    fades = [_fade(np.arange(-n, n + 1) / (r + 1) * (m > r)) for n, r, m in sides]
    core = psf[part] * math.prod(np.ix_(*fades))
    whole, near = (math.prod(padded_shape((1, *lengths), each)) for each in (psf, core))
    if whole < LEAST_SAVING * near or min(lengths[1:]) < 8 * factor:
        return None
    coarse, coarse_core = _between_bins(psf, factor), _between_bins(core, factor)
    margins = (np.subtract(coarse.shape, coarse_core.shape) // 2)[:, None]
    return SplitPsf(core, factor, coarse, coarse - np.pad(coarse_core, margins))


def binned(values: Array, axes: Sequence[int], factor: int, is_masked: bool = False) -> Array:
    """The means of what is not NaN, nor zero if it ``is_masked``. A last bin may be smaller."""
    sides = [factor if axis in axes else 1 for axis in range(values.ndim)]
    means = partial(block_means, sides=sides, ragged=True)
    if not (gaps := np.isnan(values) | (is_masked and values == 0)).any():
        return means(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(means(np.where(gaps, 0, values)) / means(~gaps))


def _fade(places: Array) -> Array:
    return np.asarray(np.cos(np.pi / 2 * np.clip((np.abs(places) - FLAT) / (1 - FLAT), 0, 1)) ** 2)


def _between_bins(psf: Array, factor: int) -> Array:
    """The mean light that a bin gets from an even one."""
    for axis in (2, 1):
        radius = psf.shape[axis] // 2
        bins = np.arange(-(n := math.ceil(radius / factor)), n + 1)
        distances = np.abs(np.arange(-radius, radius + 1) / factor - bins[:, None])
        overlaps = np.maximum(1 - distances, 0)
        psf = np.moveaxis(np.moveaxis(psf, axis, -1) @ overlaps.T.astype(psf.dtype), -1, axis)
    return psf


def _interpolated(values: Array, axis: int, places: Array) -> Array:
    """By a cubic spline, which reads only as much of a large image as it needs."""
    start = max(math.floor(places[0]) - 8, 0)
    stop = min(math.ceil(places[-1]) + 9, values.shape[axis])
    samples = np.eye(stop - start)
    rows = (ndimage.map_coordinates(row, [places - start], mode="nearest") for row in samples)
    weights = np.array(list(rows))
    near = np.moveaxis(values, axis, -1)[..., start:stop]
    return np.moveaxis(near @ weights.astype(values.dtype), -1, axis)
