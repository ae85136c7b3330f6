"""The task `deconvolve`."""

from collections.abc import Iterator

import numpy as np

from ...core import Report, Task
from .function import deconvolve
from .removed_part import removed_part
from .tiling import DeconvolutionTiling


def report_warnings(report: Report) -> Iterator[str]:
    if count := sum(channel["hot_pixels"] for channel in report.noise):
        yield f"Hot pixels, far sharper than the PSF allows, were left out: {count}."
    if count := sum(channel.get("saturated", 0) for channel in report.noise):
        yield (
            f"Saturated voxels were taken to be at least that bright: {count}. The result there is "
            "an estimate, so do not measure it."
        )


DECONVOLVE = Task(
    function=deconvolve,
    command="deconvolve",
    summary="undo a microscope's blur",
    suffix="deconvolved",
    tiling=DeconvolutionTiling,
    removed_part=removed_part,
    report_warnings=report_warnings,
    warmup_calls=[{"psf": np.ones([3] * ndim), "max_iter": 2} for ndim in (3, 2)],
)
