"""Factors in the recording that no blurred specimen can explain, and that sharpening would magnify:
a lamp's flicker and bleaching from plane to plane, and the steps at a mosaic's seams."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, ndimage

from ...core import Array, Geometry
from ...core.sources import Box, broadcast_box
from ...estimation.sampling import SIGNIFICANCE
from ...optics.preparation import spreads_light
from .haze import binned

SLIGHT = 0.01  # A factor nearer to 1 does no harm.
BLOCKED = 0.03  # Of a wave along z, the blur passes no more.
FEWEST_PLANES, SOME_PLANES = 8, 6
BINS = 64  # along y and x, to compare planes by
NOT_WIDEFIELD = (
    "With this PSF every plane would get about the same light, but they differ {:.1f}-fold. So "
    "the optics do not fit the image, and the run may be slow and its result wrong. Check the kind "
    "of microscope, the voxel size and the background."
)


@dataclass(frozen=True)
class Gains:
    """Of one channel of a whole image. Each array broadcasts to that."""

    planes: tuple[Array, ...] = ()
    seams: tuple[Array, ...] = ()
    """The result gets these back, so that it keeps the source's scale everywhere."""
    zero: float = 0.0
    """The level that they leave as it is."""
    warnings: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.planes or self.seams)

    def divided(self, values: Array, factors: Any) -> Array:
        """Zeros, which may be padding, stay."""
        flat = (values - self.zero) / factors + self.zero
        return np.where(values == 0, 0, flat).astype(np.result_type(values.dtype, np.float32))

    def binned(self, axes: Sequence[int], factor: int) -> Any:
        return math.prod(binned(each, axes, factor) for each in (*self.planes, *self.seams))


def within(factors: Sequence[Array], box: Box) -> Any:
    """Their product over a part of the image."""
    return math.prod(each[broadcast_box(box, each.shape)] for each in factors)


