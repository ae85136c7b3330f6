"""Results too large for memory: written to OME-Zarr tile by tile, and shown from there."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.types import FileDialogMode
from magicgui.widgets import FileEdit

from ...core import Result
from ...core.sources import whole_box
from ...io.files import check_writable
from ...io.images import ome_zarr
from ...io.images.model import ImageMetadata
from ...tiling.region import limited
from ...tiling.store import store
from ...tiling.tiled_run import TiledRun
from .plan import Plan

SECTION = "Large images"
OVERVIEW_SAMPLES = 1 << 22


@dataclass(frozen=True, kw_only=True)
class StoredResult(Result):
    """Its image is only an overview, to set the contrast by."""

    levels: list[Any]
    path: Path


class Destination:
    def __init__(self) -> None:
        self.box = FileEdit(
            label="OME-Zarr folder",
            mode=FileDialogMode.EXISTING_DIRECTORY,
            tooltip="Optional. Results are solved in tiles and written here, and need not fit\n"
            "in memory. Nothing is overwritten. After Cancel, Run goes on where it stopped.",
        )
        self.box.choose_btn.text = "…"
        self.box.line_edit.native.setPlaceholderText("none: in memory")

    @property
    def folder(self) -> Path | None:
        if not self.box.line_edit.value.strip():
            return None
        ome_zarr.library()
        if not (folder := Path(str(self.box.value))).is_dir():
            raise ValueError(f"There is no folder {folder}. Choose another under {SECTION}.")
        try:
            check_writable(folder / "result")
        except OSError as error:
            raise ValueError(f"{error} Choose another folder under {SECTION}.") from None
        return folder


def write(plan: Plan, folder: Path, dtype: Any, history: list[dict[str, Any]]) -> StoredResult:
    call, settings = plan.call, plan.settings
    data, more = call.load()
    result = TiledRun(call.task, data, call.arguments | more, call.warnings, call.region).lazy()
    metadata = ImageMetadata.of_layer(result.image.shape, settings)
    stem = re.sub(r"[^\w ()+-]", "_", settings["name"])[:100]
    for number in itertools.count(1):
        path = folder / f"{stem}{f' {number}' * (number > 1)}.ome.zarr"
        try:
            levels, report = store(result, path, metadata, False, None, dtype, history)
            break
        except FileExistsError:
            continue
    middle = limited(whole_box(levels[-1].shape), OVERVIEW_SAMPLES, [])
    overview = np.asarray(levels[-1][middle].compute(scheduler="threads"))
    return StoredResult(overview, report, levels=levels, path=path)
