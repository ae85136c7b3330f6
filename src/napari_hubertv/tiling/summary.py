"""One report from those of many tiles."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import Report, Result, Tiling
from ..core.check import Check, merged
from ..core.result import aligned
from ..core.sources import Box, lengths_of
from .layout import Layout
from .sample_run import SampleRun

Record = dict[str, Any]
"""What is kept of a tile's run, as JSON data."""


def record_of(result: Result, tiling: Tiling, core: Box, weight: float) -> Record:
    report, size = result.report, math.prod(lengths_of(core))
    share, of_whole = size / result.image.size, size / math.prod(tiling.shape)
    counts = [{key: each[key] for key in tiling.counts if key in each} for each in report.noise]
    for tally, each in zip(counts, report.noise, strict=True):
        tally |= {key: of_whole * each[key] ** 2 for key in tiling.rms_values if key in each}
    return {
        "start": [part.start for part in core],
        "stop": [part.stop for part in core],
        "say": weight,
        "objectives": [share * value for value in report.objective_history],
        "residuals": report.residual_history,
        "error_bound": report.error_bound,
        "converged": report.converged,
        "stop_reason": report.stop_reason,
        "counts": counts,
        "check": report.check,
        "measured": report.parameters.get("measured") if of_whole == 1 else None,
    }


def summed_up(sampled: SampleRun, layout: Layout, records: list[Record], seconds: float) -> Report:
    records, report = sorted(records, key=lambda record: record["start"]), sampled.report
    tallies = [record["counts"] for record in records if record["counts"]]
    channels = enumerate(report.noise)
    noise = [_totals(each, [t[i] for t in tallies], sampled.tiling) for i, each in channels]
    report = _with_convergence(sampled, layout, records)
    if records and records[0].get("measured"):  # with its iterations
        used = report.parameters | {"measured": records[0]["measured"]}
        report = replace(report, parameters=used)
    noticed = [text for record in records for text in record.get("warnings", ())]
    report = replace(report, noise=noise, seconds=seconds, check=_check(records, sampled.gains_db))
    return sampled.task.with_warnings(report, report.warnings + noticed, sampled.tiling.arguments)


def _check(records: list[Record], gains_db: list[float | None]) -> list[Check]:
    checked = [record for record in records if record.get("check")]
    sizes = [math.prod(np.subtract(record["stop"], record["start"])) for record in checked]
    channels = zip(*(record["check"] for record in checked), strict=True)
    gains = itertools.chain(gains_db, itertools.repeat(None))
    return [merged(parts, sizes, gain) for parts, gain in zip(channels, gains, strict=False)]


def _totals(noise: dict[str, Any], tiles: list[Any], tiling: Tiling) -> dict[str, Any]:
    sums = {key: sum(tile.get(key, 0) for tile in tiles) for key in noise}
    counts = {key: round(sums[key]) for key in tiling.counts if key in noise}
    return noise | counts | {key: sums[key] ** 0.5 for key in tiling.rms_values if key in noise}


def _with_convergence(sampled: SampleRun, layout: Layout, records: list[Record]) -> Report:
    tiles: Record = {"count": layout.count, "shape": list(layout.core), "overlap": layout.overlap}
    tiles |= {"solved": len(records), "not_converged": []}
    unsolved: dict[str, Any] = {"iterations": 0, "objective_history": [], "residual_history": []}
    report = replace(sampled.report, error_bound=None, tiles=tiles)
    if not records:
        return replace(report, converged=False, stop_reason="lazy", **unsolved)

    objectives = aligned([record["objectives"] for record in records])
    residuals = aligned([record["residuals"] for record in records])
    behind = [record for record in records if not record["converged"]]
    overall, is_region = residuals.max(axis=0), layout.shape != sampled.tiling.shape
    if sampled.tiling.synchronised and (len(records) > 1 or is_region):
        # They are judged together, as the regions of one image are.
        weights = np.array([record["say"] for record in records]) + 1e-300
        overall = np.sqrt(np.average(residuals**2, axis=0, weights=weights))
        if len(sampled.whole_residuals) == len(overall):
            overall = np.array(sampled.whole_residuals)
        behind = behind if overall[-1] > sampled.arguments["tol"] else []
    tiles["not_converged"] = [
        {"start": r["start"], "stop": r["stop"], "residual": r["residuals"][-1]} for r in behind
    ]
    reasons = {record["stop_reason"] for record in behind or records}
    reason = min(reasons) if behind or reasons == {"exact"} else "tolerance"
    if reason == "measured" and not sampled.is_replay:
        reason = "max_iter"  # Tiles that took their sample's iterations ran out of those.
    bounds = [record["error_bound"] for record in records]
    return replace(
        report,
        iterations=len(overall),
        objective_history=objectives.sum(axis=0).tolist(),
        residual_history=overall.tolist(),
        # A tile's bound knows nothing of what lies beyond its margin.
        error_bound=None if None in bounds or any(layout.overlap) or is_region else max(bounds),
        converged=not behind,
        stop_reason=reason,
    )
