"""What a run used and found, in plain words."""

from collections.abc import Sequence

from ...core import Report
from ..controls import format_numbers
from ..layers import names_of

NOISE_TRAITS = {"gain": "growing with brightness", "correlation": "correlated between neighbours"}


def _total(report: Report, key: str) -> float:
    return sum(channel.get(key, 0) for channel in report.noise)


def amounts(report: Report) -> str:
    used = report.parameters
    delta = f", edge threshold {format_numbers(used['delta'])}" if "delta" in used else ""
    return f"Strength {format_numbers(used['strength'])}{delta}."


def closeness(error_bound: float) -> str:
    return f"Within {error_bound:.2g} (RMS) of the exact answer."


def region_line(region: list[list[int]], labels: Sequence[str]) -> str:
    spans = (f"{name} {a}-{b - 1}" for name, (a, b) in zip(names_of(labels), region, strict=False))
    return f"Only the region was done: {', '.join(spans)}."


def usual_lines(report: Report) -> list[str]:
    lines = [amounts(report)]
    if any(channel["sigma"] for channel in report.noise):
        level = format_numbers([channel["sigma"] for channel in report.noise])
        traits = [text for key, text in NOISE_TRAITS.items() if any(key in n for n in report.noise)]
        lines.append(", ".join([f"Noise level {level}", *traits]) + ".")
    if report.parameters.get("remove_hot_pixels") and (hot := _total(report, "hot_pixels")):
        lines.append(f"Hot pixels replaced: {hot}.")
    if report.parameters.get("remove_stripes"):
        found = [kind for kind in ("row", "column") if _total(report, f"{kind}_offsets")]
        taken = f"Offsets were taken from each {' and '.join(found)}."
        lines.append(taken if found else "No stripes were found.")
    if report.noise and "acceleration" in report.noise[0]:
        lines.append(f"Acceleration {report.noise[0]['acceleration']:.2g}.")
    if missing := _total(report, "unmeasured"):
        lines.append(f"Padding or missing values left out: {missing}.")
    if report.stop_reason != "exact" and report.error_bound is not None:
        lines.append(closeness(report.error_bound))
    return lines
