"""Hot pixels: samples that stand alone, far above what the noise explains."""

import math
from typing import NamedTuple

import numpy as np

from ..core import Array
from . import sampling
from .noise_model import NoiseModel

NOISE_LEVELS = 6.0  # above the brightest neighbour,
PHOTONS = 8.0  # and this many photons more, since a few of them have a long tail
TAIL = 8.0  # times the gap between two high percentiles, which leaves 10⁻⁷ of an exponential tail
MOST_SPILL = 0.12  # of its height, in its neighbours. A spot of σ = 0.6 pixels has 0.25.
CHUNK = 1 << 18  # samples

NEAREST = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
AROUND = np.array([(y, x) for y in range(-2, 3) for x in range(-2, 3) if 2 in (abs(y), abs(x))])


class HotPixels(NamedTuple):
    """To replace them: ``data[found.places] = found.replacements``."""

    places: tuple[Array, ...]
    replacements: Array


def heavy_tail(data: Array, noise: NoiseModel) -> float:
    """How far above all of its neighbours a sample may be by chance, in noise levels.

    The model knows nothing of heavy tails that do not grow with brightness, but the data do.
    """
    if noise.sigma == 0 or data.shape[-1] <= np.ptp(AROUND):
        return math.inf
    some = sampling.scatter(data.shape, (1, 1, 1, 1), 16384)
    beside = _neighbours(data, some, NEAREST)
    deviations = np.sqrt(noise.variance_at(beside.mean(axis=0)))
    usual, rare = np.quantile((data[tuple(some)] - beside.max(axis=0)) / deviations, (0.98, 0.995))
    return max(float(rare + TAIL * (rare - usual)), NOISE_LEVELS)


def find_hot_pixels(data: Array, noise: NoiseModel, tail: float, spill: float = 1.0) -> HotPixels:
    """In (batch, z, y, x) ``data``. Only neighbours in its plane count for a sample, since a
    camera's defect is in the same place in every plane. ``spill`` is how bright the neighbours
    of a point of light are beside it, if a PSF tells that."""
    none = HotPixels(tuple(np.empty((4, 0), np.intp)), np.empty(0, data.dtype))
    if tail == math.inf or data.shape[-1] <= np.ptp(AROUND):
        return none
    gain = noise.gain if noise.gain > 2 * noise.gain_error else 0  # Even a doubtful one counts.
    photon = max(gain, noise.step if noise.step > noise.sigma else 0)

    def deviation(level: Array) -> Array:
        return np.sqrt(noise.variance_at(level))

    faintest = float(deviation(np.array(-np.inf)))
    places = _steep_rises(data, NOISE_LEVELS * faintest + PHOTONS * photon)
    values, beside = data[tuple(places)], _neighbours(data, places, NEAREST)
    level = np.median(beside, axis=0)
    least = np.maximum(NOISE_LEVELS * deviation(level) + PHOTONS * photon, tail * deviation(level))
    lone = values - beside.max(axis=0) > least
    places, values, beside, level = places[:, lone], values[lone], beside[:, lone], level[lone]

    around = _neighbours(data, places, AROUND)
    background = np.median(around, axis=0)
    height, texture = values - background, 1.48 * np.median(np.abs(around - background), axis=0)
    is_sharp = beside.mean(axis=0) - background < min(MOST_SPILL, spill / 2) * height
    hot = is_sharp & (height > 5 * texture)
    return HotPixels(tuple(places[:, hot]), level[hot].astype(data.dtype))


def _steep_rises(data: Array, least: float) -> Array:
    """The places, (4, count), of samples that exceed both neighbours in their row by ``least``."""
    found, step = [], max(CHUNK // math.prod(data.shape[2:]), 1)
    # Steps go along whichever of the first two axes is longer, as a reshaped view would be a copy.
    axis = int(data.shape[1] > data.shape[0])
    for start in range(0, data.shape[axis], step):
        part = data[:, start : start + step] if axis else data[start : start + step]
        rises = np.diff(part)
        steep = np.ones(part.shape, bool)
        steep[..., 1:] &= rises > least
        steep[..., :-1] &= rises < -least
        found.append(np.array(np.unravel_index(np.flatnonzero(steep), part.shape)))
        found[-1][axis] += start
    return np.concatenate(found, axis=1)


def _neighbours(data: Array, places: Array, steps: Array) -> Array:
    """(steps, places), mirrored at the borders. Steps too long for a thin image are skipped."""
    last = np.array(data.shape[2:])[:, None] - 1
    steps = steps[np.all(np.abs(steps) <= last.T, axis=1)]
    moved = last - np.abs(last - np.abs(places[2:] + steps[:, :, None]))
    return np.asarray(data[places[0], places[1], moved[:, 0], moved[:, 1]], np.float64)
