"""Measure once, on a sample, and then solve any part as the whole would be."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import Arguments, Context, Loaded, Report, Result, Task, Tiling
from ..core.gauge import portion
from ..core.inputs import is_description
from ..core.sources import Box


def tiling_of(task: Task[...], data: Any, arguments: Arguments) -> Tiling:
    assert task.tiling is not None
    return task.tiling(*task.bind(data, **arguments))


def without_callback(arguments: Arguments) -> Arguments:
    return {name: value for name, value in arguments.items() if name != "callback"}


class SampleRun:
    """It is sent to a cluster's workers, so it keeps what the sample showed, not the sample."""

    def __init__(
        self, task: Task[...], tiling: Tiling, sample: Loaded, is_whole: bool = False
    ) -> None:
        """``is_whole`` is for a sample that is the whole image, though that is large."""
        self.task, self.tiling, self.arguments = task, tiling, tiling.arguments
        self.is_replay = tiling.arguments.get("measured") is not None
        box = () if is_whole or tiling.is_own_sample else None
        context = Context("sample", box, only_measures=True)
        tiling.prepare(sample, context)
        result = self._run_on(sample, context)
        self.dtype, self.gains_db = result.image.dtype, context.gains_db
        self.report: Report = replace(result.report, warnings=context.warnings)
        """Of the run that only measured."""
        self._adopt(result.report.parameters)
        self.whole_residuals: list[float] = []
        """Those of the run that synchronised the tiles, if its sample was the whole image."""

    def overlap(self, **changes: Any) -> list[int]:
        used = self.report.parameters | changes
        return self.tiling.overlap(replace(self.report, parameters=used))

    def synchronise(self, sample: Loaded) -> None:
        """Have every part take as many iterations as the sample does."""
        context = replace(self._context, only_measures=False, warnings=[])
        report = self._run_on(sample, context).report
        self.whole_residuals = report.residual_history if self.tiling.is_own_sample else []
        self._adopt(report.parameters)

    def context_for_part(self, box: Box, core: Box) -> Context:
        return Context("part", box, core, shared=self._context.shared)

    def solve(self, loaded: Loaded, context: Context, **changes: Any) -> Result:
        return self.task.run(loaded[0], self.arguments | loaded[1] | changes, context)

    def _run_on(self, sample: Loaded, context: Context) -> Result:
        self._context = context
        with portion(0, 0):
            return self.task.run(sample[0], without_callback(self.arguments) | sample[1], context)

    def _adopt(self, used: Arguments) -> None:
        used = used | self.tiling.as_given()
        self.report = replace(self.report, parameters=used)
        self.arguments = self.arguments | {k: v for k, v in used.items() if not is_description(v)}


def fingerprint(task: Task[...], tiling: Tiling, sample: Loaded) -> str:
    """Differs if the settings do, or the sampled data."""
    arguments = tiling.arguments | sample[1] | {"callback": None}
    return digest((sample[0], arguments), task.name, tiling.source.shape)


def digest(loaded: Loaded, *more: Any) -> str:
    hashed = hashlib.sha256(repr(more).encode())
    for value in (loaded[0], *loaded[1].values()):
        for item in value if isinstance(value, list | tuple) else [value]:
            is_array = getattr(item, "shape", ())
            hashed.update(np.ascontiguousarray(item).data if is_array else repr(item).encode())
    return hashed.hexdigest()


def with_margins(core: Box, margins: Sequence[int], shape: tuple[int, ...]) -> tuple[Box, Box]:
    """The box to solve, and where ``core`` lies within it."""
    axes = zip(core, margins, shape, strict=True)
    box = tuple(slice(max(part.start - m, 0), min(part.stop + m, n)) for part, m, n in axes)
    inner = (slice(c.start - b.start, c.stop - b.start) for c, b in zip(core, box, strict=True))
    return box, tuple(inner)
