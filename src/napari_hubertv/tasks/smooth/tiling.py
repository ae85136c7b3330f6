"""How `smooth` divides: by lines, which are cut only if they must be."""

import math
from collections.abc import Sequence
from typing import Any

from ...core import Geometry, Report, inputs
from ...core.sources import Box
from ...penalties.huber import HUBER
from ..image_tiling import ImageTiling, part_of


class SmoothingTiling(ImageTiling):
    block_size = 1024

    def __init__(self, data: Any, arguments: dict[str, Any]) -> None:
        super().__init__(data, arguments)
        self._axis = axis = inputs.check_axis(self.arguments["axis"], "axis", len(self.shape))
        self.arguments["axis"], self.geometry = axis, Geometry(self.shape, (axis,), (1.0,), None)
        self.previewed_whole = [axis]
        self.whole_axes = [len(self.shape) - 1] if self.arguments["alpha"] else []
        edges = [length - (index == axis) for index, length in enumerate(self.shape)]
        self._follow("weights", self.shape, "sample", axis)
        for name in ("strength", "delta"):
            self._follow(name, edges, "edge", axis)

    def footprint(self, lengths: Sequence[int], used: dict[str, Any]) -> int:
        return math.prod(lengths) * self._bytes_in_and_out() + 200 * lengths[self._axis]

    def overlap(self, sampled: Report) -> list[int]:
        return self._spread([self._penalty_overlap(sampled, HUBER.over([1.0]))])

    def _axes_of_stack(self) -> dict[str, Any]:
        return {"axis": self._axis + 1}

    def _cut(self, box: Box) -> dict[str, Any]:
        line = box[self._axis]
        edges = (*box[: self._axis], slice(line.start, line.stop - 1), *box[self._axis + 1 :])
        arrays = self._arrays.items()
        return {name: part_of(each, box if name == "weights" else edges) for name, each in arrays}
