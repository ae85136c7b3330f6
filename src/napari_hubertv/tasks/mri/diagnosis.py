"""Signs that k-space is not what it was taken for."""

from collections.abc import Iterator

from ...core import Report
from ...core.outcome import has_run_long_enough

FAR_ABOVE_NOISE = 2
NOTABLE = 0.08  # of the data's RMS. Estimated maps are never exact, however little noise there is.


def report_warnings(report: Report) -> Iterator[str]:
    [noise] = report.noise
    most = max(FAR_ABOVE_NOISE * noise.get("sigma", 0), NOTABLE * noise.get("signal", 0))
    if has_run_long_enough(report) and (misfit := noise.get("misfit", 0)) > most:
        yield (
            f"The result leaves {misfit / noise['signal']:.0%} of the data unexplained, far more "
            "than their noise. Compare it with the root sum of squares, and check the coil maps, "
            "the trajectory and the axes. Or the subject moved, or the strength is too high."
        )


def remarks(report: Report) -> Iterator[str]:
    if report.noise[0].get("map_sets") == 2:
        yield "Two sets of coil maps were used, as for an object wider than the field of view."
