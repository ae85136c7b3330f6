"""The task `reconstruct_ct`. Sinograms here are (rows, views, columns)."""

from collections.abc import Iterator

import numpy as np

from ...core import Report, Task
from .function import reconstruct_ct
from .residual import residual
from .tiling import SlabTiling

SETTLING = 10  # Before so many iterations, a poor fit says nothing of the data.


def doubts(report: Report) -> Iterator[str]:
    used, [noise] = report.parameters, report.noise
    if noise["unmeasured"] and used["flats"] is not None and used["weights"] is None:
        yield f"Faulty or missing counts were left out: {noise['unmeasured']}."
    settled = report.converged or report.iterations >= SETTLING
    if settled and noise.get("misfit", 0) > 3 * noise["effective_sigma"] > 0:
        yield (
            "The fit is far worse than the noise explains. Check the centre, angles and axis "
            "order, and that the strength is not too high."
        )


CT = Task(
    function=reconstruct_ct,
    command="ct",
    summary="reconstruct tomographic scans",
    suffix="reconstructed",
    data="sinogram",
    tiling=SlabTiling,
    residual=residual,
    doubts=doubts,
    warmup_calls=[{"angles": np.arange(8) * 22.5, "max_iter": 2}],
)
