"""The task `smooth`."""

from ...core import Task
from ...estimation.residuals import plain_residual
from .function import smooth
from .tiling import SmoothingTiling

SMOOTH = Task(
    function=smooth,
    command="smooth",
    summary="smooth each line along one axis",
    suffix="smoothed",
    tiling=SmoothingTiling,
    residual=plain_residual,
    warmup_calls=({}, {"weights": [1.0]}),
)
