"""Where each result goes, and writing it there with its report."""

import json
import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core import Report, Result, Task
from ..io.ct import xtekct
from ..io.files import check_space, is_within, locked, naming_failures, replacing
from ..io.images import folder, ome_tiff, ome_zarr, tiff
from ..io.images.casting import cast_result
from ..io.images.model import ImageMetadata, ome_letters
from ..io.mri import cfl
from ..tasks.registry import TASKS
from ..tiling.store import store
from ..tiling.tiled_run import LazyResult

LARGE = 1 << 29  # voxels; a larger result goes to OME-Zarr unless told otherwise

_ENDING = re.compile(r"(\.ome)?\.(tiff?|zarr|npy|cfl)$", re.IGNORECASE)


def format_of(path: Path) -> str | None:
    return found[2].lower().replace("tiff", "tif") if (found := _ENDING.search(path.name)) else None


def stem_of(path: Path) -> str:
    return _ENDING.sub("", path.name) if format_of(path) else path.stem


def default_name(
    source: Path, label: str, suffix: str, shape: tuple[int, ...], asked: str | None
) -> tuple[Path, str]:
    """And what it goes beside: the source, or the plate that this is part of."""
    is_store, whole = ome_zarr.is_store(source), source if source.name else source.absolute()
    if is_store and not format_of(source):
        outer = [each for each in source.absolute().parents[:3] if ome_zarr.is_store(each)]
        whole = outer[-1] if outer else whole
    kind = "zarr" if is_store or math.prod(shape) > LARGE else format_of(source)
    usual = {"zarr": "ome.zarr", "npy": "npy", "cfl": "cfl"}.get(kind or "", "ome.tif")
    within = source.absolute().relative_to(whole.absolute()).parts
    stem = "_".join(filter(None, [stem_of(whole), *within, _safe(label), suffix]))
    return whole, f"{stem}.{asked or usual}"


def labelled(target: Path, label: str) -> Path:
    stem = stem_of(target)
    return target.with_name(f"{stem}_{_safe(label)}{target.name[len(stem) :]}") if label else target


def _safe(label: str) -> str:
    return re.sub(r"\W+", "_", label)


def beside(target: Path, ending: str) -> Path:
    return target.with_name(f"{target.name}.{ending}")


def all_written(target: Path, task: Task[...], arguments: dict[str, Any]) -> list[Path]:
    files = list(cfl.pair(target)) if format_of(target) == "cfl" else [target]
    asked = (key for key, name in task.extras.items() if np.any(arguments.get(name)))
    return [*files, beside(target, "json"), *(beside(target, f"{key}.npy") for key in asked)]


def check_format(target: Path, shape: tuple[int, ...] | None) -> None:
    """That it can be written, and can hold a result of that ``shape``, if this is known."""
    kind = format_of(target)
    if shape is not None and kind in ("tif", "zarr"):
        is_colour = kind == "tif" and shape[5:] in ((3,), (4,))
        ome_letters([""] * (len(shape) - is_colour), shape)
    if kind == "zarr":
        ome_zarr.library()


def check_not_input(file: Path, sources: Sequence[str | Path]) -> None:
    """Not even with --overwrite is an input replaced, nor any file that is part of one."""
    if file.exists() and any(_is_input(file, Path(source)) for source in sources):
        raise FileExistsError(f"{file} is one of the inputs. Choose another output.")


def _is_input(file: Path, source: Path) -> bool:
    if is_within(source, file):
        return True
    if file.suffix.lower() not in folder.ENDINGS or not source.exists():
        return False
    if source.is_dir() or xtekct.settings_file(str(source)):
        # An earlier result may lie among the planes, and has its report beside it.
        home = source if source.is_dir() else source.parent
        return is_within(file, home) and not beside(file, "json").exists()
    if format_of(source) == "tif":
        with suppress(OSError, ValueError):  # Reading it will say what is wrong.
            return any(is_within(each, file) for each in tiff.files_of_set(source))
    return False


@contextmanager
def _reserved(target: Path, overwrite: bool) -> Iterator[None]:
    """Another run may have taken the name while this one worked."""
    with naming_failures(target), locked(target):
        if target.exists() and not overwrite:
            raise FileExistsError(
                f"Another run has written {target} meanwhile. Choose another output."
            )
        yield


def write(
    result: Result,
    metadata: ImageMetadata,
    target: Path,
    overwrite: bool,
    source: Path,
    dtype: Any,
    history: list[dict[str, Any]],
) -> Report:
    kind, task = format_of(target), TASKS[result.report.task]
    check_not_input(target, [source])
    metadata = replace(metadata, contrast_limits=None)
    if kind != "zarr" and isinstance(result, LazyResult):
        result = result.run.in_memory()
    if isinstance(image := result.image, np.ndarray):
        magnitude = image.dtype.kind == "c" and kind in ("tif", "zarr")
        shown = np.abs(image) if magnitude else image
        result = replace(result, image=shown.reshape(metadata.shape))
    if kind != "zarr":
        result = cast_result(result, dtype)
    report = replace(result.report, history=history)
    with nullcontext() if kind == "zarr" else _reserved(target, overwrite):  # `store` does so.
        if kind == "zarr":
            changed = None if ome_zarr.is_store(source) else os.stat(source).st_mtime_ns
            report = store(result, target, metadata, overwrite, changed, dtype, history)[1]
        elif kind == "tif":
            described = replace(metadata, report=report.to_dict())
            ome_tiff.write(target, result.image, described, stem_of(target))
        elif kind == "cfl":
            labels = metadata.bart_axes or metadata.axis_labels + ["colour"] * metadata.rgb
            cfl.write(target, result.image, labels)
        else:
            _save(target, result.image)
        for key in task.extras.keys() & result.extras.keys():
            _save(beside(target, f"{key}.npy"), result.extras[key])
        with replacing(beside(target, "json")) as draft:
            draft.write_text(json.dumps(report.to_dict(), indent=2, allow_nan=False) + "\n")
    return report


def _save(path: Path, values: Any) -> None:
    with replacing(path) as draft, open(draft, "wb") as file:
        check_space(draft, values.nbytes)
        np.save(file, values)
