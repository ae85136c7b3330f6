"""A file holds all of its channels, and a viewer has a layer for each. These turn the reports of
the layers into the one that a run on the whole file would have given, and back."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core import Arguments
from ..core.inputs import is_description
from ..core.result import FORMAT_VERSION, aligned

ReportData = dict[str, Any]

OF_CHANNELS = "channels"
"""The key under which a file of several layers keeps each one's own report."""
PER_CHANNEL = ("strength", "delta", "background", "psf")
AXES = ("axes", "axis", "time_axis", "z_axis")
CHOSEN_FOR_EACH = ("noise", "nonnegative", "solver")


def joined_report(reports: Sequence[ReportData], axis: int, ndim: int) -> ReportData:
    """Of an image with ``ndim`` axes, whose channels lie along ``axis``."""
    first = reports[0]
    steps = [[*each.get("history", ()), each] for each in reports]
    if len({tuple(step["task"] for step in each) for each in steps}) > 1:
        raise ValueError("The channels went through different steps.")
    *history, last = (_joined_step(same, axis, ndim) for same in zip(*steps, strict=True))
    if any(each.get("region") != first.get("region") for each in reports):
        raise ValueError("The channels were done in different regions.")
    return last | ({"history": history} if history else {})


def report_for_file(reports: Sequence[ReportData | None], axis: int, ndim: int) -> Any:
    """Layers that have no report in common still keep their own."""
    if not any(reports):
        return None
    try:
        shared = joined_report([each or {} for each in reports], axis, ndim)
    except (ValueError, LookupError):
        shared = {"format_version": FORMAT_VERSION}
    return shared | {OF_CHANNELS: list(reports)}


def report_of_channel(report: Any, axis: int, index: int, count: int) -> Any:
    """For the layer that shows one of the ``count`` channels along ``axis``."""
    if not isinstance(report, dict):
        return None
    if len(own := report.get(OF_CHANNELS, ())) == count:
        return own[index]
    used = report.get("parameters")
    if not isinstance(used, dict) or (used.get("channel_axis") is None and "axis" not in used):
        return report
    axis = used.get("channel_axis", axis)  # A format may have put its axes in another order.
    part = report | {"parameters": of_channel(without_axis(used, axis), index, count)}
    for key in ("noise", "check"):
        if len(report.get(key, ())) == count:
            part[key] = [report[key][index]]
    if "region" in report:
        part["region"] = [each for a, each in enumerate(report["region"]) if a != axis]
    if "history" in report:
        part["history"] = [report_of_channel(e, axis, index, count) for e in report["history"]]
    return part


def of_channel(arguments: Arguments, index: int, count: int) -> Arguments:
    """What was given for each of ``count`` channels, for one of them. The rest stays."""
    own = dict(arguments)
    for name in PER_CHANNEL:
        if isinstance(values := arguments.get(name), list):
            values = np.ravel(values).tolist() if name != "psf" and np.ndim(values) > 1 else values
            if len(values) == count:
                own[name] = [values[index]] if name == "psf" else values[index]
    if len(measured := (arguments.get("measured") or {}).get("channels", ())) == count:
        own["measured"] = arguments["measured"] | {"channels": [measured[index]]}
    return own


def without_axis(arguments: Arguments, axis: int) -> Arguments:
    """With the axes numbered as they are once that of the channels is gone."""
    gone = {"channel_axis": None} if "channel_axis" in arguments else {}
    return _renumbered(arguments, lambda each: each - (each > axis)) | gone


def _renumbered(arguments: Arguments, number: Any) -> Arguments:
    given = {name: arguments[name] for name in AXES if arguments.get(name) is not None}
    return arguments | {name: number(np.array(each)).tolist() for name, each in given.items()}


def _joined_step(reports: Sequence[ReportData], axis: int, ndim: int) -> ReportData:
    def every(key: str) -> list[Any]:
        return [each[key] for each in reports]

    def listed(key: str) -> list[Any]:
        return [entry for each in reports for entry in each.get(key, ())]

    worst = min(reports, key=lambda each: (each["converged"], -each["iterations"]))
    bounds = every("error_bound")
    joined = {key: value for key, value in worst.items() if key != "history"} | {
        "parameters": _joined_arguments(every("parameters"), axis, ndim),
        "solver": "+".join(sorted(set(every("solver")))),
        "noise": listed("noise"),
        "check": listed("check") if all(each.get("check") for each in reports) else [],
        "warnings": list(dict.fromkeys(listed("warnings"))),
        "iterations": max(every("iterations")),
        "objective_history": _finite(aligned(every("objective_history")).sum(axis=0)),
        "residual_history": _finite(aligned(every("residual_history")).max(axis=0)),
        "error_bound": None if None in bounds else math.hypot(*bounds) / math.sqrt(len(bounds)),
        "seconds": sum(every("seconds")),
    }
    if region := worst.get("region"):
        joined["region"] = [*region[:axis], [0, len(reports)], *region[axis:]]
    return joined


def _joined_arguments(channels: Sequence[Arguments], axis: int, ndim: int) -> Arguments:
    joined: Arguments = {}
    has_channels = "channel_axis" in channels[0]
    if any(each.get("channel_axis") is not None for each in channels):
        raise ValueError("One of the layers has channels of its own.")
    for name in dict.fromkeys(name for each in channels for name in each):
        values: list[Any] = [each.get(name) for each in channels]
        if all(map(is_description, values)):
            joined[name] = values[0]
        elif name == "psf" and all(values):
            joined[name] = [optics for each in values for optics in each]
        elif name == "measured" and all(values):
            stored = [channel for each in values for channel in each["channels"]]
            joined[name] = values[0] | {"channels": stored}
        elif name in PER_CHANNEL and all(isinstance(each, int | float) for each in values):
            # A task that knows no channels takes an array that broadcasts along them.
            shape = -1 if has_channels else [-1 if a == axis else 1 for a in range(ndim)]
            joined[name] = np.reshape(values, shape).tolist()
        elif all(each == values[0] for each in values):
            joined[name] = values[0]
        elif name in CHOSEN_FOR_EACH:
            joined[name] = "auto"
        elif name == "refine" and not all(each["strength"] for each in channels):
            joined[name] = True  # A blank channel has nothing to refine.
        else:
            raise ValueError(f"The channels were done with different settings of {name}.")
    joined = _renumbered(joined, lambda each: each + (each >= axis))
    return joined | ({"channel_axis": axis} if has_channels else {})


def _finite(values: Any) -> list[float | None]:
    return [each if math.isfinite(each) else None for each in values.tolist()]
