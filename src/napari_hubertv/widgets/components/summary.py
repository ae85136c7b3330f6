"""What a run used and found, in plain words."""

from ...core import Report
from ..controls import format_numbers


def amounts(report: Report) -> str:
    used = report.parameters
    delta = f", delta {format_numbers(used['delta'])}" if "delta" in used else ""
    return f"Strength {format_numbers(used['strength'])}{delta}."


def usual_lines(report: Report) -> list[str]:
    lines = [amounts(report)]
    if any(channel["sigma"] for channel in report.noise):
        level = format_numbers([channel["sigma"] for channel in report.noise])
        grows = any(channel.get("model") == "poisson" for channel in report.noise)
        lines.append(f"Noise level {level}{', growing with brightness' if grows else ''}.")
    if report.noise and "acceleration" in report.noise[0]:
        lines.append(f"Acceleration {report.noise[0]['acceleration']:.2g}.")
    if missing := sum(channel.get("unmeasured", 0) for channel in report.noise):
        lines.append(f"Padding or missing values left out: {missing}.")
    if report.stop_reason != "exact" and report.error_bound is not None:
        lines.append(f"Within {report.error_bound:.2g} (RMS) of the exact answer.")
    return lines
