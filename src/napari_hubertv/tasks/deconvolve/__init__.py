"""The task `deconvolve`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...core import Report, Task
from ..channels import solving_then_refining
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


def processed_warnings(report: dict[str, Any] | None, source: str) -> list[str]:
    """For an image with that ``report``, which was made from ``source``."""
    done = {"denoise": "denoised", "smooth": "smoothed", "deconvolve": "deconvolved"}
    used, task = (report or {}).get("parameters") or {}, (report or {}).get("task")
    if task not in [*done] or not np.any(used.get("strength", 1)):  # as when stripes were removed
        return []
    return [
        f"This image is already {done[task]}, so its noise cannot be measured, and it may ring. "
        f"Deconvolution removes noise itself: run it on {source}."
    ]


DECONVOLVE = Task(
    function=deconvolve,
    command="deconvolve",
    summary="undo a microscope's blur",
    suffix="deconvolved",
    tiling=DeconvolutionTiling,
    removed_part=removed_part,
    report_warnings=report_warnings,
    stages=partial(solving_then_refining, 0.7),
    warmup_calls=[
        {"psf": np.ones([3] * ndim), "max_iter": 2, "refine": True, "noise": noise}
        for ndim in (3, 2)
        for noise in ("poisson", "gaussian")
    ],
)
