"""Measure two volumes at once. Each function reads only the voxels that it needs."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ...core import Array, report_progress
from ...estimation import measurements
from .volume import Volume

SPOT_REACH, SPOT_SEARCH = (12, 14, 14), 2  # voxels
RESOLUTION_BOX = (32, 256, 256)
BASELINE = 20  # The percentile of a trace that is its F.


class Target(NamedTuple):
    volume: Volume
    frame: tuple[int, ...]

    @property
    def name(self) -> str:
        return self.volume.shown_channel(self.frame).name

    def read(self, low: Any, high: Any, frame: Sequence[int] | None = None) -> tuple[Array, Array]:
        """The voxels between two indices as far as it has them, and the index of the first."""
        ends = np.clip(np.sort([low, high], axis=0), 0, self.volume.lengths - 1)
        first, last = np.floor(ends[0] + 1e-6).astype(int), np.ceil(ends[1] - 1e-6).astype(int)
        box = list(map(slice, first.tolist(), (last + 1).tolist()))
        channel = self.volume.shown_channel(self.frame)
        return self.volume.read(channel, frame or self.frame, box).astype(float), first


class Measurement(NamedTuple):
    text: str
    header: list[str]
    rows: list[Any]
    axis: str = ""
    """The title of the values, if the columns are curves over the first."""


def profile(targets: Sequence[Target], start: Array, end: Array) -> Measurement:
    length, unit = float(np.linalg.norm(end - start)), targets[0].volume.unit
    voxels = max(np.abs((end - start) / each.volume.spacing).max() for each in targets)
    if voxels < 2:
        raise ValueError("Drag a line across the object, in any view.")
    distances = np.linspace(0, length, count := min(4 * math.ceil(voxels) + 1, 4001))
    curves, lines = [], []
    for target in targets:
        indices = target.volume.index_of(np.linspace(start, end, count))
        margin = 3 * (start != end)  # for the spline
        box, first = target.read(indices.min(axis=0) - margin, indices.max(axis=0) + margin)
        order = 3 if np.isfinite(box).all() else 1
        values = ndimage.map_coordinates(box, (indices - first).T, order=order, mode="nearest")
        values[
            np.any(
                np.abs(indices - (target.volume.lengths - 1) / 2) > target.volume.lengths / 2,
                axis=1,
            )
        ] = np.nan
        width = measurements.half_maximum_width(distances, values)
        curves.append(values)
        found = (
            f"{width:.3g} {unit} wide at half maximum"
            if width > 0
            else "no peak that falls to half on both sides"
        )
        lines.append(f"{target.name}: {found}.")
    return _curves(lines, f"distance, {unit}", distances, targets, curves, "intensity")


def spot(targets: Sequence[Target], place: Array) -> Measurement:
    """It is looked for in the result, which shows it best."""
    result = targets[-1]
    clicked = np.rint(result.volume.index_of(place))
    near, first = result.read(clicked - SPOT_SEARCH, clicked + SPOT_SEARCH)
    place = result.volume.place_of(
        first + np.unravel_index(np.nan_to_num(near, nan=-np.inf).argmax(), near.shape)
    )
    axes = [n for n, axis in enumerate(result.volume.space) if axis is not None]
    names, unit, rows, lines = (
        [result.volume.names[n] for n in axes[::-1]],
        result.volume.unit,
        [],
        [],
    )
    for target in targets:
        middle = np.clip(np.rint(target.volume.index_of(place)), 0, target.volume.lengths - 1)
        box, first = target.read(middle - SPOT_REACH, middle + SPOT_REACH)
        box = box if len(axes) == 3 else box[0]
        found = measurements.fit_spot(
            box, target.volume.spacing[axes].tolist(), (middle - first)[axes].tolist()
        )
        rows.append([target.name, *found.widths[::-1], found.light, found.background])
        widths = " × ".join(f"{each:.3g}" for each in found.widths[::-1])
        lines.append(
            f"{target.name}: {widths} {unit} at half maximum ({', '.join(names)}), "
            f"with a total light of {found.light:.4g}."
        )
    header = [
        "layer",
        *(f"width along {each}, {unit}" for each in names),
        "total light",
        "background",
    ]
    return Measurement("\n".join(lines), header, rows)


Region = tuple[Array, Callable[[list[Array]], Array]]
"""Its box, and which places of a (z, y, x) grid lie in it."""


def ellipse(normal: int, first: Array, second: Array) -> Region:
    middle, radii = (first + second) / 2, np.abs(second - first) / 2 + 1e-12

    def holds(places: list[Array]) -> Array:
        squares = (
            ((each - middle[a]) / radii[a]) ** 2 * (a != normal) for a, each in enumerate(places)
        )
        return np.asarray(sum(np.ix_(*squares)) <= 1)

    return np.sort([first, second], axis=0), holds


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
        indices = (
            np.rint((each - volume.start[a]) / volume.spacing[a]) for a, each in enumerate(places)
        )
        return np.asarray(
            inside[
                np.ix_(
                    *(
                        np.clip(i, 0, n - 1).astype(int)
                        for i, n in zip(indices, inside.shape, strict=True)
                    )
                )
            ]
        )

    return np.sort(corners, axis=0), holds


def trace(
    targets: Sequence[Target], region: Region, over_time: bool, relative: bool
) -> Measurement:
    """The mean of a region in each frame, or of its outline in each plane."""
    result, curves = targets[-1].volume, []
    if (result.time_axis if over_time else result.space[0]) is None:
        raise ValueError(
            f"The layer has no axis of {'time' if over_time else 'depth'}. Check its axes' labels."
        )
    axis: Any = result.time_axis if over_time else result.space[0]
    steps = result.origins[axis] + result.steps[axis] * np.arange(result.shape[axis])
    for target in targets:
        volume, values = target.volume, []
        low, high = np.rint(volume.index_of(region[0]))
        first, last = np.clip(np.sort([low, high], axis=0), 0, volume.lengths - 1)
        inside = region[1](
            [
                volume.start[a] + volume.spacing[a] * np.arange(first[a], last[a] + 1)
                for a in range(3)
            ]
        )
        if not inside.any():
            raise ValueError("The region holds no voxel. Drag a larger one.")
        own = volume.time_axis if over_time else volume.space[0]
        for done, step in enumerate(steps):
            report_progress("Measuring", done / len(steps))
            frame, at = (
                list(target.frame),
                0 if own is None else round((step - volume.origins[own]) / volume.steps[own]),
            )
            if own is not None and not 0 <= at < volume.shape[own]:
                values.append(np.nan)
            elif over_time:
                frame = [at if n == own else each for n, each in enumerate(frame)]
                values.append(target.read(first, last, frame)[0][inside].mean())
            else:
                values.append(
                    target.read([at, *first[1:]], [at, *last[1:]])[0][0, inside.any(axis=0)].mean()
                )
        baseline = np.nanpercentile(values, BASELINE)
        if relative and not baseline > 0:
            raise ValueError(f"The baseline of {target.name} is not above zero, so it has no ΔF/F.")
        curves.append(np.array(values) / baseline - 1 if relative else np.array(values))
    title = "ΔF/F" if relative else "mean intensity"
    lines = [
        f"{each.name}: the highest {title} is {np.nanmax(curve):.3g}."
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
    return _curves(lines, *across, targets, curves, title)


def resolution_box(target: Target, place: Array, in_3d: bool) -> Array:
    """The (z, y, x) voxels around a place."""
    sides = np.minimum(np.multiply(RESOLUTION_BOX, (in_3d, 1, 1)).clip(1), target.volume.lengths)
    first = np.clip(
        np.rint(target.volume.index_of(place)) - sides // 2, 0, target.volume.lengths - sides
    )
    return target.read(first, first + sides - 1)[0]


def resolution(pairs: Mapping[str, Sequence[Array]], volume: Volume, remark: str) -> Measurement:
    """Each pair is two (z, y, x) images with independent noise."""
    curves, lines = [], []
    for name, images in pairs.items():
        first, second = (each[0] if len(each) == 1 else each for each in images)
        frequencies, curve = measurements.fourier_correlation(
            first, second, volume.spacing[-first.ndim :].tolist()
        )
        period = measurements.resolution(frequencies, curve)
        beyond = (
            "finer than the pixels show"
            if curve[0] > measurements.THRESHOLD
            else "none, as they are unrelated"
        )
        found = f"{period:.3g} {volume.unit}" if period > 0 else beyond
        kind = "ring" if first.ndim == 2 else "shell"
        lines.append(f"{name}: the resolution by {kind} correlation is {found}.")
        curves.append(curve)
    rows = list(zip(frequencies, *curves, strict=True))
    return Measurement(
        "\n".join([*lines, remark]).strip(),
        [f"frequency, 1/{volume.unit}", *pairs],
        rows,
        "correlation",
    )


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
