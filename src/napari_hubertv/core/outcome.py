"""How a run ended, in plain words."""

from .check import faults, passed
from .result import Report

FEWEST_ITERATIONS = 10


def has_run_long_enough(report: Report) -> bool:
    """For a poor fit to say anything of the data."""
    return report.converged or report.iterations >= FEWEST_ITERATIONS


def outcome(report: Report) -> str:
    """With the check's verdict, unless that is among the warnings."""
    sentences = [_first_stage(report)]
    if report.parameters.get("refine"):
        is_movie = report.parameters.get("time_axis") is not None
        sentences.append("Refined across frames." if is_movie else "Refined.")
    if found := list(faults(report.check)):
        sentences += [each for each in found if each not in report.warnings]
    elif report.check:
        sentences.append(passed(report.check))
    return " ".join(sentences)


def _first_stage(report: Report) -> str:
    tiles = report.tiles or {"count": 1}
    steps = f"{report.iterations} iteration{'s' * (report.iterations > 1)}"
    took = f"{report.seconds:{'.2g' if report.seconds < 10 else '.0f'}} s"
    if tiles["count"] > 1:
        resumed = f", {tiles['resumed']} of them from before" if tiles.get("resumed") else ""
        took += f", {tiles['count']} tiles{resumed}"
    if report.solver == "fbp":
        return f"Filtered and back projected in {took}."
    if report.solver == "rss":
        return f"Combined the coils in {took}."
    if report.stop_reason == "exact":
        return f"Converged: solved exactly in {took}."
    if report.converged:
        return f"Converged in {steps} ({took})."
    if report.stop_reason == "callback":
        return f"Not converged: stopped after {steps}."
    if report.stop_reason == "measured":
        return (
            f"Stopped after {steps} ({took}), as the recipe's image did. The residual is "
            f"{report.residual_history[-1]:.2g}, and the tolerance {report.parameters['tol']:g}."
        )
    count = tiles["count"]
    where = f" in {len(tiles['not_converged'])} of {count} tiles" if count > 1 else ""
    return f"Not converged{where} after {steps}. Raise the iteration limit or the tolerance."
