"""The public tasks: in memory if they can be, and otherwise by tiles."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import napari_hubertv
from napari_hubertv.result import Result
from napari_hubertv.tasks.memory import check_memory, free_memory
from napari_hubertv.tiling.resources import budget
from napari_hubertv.tiling.sources import is_lazy, unwrapped
from napari_hubertv.tiling.survey import DIVISIBLE

if TYPE_CHECKING:
    from napari_hubertv.tiling.job import Job

SURELY_FITS = 1 << 20  # samples


def dividing(function: Callable[..., Result]) -> Callable[..., Result]:
    """The task as the package offers it: lazy, if its data are."""
    first_name = function.__code__.co_varnames[0]

    @functools.wraps(function)
    def task(*given: Any, **arguments: Any) -> Result:
        data = unwrapped(given[0] if given else arguments.get(first_name))
        if is_lazy(data):
            return _job(function, given, arguments).lazy()
        if _fits(function, data, given, arguments):
            return function(*given, **arguments)
        return _tiled_into_memory(function, given, arguments)

    task.__module__ = "napari_hubertv"  # where pickle finds it
    return task


def solve_now(name: str, data: Any, **arguments: Any) -> Result:
    """Any task, into memory, for a front end. Its callback is of no use on tiles."""
    function = inspect.unwrap(getattr(napari_hubertv, name))
    if name not in DIVISIBLE or _fits(function, data, (data,), arguments):
        return function(data, **arguments)
    arguments.pop("callback", None)
    return _tiled_into_memory(function, (data,), arguments)


def _fits(function: Any, data: Any, given: tuple[Any, ...], arguments: dict[str, Any]) -> bool:
    if math.prod(getattr(data, "shape", ())) <= SURELY_FITS:
        return True
    task = DIVISIBLE[function.__name__](*given, **arguments)
    return task.footprint(task.shape, task.arguments) <= min(
        0.8 * free_memory(), budget() or math.inf
    )


def _tiled_into_memory(function: Any, given: tuple[Any, ...], arguments: dict[str, Any]) -> Result:
    # Checked here too, as even the sample of a scan that large takes minutes.
    shape = DIVISIBLE[function.__name__](*given, **arguments).shape
    check_memory(4 * math.prod(shape), "Write the result to OME-Zarr instead.")
    return _job(function, given, arguments).in_memory()


def _job(function: Any, given: tuple[Any, ...], arguments: dict[str, Any]) -> "Job":
    from napari_hubertv.tiling.job import Job  # dask's arrays take a while to import.

    return Job(DIVISIBLE[function.__name__](*given, **arguments))
