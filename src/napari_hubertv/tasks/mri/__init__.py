"""The task `reconstruct_mri`. Images here are (batch, z, y, x), with slices or frames as batch."""

from ...core import Task
from .diagnosis import remarks, report_warnings
from .function import reconstruct_mri
from .removed_part import removed_part

MRI = Task(
    function=reconstruct_mri,
    command="mri",
    summary="reconstruct images from k-space",
    suffix="reconstructed",
    opener="kspace",
    overlays_data=False,
    needs_phase=True,
    removed_part=removed_part,
    report_warnings=report_warnings,
    remarks=remarks,
    extras={"g_factor": "g_factor", "labels": "tissues"},
    stages=lambda _: {"Solving": (0, 1), "Unfolding": (0, 1)},
    warmup_calls=[{"max_iter": 2}],
)
