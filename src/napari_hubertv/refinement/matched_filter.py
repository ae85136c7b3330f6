"""How far a patch stands out from the noise: Gaussian matched filters, and their peaks."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..kernels import pool
from ..kernels.simd import aligned_zeros
from ..kernels.spots import STRIP, correlate, keep_peaks
from .aggregation import NoiseColour

AT_ONCE = 1 << 18  # samples


def gaussian_profile(width: float) -> Array:
    """With a peak of 1. A width of 0 gives one sample."""
    radius = math.ceil(2.7 * width)
    return np.exp(-0.5 * (np.arange(-radius, radius + 1, dtype=np.float32) / (width or 1)) ** 2)


def filter_in_place(field: Array, profiles: Sequence[Array]) -> Array:
    """A C-ordered (batch, z, y, x) ``field`` along z, y and x, with zeros beyond its faces."""
    for axis, taps in enumerate(profiles, 1):
        if field.shape[axis] == 1 or taps.size == 1:
            field *= taps[taps.size // 2]
            continue
        lines = field.reshape(-1, field.shape[axis], math.prod(field.shape[axis + 1 :]), copy=False)
        count = len(lines) * math.ceil(lines.shape[2] / STRIP)
        work = partial(_correlate, lines, taps.astype(field.dtype))
        pool.run(work, pool.split(count, field.size // count))
    return field


def local_means(field: Array, radius: int) -> Array:
    """In place, over as much of a cube around each sample as lies within the field."""
    filter_in_place(field, [np.ones(2 * radius + 1, np.float32)] * 3)
    z, y, x = (
        np.minimum(np.arange(n), radius) + np.minimum(np.arange(n)[::-1], radius) + 1
        for n in field.shape[1:]
    )
    field *= np.float32(1 / np.outer(y, x))
    field *= np.float32(1 / z[:, None, None])
    return field


def _correlate(lines: Array, taps: Array, span: tuple[int, int]) -> None:
    length, step = lines.shape[1], min(lines.shape[2], STRIP)
    correlate(lines, taps, aligned_zeros(((length + taps.size) * step + STRIP,), lines.dtype), span)


class Peaks(NamedTuple):
    places: Array
    """(count, 4)."""
    scores: Array
    """In standard errors, and negative for a dip."""

    def where(self, chosen: Array) -> "Peaks":
        return Peaks(self.places[chosen], self.scores[chosen])

    def alone(self, scores: Array, radius: float, limits: Array) -> "Peaks":
        """Those around which, at that ``radius``, the ``scores`` stay within their ``limits``."""
        most, kept = math.ceil(radius), np.empty(len(self.places), bool)
        ranges = [range(-most, most + 1) if length > 1 else [0] for length in scores.shape[1:]]
        steps = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, 3)
        lengths = np.linalg.norm(steps, axis=1)
        keep_peaks(scores, self.places, steps[np.abs(lengths - radius - 0.25) < 0.5], limits, kept)
        return self.where(kept)


class MatchedFilter:
    """For a Gaussian of (z, y, x) ``widths`` in noise of unit variance and that ``correlation``.
    It takes the sums of bins of the noise, of a (z, y, x) shape."""

    def __init__(
        self, widths: Sequence[float], correlation: NoiseColour, bins: Sequence[int] = (1, 1, 1)
    ) -> None:
        self.widths, self.profiles = widths, [gaussian_profile(width) for width in widths]
        weights = [
            np.repeat(each, n).astype(float) for each, n in zip(self.profiles, bins, strict=True)
        ]
        self.deviation = math.sqrt(correlation.variance_of(weights))
        self.energy = math.prod(w @ w for w in weights)
        self._lean = math.prod(np.sum(w**3) for w in weights) * self.deviation / self.energy**2

    def scores(self, field: Array) -> Array:
        """In standard errors. They overwrite the C-ordered ``field``, which is in noise levels."""
        first, *rest = self.profiles
        return filter_in_place(field, [first / np.float32(self.deviation), *rest])

    def unskewed(self, scores: Array, skewness: Array | float) -> Array:
        """The Gaussian scores that are as rare, if single samples have that ``skewness``.

        Shot noise has a long upper tail. This is Wilson and Hilferty's cube root for it.
        """
        lean = np.maximum(self._lean * skewness, 1e-3)
        gaussian = 6 / lean * (np.cbrt(1 + lean * np.abs(scores) / 2) - 1) + lean / 6
        return np.asarray(np.where(scores > 0, np.minimum(gaussian, scores), scores))


def peaks_of(scores: Array, least: float, dips: bool = True) -> Peaks:
    flat, found = scores.reshape(-1, copy=False), []
    for start in range(0, flat.size, AT_ONCE):  # Much of a bright specimen is above the least.
        part = flat[start : start + AT_ONCE]
        indices = np.flatnonzero((np.abs(part) if dips else part) > least)
        values = part[indices].astype(float)
        places = np.column_stack(np.unravel_index(indices + start, scores.shape))
        found.append(Peaks(places, values).alone(scores, 1, values))
    return Peaks(*map(np.concatenate, zip(*found, strict=True)))


def chance_peaks(score: float, width: float, dimensions: int) -> float:
    """How many peaks above a high ``score`` filtered white noise has, for each sample: the expected
    Euler characteristic (Adler, The Geometry of Random Fields, 1981)."""
    hermite = (1, score, score**2 - 1)[dimensions - 1]
    normaliser = math.sqrt(2 * math.pi * (4 * math.pi * width**2) ** dimensions)
    return hermite * math.exp(-(score**2) / 2) / normaliser
