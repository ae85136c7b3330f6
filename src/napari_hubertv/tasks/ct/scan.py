"""A scan as the stages of CT pass it on, and what its angles cover."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core import Array

ROWS = 8  # are enough to measure a scan by
SMALL_GAP = 15.0  # degrees that are bridged, as when frames were dropped
CUT_OFF = 0.15  # A higher edge level means that the object is wider than the detector.


@dataclass(frozen=True)
class Scan:
    lines: Array
    """Line integrals, (rows, views, columns). Those that were not measured are interpolated."""
    weights: Array | None
    angles: Array
    """In degrees."""

    def sample(self, count: int = ROWS) -> "Scan":
        """Copies of the rows that `spread` gives."""
        return self.rows(self.spread(count))

    def spread(self, count: int) -> Array:
        """At most ``count`` rows, evenly spread over those that show the object."""
        rows = self._filled_rows
        if len(rows) > count:
            rows = rows[(2 * np.arange(count) + 1) * len(rows) // (2 * count)]
        return rows

    def nearest(self, distances: Array, count: int) -> Array:
        """Those of them with the least ``distances``."""
        rows = self._filled_rows
        return np.asarray(rows[np.argsort(distances[rows], kind="stable")[:count]])

    def rows(self, which: Array | slice) -> "Scan":
        weights = None if self.weights is None else self.weights[which]
        return replace(self, lines=self.lines[which], weights=weights)

    @cached_property
    def _filled_rows(self) -> Array:
        views = self.lines[:, :: self.lines.shape[1] // 16 + 1]
        mass = np.abs(views.mean(axis=(1, 2), dtype=float))
        return np.flatnonzero(mass >= mass.max() / 4)

    @property
    def edge_levels(self) -> tuple[float, float]:
        """The views' height at either end of the detector, as a fraction of their peak."""
        views = self.sample().lines.mean(axis=0, dtype=float)
        peak = float(np.abs(views).max(axis=1).mean()) or 1.0
        count = max(views.shape[1] // 64, 1)
        ends = np.median([views[:, :count], views[:, -count:]], axis=2)
        ends = ndimage.uniform_filter1d(ends, 5)  # so that noise alone does not reach it
        first, last = np.quantile(ends, 0.9, axis=1) / peak
        return float(first), float(last)

    @property
    def typical_weight(self) -> float:
        """The geometric mean over the rays through the object, which matter more than air's."""
        sample = self.sample()
        if sample.weights is None or not (measured := sample.weights > 0).any():
            return 1.0 if self.weights is None else float(self.weights.max())
        mass = np.abs(sample.lines[measured], dtype=float)
        logarithms = np.log(sample.weights[measured], dtype=float)
        return float(np.exp(np.average(logarithms, weights=mass if mass.any() else None)))


def gaps(angles: Array, period: float) -> tuple[Array, Array, Array]:
    """The distinct directions in order, which of them each view has, and the gap after each."""
    directions, which = np.unique((angles % period).round(3) % period, return_inverse=True)
    return directions, which, np.diff(directions, append=directions[0] + period)


def widest_step(steps: Array) -> float:
    """How wide a gap can be and still be one of the scan's steps, not a missing wedge."""
    return float(3 * np.sort(steps)[max(len(steps) - 3, 0)])


def covers(angles: Array, period: float) -> bool:
    """Whether the views go all the way round ``period``."""
    steps = gaps(angles, period)[2]
    return bool(steps.max() <= min(max(widest_step(steps), SMALL_GAP), period / 3))


class Arc(NamedTuple):
    """The part of the circle from the first view to the last, in degrees."""

    start: float
    span: float
    step: float


def arc_of(angles: Array) -> Arc:
    directions, _, steps = gaps(angles, 360)
    span = 360 - float(steps.max())
    start = directions[(steps.argmax() + 1) % len(steps)]
    return Arc(float(start), span, span / max(len(steps) - 1, 1))


def view_shares(angles: Array, period: float) -> Array:
    """The fraction of ``period`` that each view stands for."""
    _, which, steps = gaps(angles, period)
    steps = np.where(steps > max(widest_step(steps), SMALL_GAP), np.median(steps), steps)
    shares = ((steps + np.roll(steps, 1)) / np.bincount(which))[which]
    return np.asarray(shares / shares.sum())


def interpolate_views(values: Array, angles: Array, wanted: Array) -> Array:
    """``values`` at the ``wanted`` angles, linearly between the nearest views round the circle."""
    order = np.argsort(angles % 360)
    scanned = angles[order] % 360
    scanned = np.concatenate([scanned[-1:] - 360, scanned, scanned[:1] + 360])
    position = np.interp(wanted % 360, scanned, np.arange(-1, len(order) + 1))
    before = np.floor(position).astype(int)
    share = (position - before).astype(values.dtype)
    if wanted.ndim == 1:
        before, share = before[:, None], share[:, None]
    columns = np.arange(values.shape[-1])
    first, second = (values[:, order[(before + k) % len(order)], columns] for k in (0, 1))
    return np.asarray(first + share * (second - first))
