"""Offsets of whole rows or columns, as sCMOS cameras and line scanners add.

An offset is the same from one end of its line to the other, nearly every line has one, and those of
neighbouring lines are unrelated. Real straight structures are few, or wide, or periodic.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..core import Array
from .sampling import SIGNIFICANCE

ROWS, COLUMNS = -2, -1  # The axis of a plane that numbers them.
SHORTEST = 32  # side of a plane
SAMPLES, FEWEST_PLANES, MOST_PLANES = 1 << 18, 3, 16  # to search
SMALLEST = 0.05  # of the grain along the lines: anything less is not worth a warning
REAL_EDGE = 4.0  # times the usual step between the offsets of neighbours


class Stripes(NamedTuple):
    axis: int
    """`ROWS` or `COLUMNS`."""
    size: float
    """The standard deviation of the offsets."""
    significance: float
    """In standard errors."""
    fixed: bool
    """Whether all planes have the same offsets."""

    @property
    def name(self) -> str:
        return "row" if self.axis == ROWS else "column"

    @property
    def warning(self) -> str:
        return (
            f"Each {self.name} has an offset of its own, as from an sCMOS camera or a line "
            "scanner. To remove these stripes, denoise with remove_stripes=True, or in napari tick "
            "'Remove stripes' under Denoise's Expert settings."
        )


def find_stripes(data: Array) -> tuple[Stripes, ...]:
    """Those that the planes of ``data`` have beyond doubt."""
    if min(data.shape[-2:]) < SHORTEST:
        return ()
    count = math.prod(data.shape[:-2])
    most = np.clip(SAMPLES // math.prod(data.shape[-2:]), FEWEST_PLANES, MOST_PLANES)
    chosen = range(0, count, math.ceil(count / most))
    places = [np.unravel_index(n, data.shape[:-2]) for n in chosen]
    found = []
    for axis in (ROWS, COLUMNS):
        planes = [_lines(data[place], axis) for place in places]
        stripes = _measure(planes, axis)
        grain = min(np.diff(plane[::8]).std() for plane in planes) / math.sqrt(2)
        # The left and right of a symmetric specimen agree too, but its middle and sides do not.
        if stripes.significance >= SIGNIFICANCE and stripes.size >= SMALLEST * grain:
            turned = [np.roll(plane, plane.shape[1] // 4, axis=1) for plane in planes]
            if _measure(turned, axis).size > 0.7 * stripes.size:
                found.append(stripes)
    return tuple(found)


def _measure(planes: list[Array], axis: int) -> Stripes:
    """The offsets that the two halves of each plane's rows agree on."""
    steps = np.array([_steps_of_halves(each) for each in planes])
    size, significance = _shared_by_halves(steps)
    fixed_size, fixed_significance = _shared_by_halves(steps.mean(axis=0, keepdims=True))
    # Averaging leaves a part of the offsets that differ from plane to plane.
    if fixed_size**2 >= size**2 * (1 + 1 / len(planes)) / 2:
        return Stripes(axis, fixed_size, fixed_significance, fixed=True)
    return Stripes(axis, size, significance, fixed=False)


def estimate_offsets(data: Array, stripes: Stripes) -> Array:
    """What to subtract from the planes of ``data``. It broadcasts to that shape."""
    places = np.ndindex(data.shape[:-2])
    steps = np.array([_steps(_lines(data[place], stripes.axis)) for place in places])
    if stripes.fixed:
        steps = steps.mean(axis=0, keepdims=True)
    # The edges of real lines are far larger than the rest.
    trend = ndimage.median_filter(steps, (1, 9))
    real = np.abs(steps - trend) > REAL_EDGE * _deviation(steps - trend)
    spectrum = fft.dct(_profiles(np.where(real, trend, steps)), norm="ortho")
    # A Wiener filter: offsets have a flat spectrum, and what rises above it is the specimen's.
    power = spectrum**2
    smoothed = ndimage.uniform_filter1d(power.mean(axis=0), 15)
    spectrum *= stripes.size**2 / np.maximum(np.maximum(smoothed, power / 8), stripes.size**2)
    spectrum[:, 0] = 0
    offsets = fft.idct(spectrum, norm="ortho")
    planes = (1,) * (data.ndim - 2) if stripes.fixed else data.shape[:-2]
    return np.expand_dims(offsets.reshape(*planes, -1), ROWS + COLUMNS - stripes.axis)


