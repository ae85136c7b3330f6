"""A report in plain words."""

from napari_hubertv.result import Report
from napari_hubertv.widgets.controls import format_numbers


def amounts(report: Report) -> str:
    used = report.parameters
    delta = f", delta {format_numbers(used['delta'])}" if "delta" in used else ""
    return f"Strength {format_numbers(used['strength'])}{delta}."


def noise_and_error(report: Report) -> list[str]:
    lines = []
    if report.noise and not any(channel["sigma"] for channel in report.noise):
        lines.append("No noise was found. To smooth anyway, set Strength under Expert settings.")
    elif report.noise:
        level = format_numbers([channel["sigma"] for channel in report.noise])
        grows = any(channel.get("model") == "poisson" for channel in report.noise)
        lines.append(f"Noise level {level}{', growing with brightness' if grows else ''}.")
    if report.stop_reason != "exact" and report.error_bound is not None:
        lines.append(f"Within {report.error_bound:.2g} (RMS) of the exact answer.")
    return lines
