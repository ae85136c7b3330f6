"""What the tiling engine has to know of a task."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

from .arrays import Array
from .context import Context
from .result import Report
from .sources import ArraySource, Box, whole_box

Loaded = tuple[Array, dict[str, Any]]

WHOLE_SAMPLES = 1 << 23  # An image up to this size is its own sample.


class Tiling:
    """How one call of a task divides. Shapes, boxes and axes are those of its result."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    """Of the input."""
    whole_axes: Sequence[int] = ()
    """Those that no tile cuts,"""
    previewed_whole: Sequence[int] = ()
    """and those that a preview does not cut either."""
    preview_tol = 0.0
    """The least `tol` of a preview, which has to keep up with a slider."""
    draft: Mapping[str, Any] = MappingProxyType({})
    """The arguments that leave out a slow last stage, for a first look at a preview."""
    synchronised = False
    """Whether all tiles take as many iterations. Where `tol` leaves a result well short of the
    minimiser, tiles that each stopped in their own time would not meet."""
    extra_reading: Sequence[int] = ()
    """How far beyond its box, along each axis, a tile's data may reach."""
    counts: Sequence[str] = ()
    """The keys of a report's ``noise`` that are counted in each tile's core, and add up,"""
    rms_values: Sequence[str] = ()
    """and those whose squares are averaged."""

    def __init__(self, data: Any, arguments: dict[str, Any]) -> None:
        self.source, self.arguments = ArraySource(data, "The input"), arguments

    def load(self, box: Box) -> Loaded:
        """The data for that part of the result, and the arguments that are cut along with it."""
        raise NotImplementedError

    def pieces(self, box: Box) -> list[Box]:
        """What is loaded and solved in turn, with results that add up to the box's. A piece may
        have further entries, for `load` and the task."""
        return [box]

    def sample(self) -> Loaded:
        """The same, for a run that measures what is automatic."""
        return self.load(whole_box(self.shape))

    @property
    def is_own_sample(self) -> bool:
        return math.prod(self.source.shape) <= WHOLE_SAMPLES

    def prepare(self, sample: Loaded, context: Context) -> None:
        """Before that run: keep what `overlap` needs, and share what the sample cannot show."""

    def footprint(self, lengths: Sequence[int], used: dict[str, Any]) -> int:
        """The most bytes that solving a box takes, given the parameters."""
        raise NotImplementedError

    def overlap(self, sampled: Report) -> list[int]:
        """How far along each axis the data bear on a voxel's result."""
        raise NotImplementedError

    def as_given(self) -> dict[str, Any]:
        """The report's parameters that the sample's would misstate."""
        return {}

    def residual_weight(self, data: Array, image: Array, used: dict[str, Any]) -> float:
        """A tile's weight in the residual of the whole."""
        return float(image.size)
