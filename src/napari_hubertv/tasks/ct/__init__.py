"""The task `reconstruct_ct`. Sinograms here are (rows, views, columns)."""

from collections.abc import Iterator

import numpy as np

from ...core import Arguments, Report, Task
from ...core.gauge import Span
from ...core.outcome import has_run_long_enough
from .diagnosis import POOR_FIT
from .function import reconstruct_ct
from .removed_part import removed_part
from .tiling import SlabTiling


def report_warnings(report: Report) -> Iterator[str]:
    used, [noise] = report.parameters, report.noise
    if noise["unmeasured"] and used["flats"] is not None and used["weights"] is None:
        yield f"Faulty or missing counts were left out: {noise['unmeasured']}."
    if has_run_long_enough(report) and noise.get("misfit", 0) > 3 * noise["effective_sigma"] > 0:
        yield POOR_FIT


def remarks(report: Report) -> Iterator[str]:
    used, kind = report.parameters, "raw counts"
    if (flats := used["flats"]) is None:
        kind = "line integrals"
    elif report.noise[0].get("open_beam", flats if isinstance(flats, float) else np.inf) < 2:
        kind = "transmission"
    source = ", with the air for the open beam" * ("open_beam" in report.noise[0])
    yield f"{len(used['angles'])} views of {kind}{source}, centre {used['center']:g}."
    if level := report.noise[0].get("air_level"):
        yield f"The air's line integrals were not 0, so {level:.2g} was subtracted from all."


def stages(arguments: Arguments) -> dict[str, Span]:
    if arguments["method"] != "fbp":
        return {"Solving": (0, 1)}
    return {"Filtering": (0, 0.2), "Back projecting": (0.2 * bool(arguments["cone"]), 1)}


CT = Task(
    function=reconstruct_ct,
    command="ct",
    summary="reconstruct tomographic scans",
    suffix="reconstructed",
    opener="sinogram",
    overlays_data=False,
    tiling=SlabTiling,
    removed_part=removed_part,
    report_warnings=report_warnings,
    remarks=remarks,
    stages=stages,
    warmup_calls=[{"angles": np.arange(8) * 22.5, "max_iter": 2}],
)
