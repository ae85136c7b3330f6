"""Run the channels of a task side by side, and gather what they have in common for its report."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from napari_hubertv.result import Progress
from napari_hubertv.solvers.driver import Iterate, Run, drive
from napari_hubertv.tasks.geometry import Geometry
from napari_hubertv.tasks.inputs import Image

Array = NDArray[Any]


class Solvable(Protocol):
    noise_model: str

    def iterates(self) -> Iterator[Iterate]: ...

    def release(self) -> None: ...

    def write(self, iterate: Iterate, out: Array) -> None: ...

    def describe_noise(self) -> dict[str, Any] | None: ...


def run_channels(
    channels: Sequence[Solvable],
    geometry: Geometry,
    source: Image,
    tol: float,
    max_iter: int,
    callback: Callable[[Progress], object] | None,
) -> tuple[Array, Run]:
    dtype = source.output_type

    def render(run: Run) -> Array:
        out = np.empty(geometry.shape, dtype)
        geometry.copy_alpha(source.values, out)
        for channel, iterate, view in zip(
            channels, run.latest, geometry.channels(out), strict=True
        ):
            channel.write(iterate, view)
        return out if geometry.parts == 1 else out.view(np.result_type(dtype, 1j))[..., 0]

    # The solvers are not kept, so that their memory is free again before the output needs it.
    notify = notifier(callback, render)
    run = drive([channel.iterates() for channel in channels], tol, max_iter, notify)
    for channel in channels:
        channel.release()
    return render(run), run


def notifier(
    callback: Callable[[Progress], object] | None, render: Callable[[Run], Array]
) -> Callable[[Run], object]:
    """The driver's callback, for the caller's."""

    def notify(run: Run) -> object:
        figures = len(run.residuals), run.objectives[-1], run.residuals[-1]
        return callback and callback(Progress(*figures, lambda: render(run)))

    return notify


def run_fields(channels: Sequence[Solvable], run: Run, started: float) -> dict[str, Any]:
    """The fields of a report that every iterative task fills in alike."""
    return {
        "noise": [found for channel in channels if (found := channel.describe_noise())],
        **outcome_fields(run, started),
    }


def outcome_fields(run: Run, started: float) -> dict[str, Any]:
    return {
        "stop_reason": run.stop_reason,
        "iterations": len(run.residuals),
        "objective_history": run.objectives,
        "residual_history": run.residuals,
        "converged": run.converged,
        "seconds": time.perf_counter() - started,
    }


def each_channel(channels: Sequence[Solvable], geometry: Geometry, *names: str) -> dict[str, Any]:
    """Attributes of the channels: a list of each, if there is a channel axis."""
    values = {name: [getattr(channel, name) for channel in channels] for name in names}
    return values if geometry.channel_axis is not None else {k: v[0] for k, v in values.items()}


def settled(values: Sequence[Any], asked: Any) -> Any:
    """What "auto" came to, if the channels agree."""
    return values[0] if asked == "auto" and len(set(values)) == 1 else asked
