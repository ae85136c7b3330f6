"""Which axes of a PSF belong to which axes, and which channel, of the image."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core import Array, Geometry, check_geometry, inputs
from ...optics.models import optical_psf
from ...optics.preparation import prepare_psf, spreads_light
from ...optics.settings import WIDE_PINHOLE, Optics, sampling_warnings

MOST_RESAMPLING = 50
AXIS_ARGUMENTS = (
    "psf",
    "psf_spacing",
    "axes",
    "channel_axis",
    "spacing",
    "alpha",
    "time_axis",
    "z_axis",
)


class MatchedPsf(NamedTuple):
    geometry: Geometry
    """The image's, with as many coupled axes as the PSFs have."""
    psfs: list[Any]
    """For each channel, an array with a peak of 1, or the `Optics` to compute one from."""
    spacing: list[float]
    """The PSFs' voxel size. It and the arrays have their axes in the image's order."""
    z_axis: int | None = None

    def prepared(self, channel: int) -> Array:
        """Centred, normalised, and on the image's voxels."""
        if isinstance(self.psfs[channel], Optics):
            grid = (self.geometry.lengths, self.geometry.spacing)
            return optical_psf(*grid, self.psfs[channel], self._z)
        order = [sorted(self.geometry.axes).index(axis) for axis in self.geometry.axes]
        steps = np.divide(self.geometry.spacing, np.take(self.spacing, order)).tolist()
        return prepare_psf(self.psfs[channel].transpose(order), self.geometry.lengths, steps)

    @property
    def _z(self) -> int | None:
        return 0 if self.z_axis in self.geometry.axes else None

    @property
    def optics(self) -> list[dict[str, Any]]:
        """As JSON data. Empty if the PSFs are arrays."""
        return [each.described() for each in self.psfs if isinstance(each, Optics)]

    def warnings(self, channel: int, prepared: Array) -> list[str]:
        if isinstance(optics := self.psfs[channel], Optics):
            wide = [WIDE_PINHOLE] * (optics.described().get("pinhole", 0) > 2.5)
            channels = [each for each in self.psfs if isinstance(each, Optics)]
            coarse = sampling_warnings(channels, self.geometry.spacing, self._z)
            return [*optics.conversion_warnings(), *coarse, *wide]
        planes = self.geometry.lengths[0]
        if prepared.ndim < 3 or len(prepared) >= planes - 1 or not spreads_light(prepared):
            return []
        return [
            f"The PSF is cut short: it has {len(prepared)} planes, the last of which are still "
            f"bright, and the stack has {planes}. Haze will remain. Use a PSF as deep as the "
            "stack, or compute one from the optics."
        ]


def match_axes(shape: tuple[int, ...], psf: Any, psf_spacing: Any, *roles: Any) -> MatchedPsf:
    """``roles`` are the other arguments of `check_geometry`, and then the axis of z."""
    matched = _match(shape, psf, psf_spacing, *roles[:-1])
    if roles[-1] is None:
        return matched
    geometry, z_axis = matched.geometry, inputs.check_axis(roles[-1], "z_axis", len(shape))
    if z_axis in (geometry.channel_axis, geometry.time_axis):
        raise ValueError(f"axis {z_axis} is z_axis, and holds channels or time. Choose one role.")
    pairs = sorted(zip(geometry.axes, geometry.spacing, strict=True), key=lambda p: p[0] != z_axis)
    axes, spacing = zip(*pairs, strict=True)
    return matched._replace(geometry=replace(geometry, axes=axes, spacing=spacing), z_axis=z_axis)