def some_planes(geometry: Geometry, channel: int) -> list[Box]:
    """Where to look for seams."""
    plane = geometry.axes[-2:]
    lengths = [
        1 if a in (*plane, geometry.channel_axis) else n for a, n in enumerate(geometry.shape)
    ]
    count = min(total := math.prod(lengths), SOME_PLANES)
    places = np.transpose(
        np.unravel_index((2 * np.arange(count) + 1) * total // (2 * count), lengths)
    )
    places[:, [] if geometry.channel_axis is None else [geometry.channel_axis]] = channel
    return [
        tuple(
            slice(0, geometry.shape[a]) if a in plane else slice(at, at + 1)
            for a, at in enumerate(place)
        )
        for place in places.tolist()
    ]


def bin_factor(geometry: Geometry) -> int:
    """For `find_gains`. It is 0 if the planes are not compared."""
    if len(geometry.axes) < 3 or geometry.lengths[0] < FEWEST_PLANES:
        return 0
    return math.ceil(max(geometry.lengths[1:]) / BINS)


def find_gains(
    geometry: Geometry, planes: Sequence[Array], small: Array | None, psf: Array, zero: float
) -> Gains:
    """From `some_planes`, and the channel binned by `bin_factor`. Both have the image's axes."""
    seams, factors, warnings = [], [], []
    for axis in geometry.axes[-2:]:
        lines = [np.moveaxis(each, axis, -1).reshape(-1, each.shape[axis]) for each in planes]
        if (steps := _seams(np.concatenate(lines, dtype=float), zero)).any():
            along = [-1 if a == axis else 1 for a in range(len(geometry.shape))]
            seams.append(np.exp(np.cumsum(steps) - np.cumsum(steps).mean()).reshape(along))
            warnings.append(
                f"The brightness steps at {', '.join(map(str, np.flatnonzero(steps)))} along axis "
                f"{axis}, as at a mosaic's seam. The step is kept, and was not sharpened."
            )
    if small is not None and np.all(np.isfinite(small)):
        stacks = np.moveaxis(small.astype(float) - zero, geometry.axes, (-3, -2, -1))
        found = [
            _plane_logs(stacks[i], psf, geometry.lengths) for i in np.ndindex(stacks.shape[:-3])
        ]
        logs = np.reshape([each for each, _ in found], (*stacks.shape[:-2], 1, 1))
        if (fold := max(each for _, each in found)) > 1:
            warnings.append(NOT_WIDEFIELD.format(fold))
        elif logs.any() and small.all():  # Padding would pass for a loss of light.
            factors.append(np.moveaxis(np.exp(logs), (-3, -2, -1), geometry.axes))
            warnings.append(
                f"The light differs by up to {1 - np.exp(-np.ptp(logs)):.0%} from plane to plane, "
                "as with bleaching or a lamp's flicker. Each plane was corrected for that."
            )
    return Gains(tuple(factors), tuple(seams), zero, tuple(warnings))


def _seams(lines: Array, zero: float) -> Array:
    """The logarithm of the factor at each place along the ``lines``. A seam is a step from one
    sample to the next, by the same modest factor in most of them."""
    steps = np.zeros(lines.shape[1])
    if min(lines.shape) < 32:
        return steps
    groups = np.array_split(np.where(lines == 0, np.nan, lines - zero), min(len(lines) // 4, 16))
    means = np.array([each.mean(axis=0) for each in groups])
    slopes = np.diff(np.log(np.where(means > 0, means, np.nan)), axis=1)
    jumps = np.nan_to_num(slopes[:, 2:-2] - (slopes[:, 1:-3] + slopes[:, 3:-1]) / 2)
    low, typical, high = np.quantile(jumps, (0.25, 0.5, 0.75), axis=0)
    error = np.maximum((high - low) / math.sqrt(len(jumps)), 1.5 * np.median(np.abs(typical)))
    slope = np.median(np.nan_to_num(slopes), axis=0)
    beside = np.maximum(np.abs(slope[1:-3]), np.abs(slope[3:-1]))
    is_seam = np.abs(typical) > np.maximum(SIGNIFICANCE * error, 2 * SLIGHT)
    is_seam &= (np.abs(slope[2:-2]) > 2 * beside) & (high - low < 2 * np.abs(typical))
    steps[3:-2] = typical * (is_seam & (np.abs(typical) < math.log(2)))
    return steps


def _plane_logs(stack: Array, psf: Array, lengths: Sequence[int]) -> tuple[Array, float]:
    """The logarithm of each plane's factor. And if the planes' light cannot come from this PSF,
    whatever the factors, how many-fold it varies."""
    sums, z = stack.mean(axis=(1, 2)), np.arange(len(stack))
    if sums.min() <= 0:
        return np.zeros(len(z)), 1.0
    logs, found = np.log(sums), np.zeros(len(z))
    # A factor is common to the whole plane, and noise is not.
    noise = (
        np.std(np.diff((stack[:, ::2].mean((1, 2)) - stack[:, 1::2].mean((1, 2))) / sums)) / 8**0.5
    )
    spread = _light_in_view(stack, psf, lengths)
    if spreads_light(psf):
        # Light is not lost out of focus, but for what leaves the field, and may as well enter it.
        contrast = np.square(np.diff(stack, axis=2)).mean(axis=(1, 2)) / sums**2
        sources = contrast - contrast.min() + 1e-12
        leaky = np.log(np.convolve(sources, spread)[len(spread) // 2 :][: len(z)] + 1e-30)
        (slope, usual), rest = zip(*(_trend(each) for each in (logs, leaky)), strict=True)
        if (hump := np.ptp(ndimage.median_filter(rest[0], 5))) > 1.5 * np.ptp(
            rest[1]
        ) + 0.2 + SIGNIFICANCE * noise:
            return found, float(np.exp(max(np.ptp(logs), hump)))
        excess = slope - np.clip(slope, min(1.5 * usual, 0), max(1.5 * usual, 0))
        if abs(excess) * len(z) > 15 * SLIGHT + SIGNIFICANCE * noise:
            excess = slope - usual
            found += excess * z - max(excess * z[-1], 0)
    waves = np.cos(np.outer(np.pi * z / len(z), np.arange(len(spread)) - len(spread) // 2))
    passed = np.maximum.accumulate(np.abs(waves @ spread)[::-1])[::-1] / spread.sum()
    blocked = (passed < BLOCKED) & (z >= len(z) / 4)
    if blocked.sum() >= 4:
        curve = np.polynomial.Polynomial.fit(z, logs, 4)(z)
        parts = fft.dct(logs - curve, norm="ortho")
        flicker = np.median(parts[blocked] ** 2) / 0.455
        # Unlike a specimen's sharp face, it is in most planes.
        flicker = min(flicker, 2 * np.median(np.diff(logs, 4) ** 2) / (70 * 0.455))
        if flicker > max(SLIGHT**2, SIGNIFICANCE * noise**2):
            power = ndimage.uniform_filter1d(parts**2, 5)
            shares = np.where(blocked, 1, np.minimum(2 * flicker / (power + 1e-30), 1))
            found += fft.idct(parts * shares, norm="ortho")
    return found, 1.0


def _trend(values: Array) -> tuple[float, Array]:
    """Their slope, and what it leaves."""
    slope = float(np.polyfit(places := np.arange(len(values)), values, 1)[0])
    return slope, values - slope * places


def _light_in_view(stack: Array, psf: Array, lengths: Sequence[int]) -> Array:
    """What each plane of the PSF sends into the field, from where the specimen is."""
    seen, specimen = psf, stack.mean(axis=0) - stack.mean(axis=0).min() + 1e-12
    for axis in (2, 1):
        weights = specimen.sum(axis=2 - axis)
        places = (np.arange(len(weights)) + 0.5) * lengths[axis] / len(weights)
        landing = places + (np.arange(psf.shape[axis]) - psf.shape[axis] // 2)[:, None]
        shares = ((landing > 0) & (landing < lengths[axis])) @ weights / weights.sum()
        seen = seen @ shares.astype(psf.dtype)
    return np.asarray(seen, float)