def _lines(plane: Array, axis: int) -> Array:
    return plane if axis == ROWS else plane.T


def _steps_of_halves(lines: Array) -> list[Array]:
    """Of each line's samples that are not clipped."""
    # Where most of a plane is clipped, what is left are objects, whose slopes would pass for steps.
    if not 0 < (clipped := clipped_samples(lines)).mean() < 2 / 3:
        return [_steps(half, np.zeros(half.shape, bool)) for half in np.array_split(lines, 2, 1)]
    ranks = np.cumsum(~clipped, axis=1)
    is_second = 2 * ranks > ranks[:, -1:]
    return [_steps(lines, clipped | other) for other in (is_second, ~is_second)]


def _steps(lines: Array, clipped: Array | None = None) -> Array:
    """From each line to the next: a mean that ignores the places where the specimen has an edge."""
    differences = np.diff(lines.astype(np.result_type(lines, np.float32), order="C"), axis=0)
    clipped = clipped_samples(lines) if clipped is None else clipped
    hidden = clipped[1:] | clipped[:-1]
    counts = lines.shape[1] - np.count_nonzero(hidden, axis=1, keepdims=True)
    differences[hidden] = np.inf
    centre = np.take_along_axis(np.sort(differences), counts // 2, 1)  # Faster than a median.
    centre[counts < SHORTEST // 4] = 0
    differences -= centre
    differences[hidden | (counts < SHORTEST // 4)] = 0
    sizes, counts = np.abs(differences), np.maximum(counts, 1)
    limit = 2.5 * sizes.sum(axis=1, keepdims=True) / counts
    # In coarsely rounded data, most differences are equal and the rest are one level away.
    limit = np.maximum(limit, np.where(sizes > 0, sizes, np.inf).min())
    total = np.clip(differences, -limit, limit).sum(axis=1, dtype=np.float64, keepdims=True)
    padding = lines.min(axis=1) == lines.max(axis=1)
    return np.where(padding[1:] | padding[:-1], 0, (centre + total / counts)[:, 0])


def clipped_samples(plane: Array) -> Array:
    """Patches at its lowest or highest value. Padding and saturation carry no offset."""
    marks = np.zeros(plane.shape, bool)
    for end in (plane == plane.min(), plane == plane.max()):
        if np.count_nonzero(end) >= 9:
            inner = end[:-2] & end[1:-1] & end[2:]
            inner = np.pad(inner[:, :-2] & inner[:, 1:-1] & inner[:, 2:], 3)
            for _ in range(2):  # Twice takes in a slanted rim.
                inner = inner[:-2] | inner[1:-1] | inner[2:]
                inner = inner[:, :-2] | inner[:, 1:-1] | inner[:, 2:]
            marks |= end & inner
    return marks


def _profiles(steps: Array) -> Array:
    return np.cumsum(np.insert(steps, 0, 0, axis=-1), axis=-1)


def _deviation(values: Array) -> float:
    """A standard deviation about zero that ignores the largest quarter."""
    return float(np.quantile(np.abs(values), 0.75)) / 1.15


def _shared_by_halves(steps: Array) -> tuple[float, float]:
    """The size and significance of white offsets in (planes, 2 halves, lines − 1) ``steps``.

    Fourth differences ignore a few sharp lines, and high cosine frequencies a periodic pattern, so
    the lesser of the two estimates counts.
    """
    differences = np.diff(steps, 3) / math.sqrt(70)
    profiles = _profiles(steps)
    taper = np.hanning(profiles.shape[-1]) / math.sqrt(3 / 8)  # It keeps a pattern's peak narrow.
    cosines = fft.dct(profiles * taper, norm="ortho")[..., steps.shape[-1] // 2 :]
    sizes, scores, lines = [], [], steps.size / 2
    for values in (differences, cosines):
        left, right = values[:, 0], values[:, 1]
        both, apart = _deviation(left + right) / 2, _deviation(left - right) / 2
        sizes.append(math.sqrt(max(both**2 - apart**2, 0)))
        # By chance, the logarithm of their ratio scatters by about 2.5/√lines.
        scores.append(math.log(both / apart) * lines**0.5 / 2.5 if both * apart else 0)
    return min(sizes), min(scores)
