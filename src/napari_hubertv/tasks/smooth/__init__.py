"""The task `smooth`."""

from ...core import Task
from ...estimation.removed_part import plain_removed_part
from .function import smooth
from .tiling import SmoothingTiling

SMOOTH = Task(
    function=smooth,
    command="smooth",
    summary="smooth each line along one axis",
    suffix="smoothed",
    tiling=SmoothingTiling,
    removed_part=plain_removed_part,
    warmup_calls=({}, {"weights": [1.0]}),
)
