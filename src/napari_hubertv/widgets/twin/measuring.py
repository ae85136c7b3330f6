"""Measure two volumes at once. Each function reads only the voxels that it needs."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ...core import Array, report_progress
from ...estimation import measurements
from .volume import Volume

SPOT_REACH, SPOT_SEARCH = (24, 32, 32), 2  # voxels
SAMPLES_IN_A_VOXEL, MOST_SAMPLES = 4, 8001  # of a profile
BASELINE = 20  # The percentile of a trace that is its F.


class Drawing(NamedTuple):
    normal: int
    """Of the view that it was drawn in."""
    start: Array
    end: Array
    """A line's ends, the corners of an ellipse's box, or the same place twice."""

    def moved_to(self, place: Array) -> "Drawing":
        """Into the plane that holds it."""
        along = np.arange(3) == self.normal
        return Drawing(self.normal, *(np.where(along, place, each) for each in self[1:]))

    def box(self, slab: float) -> Array:
        """(2, 3): with the slab that its view shows."""
        ends = np.sort(self[1:], axis=0)
        ends[:, self.normal] += np.array([-0.5, 0.5]) * slab
        return np.asarray(ends)


class Target(NamedTuple):
    volume: Volume
    frame: tuple[int, ...]

    @property
    def name(self) -> str:
        return self.volume.measured(self.frame).name

    def read(self, low: Any, high: Any, frame: Sequence[int] | None = None) -> tuple[Array, Array]:
        """The voxels between two indices as far as it has them, and the index of the first."""
        ends = np.clip(np.sort([low, high], axis=0), 0, self.volume.lengths - 1)
        first, last = np.floor(ends[0] + 1e-6).astype(int), np.ceil(ends[1] - 1e-6).astype(int)
        box = list(map(slice, first.tolist(), (last + 1).tolist()))
        channel = self.volume.measured(self.frame)
        return self.volume.read(channel, frame or self.frame, box).astype(float), first


class Measurement(NamedTuple):
    text: str
    header: list[str]
    rows: list[Any]
    axis: str = ""
    """The title of the values, if the columns are curves over the first."""
    levels: Sequence[tuple[float, float, float]] = ()
    """Level lines for its plot: from where, to where, and how high."""
    place: Array | None = None
    """Where the crosshair should go."""


def profile(targets: Sequence[Target], line: Drawing, slab: float) -> Measurement:
    """Of what the view shows. The widths are of one peak: the highest of the result."""
    unit, span = targets[-1].volume.unit, line.end - line.start
    voxels = [np.abs(span / each.volume.spacing).max() for each in targets]
    if max(voxels) < 2:
        raise ValueError("The line is too short. Drag it across the object and its surroundings.")
    count = min(SAMPLES_IN_A_VOXEL * math.ceil(max(voxels)) + 1, MOST_SAMPLES)
    distances = np.linspace(0, np.linalg.norm(span), count)
    curves = [_along(each, line, slab, count) for each in targets]
    peaks: list[measurements.Peak | None] = []
    for curve, length in zip(curves[::-1], voxels[::-1], strict=True):
        stride = max(round(count / length), 1)
        peaks.insert(0, measurements.half_maximum(distances, curve, stride, *peaks))
    lines = [
        f"{target.name}: {peak.width:.3g} {unit} wide at half maximum."
        if peak
        else f"{target.name}: no peak that falls to half on both sides."
        for target, peak in zip(targets, peaks, strict=True)
    ]
    found = _curves(lines, f"distance, {unit}", distances, targets, curves, "intensity, a.u.")
    return found._replace(levels=[each or (np.nan,) * 3 for each in peaks])


def _along(target: Target, line: Drawing, slab: float, count: int) -> Array:
    """Between the voxels of its view, by a cubic spline."""
    volume, normal = target.volume, line.normal
    indices = volume.index_of(np.linspace(line.start, line.end, count))
    first = np.clip(np.floor(indices.min(axis=0)) - 4, 0, volume.lengths - 1)
    last = np.clip(np.ceil(indices.max(axis=0)) + 4, 0, volume.lengths - 1)
    places = _grid(volume, first, last)
    places[normal] = (
        np.clip(line.box(slab)[:, normal], *volume.extent[:, normal])
        if slab
        else line.box(0)[:, normal]
    )
    plane = volume.section(volume.measured(target.frame), target.frame, places, normal)
    order, within = 3 if np.isfinite(plane).all() else 1, np.delete(indices - first, normal, axis=1)
    values = ndimage.map_coordinates(plane, within.T, float, order, mode="nearest")
    is_beyond = np.abs(indices - (volume.lengths - 1) / 2) > volume.lengths / 2
    return np.where(np.delete(is_beyond, normal, axis=1).any(axis=1), np.nan, values)


def _grid(volume: Volume, first: Array, last: Array) -> list[Array]:
    """The places of the voxels between two indices, along z, y and x."""
    return [
        volume.start[a] + volume.spacing[a] * np.arange(first[a], last[a] + 1) for a in range(3)
    ]


def spot(targets: Sequence[Target], click: Drawing, slab: float) -> Measurement:
    """It is looked for in the result, which shows it best, and through the slab on show."""
    result = targets[-1].volume
    low, high = np.rint(np.sort(result.index_of(click.box(slab)), axis=0))
    near, first = targets[-1].read(low - SPOT_SEARCH, high + SPOT_SEARCH)
    brightest = np.unravel_index(np.nan_to_num(near, nan=-np.inf).argmax(), near.shape)
    place, unit = result.place_of(first + brightest), result.unit
    axes = [n for n, axis in enumerate(result.space) if axis is not None]
    names = [result.names[n] for n in axes[::-1]]
    rows, lines = list[Any](), list[str]()
    for target in targets[::-1]:
        volume = target.volume
        index = np.clip(volume.index_of(place), 0, volume.lengths - 1)
        box, first = target.read(np.rint(index) - SPOT_REACH, np.rint(index) + SPOT_REACH)
        try:
            found = measurements.fit_spot(box if len(axes) == 3 else box[0], (index - first)[axes])
        except ValueError:
            if not rows:
                raise
            lines.append(f"{target.name}: no spot can be fitted there.")
            continue
        index[axes] = first[axes] + found.centre
        centre, widths = volume.place_of(index), (found.widths * np.abs(volume.spacing[axes]))[::-1]
        place = place if rows else centre
        doubt = " ".join(found.doubts)
        rows.append(
            [target.name, *widths, found.light, found.background, *centre[axes][::-1], doubt]
        )
        lines.append(
            f"{target.name}: {' × '.join(f'{each:.3g}' for each in widths)} {unit} at half maximum "
            f"({', '.join(names)}), with a total light of {found.light:.4g}. {doubt}".strip()
        )
    header = [
        "layer",
        *(f"width along {each}, {unit}" for each in names),
        "total light",
        "background",
        *(f"{each}, {unit}" for each in names),
        "warning",
    ]
    return Measurement("\n".join(lines[::-1]), header, rows[::-1], place=place)


Region = tuple[Array, Callable[[list[Array]], Array]]
"""Its box, and which places of a (z, y, x) grid lie in it."""


def ellipse(drawing: Drawing, slab: float) -> Region:
    """It runs through the slab on show."""
    normal, first, second = drawing
    middle, radii = (first + second) / 2, np.abs(second - first) / 2 + 1e-12

    def holds(places: list[Array]) -> Array:
        squares = (
            ((each - middle[a]) / radii[a]) ** 2 * (a != normal) for a, each in enumerate(places)
        )
        return np.asarray(sum(np.ix_(*squares)) <= 1)

    return drawing.box(slab), holds


def label(labels: Target, place: Array) -> Region:
    """The one at that ``place``, as it is in the frame on show."""
    volume = labels.volume
    values = volume.read(volume.channels[0], labels.frame, [slice(None)] * 3)
    at = np.clip(np.rint(volume.index_of(place)), 0, volume.lengths - 1).astype(int)
    if not (number := values[*at]):
        raise ValueError("No label lies under the crosshair. Click on one.")
    [box] = ndimage.find_objects((inside := values == number).view(np.uint8))
    corners = volume.place_of(np.array([[p.start for p in box], [p.stop - 1 for p in box]]))
    if volume.space[0] is None:
        corners[:, 0] = place[0]

    def holds(places: list[Array]) -> Array:
        indices = (np.rint((places[a] - volume.start[a]) / volume.spacing[a]) for a in range(3))
        within = (np.clip(i, 0, n - 1) for i, n in zip(indices, inside.shape, strict=True))
        return np.asarray(inside[np.ix_(*(each.astype(int) for each in within))])

    return np.sort(corners, axis=0), holds


def trace(
    targets: Sequence[Target], region: Region, over_time: bool, relative: bool
) -> Measurement:
    """The mean of a region in each frame, or of its outline in each plane."""
    result, curves = targets[-1].volume, []
    if (axis := result.time_axis if over_time else result.space[0]) is None:
        raise ValueError("The layer has no axis of time or depth. Check its axes' labels.")
    steps = result.origins[axis] + result.steps[axis] * np.arange(result.shape[axis])
    for target in targets:
        values = _means(target, region, steps, over_time)
        if np.isnan(values).all():
            raise ValueError(f"{target.name} has no values in that region. Drag another.")
        baseline = np.nanpercentile(values, BASELINE)
        if relative and not baseline > 0:
            raise ValueError(f"The baseline of {target.name} is not above zero, so it has no ΔF/F.")
        curves.append(values / baseline - 1 if relative else values)
    title = "ΔF/F" if relative else "mean intensity"
    unit = "fraction" if relative else "a.u."
    lines = [
        f"{each.name}: the highest {title} is {np.nanmax(curve):.4g}."
        for each, curve in zip(targets, curves, strict=True)
    ]
    lines += [
        f"F is the trace's {BASELINE}th percentile, and includes any offset of the camera."
    ] * relative
    across = (
        (f"time, {result.time_unit}", steps)
        if over_time
        else (f"depth, {result.unit}", steps * result.to_unit[0])
    )
    return _curves(lines, *across, targets, curves, f"{title}, {unit}")


def _means(target: Target, region: Region, steps: Array, over_time: bool) -> Array:
    """At each of those times or depths. NaN where the target has no values."""
    volume, (box, holds) = target.volume, region
    first, last = np.clip(np.sort(np.rint(volume.index_of(box)), axis=0), 0, volume.lengths - 1)
    if not (inside := holds(_grid(volume, first, last))).any():
        raise ValueError("The region holds no voxel. Drag a larger one.")
    axis = volume.time_axis if over_time else volume.space[0]
    means = np.full(len(steps), np.nan)
    for done, step in enumerate(steps):
        report_progress("Measuring", done / len(steps))
        at = 0 if axis is None else round((step - volume.origins[axis]) / volume.steps[axis])
        if axis is not None and not 0 <= at < volume.shape[axis]:
            continue
        if over_time:
            frame = [at if n == axis else each for n, each in enumerate(target.frame)]
            values = target.read(first, last, frame)[0][inside]
        else:
            values = target.read([at, *first[1:]], [at, *last[1:]])[0][0, inside.any(axis=0)]
        if (known := values[np.isfinite(values)]).size:
            means[done] = known.mean()
    return means


def _curves(
    lines: list[str],
    title: str,
    places: Array,
    targets: Sequence[Target],
    curves: list[Array],
    axis: str,
) -> Measurement:
    header = [title, *(each.name for each in targets)]
    return Measurement("\n".join(lines), header, list(zip(places, *curves, strict=True)), axis)
