"""One call of a task, divided into tiles: as a lazy array, or solved into memory."""

import copy
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from napari_hubertv.kernels import pool
from napari_hubertv.monitor import announce
from napari_hubertv.result import Report, Result
from napari_hubertv.tasks.memory import check_memory
from napari_hubertv.tiling import resources
from napari_hubertv.tiling.divisible import Divisible
from napari_hubertv.tiling.layout import Index, Layout, plan
from napari_hubertv.tiling.running import run_each
from napari_hubertv.tiling.summary import Record, record_of, summed_up
from napari_hubertv.tiling.survey import Survey, fingerprint, with_margins

Array = NDArray[Any]

SOLVING = "Solving tiles"


class Job:
    """It is sent to a cluster's workers, so it keeps what the sample showed, not the sample."""

    def __init__(self, task: Divisible) -> None:
        started = time.perf_counter()
        announce("Sampling the volume")
        sample = task.sample()
        self.survey, self.fingerprint = Survey(task, sample), fingerprint(task, sample)
        self._resources = resources.available()
        self.layout: Layout = plan(task, self.survey.margins(), self.footprint, self._resources)
        if task.in_step and self.layout.count > 1:
            self.survey.set_pace(sample)
        self.seconds = time.perf_counter() - started

    def laid_out(self, layout: Layout) -> "Job":
        """The same, in the tiles of an earlier run."""
        if layout == self.layout:
            return self
        if not resources.active_client():
            check_memory(self.footprint(layout.largest), "The run that this resumes had more.")
        job = copy.copy(self)
        job.layout, job.survey = layout, copy.copy(self.survey)
        if job.survey.task.in_step and self.layout.count == 1:
            job.survey.set_pace(job.survey.task.sample())
        return job

    def footprint(self, lengths: Any) -> int:
        return self.survey.task.footprint(lengths, self.survey.arguments)

    @property
    def slots(self) -> int:
        """How many tiles one process may solve at once."""
        fitting = int(self._resources.most_bytes // self.footprint(self.layout.largest))
        return max(min(fitting, self._resources.slots, self.layout.count), 1)

    def solve(self, index: Index) -> tuple[Array, Record]:
        task, core = self.survey.task, self.layout.box(index)
        box, inner = with_margins(core, self.layout.margins, task.shape)
        with _turn(self.slots):
            loaded = task.load(box)
            try:
                result = self.survey.solve(loaded)
            except ValueError as error:
                corner = [part.start for part in box]
                raise ValueError(f"In the tile at {corner}: {error}") from error
            say = task.say(loaded[0], result.image, self.survey.arguments)
            del loaded
            share = result.image[inner].size / result.image.size
            return np.ascontiguousarray(result.image[inner]), record_of(result, core, say, share)

    def report(self, records: list[Record], seconds: float = 0.0) -> Report:
        return summed_up(self.survey, self.layout, records, self.seconds + seconds)

    def lazy(self) -> "Tiled":
        image = da.map_blocks(
            _solve_block,
            dask.delayed(self, traverse=False),
            chunks=da.core.normalize_chunks(self.layout.core, self.layout.shape),
            meta=np.empty((0,) * len(self.layout.shape), self.survey.dtype),
        )
        return Tiled(image, self.report([]), job=self)

    def in_memory(self) -> Result:
        started, layout, dtype = time.perf_counter(), self.layout, self.survey.dtype
        working = 0 if resources.active_client() else self.slots * self.footprint(layout.largest)
        check_memory(
            dtype.itemsize * np.prod(layout.shape, dtype=float) + working,
            "Write the result to OME-Zarr instead.",
        )
        image, records = np.empty(layout.shape, dtype), []

        def keep(index: Index, solved: tuple[Array, Record]) -> None:
            image[layout.box(index)] = solved[0]
            records.append(solved[1])

        run_each(self.solve, list(layout.indices()), keep, SOLVING, self.slots)
        return Result(image, self.report(records, time.perf_counter() - started))


@dataclass(frozen=True, kw_only=True)
class Tiled(Result):
    job: Job = field(repr=False)

    def compute(self) -> Result:
        return self.job.in_memory()


def _solve_block(job: Job, block_id: Index) -> Array:
    return job.solve(block_id)[0]


_turns, _solving = threading.Condition(), [0]


@contextmanager
def _turn(slots: int) -> Iterator[None]:
    """dask's own scheduler starts a tile on every core, and each would take its share of memory."""
    if threads := resources.threads_on_worker():
        with pool.limited_to(threads):
            yield
        return
    with _turns:
        _turns.wait_for(lambda: _solving[0] < slots)
        _solving[0] += 1
    try:
        with pool.limited_to(max(pool.thread_count() // slots, 1)):
            yield
    finally:
        with _turns:
            _solving[0] -= 1
            _turns.notify_all()
