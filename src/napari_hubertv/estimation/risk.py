"""Stein's unbiased estimate (SURE) of the mean squared error of any function from data to image.

    risk = mean (x − y)² + 2·trace (covariance · ∂x/∂y)/n − mean variance

needs no clean image. The trace comes from restoring again with a small random perturbation (Ramani,
Blu and Unser, 2008), and multiplying the change by the covariance times that perturbation. All of
it is measured on a few dozen crops.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..kernels.vectors import dot
from ..refinement.aggregation import Timeline
from . import sampling
from .blocks import DISCOUNTED
from .noise_model import NoiseModel
from .probes import make_probe

LEVEL_ERROR = 0.05  # of the noise's variance
SAMPLES = 1 << 16
CROP_SAMPLES = 2304  # 48×48, or about 13×13×13
CROP_FRAMES = (16, 6)  # of planes, and of volumes

Crops = tuple[tuple[int, ...], sampling.Corners, Array]
"""Their shape, their corners, and the share of the image that each stands for."""

Restorer = Callable[[Array], Array]
"""From data to an image of their shape and units. They are (batch, z, y, x), and it must neither
write to them nor let one entry of the batch bear on another."""


class Estimate(NamedTuple):
    risk: float
    """In units of the noise's variance, as is the next."""
    passed: float
    """The trace: how much of the noise the result follows."""
    image: Array
    """The restored crops."""
    variance: float = 1.0
    """The noise's mean in them."""

    @property
    def gain_db(self) -> float:
        """Over the data. The risk is a small difference that an error in the noise's level upsets.
        But the best possible result errs by just what it passes, so the risk counts only as far as
        it differs from that by more than such an error."""
        if not self.variance:
            return 0.0
        doubt = LEVEL_ERROR * self.variance
        error = min(max(self.passed, self.risk - doubt), self.risk + doubt)
        error = max(error, self.passed / 2, self.variance / 1000)
        return 10 * math.log10(self.variance / error or 1)


class Risk:
    """For (batch, z, y, x) ``data``, whose noise is relative to ``variances`` if those are given.
    If they have two ``parts``, real and imaginary, each half of the batch holds one."""

    def __init__(
        self,
        data: Array,
        noise: NoiseModel,
        variances: Array | None = None,
        parts: int = 1,
        thorough: bool = False,
        crop_samples: int = CROP_SAMPLES,
        time: Timeline | None = None,
        samples: int = SAMPLES,
    ) -> None:
        self.time = time and time._replace(frames=min(time.frames, CROP_FRAMES[data.shape[1] > 1]))
        """That of the crops, if the batch holds movies."""
        if time and self.time:
            box, corners, shares = _movie_crops(data, time.frames, self.time.frames)
        else:
            box, corners, shares = _choose_crops(data, parts, thorough, crop_samples, samples)
        self._box, self._corners, self._sigma = box, corners, noise.sigma
        self.is_uneven = noise.uneven
        self.crops, self.variances = sampling.gather(data, box, corners), self.cut(variances)
        trusted = True if self.variances is None else self.variances <= DISCOUNTED
        self.shares = _interior(box, data.shape) * np.float32(shares[:, None, None, None] * trusted)
        """Of the image, that each sample stands for."""
        probe, size, relative = make_probe(self.crops.astype(np.float64), noise, self.variances)
        probe *= trusted
        self._variance = float(np.sum(self.shares * relative))
        response = noise.correlation.apply(probe / size)
        if self.time and self.time.persistence:
            movies = response.reshape(-1, self.time.frames, math.prod(box))
            response = (self.time.covariance(self.time.frames) @ movies).reshape(probe.shape)
        self._response = (self.shares * response).astype(data.dtype)
        self.batch = self.paired(self.crops)
        """What a restorer is given: each crop, and then that crop with the probe."""
        self.batch[1::2] += noise.sigma * probe

    def cut(self, values: Array | None) -> Array | None:
        """As the `crops` were cut from the data."""
        return None if values is None else sampling.gather(values, self._box, self._corners)

    @staticmethod
    def paired(values: Array) -> Array:
        """What has a value for each sample of the `crops`, arranged as a restorer gets those."""
        return np.repeat(values, 2, axis=0)

    def __call__(self, restore: Restorer) -> Estimate:
        return self.of(restore(self.batch))

    def of(self, restored: Array) -> Estimate:
        """For what has been made of the `batch`."""
        plain, perturbed, sigma = restored[::2], restored[1::2], self._sigma
        removed = plain - self.crops
        misfit = dot(self.shares * removed, removed)
        passed = dot(self._response, perturbed - plain) / sigma
        return Estimate(
            misfit / sigma**2 + 2 * passed - self._variance, passed, plain, self._variance
        )


