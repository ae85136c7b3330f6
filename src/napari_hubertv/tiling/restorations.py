"""How `smooth`, `denoise` and `deconvolve` divide: their result has their data's shape."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_hubertv.operators.blur import padded_shape
from napari_hubertv.penalties.spec import HDTV
from napari_hubertv.result import Report
from napari_hubertv.solvers.shared import Findings
from napari_hubertv.tasks import inputs, sampling
from napari_hubertv.tasks.deconvolve import FINEST_SINGLE_PRECISION_TOL, deconvolve, match_axes
from napari_hubertv.tasks.denoise import denoise
from napari_hubertv.tasks.geometry import Geometry, check_geometry
from napari_hubertv.tasks.psf import prepare_psf
from napari_hubertv.tasks.smooth import smooth
from napari_hubertv.tiling import reach
from napari_hubertv.tiling.blocks import sample_blocks
from napari_hubertv.tiling.divisible import Divisible, Loaded
from napari_hubertv.tiling.reach import Levels
from napari_hubertv.tiling.sources import Array, Box, Source, lengths_of, whole_box

SAMPLE_SIZE, SAMPLE_BYTES = 1 << 22, 500e6


class Restoration(Divisible):
    geometry: Geometry
    block_size = 1 << 16

    def __init__(self, *given: Any, **arguments: Any) -> None:
        super().__init__(*given, **arguments)
        self.shape, self.chunks = self.source.shape, self.source.chunks
        if not self.shape or 0 in self.shape:
            inputs.check_image(np.empty(self.shape), "image")
        self._arrays: dict[str, Source] = {}
        """The arguments that have a value for each sample, or for each edge between two."""

    def load(self, box: Box) -> Loaded:
        return self.source.read(box), self._cut(box)

    def sample(self) -> Loaded:
        """Blocks along a new first axis, which is solved as a time-lapse's would be."""
        if self.is_own_sample:
            return self.load(whole_box(self.shape))
        axes = self.geometry.axes
        sides = sampling.box_shape([1, *(self.shape[axis] for axis in axes)], self.block_size)
        lengths = [n if axis in self.uncut else 1 for axis, n in enumerate(self.shape)]
        for axis, side in zip(axes, sides[1:], strict=True):
            lengths[axis] = side
        affordable = int(SAMPLE_BYTES / self.footprint(lengths, self.arguments))
        count = max(min(SAMPLE_SIZE // math.prod(lengths), affordable, 256), 1)
        boxes, blocks = sample_blocks(self.source, lengths, count)
        cuts = [self._cut(box) for box in boxes]
        arrays = {name: np.stack([cut[name] for cut in cuts]) for name in self._arrays}
        return np.stack(blocks), arrays | self._axes_of_stack()

    def as_given(self) -> dict[str, Any]:
        geometry = {name: self.arguments[name] for name in self._axes_of_stack()}
        return geometry | {name: array.described() for name, array in self._arrays.items()}

    def _adopt(self, geometry: Geometry) -> None:
        """Name the axes outright: a thin tile would have other defaults."""
        self.geometry = geometry
        self.uncut = [] if geometry.channel_axis is None else [geometry.channel_axis]
        self.arguments |= geometry.describe()

    def _axes_of_stack(self) -> dict[str, Any]:
        channel = self.geometry.channel_axis
        axes = [axis + 1 for axis in self.geometry.axes]
        return {"axes": axes, "channel_axis": None if channel is None else channel + 1}

    def _follow(self, name: str, shape: Sequence[int], each: str, along: int = -1) -> None:
        """Cut that argument with the data, if it is an array. One of one axis runs ``along``."""
        if (given := self.arguments[name]) is None or isinstance(given, str) or not np.ndim(given):
            return
        array = Source(given, name)
        if len(array.shape) == 1:
            behind = [1] * (len(shape) - 1 - along % len(shape))
            array = Source(np.asarray(array.data).reshape(-1, *behind), name)
        inputs.check_broadcast(np.broadcast_to(0, array.shape), name, tuple(shape), each)
        self._arrays[name], self.arguments[name] = array, None

    def _cut(self, box: Box) -> dict[str, Any]:
        return {name: _part_of(array, box) for name, array in self._arrays.items()}

    def _bytes_in_and_out(self) -> int:
        """For each voxel."""
        dtype = self.source.dtype
        parts = 2 if dtype.kind == "c" else 1
        double = dtype.kind in "fc" and dtype.itemsize >= 8 * parts
        guesses = 24 * (self.arguments["nan_policy"] == "omit")
        return guesses + dtype.itemsize + parts * (8 if double else 4) + 8 * len(self._arrays)

    def _spread(self, distances: Sequence[float]) -> list[int]:
        """Margins for all axes, from those for the coupled ones."""
        margins = dict(zip(self.geometry.axes, distances, strict=True))
        return [math.ceil(min(margins.get(axis, 0), n)) for axis, n in enumerate(self.shape)]


class Smoothing(Restoration):
    function = staticmethod(smooth)

    def __init__(self, *given: Any, **arguments: Any) -> None:
        super().__init__(*given, **arguments)
        self._axis = axis = inputs.check_axis(self.arguments["axis"], "axis", len(self.shape))
        self.arguments["axis"], self.geometry = axis, Geometry(self.shape, (axis,), (1.0,), None)
        self.block_size = 1024
        self.uncut = [len(self.shape) - 1] if self.arguments["alpha"] else []
        edges = [length - (index == axis) for index, length in enumerate(self.shape)]
        self._follow("weights", self.shape, "sample", axis)
        for name in ("strength", "delta"):
            self._follow(name, edges, "edge", axis)

    def footprint(self, lengths: Sequence[int], used: dict[str, Any]) -> int:
        return math.prod(lengths) * self._bytes_in_and_out() + 200 * lengths[self._axis]

    def margins(self, settled: Report, levels: Levels) -> list[int]:
        return self._spread([reach.of_penalty(settled, levels, 1)])

    def _axes_of_stack(self) -> dict[str, Any]:
        return {"axis": self._axis + 1}

    def _cut(self, box: Box) -> dict[str, Any]:
        line = box[self._axis]
        edges = (*box[: self._axis], slice(line.start, line.stop - 1), *box[self._axis + 1 :])
        return {
            name: _part_of(array, box if name == "weights" else edges)
            for name, array in self._arrays.items()
        }


class Denoising(Restoration):
    function = staticmethod(denoise)

    def __init__(self, *given: Any, **arguments: Any) -> None:
        super().__init__(*given, **arguments)
        asked = (self.arguments[name] for name in ("axes", "channel_axis", "spacing", "alpha"))
        self._adopt(check_geometry(self.shape, *asked))
        self._follow("weights", self.shape, "sample")

    def footprint(self, lengths: Sequence[int], used: dict[str, Any]) -> int:
        weighted = bool(self._arrays) or used["noise"] != "gaussian"
        copies = 4 + weighted + (used["penalty"] in HDTV or used["solver"] == "admm")
        # A fine tolerance goes on in double precision, and for a moment has both.
        each = copies * (4 if used["tol"] >= FINEST_SINGLE_PRECISION_TOL else 12)
        each *= 2 if self.source.dtype.kind == "c" else 1
        return math.prod(lengths) * (each + self._bytes_in_and_out())

    def margins(self, settled: Report, levels: Levels) -> list[int]:
        steps = self.geometry.spacing
        distance = reach.of_penalty(settled, levels, len(self.geometry.order))
        return self._spread([reach.LEAST + distance * min(steps) / step for step in steps])


class Deconvolution(Restoration):
    function = staticmethod(deconvolve)
    in_step = True

    def __init__(self, *given: Any, **arguments: Any) -> None:
        super().__init__(*given, **arguments)
        names = ("psf", "psf_spacing", "axes", "channel_axis", "spacing", "alpha")
        geometry, psfs, steps = match_axes(self.shape, *(self.arguments[name] for name in names))
        self._adopt(geometry)
        self.arguments["psf"] = psfs
        if self.arguments["psf_spacing"] is not None:
            self.arguments["psf_spacing"] = steps
        lengths = [self.shape[axis] for axis in geometry.axes]
        ratios = np.divide(geometry.spacing, steps).tolist()
        self._psfs = [prepare_psf(psf, lengths, ratios) for psf in psfs]
        self._widths = np.max([reach.of_blur(psf) for psf in self._psfs], axis=0)
        self.block_size = int(np.clip(np.prod(4 * self._widths), 1 << 18, 1 << 21))

    def known_beforehand(self) -> Findings:
        """A PSF is cut to the image that it is prepared for, which must not be a small tile."""
        return Findings({("psf", channel): psf for channel, psf in enumerate(self._psfs)})

    def footprint(self, lengths: Sequence[int], used: dict[str, Any]) -> int:
        space = (1, *(lengths[axis] for axis in self.geometry.axes))
        growth = max(math.prod(padded_shape(space, psf)) for psf in self._psfs) / math.prod(space)
        each = 12.5 * growth * (4 if used["tol"] >= FINEST_SINGLE_PRECISION_TOL else 8)
        return int(math.prod(lengths) * (each + self._bytes_in_and_out()))

    def margins(self, settled: Report, levels: Levels) -> list[int]:
        return self._spread(reach.of_deconvolution(settled, levels, self._widths))

    def say(self, data: Array, image: Array, used: dict[str, Any]) -> float:
        """Residuals are relative to how far the result is from the data."""
        pairs = zip(*map(self.geometry.channels, (data, image)), strict=True)
        return sum(
            float(np.nansum(np.square(sampling.spread(after) + level - sampling.spread(before))))
            for (before, after), level in zip(pairs, np.ravel(used["background"]), strict=True)
        ) * float(image.size)


def _part_of(array: Source, box: Box) -> Array:
    """Of an array that broadcasts to the data."""
    parts = zip(box[len(box) - len(array.shape) :], array.shape, strict=True)
    values = array.read(tuple(slice(0, 1) if length == 1 else part for part, length in parts))
    return np.broadcast_to(values, lengths_of(box))