def _match(shape: tuple[int, ...], psf: Any, psf_spacing: Any, *roles: Any) -> MatchedPsf:
    image, (axes, channel_axis, spacing, *_) = check_geometry(shape, *roles), roles
    if axes is None and channel_axis is None and looks_like_colour(shape):
        raise ValueError(
            f"image has shape {shape}, as if in colour. Give channel_axis=-1, or if the last axis "
            "is space, give axes."
        )
    if is_optics(psf):
        return _from_optics(psf, replace(image, strips=True), spacing is not None)
    if spacing is None and psf_spacing is not None:
        raise ValueError("psf_spacing is given, but not the image's. Give spacing too, or neither.")
    given, channel_axis = _split_channels(psf, image)
    if len({each.ndim for each in given}) > 1:
        shapes = [each.shape for each in given]
        raise ValueError(f"The PSFs have shapes {shapes}. Give all the same number of axes.")
    ndim, shape = given[0].ndim, given[0].shape
    others = [axis for axis in range(len(image.shape)) if axis != image.channel_axis]
    if ndim == len(others):
        kept = [others.index(axis) for axis in image.axes]
    else:
        spare = ndim > len(image.axes)
        kept = [axis for axis in range(ndim) if shape[axis] > 1 or not spare] or [ndim - 1]
        if len(kept) > len(image.axes) and looks_like_colour(shape):
            raise ValueError(f"psf has shape {shape}, as if in colour. Give one of its colours.")
        kept = kept[-len(image.axes) :]
    count = len(kept)
    geometry = replace(image, axes=image.axes[-count:], spacing=image.spacing[-count:], strips=True)
    if not geometry.order:
        raise ValueError(
            f"image has shape {image.shape}, so one sample along the PSF's axes, and no blur to "
            "undo. Check axes, and the crop that made it."
        )
    spacing = list(geometry.spacing)
    if psf_spacing is not None:
        spacing = _check_spacing(psf_spacing, ndim, kept, channel_axis)
        if np.abs(np.log(np.divide(spacing, geometry.spacing))).max() > math.log(MOST_RESAMPLING):
            raise ValueError(
                f"The PSF's voxel size, {spacing}, is nothing like the image's, "
                f"{list(geometry.spacing)}. Check that both are in the same unit."
            )
    return MatchedPsf(geometry, [_focal_slice(each, kept, image) for each in given], spacing)


def is_optics(psf: Any) -> bool:
    entries = psf if isinstance(psf, list | tuple) and psf else [psf]
    return all(isinstance(each, Mapping) for each in entries)


def _from_optics(psf: Any, image: Geometry, has_spacing: bool) -> MatchedPsf:
    optics = list(map(Optics.of, [psf] if isinstance(psf, Mapping) else psf))
    count = image.channel_count
    if not has_spacing:
        raise ValueError("A PSF from the optics needs the voxel size. Give spacing, in µm.")
    if len(optics) not in (1, count):
        raise ValueError(
            f"There are optics for {len(optics)} channels, but the image has {count}. Give "
            "one set, or one for each."
        )
    return MatchedPsf(image, optics * (count // len(optics)), list(image.spacing))


def looks_like_colour(shape: tuple[int, ...]) -> bool:
    return len(shape) >= 3 and shape[-1] in (3, 4) and min(shape[-3:-1]) > 8


def _split_channels(psf: Any, image: Geometry) -> tuple[list[Array], int | None]:
    """A PSF for each channel, and the axis that they were split along."""
    count = image.channel_count
    axis = None
    if isinstance(psf, list | tuple) and psf and all(getattr(each, "ndim", 0) for each in psf):
        psfs = list(psf)
    else:
        psfs = [array := inputs.check_image(psf, "psf").values]
        if image.channel_axis is not None and array.ndim == len(image.shape):
            axis = image.channel_axis
        elif image.channel_axis is not None and array.ndim == len(image.axes) + 1:
            axis = sum(other < image.channel_axis for other in image.axes)
        if axis is not None:
            psfs = list(np.moveaxis(array, axis, 0))[: count if image.alpha else None]
    if len(psfs) not in (1, count):
        raise ValueError(
            f"psf was read as {len(psfs)} PSFs, one for each channel, but the image has {count}. "
            "Check which axis is the channel. To share one 3-D PSF, label its axes, or in Python "
            "pass [psf]."
        )
    return [_check_values(each) for each in psfs] * (count // len(psfs)), axis


def _check_values(psf: Any) -> Array:
    values, _, highest = inputs.check_image(psf, "psf")
    if highest <= 0:
        found = "has no positive value" if values.any() else "is all zero"
        raise ValueError(f"psf {found}. Give the image of a point of light, bright on dark.")
    return np.asarray(values.astype(np.float64) / highest)


def _focal_slice(psf: Array, kept: list[int], image: Geometry) -> Array:
    """Drop the other axes. A single plane is taken to be a thin specimen, in focus."""
    if sum(length > 1 for length in psf.shape) > 3:
        raise ValueError(
            f"psf has shape {psf.shape}, but the image, of shape {image.shape}, has only "
            f"{len(image.axes)} axes of space. If one axis holds channels, give channel_axis."
        )
    peak = np.unravel_index(np.argmax(psf), psf.shape)
    return psf[tuple(slice(None) if axis in kept else at for axis, at in enumerate(peak))]


def _check_spacing(given: Any, ndim: int, kept: list[int], channel_axis: int | None) -> list[float]:
    values = inputs.listed_numbers(given)
    if channel_axis is not None and len(values) == ndim + 1:
        del values[channel_axis]
    if len(values) == ndim:
        values = [values[axis] for axis in kept]
    if len(values) != len(kept) or not all(0 < value < math.inf for value in values):
        raise ValueError(
            f"psf_spacing is {given!r}. Give a voxel size above 0 for each of its {ndim} axes."
        )
    return values
