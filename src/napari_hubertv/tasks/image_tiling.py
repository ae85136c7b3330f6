"""How a task divides whose result has its data's shape.

The constants of the overlaps were fitted on pollen, the generated cells and a photograph, to leave
the voxels along a seam within about 0.02 noise levels (RMS) of the whole. benchmarks/seams.py
measures that.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core import Arguments, Array, Context, Geometry, Loaded, Report, Tiling, inputs
from ..core.geometry import box_shape, check_geometry
from ..core.sources import ArraySource, Box, broadcast_box, lengths_of, whole_box
from ..estimation import sampling
from ..penalties.base import Penalty
from ..refinement import movie, tubes, windowed_wiener

SAMPLE_SIZE, SAMPLE_BYTES = 1 << 22, 500e6
SAMPLE_FRAMES = 32
LEAST_OVERLAP = 3  # voxels: the window that shot noise is weighed in, and the widest derivative


class ImageTiling(Tiling):
    """A subclass calls `_adopt_axes` or sets ``geometry``, and gives `footprint` and `overlap`."""

    geometry: Geometry
    block_size = 1 << 16

    def __init__(self, data: Any, arguments: dict[str, Any]) -> None:
        super().__init__(data, arguments)
        self.shape, self.chunks = self.source.shape, self.source.chunks
        if not self.shape or 0 in self.shape:
            inputs.check_image(np.empty(self.shape), "image")
        self._arrays: dict[str, ArraySource] = {}
        """The arguments that have a value for each sample, or for each edge between two."""
        self.sampled: list[Box] = []
        """Where the blocks of the sample lie."""

    def load(self, box: Box) -> Loaded:
        return self.source.read(box), self._cut(box)

    def sample(self) -> Loaded:
        """Blocks along a new first axis, which is solved as a time-lapse's would be."""
        if self.is_own_sample:
            return self.load(whole_box(self.shape))
        axes = self.geometry.axes
        frames = min(self.geometry.frames, SAMPLE_FRAMES)
        size = self.block_size // min(frames, 8 if len(axes) < 3 else 4)
        sides = box_shape([1, *(self.shape[axis] for axis in axes)], size)
        lengths = [n if axis in self.whole_axes else 1 for axis, n in enumerate(self.shape)]
        if self.geometry.time_axis is not None:
            lengths[self.geometry.time_axis] = frames
        for axis, side in zip(axes, sides[1:], strict=True):
            lengths[axis] = side
        affordable = int(SAMPLE_BYTES / self.footprint(lengths, self.arguments))
        count = max(min(SAMPLE_SIZE // math.prod(lengths), affordable, 256), 1)
        boxes, blocks = sampling.sample_blocks(self.source, lengths, count)
        cuts, self.sampled = [self._cut(box) for box in boxes], boxes
        arrays = {name: np.stack([cut[name] for cut in cuts]) for name in self._arrays}
        return np.stack(blocks), arrays | self._axes_of_stack()

    def prepare(self, sample: Loaded, context: Context) -> None:
        data, arrays = sample
        some = sampling.spread(data, 8192).astype(complex)
        self._contrast = float(np.std(finite)) if (finite := some[np.isfinite(some)]).size else 0.0
        weights = arrays.get("weights", self.arguments.get("weights"))
        weights = np.atleast_1d(1 if weights is None else weights)
        self._weight = float(np.median(sampling.spread(weights)))
        picks: dict[str, Any] = {"strength": np.max, "delta": np.min}
        self._extremes = {name: picks[name](arrays[name]) for name in picks.keys() & arrays.keys()}

    def as_given(self) -> dict[str, Any]:
        geometry = {name: self.arguments[name] for name in self._axes_of_stack()}
        return geometry | {name: array.described() for name, array in self._arrays.items()}

    def _adopt_axes(self, geometry: Geometry | None = None) -> None:
        """Name them outright, as a thin tile would have other defaults."""
        names = ("axes", "channel_axis", "spacing", "alpha", "time_axis")
        asked: Any = (self.arguments.get(name) for name in names)
        self.geometry = geometry = geometry or check_geometry(self.shape, *asked)
        self.whole_axes = [] if geometry.channel_axis is None else [geometry.channel_axis]
        self.arguments |= geometry.describe()

    def _axes_of_stack(self) -> dict[str, Any]:
        names = {"channel_axis", "time_axis", "z_axis"}
        given = {name: axis for name, axis in self.arguments.items() if name in names}
        moved = {k: None if at is None else at % len(self.shape) + 1 for k, at in given.items()}
        return {"axes": [axis + 1 for axis in sorted(self.geometry.axes)], **moved}

    def _follow(self, name: str, shape: Sequence[int], each: str, along: int = -1) -> None:
        """Cut that argument with the data, if it is an array. One of one axis runs ``along``."""
        if (given := self.arguments[name]) is None or isinstance(given, str) or not np.ndim(given):
            return
        array = ArraySource(given, name)
        if len(array.shape) == 1:
            behind = [1] * (len(shape) - 1 - along % len(shape))
            array = ArraySource(np.asarray(array.data).reshape(-1, *behind), name)
        inputs.check_broadcast(np.broadcast_to(0, array.shape), name, tuple(shape), each)
        self._arrays[name], self.arguments[name] = array, None

    def _cut(self, box: Box) -> dict[str, Any]:
        return {name: part_of(array, box) for name, array in self._arrays.items()}

    def _bytes_in_and_out(self) -> int:
        """For each voxel."""
        dtype = self.source.dtype
        parts = 2 if dtype.kind == "c" else 1
        double = dtype.kind in "fc" and dtype.itemsize >= 8 * parts
        guesses = 24 * (self.arguments.get("nan_policy") == "omit")
        return guesses + dtype.itemsize + parts * (8 if double else 4) + 8 * len(self._arrays)

    def _penalty_overlap(self, sampled: Report, penalty: Penalty) -> float:
        """In voxels of the finest spacing."""
        used = sampled.parameters | self._extremes
        strength = np.divide(used["strength"], self._weight)
        if not strength.any() or not penalty.scales:
            return 0.0
        # Where there is no noise, the seams are held to about the rounding of 8-bit data.
        sigma: Any = np.array([each["sigma"] for each in sampled.noise] or 0.0)
        sigma = np.where(sigma > 0, sigma, self._contrast / 64 or 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            stiffness = float(np.nanmax(strength / np.asarray(used["delta"], float)))
        return penalty.overlap(float(np.max(strength / sigma)), stiffness)

    def _with_refining(self, distances: Sequence[float], used: Arguments) -> list[int]:
        """`_spread`, and as far as the refining filters have a noticeable bearing."""
        time = used["time_axis"]
        if used["refine"]:
            voxels = windowed_wiener.WINDOW_VOXELS if time is None else tubes.WINDOW_VOXELS
            sides = windowed_wiener.window_shape(self.geometry.lengths, voxels)
            distances = [max(*pair, 12) for pair in zip(distances, sides, strict=True)]
        margins = self._spread(distances)
        if time is not None:
            margins[time] = min(movie.TUBE_FRAMES // 2, self.geometry.frames)
        return margins

    def _spread(self, distances: Sequence[float]) -> list[int]:
        """The overlap along all axes, from that along the coupled ones."""
        margins = dict(zip(self.geometry.axes, distances, strict=True))
        return [math.ceil(min(margins.get(axis, 0), n)) for axis, n in enumerate(self.shape)]


def part_of(array: ArraySource, box: Box) -> Array:
    """Of an array that broadcasts to the data."""
    return np.broadcast_to(array.read(broadcast_box(box, array.shape)), lengths_of(box))
