"""Cut a volume into the tiles that fit in memory and cost least to read and solve."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from ..core import Tiling
from ..core.geometry import SHORTEST_FAST_ROW
from ..core.memory import format_bytes
from ..core.sources import Box
from .resources import Resources

Index = tuple[int, ...]

READING = 0.15  # What it costs to read a compressed voxel, beside solving it,
NEW_ROW = 24  # and to start on a row, in voxels.
MOST_WASTE = 2.0  # Tiles outgrow the usual budget rather than solve each voxel more often.
WORTH_SHARING = 1 << 21  # voxels


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, ...]
    core: tuple[int, ...]
    """The lengths of what a tile contributes. The last along each axis may be shorter."""
    margins: tuple[int, ...]

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(-(-length // side) for length, side in zip(self.shape, self.core, strict=True))

    @property
    def count(self) -> int:
        return math.prod(self.grid)

    @property
    def overlap(self) -> list[int]:
        """The margins along the axes that are cut."""
        return [margin * (n > 1) for margin, n in zip(self.margins, self.grid, strict=True)]

    @property
    def largest(self) -> list[int]:
        """The lengths of a tile with its margins."""
        sides = zip(self.shape, self.core, self.margins, self.grid, strict=True)
        return [min(side + margin * min(n - 1, 2), length) for length, side, margin, n in sides]

    def indices(self) -> Iterator[Index]:
        return itertools.product(*map(range, self.grid))

    def box(self, index: Index) -> Box:
        places = zip(index, self.core, self.shape, strict=True)
        return tuple(slice(i * side, min((i + 1) * side, length)) for i, side, length in places)

    def boxes(self) -> list[Box]:
        return list(map(self.box, self.indices()))

    def waste(self, chunks: Sequence[int] | None = None) -> float:
        """How often each voxel is solved, or given the input's ``chunks``, read."""
        times = 1.0
        for axis, (length, count) in enumerate(zip(self.shape, self.grid, strict=True)):
            chunk, extra = chunks[axis] if chunks else 1, 2 * self.margins[axis]
            if extra or self.core[axis] % chunk:
                extra += chunk - 1
            times *= min(1 + (count - 1) * extra / length, count)
        return times


def plan(
    tiling: Tiling,
    margins: Sequence[int],
    footprint: Callable[[Sequence[int]], int],
    resources: Resources,
) -> Layout:
    """Shorten the overlap only if the memory allows nothing else."""
    for shortening in (1, 2, 4):
        whole = Layout(tiling.shape, tiling.shape, tuple(-(-m // shortening) for m in margins))
        steps = list(_ever_smaller(whole, tiling))
        fitting = [each for each in steps if footprint(each.largest) <= resources.most_bytes]
        if fitting and (fitting[0].waste() < 4 * MOST_WASTE or shortening == 4):
            break
    if not fitting:
        raise ValueError(
            f"Even the smallest tile needs about {format_bytes(footprint(steps[-1].largest))} of "
            f"memory, and {format_bytes(resources.most_bytes)} can be had. Free some, or raise the "
            "memory budget or the workers' limit."
        )
    extra = tiling.extra_reading
    for layout, smaller in itertools.pairwise(fitting):
        too_large = footprint(layout.largest) > resources.usual_bytes
        too_few = layout.count < resources.slots and math.prod(layout.core) > 8 * WORTH_SHARING
        reaches = tuple(map(sum, itertools.zip_longest(smaller.margins, extra, fillvalue=0)))
        if not (too_large or too_few) or replace(smaller, margins=reaches).waste() > MOST_WASTE:
            return layout
    return fitting[-1]


def _ever_smaller(layout: Layout, tiling: Tiling) -> Iterator[Layout]:
    """At each step, cut the axis that saves the most memory for the least extra work."""

    def cost(each: Layout) -> float:
        solving = each.waste() * (1 + NEW_ROW / max(each.largest[-1], SHORTEST_FAST_ROW))
        return math.log(solving + READING * each.waste(tiling.chunks))

    def price(smaller: Layout) -> float:
        saved = math.log(math.prod(layout.largest) / math.prod(smaller.largest))
        return (cost(smaller) - cost(layout)) / saved

    while True:
        yield layout
        axes = (axis for axis in range(len(layout.shape)) if axis not in tiling.whole_axes)
        if not (options := [cut for axis in axes if (cut := _cut_further(layout, axis))]):
            return
        layout = min(options, key=lambda cut: (cut.waste() > MOST_WASTE, price(cut)))


def _cut_further(layout: Layout, axis: int) -> Layout | None:
    """Into about even parts, of a round length that a stored result's chunks can divide."""
    length, count = layout.shape[axis], layout.grid[axis]
    while count < length:
        count = min(max(count + 1, count * 5 // 4), length)
        side = -(-length // count)
        unit = 32 if side > 128 else 8 if side > 16 else 1
        side = -(-side // unit) * unit
        if side < layout.margins[axis]:
            return None
        core = (*layout.core[:axis], side, *layout.core[axis + 1 :])
        smaller = Layout(layout.shape, core, layout.margins)
        if smaller.largest[axis] < layout.largest[axis]:
            return smaller
    return None