def _movie_crops(data: Array, frames: int, length: int) -> Crops:
    """Each place comes ``length`` times in a row, from movies of so many ``frames``."""
    samples = int(np.clip(data.size // 64, 2 * SAMPLES, 16 * SAMPLES))
    box = sampling.box_shape(data.shape, CROP_SAMPLES * (1 if data.shape[1] == 1 else 6))
    starts = np.linspace(0, frames - length, frames // length).astype(int)
    starts = np.add.outer(np.arange(0, len(data), frames), starts).ravel()
    count = math.ceil(samples / (length * math.prod(box)))
    starts = starts[:: math.ceil(len(starts) / (4 * count))]
    corners, shares = _representative(data[starts + length // 2], box, count)
    firsts, corners = starts[corners[0]], np.repeat(corners, length, axis=1)
    corners[0] = np.add.outer(firsts, np.arange(length)).ravel()
    return box, corners, np.repeat(shares, length) / length


def _choose_crops(data: Array, parts: int, thorough: bool, each: int, samples: int) -> Crops:
    if thorough:  # Smoothing reaches further in a plane, and memory is scarcer for a volume.
        each, samples = (4 * each, 8 * samples) if data.shape[1] == 1 else (each, 4 * samples)
    box = sampling.box_shape(data.shape, each)
    corners, shares = _representative(data, box, max(1, samples // math.prod(box)))
    if parts == 2:  # Both parts of each crop.
        half = len(data) // 2
        corners, shares = np.tile(corners, 2), np.tile(shares, 2) / 2
        corners[0] = corners[0] % half + np.repeat([0, half], shares.size // 2)
    return box, corners, shares


def _interior(box: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """Even weights, less a crop's own borders, which are smoothed less than inside the image."""
    sides = zip(box, shape, strict=True)
    margins = [(1 if side < 24 else 2) if 8 < side < length else 0 for side, length in sides]
    inner = np.ones(np.subtract(box, np.multiply(margins, 2)), np.float32)
    return np.pad(inner / inner.size, [(margin, margin) for margin in margins])


def _representative(
    data: Array, box: tuple[int, ...], count: int
) -> tuple[sampling.Corners, Array]:
    """The corners of crops from plain to busy, and the share of the image that each stands for.

    Busy crops are drawn more often: in a sparse specimen, a few of them hold most of the error.
    """
    corners = sampling.grid(data.shape, box, 8 * count)
    if corners.shape[1] <= 1.3 * count:
        return corners, np.full(corners.shape[1], 1 / corners.shape[1])
    contrast = sampling.gather(data, box, corners).std(axis=(1, 2, 3)).astype(np.float64)
    order = np.argsort(contrast, kind="stable")
    chance = np.sqrt(contrast[order] + (contrast.mean() / 10 or 1))
    picks = np.searchsorted(np.cumsum(chance), (np.arange(count) + 0.5) / count * chance.sum())
    picks, times = np.unique(picks, return_counts=True)
    shares = times / chance[picks]
    return corners[:, order[picks]], shares / shares.sum()
