"""Restore one part of an image as a run on the whole would: for previews and sweeps."""

import math
from dataclasses import replace
from typing import Any

from napari_hubertv.result import Report, Result
from napari_hubertv.solvers import warm
from napari_hubertv.tiling.divisible import Loaded
from napari_hubertv.tiling.sources import Box
from napari_hubertv.tiling.survey import DIVISIBLE, Survey, with_margins

# Few, so that a crop and its warm start outlast a change of strength, and shorter than a tile's, to
# keep up with a slider.
MARGINS = (0, 4, 8, 16, 32)
AMOUNTS = ("strength", "delta")


class Parts:
    """For `smooth`, `denoise` or `deconvolve`. ``data`` may be lazy."""

    def __init__(self, task: str, data: Any, arguments: dict[str, Any]) -> None:
        self._task = DIVISIBLE[task](data, **arguments | dict.fromkeys(AMOUNTS, "auto"))
        self._whole = [*self._task.uncut, *([arguments["axis"]] if task == "smooth" else [])]
        self._survey = Survey(self._task, self._task.sample())
        self.settled: Report = self._survey.settled
        self._box: Box = ()
        self._crop: Loaded
        self._memory: warm.Memory

    def solve(self, core: Box, **amounts: Any) -> Result:
        """The result within ``core``. Amounts that are "auto" are the whole image's."""
        amounts = {name: value for name, value in amounts.items() if value != "auto"}
        box, inner = with_margins(core, self._margins(amounts), self._task.shape)
        if box != self._box:
            self._crop, self._box, self._memory = self._task.load(box), box, {}
        with warm.remembering(self._memory):
            result = self._survey.solve(self._crop, **amounts)
        return replace(result, image=result.image[inner])

    def _margins(self, amounts: dict[str, Any]) -> list[int]:
        margins = [
            next((margin for margin in MARGINS if margin >= 0.6 * needed), MARGINS[-1])
            for needed in self._survey.margins(**amounts)
        ]
        for axis in self._whole:
            margins[axis] = self._task.shape[axis]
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
