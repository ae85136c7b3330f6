"""One report from those of many tiles."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_hubertv.result import Report, Result
from napari_hubertv.tiling.layout import Layout
from napari_hubertv.tiling.sources import Box
from napari_hubertv.tiling.survey import Survey

Record = dict[str, Any]
"""What is kept of a tile's run, as JSON data."""

COUNTS = ("hot_pixels", "unmeasured")


def record_of(result: Result, core: Box, say: float, share: float) -> Record:
    """``share`` is the part of the tile that is not margin."""
    report = result.report
    return {
        "start": [part.start for part in core],
        "stop": [part.stop for part in core],
        "say": say,
        "objectives": [share * value for value in report.objective_history],
        "residuals": report.residual_history,
        "error_bound": report.error_bound,
        "converged": report.converged,
        "stop_reason": report.stop_reason,
        "counts": [{k: share * each[k] for k in COUNTS if k in each} for each in report.noise],
    }


def summed_up(survey: Survey, layout: Layout, records: list[Record], seconds: float) -> Report:
    records = sorted(records, key=lambda record: record["start"])
    tiles = {
        "count": layout.count,
        "shape": list(layout.core),
        "overlap": layout.overlap,
        "solved": len(records),
        "not_converged": [],
    }
    unsolved: dict[str, Any] = {"iterations": 0, "objective_history": [], "residual_history": []}
    report = replace(survey.settled, error_bound=None, seconds=seconds, tiles=tiles)
    if not records:
        return replace(report, converged=False, stop_reason="lazy", **unsolved)

    objectives, residuals = (_aligned(records, key) for key in ("objectives", "residuals"))
    behind = [record for record in records if not record["converged"]]
    overall = residuals.max(axis=0)
    if survey.task.in_step and len(records) > 1:
        # They are judged together, as the regions of one image are.
        says = np.array([record["say"] for record in records]) + 1e-300
        overall = np.sqrt(np.average(residuals**2, axis=0, weights=says))
        if len(survey.whole_residuals) == len(overall):
            overall = np.array(survey.whole_residuals)
        behind *= bool(overall[-1] > survey.arguments["tol"])
    tiles["not_converged"] = [
        {"start": each["start"], "stop": each["stop"], "residual": each["residuals"][-1]}
        for each in behind
    ]
    reasons = {record["stop_reason"] for record in behind or records}
    if not behind:
        reasons = reasons if reasons == {"exact"} else {"tolerance"}
    bounds = [record["error_bound"] for record in records]
    return replace(
        report,
        noise=[
            noise | {key: round(sum(r["counts"][i][key] for r in records)) for key in counts}
            for i, noise in enumerate(report.noise)
            for counts in [noise.keys() & COUNTS]
        ],
        iterations=len(overall),
        objective_history=objectives.sum(axis=0).tolist(),
        residual_history=overall.tolist(),
        # A tile's bound knows nothing of what lies beyond its margin.
        error_bound=None if None in bounds or any(layout.overlap) else max(bounds),
        converged=not behind,
        stop_reason=min(reasons),
    )


def _aligned(records: list[Record], key: str) -> Any:
    """A history for each tile, whose last value stands once it has stopped."""
    longest = max(len(record[key]) for record in records)
    return np.array([r[key] + r[key][-1:] * (longest - len(r[key])) for r in records], float)
