"""Fan-beam scans: what their views cover, and their rebinning into parallel views.

At angle β the central ray is that of the parallel view β. The ray at fan angle γ, counted towards
higher columns, is that of the view β − γ: at 0° the source is on the side of the image's last row.
"""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ....core import Array, inputs
from ....operators.divergent import Source
from ..scan import Scan, arc_of, covers, interpolate_views
from .center import find_center

DISTANCES = ("source_to_axis", "source_to_detector")
LEAST_SPAN = 90  # degrees of parallel views that can tell a centre
CLEARLY_BETTER = 0.8


@dataclass(frozen=True)
class Fan:
    """Rebinned columns are as wide as a central detector pixel's shadow at the axis."""

    source_to_axis: float
    source_to_detector: float
    detector: str = "flat"

    @property
    def magnification(self) -> float:
        return self.source_to_detector / self.source_to_axis

    def source(self, pitch: float) -> Source:
        """``pitch`` is the width of a detector pixel."""
        return Source(self.source_to_detector / pitch, self.detector == "curved")

    def ends(self, columns: int, center: float, pitch: float) -> Array:
        """The fan angles of the first and last columns, in radians."""
        ends = self.source(pitch).fan_angles(np.array([0, columns - 1]) - center)
        if np.abs(ends).max() > 1.4:
            raise ValueError(
                f"The fan would open by {np.degrees(np.ptp(ends)):.0f}°. Give its distances in the "
                "same unit as pixel_size."
            )
        return ends

    def rebin(self, scan: Scan, center: float, pitch: float) -> tuple[Scan, float]:
        """The parallel scan and its centre."""
        columns, distance = scan.lines.shape[-1], self.source_to_detector / pitch
        ends = self.ends(columns, center, pitch)
        first, last = np.trunc(distance * np.sin(ends) + 1e-9 * np.sign(ends))
        gamma = np.arcsin(np.arange(first, last + 1) / distance)
        at = center + distance * (np.tan(gamma) if self.detector == "flat" else gamma)
        angles = _complete_views(scan.angles, np.degrees(ends))
        wanted = angles[:, None] + np.degrees(gamma)

        def resample(values: Array, degree: int) -> Array:
            out = np.empty((len(values), *wanted.shape), values.dtype)
            for row, views in enumerate(values):
                spline = scipy.interpolate.make_interp_spline(range(columns), views, degree, axis=1)
                out[row] = interpolate_views(spline(at)[None], scan.angles, wanted)[0]
            return out

        weights = None if scan.weights is None else resample(scan.weights, 1).clip(0)
        return Scan(resample(scan.lines, min(3, columns - 1)), weights, angles), float(-first)

    def find_center(self, scan: Scan, pitch: float) -> float | None:
        """Rebinning about a wrong centre shifts the parallel views by about the error."""
        scan = Scan(scan.sample(4).lines, None, scan.angles)
        center = (scan.lines.shape[-1] - 1) / 2
        for _ in range(3):
            opening = np.degrees(np.ptp(self.ends(scan.lines.shape[-1], center, pitch)))
            if arc_of(scan.angles).span - opening < LEAST_SPAN:
                return None
            parallel, assumed = self.rebin(scan, center, pitch)
            if (found := find_center(parallel)) is None:
                return None
            center += found - assumed
            center = float(np.clip(center, 0, scan.lines.shape[-1] - 1))
        return round(center, 2)

    def turns_other_way(self, scan: Scan, center: float, pitch: float) -> bool:
        """A full turn measures each ray again from its other end, 180° − 2γ later. Whether
        180° + 2γ fits clearly better."""
        columns = scan.lines.shape[-1]
        offsets = np.arange(-(half := int(min(center, columns - 1 - center))), half + 1)
        if half < 8 or not covers(scan.angles, 360):
            return False
        smooth = scipy.ndimage.gaussian_filter1d(scan.lines, 2)
        spline = scipy.interpolate.make_interp_spline(range(columns), smooth, 1, axis=2)
        lines = spline(center + offsets)
        later = 2 * np.degrees(self.source(pitch).fan_angles(offsets))

        def mismatch(sign: int) -> float:
            wanted = scan.angles[:, None] + 180 + sign * later
            return float(np.std(lines - interpolate_views(lines[..., ::-1], scan.angles, wanted)))

        return mismatch(1) + 1e-3 * np.abs(lines).max() < CLEARLY_BETTER * mismatch(-1)


def check_fan(fan: object) -> Fan | None:
    if fan is None:
        return None
    if not isinstance(fan, Mapping) or not {*DISTANCES} <= set(fan) <= {*DISTANCES, "detector"}:
        raise ValueError(
            f"fan is {fan!r}. Give a dict such as "
            "{'source_to_axis': 500, 'source_to_detector': 1000, 'detector': 'flat'}."
        )
    inputs.check_choice(detector := fan.get("detector", "flat"), "detector", ("flat", "curved"))
    return Fan(*check_distances(fan), detector)


def check_distances(beam: Mapping[str, Any]) -> tuple[float, float]:
    near, far = (beam[name] for name in DISTANCES)
    if not (all(isinstance(d, numbers.Real) for d in (near, far)) and 0 < near <= far < math.inf):
        raise ValueError(
            f"source_to_axis is {near!r} and source_to_detector is {far!r}. Give positive "
            "distances, both from the source, so that the second is not the smaller."
        )
    return float(near), float(far)


def _complete_views(angles: Array, fan_ends: Array) -> Array:
    """The parallel views of which every ray was measured."""
    if covers(angles, 360):
        return angles
    arc = arc_of(angles)
    start, span = arc.start - fan_ends[0], arc.span - np.ptp(fan_ends)
    return np.asarray(np.linspace(start, start + span, round(span / arc.step) + 1))
