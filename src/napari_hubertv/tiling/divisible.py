"""What tiling has to know of a task."""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from napari_hubertv.result import Report, Result
from napari_hubertv.solvers.shared import Findings
from napari_hubertv.tiling.reach import Levels
from napari_hubertv.tiling.sources import Array, Box, Source, whole_box

Loaded = tuple[Array, dict[str, Any]]

WHOLE_SAMPLES = 1 << 23  # An image up to this size is its own sample.


class Divisible:
    """One call of a task. Shapes, boxes and axes are those of its result."""

    function: Callable[..., Result]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    """Of the input."""
    uncut: Sequence[int] = ()
    """The axes that every tile has whole."""
    in_step = False
    """Whether all tiles take as many iterations. Where `tol` leaves a result well short of the
    minimiser, tiles that each stopped in their own time would not meet."""

    def __init__(self, *given: Any, **arguments: Any) -> None:
        call = inspect.signature(type(self).function).bind(*given, **arguments)
        call.apply_defaults()
        (name, data), *rest = call.arguments.items()
        self.source, self.arguments = Source(data, name), dict(rest)

    def load(self, box: Box) -> Loaded:
        """The data for that part of the result, and the arguments that are cut along with it."""
        raise NotImplementedError

    def sample(self) -> Loaded:
        """The same, for a run that settles what is automatic."""
        return self.load(whole_box(self.shape))

    @property
    def is_own_sample(self) -> bool:
        return math.prod(self.source.shape) <= WHOLE_SAMPLES

    def known_beforehand(self) -> Findings:
        return Findings()

    def footprint(self, lengths: Sequence[int], used: dict[str, Any]) -> int:
        """The most bytes that solving a box takes, given the parameters."""
        raise NotImplementedError

    def margins(self, settled: Report, levels: Levels) -> list[int]:
        """How far along each axis the data bear on a voxel's result."""
        raise NotImplementedError

    def as_given(self) -> dict[str, Any]:
        """The report's parameters that the sample's would misstate."""
        return {}

    def say(self, data: Array, image: Array, used: dict[str, Any]) -> float:
        """A tile's weight in the residual of the whole."""
        return float(np.size(image))
