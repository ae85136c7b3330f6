"""The task `reconstruct_dynamic`."""

import numpy as np

from ...core import Arguments, Array, RemovedPart, Task
from ...estimation.removed_part import plain_removed_part
from ..mri.diagnosis import report_warnings
from ..mri.removed_part import kspace_removed_part
from .function import reconstruct_dynamic


def removed_part(used: Arguments, image: Array, data: Array) -> RemovedPart:
    if np.iscomplexobj(data):
        return kspace_removed_part(used, image, data, "frames")
    return plain_removed_part(used, image, data)


DYNAMIC = Task(
    function=reconstruct_dynamic,
    command="dynamic",
    summary="reconstruct dynamic MRI",
    suffix="reconstructed",
    opener="kspace",
    overlays_data=False,
    over_time=True,
    removed_part=removed_part,
    report_warnings=report_warnings,
    warmup_calls=[{"max_iter": 2}],
)
