"""How far a sinogram is from any image's views, judged mostly along the detector, since there may
be too few views to compare neighbouring ones."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from ...core import Array
from .scan import Scan

PATCH = (8, 24)  # views and columns over which the noise is about even
MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class SinogramNoise:
    """RMS values of √weights · error."""

    sigma: float
    """The noise."""
    effective_sigma: float
    """With the detail that is too fine for pixels, such as sharp edges. Fitting that does as much
    harm as fitting noise."""


def estimate_noise(scan: Scan) -> SinogramNoise:
    sample = scan.sample()
    columns = sample.lines.shape[-1]
    if columns < 8:
        return SinogramNoise(0.0, 0.0)
    # A high order passes only the finest grain. A low one keeps edges narrow, for medians to skip.
    finest = _differences(sample, min(16, columns // 4 * 2))
    effective = _rms(finest[np.isfinite(finest)])
    patches = _patch_levels(_differences(sample, 4))
    sigma, hidden = _rms(patches[np.isfinite(patches)]), _hidden_by_blur(sample)
    sigma = hidden * sigma if hidden > 1.2 else min(sigma, effective)
    return SinogramNoise(sigma, max(sigma, effective))


def _hidden_by_blur(scan: Scan) -> float:
    """How much more the noise varies from view to view than along the detector, which a
    scintillator blurs. That shows in patches where nothing but noise changes between views."""
    _, views, columns = scan.lines.shape
    if views < max(100, columns / 4):  # Between distant views, texture looks like noise.
        return 1.0
    lines = scan.lines[:, np.argsort(scan.angles)].astype(np.float64)

    def levels(order: int, axis: int) -> Array:
        sizes = np.abs(np.diff(lines, order, axis))[:, : views - 4, : columns - 4]
        return _patch_levels(sizes) / math.sqrt(math.comb(2 * order, order))

    along, slow, fast = levels(4, axis=2), levels(1, axis=1), levels(4, axis=1)
    still = (along > 0) & (slow < 1.1 * fast)
    return float(np.quantile((fast[still] / along[still]), 0.25)) if still.mean() > 0.15 else 1.0


def _differences(scan: Scan, order: int) -> Array:
    """Their sizes, each scaled to the noise of a sample of weight 1. NaN where not measured."""
    sizes = np.abs(np.diff(scan.lines.astype(np.float64), order))
    squares = special.comb(order, np.arange(order + 1)) ** 2
    if scan.weights is None:
        return np.asarray(sizes / math.sqrt(squares.sum()))
    measured, middle = scan.weights > 0, np.s_[..., order // 2 : -order // 2]
    variances = np.zeros(measured.shape)
    np.divide(1, scan.weights, out=variances, where=measured, dtype=float)
    spread = np.sqrt(ndimage.convolve1d(variances, squares)[middle])
    return np.asarray(sizes / np.where(measured[middle], spread, np.nan))


def _patch_levels(sizes: Array) -> Array:
    """The standard deviation that each patch's median implies."""
    views, columns = np.minimum(PATCH, sizes.shape[1:])
    sizes = sizes[:, : sizes.shape[1] // views * views, : sizes.shape[2] // columns * columns]
    patches = sizes.reshape(len(sizes), -1, views, sizes.shape[2] // columns, columns)
    ordered = np.sort(patches.swapaxes(2, 3).reshape(-1, views * columns))  # NaN goes last.
    counts = np.isfinite(ordered).sum(axis=1)
    return np.asarray(MAD_TO_SIGMA * ordered[np.arange(len(ordered)), counts // 2])


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2)) if values.size else 0.0
