"""Settle what is automatic once, on a sample, and then solve any part as the whole would be."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_hubertv.result import Report, Result
from napari_hubertv.solvers.shared import Findings, sharing
from napari_hubertv.tasks.inputs import is_description
from napari_hubertv.tiling.divisible import Divisible, Loaded
from napari_hubertv.tiling.reach import Levels
from napari_hubertv.tiling.restorations import Deconvolution, Denoising, Smoothing
from napari_hubertv.tiling.slabs import Tomography
from napari_hubertv.tiling.sources import Box

DIVISIBLE: dict[str, type[Divisible]] = {
    "smooth": Smoothing,
    "denoise": Denoising,
    "deconvolve": Deconvolution,
    "reconstruct_ct": Tomography,
}
SAMPLE_LEAD = 0.85


class Survey:
    def __init__(self, task: Divisible, sample: Loaded) -> None:
        self.task, self._findings = task, task.known_beforehand()
        stopping = {k: task.arguments[k] for k in ("max_iter",) if k in task.arguments}
        result = self._run_on(sample, task.arguments | dict.fromkeys(stopping, 1))
        self.dtype = result.image.dtype
        used = result.report.parameters | task.as_given()
        used |= {name: int(value) for name, value in stopping.items() if name in used}
        self.settled: Report = replace(result.report, parameters=used)
        """Of a run that only chose the automatic values."""
        self.arguments = task.arguments | {k: v for k, v in used.items() if not is_description(v)}
        self.whole_residuals: list[float] = []
        """Those of the run that set the pace, if its sample was the whole image."""
        self._levels = Levels.of(*sample, task.arguments.get("weights"))

    def margins(self, **changes: Any) -> list[int]:
        settled = replace(self.settled, parameters=self.settled.parameters | changes)
        return self.task.margins(settled, self._levels)

    def set_pace(self, sample: Loaded) -> None:
        """Have every part take as many iterations as the sample does."""
        self._findings = Findings(dict(self._findings.values))
        # The whole may lag a little behind a sample of it.
        tol = self.arguments["tol"] * (1 if self.task.is_own_sample else SAMPLE_LEAD)
        report = self._run_on(sample, self.arguments | {"tol": tol}).report
        self.whole_residuals = report.residual_history if self.task.is_own_sample else []
        self._findings.steps = self._findings.steps_taken or None

    def solve(self, loaded: Loaded, **changes: Any) -> Result:
        data, arrays = loaded
        with sharing(Findings(dict(self._findings.values), self._findings.steps)):
            return self.task.function(data, **(self.arguments | arrays | changes))

    def _run_on(self, sample: Loaded, arguments: dict[str, Any]) -> Result:
        silent = {"callback": None} if "callback" in arguments else {}
        with sharing(self._findings):
            return self.task.function(sample[0], **(arguments | sample[1] | silent))


def fingerprint(task: Divisible, sample: Loaded) -> str:
    """Differs if the settings do, or the sampled data."""
    digest = hashlib.sha256(repr((task.function.__name__, task.source.shape)).encode())

    for value in (sample[0], *(task.arguments | sample[1] | {"callback": None}).values()):
        for item in value if isinstance(value, list | tuple) else [value]:
            is_array = getattr(item, "shape", ())
            digest.update(np.ascontiguousarray(item).data if is_array else repr(item).encode())
    return digest.hexdigest()


def with_margins(core: Box, margins: Sequence[int], shape: tuple[int, ...]) -> tuple[Box, Box]:
    """The box to solve, and where ``core`` lies within it."""
    box = tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, length))
        for part, margin, length in zip(core, margins, shape, strict=True)
    )
    inner = (slice(c.start - b.start, c.stop - b.start) for c, b in zip(core, box, strict=True))
    return box, tuple(inner)
