"""A task into memory: all at once if that fits, and otherwise by tiles."""

import math
from collections.abc import Sequence
from typing import Any

from ..core import Arguments, Context, Result, Task, check_memory
from ..core.sources import Box
from .resources import room_for_whole
from .sample_run import tiling_of, without_callback
from .tiled_run import TOO_LARGE, TiledRun

SURELY_FITS = 1 << 20  # samples


def fits_in_memory(task: Task[...], data: Any, arguments: Arguments) -> bool:
    """A task that cannot be tiled has to, and makes its own check."""
    if task.tiling is None or math.prod(getattr(data, "shape", ())) <= SURELY_FITS:
        return True
    tiling = tiling_of(task, data, arguments)
    return tiling.footprint(tiling.shape, tiling.arguments) <= room_for_whole()


def tiled_into_memory(
    task: Task[...], data: Any, arguments: Arguments, warnings: Sequence[str] = ()
) -> Result:
    # Checked here too, as even the sample of a scan that large takes minutes.
    shape = tiling_of(task, data, arguments).shape
    check_memory(4 * math.prod(shape), TOO_LARGE)
    return TiledRun(task, data, arguments, warnings).in_memory()


def solve_now(
    task: Task[...],
    data: Any,
    arguments: Arguments,
    warnings: Sequence[str] = (),
    region: Box | None = None,
) -> Result:
    """For a front end, whose data may be lazy, and whose callback is of no use on tiles."""
    if region is None and fits_in_memory(task, data, arguments):
        return task.run(data, arguments, Context(warnings=list(warnings)))
    silent = without_callback(arguments)
    if region is not None:
        return TiledRun(task, data, silent, warnings, region).in_memory()
    return tiled_into_memory(task, data, silent, warnings)
