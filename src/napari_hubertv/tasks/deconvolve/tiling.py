"""How `deconvolve` divides."""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from ...core import Array, Context, Loaded, Report, inputs, report_progress
from ...estimation import sampling
from ...operators.blur import padded_shape
from ...optics.preparation import enclosing_radius
from ..image_tiling import LEAST_OVERLAP, ImageTiling
from .haze import SplitPsf, binned, psf_widths, split_psf
from .measuring import Settings, by_channel, usable
from .preparation import WholeChannel, with_gains, with_haze
from .psf_axes import AXIS_ARGUMENTS, match_axes

COARSE_VOXELS = 1 << 24  # with their padding: under 1 GB


class DeconvolutionTiling(ImageTiling):
    synchronised = True
    draft = MappingProxyType({"refine": False, "time_axis": None})
    counts = ("hot_pixels", "unmeasured", "saturated")

    def __init__(self, data: Any, arguments: dict[str, Any]) -> None:
        super().__init__(data, arguments)
        matched = match_axes(self.shape, *(arguments[name] for name in AXIS_ARGUMENTS))
        self._adopt_axes(matched.geometry)
        self.arguments["psf"] = matched.optics or matched.psfs
        if self.arguments["psf_spacing"] is not None:
            self.arguments["psf_spacing"] = matched.spacing
        self._settings = Settings.of(self.arguments, len(matched.psfs), self.geometry.scales)
        psfs = list(map(matched.prepared, range(len(matched.psfs))))
        self._warnings = [text for each in enumerate(psfs) for text in matched.warnings(*each)]
        self._widths, is_single = list(map(psf_widths, psfs)), self._settings[0].dtype == np.float32
        self._splits = [self._split(psf) if is_single else None for psf in psfs]
        self._matched = matched
        self._psfs = [s.core if s else psf for psf, s in zip(psfs, self._splits, strict=True)]
        radii = [[enclosing_radius(p, axis, 0.02) for axis in range(p.ndim)] for p in self._psfs]
        self._radii = np.max(radii, axis=0).clip(1)
        self.block_size = int(np.clip(np.prod(4 * self._radii), 1 << 18, 1 << 21))

    def prepare(self, sample: Loaded, context: Context) -> None:
        """A PSF is cut to the image that it is prepared for, and haze comes from all over it. So
        neither can be left to a small tile."""
        super().prepare(sample, context)
        context.warnings += self._warnings
        stored = by_channel(self.arguments["measured"], len(self._psfs), context)
        context.shared = []
        for index, (asked, split) in enumerate(zip(self._settings, self._splits, strict=True)):
            psf = self._matched.prepared(index) if split else self._psfs[index]
            whole = WholeChannel(psf, self._widths[index], sampled=self.sampled)
            serving = usable(stored[index], asked, whole.psf_widths, context)
            small = partial(self._binned, index)
            whole = with_gains(whole, self.source.read, small, self.geometry, index, asked, context)
            context.shared.append(with_haze(whole, split, small, self.geometry, asked, serving))

    def _split(self, psf: Array) -> SplitPsf | None:
        """With bins so large that the coarse run fits in memory."""
        lengths, voxels = self.geometry.lengths, math.prod(self.shape) / self.geometry.channel_count
        growth = math.prod(padded_shape((1, *lengths), psf)) / math.prod(lengths)
        return split_psf(psf, lengths, math.ceil(math.sqrt(voxels * growth / COARSE_VOXELS)))

    def _binned(self, channel: int, factor: int, is_masked: bool) -> Array:
        """A few planes at a time."""
        z, *plane = self.geometry.axes
        lengths = [n if axis in plane else 1 for axis, n in enumerate(self.shape)]
        lengths[z] = max(min(self.chunks[z], (1 << 26) // math.prod(lengths)), 1)
        starts: list[Any] = [range(0, n, step) for n, step in zip(self.shape, lengths, strict=True)]
        shape = [math.ceil(n / factor) if axis in plane else n for axis, n in enumerate(self.shape)]
        if (channel_axis := self.geometry.channel_axis) is not None:
            starts[channel_axis], shape[channel_axis] = [channel], 1
        small = np.empty(shape)
        for corner in itertools.product(*starts):
            report_progress("Binning the volume", corner[z] / self.shape[z])
            stops = np.minimum(np.add(corner, lengths), self.shape).tolist()
            box = tuple(map(slice, corner, stops))
            read = self.source.read(box)
            values = inputs.check_image(read, "image", self.arguments["nan_policy"]).values
            place = (slice(None) if a == channel_axis else part for a, part in enumerate(box))
            small[*place] = binned(values, plane, factor, is_masked)
        return small

    def footprint(self, lengths: Sequence[int], used: dict[str, Any]) -> int:
        space = (1, *(lengths[axis] for axis in self.geometry.axes))
        growth = max(math.prod(padded_shape(space, psf)) for psf in self._psfs) / math.prod(space)
        each = (12.5 + any(self._splits)) * growth * np.dtype(self._settings[0].dtype).itemsize
        each += 16 * (used["time_axis"] is not None)
        return int(math.prod(lengths) * (each + self._bytes_in_and_out()))

    def overlap(self, sampled: Report) -> list[int]:
        """A wrong guess at what lies beyond a face fades by a like factor in each radius, and has
        further to fade the further the specimen stands out from the noise."""
        sigma = min(each["effective_sigma"] for each in sampled.noise)
        radii = 1.8 + 1.7 * math.log1p(self._contrast / sigma)
        overlaps = LEAST_OVERLAP + radii * self._radii
        return self._with_refining(overlaps.tolist(), sampled.parameters)

    def residual_weight(self, data: Array, image: Array, used: dict[str, Any]) -> float:
        """Residuals are relative to how far the result is from the data."""
        pairs = zip(*map(self.geometry.channels, (data, image)), strict=True)
        moved = (sampling.spread(after) - sampling.spread(before) for before, after in pairs)
        changes = zip(moved, np.ravel(used["background"]), strict=True)
        return sum(float(np.nansum((each + level) ** 2)) for each, level in changes) * image.size
