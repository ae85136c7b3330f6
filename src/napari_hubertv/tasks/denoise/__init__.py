"""The task `denoise`."""

from collections.abc import Iterator
from functools import partial

from ...core import Report, Task
from ...estimation.removed_part import plain_removed_part
from ..channels import solving_then_refining
from .function import denoise
from .tiling import DenoisingTiling

BY_CHANCE = 2  # So many samples of a large stack may stand alone without being hot.


def report_warnings(report: Report) -> Iterator[str]:
    count = sum(channel.get("hot_pixels", 0) for channel in report.noise)
    if count > BY_CHANCE and not report.parameters["remove_hot_pixels"]:
        yield (
            f"Hot pixels were found, and will stay as specks: {count}. To replace them, give "
            "remove_hot_pixels=True, or in napari tick 'Replace hot pixels' under Expert settings."
        )


DENOISE = Task(
    function=denoise,
    command="denoise",
    summary="remove noise from images, stacks or time-lapses",
    suffix="denoised",
    tiling=DenoisingTiling,
    removed_part=plain_removed_part,
    report_warnings=report_warnings,
    stages=partial(solving_then_refining, 0.2),
    # Compiling slows a run that goes on beside it, so what few need is left until it is needed.
    warmup_calls=({"noise": "auto", "refine": True}, {"noise": "poisson"}, {"time_axis": 0}),
)
