"""Restore one part of an image as a run on the whole would: for previews and sweeps."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

from ..core import Arguments, Loaded, Report, Result, Task, WarmStart
from ..core.sources import Box
from .sample_run import SampleRun, tiling_of, with_margins

# Few, so that a crop and its warm start outlast a change of strength, and shorter than a tile's, to
# keep up with a slider.
MARGINS = (0, 4, 8, 16, 32)
AMOUNTS = ("strength", "delta")


class _Crop(NamedTuple):
    box: Box
    loaded: Loaded
    warm_starts: defaultdict[int, WarmStart]


class RegionSolver:
    """Its data may be lazy."""

    def __init__(self, task: Task[...], data: Any, arguments: Arguments) -> None:
        self._tiling = tiling_of(task, data, arguments | dict.fromkeys(AMOUNTS, "auto"))
        self._sampled = SampleRun(task, self._tiling, self._tiling.sample())
        self.report: Report = self._sampled.report
        self.shape = self._tiling.shape
        self._crops: dict[bool, _Crop] = {}  # for drafts and for results, whose margins differ

    @property
    def has_draft(self) -> bool:
        """Whether a draft differs from the result."""
        return any(self.report.parameters[name] != v for name, v in self._tiling.draft.items())

    def solve(self, core: Box, draft: bool = False, **amounts: Any) -> Result:
        """The result within ``core``. Amounts that are "auto" are the whole image's."""
        amounts = {name: value for name, value in amounts.items() if value != "auto"}
        if draft := draft and self.has_draft:
            amounts |= self._tiling.draft
        box, inner = with_margins(core, self._margins(amounts), self._tiling.shape)
        if draft not in self._crops or box != self._crops[draft].box:
            self._crops[draft] = _Crop(box, self._tiling.load(box), defaultdict(WarmStart))
        _, loaded, warm_starts = self._crops[draft]
        context = replace(self._sampled.context_for_part(box, inner), warm_starts=warm_starts)
        if tol := self._tiling.preview_tol:
            amounts["tol"] = max(tol, self._sampled.arguments["tol"])
        result = self._sampled.solve(loaded, context, **amounts)
        return replace(result, image=result.image[inner])

    def _margins(self, amounts: Arguments) -> list[int]:
        needed = self._sampled.overlap(**amounts)
        margins = [next((m for m in MARGINS if m >= 0.6 * each), MARGINS[-1]) for each in needed]
        for axis in (*self._tiling.whole_axes, *self._tiling.previewed_whole):
            margins[axis] = self._tiling.shape[axis]
        return margins


def limited(box: Box, samples: int, whole: list[int]) -> Box:
    """The middle of ``box``, with its longest sides cut until it holds at most ``samples``."""
    lengths = [part.stop - part.start for part in box]
    free = [axis for axis in range(len(box)) if axis not in whole]
    while math.prod(lengths) > samples and max((lengths[axis] for axis in free), default=1) > 1:
        longest = max(free, key=lengths.__getitem__)
        lengths[longest] = lengths[longest] * 7 // 8
    starts = [(part.start + part.stop - n) // 2 for part, n in zip(box, lengths, strict=True)]
    return tuple(slice(start, start + n) for start, n in zip(starts, lengths, strict=True))
