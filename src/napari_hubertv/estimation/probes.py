"""Random perturbations that resemble the noise, to measure how much of it a denoiser lets through.

Stein's identity needs only the noise's covariance if the noise is Gaussian. Where it comes in
whole photons or whole grey levels, a small smooth change misleads: it sees the flat background
ignore it, and misses that each lone jump survives as a spike. There the probe jumps too.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Array
from .noise_model import NoiseModel

SIZE = 0.01  # a probe's variance, as a share of the noise's
LARGEST_SIZE = 0.1
SMALLEST_PHOTON, SMALLEST_STEP = 0.1, 1.0  # that call for jumps, in noise levels
JUMPS = 6000  # make a steady average


class Probe(NamedTuple):
    perturbation: Array
    """Uncorrelated, and in noise levels."""
    size: Array | float
    """Its variance over the noise's."""
    variances: Array
    """The noise's, over its level squared."""


def make_probe(crops: Array, noise: NoiseModel, variances: Array | None) -> Probe:
    """For (batch, z, y, x) ``crops``.

    ``variances`` are the noise's, relative to the model's.
    """
    relative = np.ones(crops.shape) if variances is None else variances
    if noise.grows_with_intensity:
        variances = noise.read_noise**2 + noise.gain * (crops - noise.offset)
        variances = relative * np.maximum(variances, 0) / noise.sigma**2
    else:  # Noise that would have crossed a limit never reached the denoiser.
        variances = relative * ((crops > noise.floor) & (crops < noise.ceiling))

    rng = np.random.default_rng(0)
    photon = noise.gain / noise.sigma if noise.grows_with_intensity else 0.0
    step = noise.step / noise.sigma
    if step > max(SMALLEST_STEP, 1.5 * photon):
        return _jumps(rng, *_towards_neighbours(crops / noise.step, variances, step))
    if photon > SMALLEST_PHOTON:
        # Among few photons, a bright sample is one that a multiplier made large, and goes whole.
        counts = np.maximum(crops - noise.offset, 0) / (noise.gain * relative)
        around = ndimage.uniform_filter(counts, [1, *(min(n, 9) for n in crops.shape[1:])])
        larger = 1 if noise.step else 1 + np.exp(-2 * around) * np.maximum(counts - 1, 0)
        # They do not make the noise any stronger than it is seen to be.
        seen = np.mean(np.diff(crops) ** 2) / (2 * noise.sigma**2) if crops.shape[-1] > 1 else 0
        total = np.mean(variances * larger) + 1e-30
        variances = variances * np.clip(seen, variances.mean(), total) / total
        return _jumps(rng, variances * larger, -photon * relative * larger, larger**2)
    signs = rng.choice(np.array([-1, 1], np.float32), crops.shape)
    return Probe((signs * np.sqrt(SIZE * variances)).astype(np.float32), SIZE, variances)


def _jumps(
    rng: np.random.Generator, variances: Array, jump: Array | float, favour: Array | float = 1
) -> Probe:
    """Rare jumps of a given height, as many as make up ``variances``. Those with more ``favour``
    are tried more often."""
    rates = variances / jump**2
    size = np.clip(JUMPS / max(rates.sum(), 1), SIZE, LARGEST_SIZE)
    size = np.minimum(size * favour, 4 * LARGEST_SIZE)
    jumps = (rng.poisson(size * rates) - size * rates) * jump
    return Probe(jumps.astype(np.float32), size, variances)


def _towards_neighbours(crops: Array, variances: Array, step: float) -> tuple[Array, Array]:
    """Coarse rounding leaves most samples at their neighbours' level, and the noise in the rest.

    Returns the variance that each sample carries, and its jump. ``crops`` are in grey levels.
    """
    window = [1, *(min(length, 5) for length in crops.shape[1:])]
    mean = ndimage.uniform_filter(crops, window)
    # Samples that average between two levels must scatter between them.
    between = (mean - crops) % 1
    least = between * (1 - between) * step**2
    variances = np.maximum(ndimage.uniform_filter(variances, window), least)
    squares = (crops - mean) ** 2
    nearby = ndimage.uniform_filter(squares, window) + 1e-6
    return variances * squares / nearby, np.where(crops > mean, -step, step)
