"""The task `denoise`."""

from ...core import Task
from ...estimation.residuals import plain_residual
from .function import denoise
from .tiling import DenoisingTiling

DENOISE = Task(
    function=denoise,
    command="denoise",
    summary="remove noise from images, stacks or time-lapses",
    suffix="denoised",
    tiling=DenoisingTiling,
    residual=plain_residual,
    warmup_calls=(
        {},
        {"noise": "poisson"},
        {"solver": "admm"},
        {"penalty": "hdtv2", "strength": 1, "delta": 1, "max_iter": 2},
    ),
)
