"""Noise that frames share, as they do with a camera's fixed pattern, after a running average, or if
a frame is repeated. Averaging does not remove it, and it must not be taken for the specimen."""

import math

import numpy as np
from scipy import ndimage

from ..core import Array
from . import sampling
from .grain import band_energies
from .levels import SIDE
from .noise import estimate_noise
from .noise_model import NoiseModel

BLOCKS, MOST_FRAMES = 512, 64
MOSTLY = 0.6  # of the variance. The mean of two frames shares half of it with the next.


def noise_in_time(movies: Array, noise: NoiseModel) -> tuple[NoiseModel, tuple[float, ...]]:
    """The noise of (count, frames, z, y, x) ``movies`` and its persistence, from that of a frame.

    If most of that lasts through all frames, it was the specimen's own grain. The noise is then
    measured again, in what differs between frames.
    """
    factors = _persistence(movies, noise)
    if not factors or (factors[-1] - 1) / (2 ** len(factors) - 1) < MOSTLY:
        return noise, factors
    pairs = movies[:, : movies.shape[1] // 2 * 2 : 2], movies[:, 1::2]
    box = (1, 1, *sampling.box_shape(movies.shape[1:], 1 << 16)[1:])
    corners = sampling.grid(pairs[0].shape, box, (1 << 20) // math.prod(box))
    first, second = (sampling.gather(each, box, corners)[:, 0] for each in pairs)
    if np.mean(first == second) > 0.99:
        return noise, factors
    light = ndimage.gaussian_filter((first + second) / 2, 2, axes=(2, 3))
    between = estimate_noise(light + (first - second) / np.float32(2**0.5))
    return (between, ()) if between.sigma else (noise, factors)


def _persistence(movies: Array, noise: NoiseModel) -> tuple[float, ...]:
    """The noise's variance in means of 2, 4, 8… frames, over that of independent frames. It is
    empty if that is 1 for all.

    It is measured in the finest grain of the quieter blocks, which holds the least of the specimen.
    """
    frames = 2 ** int(np.log2(min(movies.shape[1], MOST_FRAMES)))
    box = (1, frames, 1, SIDE, SIDE)
    if frames < 2 or min(movies.shape[3:]) < SIDE:
        return ()
    corners = sampling.grid(movies.shape, box, BLOCKS)
    tubes = sampling.gather(movies, box, corners).astype(np.float32)
    tubes = tubes[(np.ptp(tubes, axis=(2, 3, 4)) > 0).mean(axis=1) > 0.5]
    if not len(tubes):
        return ()
    tubes -= tubes.mean(axis=(2, 3, 4), keepdims=True)
    grains = []
    while True:
        energies, _, _ = band_energies(tubes.reshape(-1, *box[2:]), noise.correlation)
        grains.append(energies.reshape(*tubes.shape[:2], -1).mean(axis=1))
        if tubes.shape[1] == 1:
            break
        tubes = (tubes[:, ::2] + tubes[:, 1::2]) / np.float32(2**0.5)
    ratios = np.array(grains[1:]) / (grains[0] + 1e-30)
    # The coarser bands show where the specimen is, and share no chance with the finest.
    busy = ratios[-1, :, 2:].mean(axis=1)
    quiet = ratios[:, busy <= np.median(busy), 0]
    factors = quiet.mean(axis=1) - 2 * quiet.std(axis=1) / np.sqrt(quiet.shape[1])
    return tuple(np.maximum(factors, 1).tolist()) if factors.max() > 1.1 else ()
