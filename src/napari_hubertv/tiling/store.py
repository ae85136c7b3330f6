"""Write a result to OME-Zarr tile by tile, so that an interrupted run can resume."""

import json
import math
import os
import shutil
import time
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from ..core import Report, Result
from ..core.inputs import loaded
from ..core.result import PACKAGE_VERSION
from ..io.files import check_space, locked, naming_failures, replacing
from ..io.images import ngff, ome_zarr
from ..io.images.casting import noting_clipped
from ..io.images.model import ImageMetadata
from .layout import Index, Layout
from .pyramid import PyramidWriter
from .staging import is_worth_staging, staged
from .summary import Record
from .tiled_run import LazyResult, TiledRun

PROGRESS = "progress"  # the folder, within an unfinished output, of its plan and finished tiles


def store(
    result: Result,
    path: str | os.PathLike[str],
    metadata: ImageMetadata,
    overwrite: bool,
    origin: Any = None,
    dtype: np.dtype[Any] | None = None,
    history: Sequence[dict[str, Any]] = (),
) -> tuple[list[Any], Report]:
    """Returns the levels, with the image's own order of axes. If ``origin``, which is JSON data
    about the input, differs from that of an unfinished run, that is not resumed."""
    if result.image.dtype.kind == "c":
        raise ValueError("OME-Zarr holds no complex values. Save the magnitude, or use .npy.")
    target, pyramid = Path(os.path.abspath(path)), ome_zarr.Pyramid(metadata)
    draft = target.with_name(f"{target.name}.partial")
    check_target(target, overwrite)
    run = result.run if isinstance(result, LazyResult) else None
    identity = [PACKAGE_VERSION, run.fingerprint if run else "", pyramid.order, origin]
    identity += [] if dtype is None else [dtype.name]
    with naming_failures(target), locked(target):
        shape = tuple(result.image.shape)
        layout = run.layout if run else Layout(shape, shape, ())
        if run and (staging := is_worth_staging(run, target.parent)):
            layout = run.layout_without_chunks()
        layout = _begin(draft, identity, layout, overwrite)
        writer = PyramidWriter(draft, pyramid, dtype or result.image.dtype, layout.core)
        if run is None:
            check_space(draft, math.prod(shape) * writer.dtype.itemsize)
            clipped = writer.write(layout.box((0,) * len(shape)), loaded(result.image))
            report = result.report
        else:
            run = run.laid_out(layout)
            with staged(run, draft / PROGRESS / "input") if staging else nullcontext(run) as run:
                report, clipped = _solve_tiles(run, writer, draft)
        writer.complete()
        report = replace(noting_clipped(report, clipped, dtype), history=list(history))
        name = target.name.removesuffix(".zarr").removesuffix(".ome")
        attributes = pyramid.attributes(name, report.to_dict(), writer.overview())
        _finish(draft, target, attributes, overwrite)
    back, [(levels, _)] = np.argsort(pyramid.order).tolist(), ngff.read_pyramids(target)
    return [da.from_zarr(level).transpose(back) for level in levels], report


def check_target(target: Path, overwrite: bool) -> None:
    ome_zarr.library()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{target} cannot be written: there is no such folder. Make it.")
    if target.exists() and not ome_zarr.is_store(target):
        raise FileExistsError(f"{target} exists, and is no Zarr store. Choose another name.")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists. Choose another name, or ask to overwrite it.")


def _begin(draft: Path, identity: list[Any], layout: Layout, overwrite: bool) -> Layout:
    """The layout to go on with: an unfinished run's own, whatever memory is free today."""
    plan = draft / PROGRESS / "plan.json"
    if draft.exists() and not plan.parent.is_dir() and any(draft.iterdir()):
        raise FileExistsError(f"{draft} is in the way. Move it, or choose another name.")
    if plan.exists():
        earlier = json.loads(plan.read_text())
        if earlier["identity"] == identity and identity[1]:
            return replace(layout, core=tuple(earlier["core"]), margins=tuple(earlier["margins"]))
        if not overwrite and earlier["identity"][1]:
            raise FileExistsError(
                f"{draft} is an unfinished run with other data or settings. Use the same ones to "
                "resume it, choose another name, or ask to overwrite it."
            )
        shutil.rmtree(draft)
    plan.parent.mkdir(parents=True, exist_ok=True)
    with replacing(plan) as file:
        file.write_text(json.dumps({"identity": identity, **vars(layout)}))
    return layout


def _solve_tiles(run: TiledRun, writer: PyramidWriter, draft: Path) -> tuple[Report, int]:
    """And how many samples were clipped."""
    started, records, indices = time.perf_counter(), [], list(run.layout.indices())
    pending = sum(not _mark(draft, index).exists() for index in indices)
    check_space(draft, writer.dtype.itemsize * math.prod(run.layout.shape) * pending / len(indices))
    work = partial(_store_tile, run, writer, draft)
    run.each_tile(work, indices, lambda _, done: records.append(done))
    report = run.report(records, time.perf_counter() - started)
    resumed, clipped = (sum(each.get(key, 0) for each in records) for key in ("resumed", "clipped"))
    return replace(report, tiles={**(report.tiles or {}), "resumed": resumed}), clipped


def _store_tile(run: TiledRun, writer: PyramidWriter, draft: Path, index: Index) -> Record:
    """A tile that was done before stands only if its input is as it was."""
    if not (draft / PROGRESS).is_dir():
        raise FileNotFoundError(f"a worker cannot see {draft}. Write to a folder that all share")
    with suppress(FileNotFoundError, json.JSONDecodeError):
        earlier = json.loads(_mark(draft, index).read_text())
        if earlier.get("input") == run.input_digest(index):
            return dict(earlier, resumed=True)
    _mark(draft, index).unlink(missing_ok=True)
    image, record = run.solve(index, digested=True)
    record["clipped"] = writer.write(run.layout.box(index), image)
    with replacing(_mark(draft, index)) as file:
        file.write_text(json.dumps(record))
    return record


def _mark(draft: Path, index: Index) -> Path:
    return draft / PROGRESS / f"{'-'.join(map(str, index))}.json"


def _finish(draft: Path, target: Path, attributes: dict[str, Any], overwrite: bool) -> None:
    """Only now does it become a Zarr group, and take its name."""
    check_target(target, overwrite)
    ome_zarr.library().open_group(draft, mode="a", zarr_format=2).attrs.put(attributes)
    if target.exists():
        shutil.rmtree(old := draft / PROGRESS / "replaced", ignore_errors=True)
        target.rename(old)
    draft.rename(target)
    shutil.rmtree(target / PROGRESS)
