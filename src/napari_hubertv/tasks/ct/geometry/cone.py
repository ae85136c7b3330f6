"""Cone-beam scans: a point source on a circle, and a flat detector."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import ndimage

from ....core import Array, inputs
from ....operators.divergent import NEAREST, ConeExtent
from ..scan import Scan
from .fan import DISTANCES, Fan, check_distances

MOST_TILT = 20.0  # degrees
FAINT = 0.02  # of the views' peak


@dataclass(frozen=True)
class Cone:
    """As the caller gives it."""

    source_to_axis: float
    source_to_detector: float
    row_offset: float = 0.0
    column_offset: float = 0.0
    tilt: float = 0.0
    reverse: bool | str = False

    @property
    def fan(self) -> Fan:
        """That of its midplane."""
        return Fan(self.source_to_axis, self.source_to_detector)


def check_cone(cone: Any) -> Cone | None:
    if cone is None:
        return None
    names = [each.name for each in fields(Cone)]
    if not isinstance(cone, Mapping) or not {*DISTANCES} <= set(cone) <= {*names}:
        raise ValueError(
            f"cone is {cone!r}. Give a dict such as {{'source_to_axis': 500, "
            f"'source_to_detector': 1000}}, which may also have {', '.join(names[2:])}."
        )
    shifts = {name: cone.get(name, 0) for name in ("row_offset", "column_offset", "tilt")}
    for name, value in shifts.items():
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise ValueError(f"cone's {name} is {value!r}. Give a number.")
    if abs(shifts["tilt"]) > MOST_TILT:
        raise ValueError(
            f"cone's tilt is {shifts['tilt']:g}°, and at most {MOST_TILT:g}° can be undone. If the "
            "axis runs along the rows, swap the sinogram's last two axes."
        )
    reverse = inputs.check_choice(cone.get("reverse", False), "reverse", (False, True, "auto"))
    row_offset, column_offset, tilt = map(float, shifts.values())
    return Cone(*check_distances(cone), row_offset, column_offset, tilt, reverse)


@dataclass(frozen=True)
class ConeDetector:
    """Which rows see which slices. Lengths are in pixels, and heights in rows."""

    distance: float
    """From the source."""
    shape: tuple[int, int]
    midplane: float
    aspect: float
    tilt: float

    def __post_init__(self) -> None:
        if not self.usable_rows:
            raise ValueError(
                f"Once a tilt of {self.tilt:g}° is undone, none of the {self.shape[0]} rows is "
                "whole. Give more rows, or check the tilt."
            )

    @property
    def tilt_margin(self) -> int:
        """The rows at either end that untilting leaves incomplete."""
        return math.ceil(abs(math.sin(math.radians(self.tilt))) * self.shape[1] / 2 / self.aspect)

    @property
    def usable_rows(self) -> range:
        return range(self.tilt_margin, self.shape[0] - self.tilt_margin)

    def shadow(self, slices: range, radius: float) -> range:
        """The rows that discs of that radius fall on, if the detector had no end."""
        depth = self._depth(radius)
        return self._scaled(slices, (1 / (1 + depth), 1 / (1 - depth)))

    def rows_seeing(self, slices: range, radius: float) -> range:
        """The usable ones, and at least one."""
        rows, usable = self.shadow(slices, radius), self.usable_rows
        first = min(max(rows.start, usable.start), usable.stop - 1)
        return range(first, max(min(rows.stop, usable.stop), first + 1))

    def slices_crossed(self, rows: range, radius: float) -> range:
        return self._scaled(rows, (1 - self._depth(radius), 1 + self._depth(radius)))

    def seen_radii(self, slices: range) -> Array:
        """How far from the axis each slice stays on the detector from every side. Negative for a
        slice that does not."""
        heights, rows = np.array(slices) - self.midplane, self.usable_rows
        low, high = rows.start - 0.5 - self.midplane, rows.stop - 0.5 - self.midplane
        outer, inner = np.where(heights < 0, -low, high), np.where(heights < 0, -high, low)
        # A voxel's shadow moves outwards as it nears the source, and inwards as it recedes.
        with np.errstate(divide="ignore", invalid="ignore"):
            nearing = np.where(outer > 0, 1 - np.abs(heights) / outer, -1)
            receding = np.where(inner > 0, np.abs(heights) / inner - 1, 1)
        return np.asarray(self.distance * np.minimum(nearing, receding))

    def _depth(self, radius: float) -> float:
        return min(radius / self.distance, NEAREST)

    def _scaled(self, numbers: range, factors: tuple[float, float]) -> range:
        edges = np.outer(np.array([numbers.start, numbers.stop]) - 0.5 - self.midplane, factors)
        edges += self.midplane + 0.5
        return range(math.floor(edges.min()), math.ceil(edges.max()))


@dataclass(frozen=True)
class ConeSlab:
    """The part of a cone that one run holds."""

    detector: ConeDetector
    rows: range
    wanted: range
    solved: range
    """Slices, which include the wanted ones."""

    @property
    def extent(self) -> ConeExtent:
        return ConeExtent(self.rows, self.solved, self.detector.midplane, self.detector.aspect)

    def repeated_rows(self, radius: float) -> tuple[int, int]:
        """How often FBP repeats the first and last rows: once at the detector's ends, for voxels
        that are half seen, and as far as the slices that a fit adds need."""
        if self.solved == self.wanted:
            usable = self.detector.usable_rows
            return int(self.rows[0] == usable[0]), int(self.rows[-1] == usable[-1])
        needed = self.detector.shadow(self.solved, radius)
        lacking = (self.rows[0] - needed[0], needed[-1] - self.rows[-1])
        before, after = np.clip(lacking, 0, len(self.rows)).tolist()
        return before, after

    def rows_within_result(self, radius: float) -> Array:
        """Whether each row's rays pass only through slices that are seen to that radius."""
        whole = set(np.compress(self.detector.seen_radii(self.wanted) >= radius, self.wanted))
        crossed = (self.detector.slices_crossed(range(row, row + 1), radius) for row in self.rows)
        return np.array([whole.issuperset(slices) for slices in crossed])

    def with_all_crossed(self, scan: Scan, radius: float, noise: float) -> "ConeSlab":
        """A fit needs every slice that a ray passes through, or it piles what is missing onto the
        end slices. Beyond a row that shows only air there is nothing to add."""
        crossed = self.detector.slices_crossed(self.rows, radius)
        faint = FAINT * np.abs(scan.sample().lines).max() + 2 * noise
        ends = (ndimage.uniform_filter1d(scan.lines[end], 9) for end in (0, -1))
        below, above = (np.abs(each).max() > faint for each in ends)
        first = crossed.start if below else max(crossed.start, self.rows.start)
        stop = crossed.stop if above else min(crossed.stop, self.rows.stop)
        return replace(self, solved=range(min(first, self.wanted[0]), max(stop, self.wanted.stop)))
