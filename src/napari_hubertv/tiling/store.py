"""Write a result to OME-Zarr tile by tile, so that an interrupted run can resume."""

import json
import math
import os
import shutil
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from napari_hubertv.io import ome_zarr
from napari_hubertv.io.facts import Facts
from napari_hubertv.io.files import check_space, naming_failures, replacing
from napari_hubertv.result import PACKAGE_VERSION, Report, Result
from napari_hubertv.tasks.inputs import loaded
from napari_hubertv.tiling.job import SOLVING, Job, Tiled
from napari_hubertv.tiling.layout import Index, Layout
from napari_hubertv.tiling.levels import Levels
from napari_hubertv.tiling.running import run_each
from napari_hubertv.tiling.summary import Record

PROGRESS = "progress"  # the folder, within an unfinished output, of its plan and finished tiles


def write_ome_zarr(
    result: Result,
    path: str | os.PathLike[str],
    *,
    scale: Sequence[float] | None = None,
    units: Sequence[str] | str = "pixel",
    axis_labels: Sequence[str] | None = None,
    overwrite: bool = False,
) -> Result:
    """Save a result as a multiscale OME-Zarr image, with its report. A lazy one is solved now.

    The tiles run on the active `distributed.Client`, if there is one. Until all are done, the
    output is named ``path`` + ".partial"; the same call then resumes it.

    Parameters
    ----------
    result : Result
        With a real image of two to five axes. They are stored in the order t, c, z, y, x.
    path : path
        By convention it ends in ".ome.zarr".
    scale : sequence of float, optional
        The step along each axis. By default, the ``spacing`` that the task was given.
    units : str or sequence of str
        Of ``scale``, such as "µm". A single one is for the axes of space.
    axis_labels : sequence of str, optional
        Such as "tzyx". By default they follow the task's ``axes`` and ``channel_axis``.
    overwrite : bool
        Whether to replace a Zarr store at ``path``, or an unfinished one from other settings.

    Returns
    -------
    Result
        Its ``image`` is a dask array that reads the stored one, and its ``report`` is complete.
    """
    used, facts = result.report.parameters, Facts.plain(result.image.shape)
    every = range(len(facts.shape))
    space = used.get("axes") or every[-3:]
    facts.axis_labels = [
        "c" if axis == used.get("channel_axis") else "" if axis in space else "t" for axis in every
    ]
    for axis, step in zip(reversed(space), reversed(used.get("spacing", ())), strict=False):
        facts.scale[axis] = step
    if axis_labels is not None:
        facts.axis_labels = list(axis_labels)
    if scale is not None:
        facts.scale = [float(step) for step in scale]
    if isinstance(units, str) and len(facts.axis_labels) == len(every):
        units = [units if role == "space" else "pixel" for role in facts.roles]
    facts.units = list(units)
    if {len(facts.axis_labels), len(facts.scale), len(facts.units)} != {len(every)}:
        raise ValueError(f"The image has {len(every)} axes. Give each a scale, unit and label.")
    stored, report = store(result, path, facts, overwrite)
    return Result(stored[0], report, result.extras)


def store(
    result: Result, path: str | os.PathLike[str], facts: Facts, overwrite: bool, origin: Any = None
) -> tuple[list[Any], Report]:
    """Returns the levels, with the image's own order of axes. If ``origin``, which is JSON data
    about the input, differs from that of an unfinished run, that is not resumed."""
    if result.image.dtype.kind == "c":
        raise ValueError("OME-Zarr holds no complex values. Save the magnitude, or use .npy.")
    target, pyramid = Path(os.path.abspath(path)), ome_zarr.Pyramid(facts)
    draft = target.with_name(f"{target.name}.partial")
    check_target(target, overwrite)
    job = result.job if isinstance(result, Tiled) else None
    identity = [PACKAGE_VERSION, job.fingerprint if job else "", pyramid.order, origin]
    with naming_failures(target):
        shape, dtype = tuple(result.image.shape), result.image.dtype
        layout = _begin(draft, identity, job.layout if job else Layout(shape, shape, ()), overwrite)
        levels = Levels(draft, pyramid, dtype, layout.core)
        if job is None:
            check_space(draft, result.image.nbytes)
            levels.write(layout.box((0,) * len(shape)), loaded(result.image))
            report = result.report
        else:
            report = _solve_tiles(job.laid_out(layout), levels, draft)
        levels.complete()
        name = target.name.removesuffix(".zarr").removesuffix(".ome")
        _finish(draft, target, pyramid.attributes(name, report.to_dict()), overwrite)
    back = np.argsort(pyramid.order).tolist()
    return [da.from_zarr(level).transpose(back) for level in ome_zarr.read(target)[0]], report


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


def _solve_tiles(job: Job, levels: Levels, draft: Path) -> Report:
    started, records, pending = time.perf_counter(), [], []
    for index in job.layout.indices():
        try:
            records.append(json.loads(_mark(draft, index).read_text()))
        except (FileNotFoundError, ValueError):
            pending.append(index)
    resumed = len(records)
    size = job.survey.dtype.itemsize * math.prod(job.layout.shape)
    check_space(draft, size * len(pending) / job.layout.count)
    work = partial(_store_tile, job, levels, draft)
    run_each(work, pending, lambda _, done: records.append(done), SOLVING, job.slots, resumed)
    report = job.report(records, time.perf_counter() - started)
    return replace(report, tiles={**(report.tiles or {}), "resumed": resumed})


def _store_tile(job: Job, levels: Levels, draft: Path, index: Index) -> Record:
    if not (draft / PROGRESS).is_dir():
        raise FileNotFoundError(f"a worker cannot see {draft}. Write to a folder that all share")
    image, record = job.solve(index)
    levels.write(job.layout.box(index), image)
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
