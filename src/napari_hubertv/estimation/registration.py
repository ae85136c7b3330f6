"""Frames or planes that were each shifted by a fraction of a pixel, and so have noise of their own
colour. The quietest blocks are then those that were smoothed most, and tell little of the rest."""

import itertools

import numpy as np
from scipy import fft, ndimage

from ..core import Array
from .correlation import Correlation, Profile
from .grain import polynomials
from .levels import SIDE, as_blocks
from .noise import estimate_noise
from .noise_model import NoiseModel
from .sampling import SIGNIFICANCE

FRAMES, WIDTH = 16, 128  # at most
FINE, MIDDLE = np.s_[6:], np.s_[3:6]  # degrees of a block's polynomials


def noise_if_registered(data: Array) -> NoiseModel | None:
    """The mean of the frames' noise, if its colour in (batch, z, y, x) ``data`` differs by frame.

    It is measured in sums of the frames with alternating signs, in which what stays cancels.
    """
    frames = data[len(data) // 2] if data.shape[1] > 1 else data[:, 0]
    if len(frames) < 3 or min(frames.shape[1:]) < 4 * SIDE:
        return None
    sides = zip(frames.shape, (FRAMES, WIDTH, WIDTH), strict=True)
    frames = frames[*(slice(max(n - m, 0) // 2, (n + m) // 2) for n, m in sides)].astype(np.float32)
    changes = np.diff(_fine_shares(frames), axis=1)
    scores = changes.mean(axis=2) ** 2 / (changes.var(axis=2) + 1e-9) * changes.shape[2]
    if np.median(scores, axis=1).max() < SIGNIFICANCE:
        return None
    mixed = fft.dct(frames, axis=0, norm="ortho")[len(frames) // 3 :]
    along_y, along_x = (_interpolated(share) for share in _fine_shares(mixed, together=True))
    pairs = itertools.product(along_y, along_x)
    correlation = Correlation(tuple((a * b, (Profile(), y, x)) for (a, y), (b, x) in pairs))
    mixed += ndimage.gaussian_filter(frames.mean(axis=0), 2)
    return estimate_noise(mixed[:, None], None, correlation)


def _fine_shares(frames: Array, together: bool = False) -> Array:
    """(y and x, frames, blocks): of a block's grain, the share that is fine along that axis. Only
    what is also fine along the other counts, which a specimen is not."""
    blocks, basis = as_blocks(frames).reshape(len(frames), -1, SIDE, SIDE), polynomials(SIDE)
    energies = np.square(basis.T @ blocks @ basis)
    energies = energies.sum(axis=0, keepdims=True) if together else energies
    both = np.stack([energies.swapaxes(2, 3), energies])[..., SIDE // 2 + 1 :, :]
    fine, middle = (both[..., band].mean(axis=(3, 4)) for band in (FINE, MIDDLE))
    return np.divide(fine, fine + middle, out=np.full_like(fine, 0.5), where=middle > 0)


def _interpolated(shares: Array) -> list[tuple[float, Profile]]:
    """The mixture of white noise and of means of two samples that has such fine ``shares``."""
    basis, ratio = polynomials(SIDE), 1 / (1 / np.median(shares) - 1)
    fine, middle = (np.sum(basis[1:] * basis[:-1], axis=0)[band].mean() for band in (FINE, MIDDLE))
    averaged = float(np.clip((ratio - 1) / (fine - ratio * middle), 0, 1))
    return [(1 - averaged, Profile()), (averaged, Profile("binomial", 1))]
