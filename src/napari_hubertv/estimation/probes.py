"""Random perturbations that resemble the noise, to measure how much of it a denoiser lets through.

Stein's identity needs only the noise's covariance if the noise is Gaussian. Where it comes in
whole photons or whole grey levels, a small smooth change misleads: it sees the flat background
ignore it, and misses that each lone jump survives as a spike. There the probe jumps too.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Array
from .noise import NoiseModel

SIZE = 0.01  # a probe's variance, as a share of the noise's
LARGEST_SIZE = 0.1
SMALLEST_PHOTON, SMALLEST_STEP = 0.1, 1.0  # that call for jumps, in noise levels
JUMPS = 6000  # make a steady average


class Probe(NamedTuple):
    perturbation: Array
    """Uncorrelated, and in noise levels."""
    size: float
    """Its variance over the noise's."""
    variances: Array
    """The noise's, over its level squared."""


def make_probe(crops: Array, noise: NoiseModel, variances: Array | None) -> Probe:
    """For (batch, z, y, x) ``crops``.

    ``variances`` are the noise's, relative to ``noise.sigma``², unless it grows with brightness.
    """
    if noise.grows_with_intensity:
        variances = noise.read_noise**2 + noise.gain * (crops - noise.offset)
        variances = np.maximum(variances, 0) / noise.sigma**2
    else:
        variances = np.ones(crops.shape) if variances is None else variances
        # Noise that would have crossed a limit never reached the denoiser.
        variances = variances * ((crops > noise.floor) & (crops < noise.ceiling))

    rng = np.random.default_rng(0)
    photon = noise.gain / noise.sigma if noise.grows_with_intensity else 0.0
    step = noise.step / noise.sigma
    if step > max(SMALLEST_STEP, 1.5 * photon):
        return _jumps(rng, *_towards_neighbours(crops / noise.step, variances, step))
    if photon > SMALLEST_PHOTON:
        return _jumps(rng, variances, -photon)
    signs = rng.choice(np.array([-1, 1], np.float32), crops.shape)
    return Probe((signs * np.sqrt(SIZE * variances)).astype(np.float32), SIZE, variances)


def _jumps(rng: np.random.Generator, variances: Array, jump: Array | float) -> Probe:
    """Rare jumps of a given height, as many as make up ``variances``."""
    rates = variances / jump**2
    size = float(np.clip(JUMPS / max(rates.sum(), 1), SIZE, LARGEST_SIZE))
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
