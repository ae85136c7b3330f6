"""One call of a task, divided into tiles: as a lazy array, or solved into memory."""

import copy
import hashlib
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import dask
import numpy as np

from ..core import Arguments, Array, Report, Result, Task, Tiling, check_memory, report_progress
from ..core.gauge import counting
from ..core.memory import format_bytes
from ..core.sources import ArraySource, Box, lengths_of, whole_box
from ..core.warnings import warn
from ..kernels import pool
from . import resources
from .layout import Index, Layout, plan
from .sample_run import SampleRun, digest, fingerprint, tiling_of, with_margins
from .scheduling import run_each
from .summary import Record, record_of, summed_up

SOLVING = "Solving tiles"
TOO_LARGE = "Write the result to OME-Zarr instead."
MOST_SAMPLES = 10**13  # 40 TB of float32


class TiledRun:
    def __init__(
        self,
        task: Task[...],
        data: Any,
        arguments: Arguments,
        warnings: Sequence[str] = (),
        region: Box | None = None,
    ) -> None:
        """``warnings`` are from reading the data. With a ``region``, the result is that part of
        the whole one: it is measured on the whole, and its tiles read beyond its faces."""
        started, tiling = time.perf_counter(), tiling_of(task, data, arguments)
        self.region = None if region == whole_box(tiling.shape) else region
        if region and any(lengths_of(region)[a] < tiling.shape[a] for a in tiling.whole_axes):
            raise ValueError("A region has to hold all of the channels. Leave that axis whole.")
        if (samples := math.prod(tiling.source.shape)) > MOST_SAMPLES:
            raise ValueError(
                f"The input claims {samples:.1e} samples, and the limit is {MOST_SAMPLES:.0e}. "
                "Check that its header is right, or take a part of it."
            )
        report_progress("Sampling the volume")
        is_whole = self.region is not None and _measures_whole(tiling)
        sample = tiling.load(whole_box(tiling.shape)) if is_whole else tiling.sample()
        self.sampled = SampleRun(task, tiling, sample, is_whole)
        self.fingerprint = fingerprint(task, tiling, sample) + str(self.region or "")
        self._resources, overlap = resources.available(), self.sampled.overlap()
        self.layout: Layout = self._plan(tiling, overlap)
        self.sampled.report.warnings.extend(warnings)
        if list(self.layout.margins) != overlap:
            self.sampled.report.warnings.append(
                f"With {format_bytes(self._resources.most_bytes)} of memory for a tile, tiles "
                f"overlap by only {list(self.layout.margins)} of {overlap} voxels, and seams may "
                "show. Allow more memory."
            )
        if tiling.synchronised and (self.layout.count > 1 or self.region):
            self.sampled.synchronise(sample)
        self.seconds = time.perf_counter() - started

    def laid_out(self, layout: Layout) -> "TiledRun":
        """The same, in the tiles of an earlier run."""
        if layout == self.layout:
            return self
        if not resources.active_client():
            check_memory(self.footprint(layout.largest), "The run that this resumes had more.")
        run = copy.copy(self)
        run.layout, run.sampled = layout, copy.copy(self.sampled)
        if run.sampled.tiling.synchronised and self.layout.count == 1 and not self.region:
            run.sampled.synchronise(run.sampled.tiling.sample())
        return run

    def reading(self, copy_of_data: Any) -> "TiledRun":
        run = copy.copy(self)
        run.sampled = copy.copy(self.sampled)
        run.sampled.tiling = copy.copy(self.sampled.tiling)
        run.sampled.tiling.source = ArraySource(copy_of_data, "The input")
        return run

    def layout_without_chunks(self) -> Layout:
        """The best tiles for an input of which any box can be read by itself."""
        tiling = copy.copy(self.sampled.tiling)
        tiling.chunks = (1,) * len(tiling.shape)
        return self._plan(tiling, self.layout.margins)

    def _plan(self, tiling: Tiling, overlap: Sequence[int]) -> Layout:
        if self.region is None:
            return plan(tiling, overlap, self.footprint, self._resources)
        # Planned with the margins that lie around the region, since they take memory too.
        padded, lengths = copy.copy(tiling), lengths_of(self.region)
        padded.shape = lengths_of(with_margins(self.region, overlap, tiling.shape)[0])
        layout = plan(padded, overlap, self.footprint, self._resources)
        return Layout(lengths, tuple(map(min, layout.core, lengths)), layout.margins)

    def _core(self, index: Index) -> Box:
        """Where a tile lies in the whole image."""
        if self.region is None:
            return self.layout.box(index)
        pairs = zip(self.layout.box(index), self.region, strict=True)
        return tuple(slice(at.start + part.start, at.start + part.stop) for part, at in pairs)

    def footprint(self, lengths: Any) -> int:
        return self.sampled.tiling.footprint(lengths, self.sampled.arguments)

    @property
    def slots(self) -> int:
        """How many tiles one process may solve at once."""
        fitting = int(self._resources.most_bytes // self.footprint(self.layout.largest))
        return max(min(fitting, self._resources.slots, self.layout.count), 1)

    def each_tile(
        self,
        work: Callable[[Index], Any],
        indices: Sequence[Index],
        keep: Callable[[Index, Any], None],
    ) -> None:
        with counting({SOLVING: (0, 1)}):
            run_each(work, indices, SOLVING, keep, self.slots)

    def input_digest(self, index: Index) -> str:
        tiling = self.sampled.tiling
        box, _ = with_margins(self._core(index), self.layout.margins, tiling.shape)
        with _turn(self.slots):
            return _joint_digest([digest(tiling.load(piece)) for piece in tiling.pieces(box)])

    def solve(self, index: Index, digested: bool = False) -> tuple[Array, Record]:
        """If ``digested``, the record has the `input_digest` of the very data that were solved."""
        tiling, core = self.sampled.tiling, self._core(index)
        box, inner = with_margins(core, self.layout.margins, tiling.shape)
        total, digests = None, []
        with _turn(self.slots):
            for piece in tiling.pieces(box):
                loaded, context = tiling.load(piece), self.sampled.context_for_part(piece, inner)
                try:
                    total = _added(total, self.sampled.solve(loaded, context), tiling.counts)
                except ValueError as error:
                    corner = [part.start for part in box]
                    raise ValueError(f"In the tile at {corner}: {error}") from error
                weight = tiling.residual_weight(loaded[0], total.image, self.sampled.arguments)
                digests += [digest(loaded)] if digested else []
                del loaded
            assert total is not None
            record = record_of(total, tiling, core, weight) | {"warnings": context.warnings}
            record |= {"input": _joint_digest(digests)} if digested else {}
            return np.ascontiguousarray(total.image[inner]), record

    def report(self, records: list[Record], seconds: float = 0.0) -> Report:
        report = summed_up(self.sampled, self.layout, records, self.seconds + seconds)
        return replace(report, region=[[p.start, p.stop] for p in self.region or ()] or None)

    def lazy(self) -> "LazyResult":
        import dask.array as da  # It takes a while.

        chunks = da.core.normalize_chunks(self.layout.core, self.layout.shape)
        meta = np.empty((0,) * len(chunks), self.sampled.dtype)
        run = dask.delayed(self, traverse=False)
        image = da.map_blocks(_solve_block, run, chunks=chunks, meta=meta)
        return LazyResult(image, self.report([]), run=self)

    def in_memory(self) -> Result:
        started, layout, dtype = time.perf_counter(), self.layout, self.sampled.dtype
        working = 0 if resources.active_client() else self.slots * self.footprint(layout.largest)
        check_memory(dtype.itemsize * math.prod(layout.shape) + working, TOO_LARGE)
        image, records = np.empty(layout.shape, dtype), []

        def keep(index: Index, solved: tuple[Array, Record]) -> None:
            image[layout.box(index)] = solved[0]
            records.append(solved[1])

        self.each_tile(self.solve, list(layout.indices()), keep)
        return Result(image, self.report(records, time.perf_counter() - started))


@dataclass(frozen=True, kw_only=True)
class LazyResult(Result):
    """Its image is a dask array, whose tiles are solved when they are read."""

    run: TiledRun = field(repr=False)

    def compute(self) -> Result:
        result = self.run.in_memory()
        warn(result.report, earlier=self.report)
        return result


def _measures_whole(tiling: Tiling) -> bool:
    """As a run on the whole would, unless that has to be solved to learn its iterations."""
    fits = tiling.footprint(tiling.shape, tiling.arguments) <= resources.room_for_whole()
    return fits and not tiling.synchronised


def _added(total: Result | None, piece: Result, counts: Sequence[str]) -> Result:
    if total is None:
        return piece
    total.image[...] += piece.image
    for summed, noise in zip(total.report.noise, piece.report.noise, strict=True):
        summed.update({key: summed[key] + noise[key] for key in counts})
    return total


def _joint_digest(digests: list[str]) -> str:
    return hashlib.sha256("".join(digests).encode()).hexdigest() if digests[1:] else digests[0]


def _solve_block(run: TiledRun, block_id: Index) -> Array:
    return run.solve(block_id)[0]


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
