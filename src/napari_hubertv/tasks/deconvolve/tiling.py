"""How `deconvolve` divides."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core import Array, Context, Loaded, Report
from ...estimation import sampling
from ...operators.blur import padded_shape
from ...optics.preparation import enclosing_radius
from ..image_tiling import LEAST_OVERLAP, ImageTiling
from .channel import DeconvolutionStatistics
from .function import FINEST_SINGLE_PRECISION_TOL
from .psf_axes import AXIS_ARGUMENTS, match_axes


class DeconvolutionTiling(ImageTiling):
    synchronised = True
    counts = ("hot_pixels", "unmeasured")

    def __init__(self, data: Any, arguments: dict[str, Any]) -> None:
        super().__init__(data, arguments)
        matched = match_axes(self.shape, *(arguments[name] for name in AXIS_ARGUMENTS))
        self._adopt_axes(matched.geometry)
        self.arguments["psf"] = matched.psfs
        if self.arguments["psf_spacing"] is not None:
            self.arguments["psf_spacing"] = matched.spacing
        self._psfs = list(map(matched.prepared, range(len(matched.psfs))))
        radii = [[enclosing_radius(p, axis, 0.02) for axis in range(p.ndim)] for p in self._psfs]
        self._radii = np.max(radii, axis=0).clip(1)
        self.block_size = int(np.clip(np.prod(4 * self._radii), 1 << 18, 1 << 21))

    def prepare(self, sample: Loaded, context: Context) -> None:
        super().prepare(sample, context)
        # A PSF is cut to the image that it is prepared for, which must not be a small tile.
        for channel, psf in enumerate(self._psfs):
            context.statistics(DeconvolutionStatistics)[channel].psf = psf

    def footprint(self, lengths: Sequence[int], used: dict[str, Any]) -> int:
        space = (1, *(lengths[axis] for axis in self.geometry.axes))
        growth = max(math.prod(padded_shape(space, psf)) for psf in self._psfs) / math.prod(space)
        each = 12.5 * growth * (4 if used["tol"] >= FINEST_SINGLE_PRECISION_TOL else 8)
        return int(math.prod(lengths) * (each + self._bytes_in_and_out()))

    def overlap(self, settled: Report) -> list[int]:
        """A wrong guess at what lies beyond a face fades by a like factor in each radius, and has
        further to fade the further the specimen stands out from the noise."""
        sigma = min(each["effective_sigma"] for each in settled.noise)
        radii = 1.8 + 1.7 * math.log1p(self._contrast / sigma)
        return self._spread(LEAST_OVERLAP + radii * self._radii)

    def residual_weight(self, data: Array, image: Array, used: dict[str, Any]) -> float:
        """Residuals are relative to how far the result is from the data."""
        pairs = zip(*map(self.geometry.channels, (data, image)), strict=True)
        return sum(
            float(np.nansum(np.square(sampling.spread(after) + level - sampling.spread(before))))
            for (before, after), level in zip(pairs, np.ravel(used["background"]), strict=True)
        ) * float(image.size)
