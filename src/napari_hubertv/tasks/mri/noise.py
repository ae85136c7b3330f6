"""The noise of k-space, and whitening it across the coils."""

import math
from typing import Any

import numpy as np

from ...core import Array
from .acquisition import Acquisition, finite_array

OUTER_SHARE = 0.1
MOST_SAMPLES = 20_000


def estimate_sigmas(scan: Acquisition) -> tuple[float, float]:
    """The RMS of the outermost samples: the noise, and detail too fine to tell from it.

    Several coils see the same detail, mostly in a few combinations, which the median over
    all combinations passes over. That comes first, and then the least, which holds least detail.
    """
    radii = np.broadcast_to(scan.sampling.radii(), scan.data.shape[1:]).ravel()
    sampled = np.flatnonzero(np.isfinite(radii))
    sampled = sampled[:: sampled.size // (10 * MOST_SAMPLES) | 1]
    outer = sampled[radii[sampled] >= np.quantile(radii[sampled], 1 - OUTER_SHARE)]
    samples = scan.data.reshape(len(scan.data), -1)[:, outer].astype(np.complex128)
    samples = samples[samples.any(axis=1)]  # less any dead coil
    if not samples.size:
        return 0.0, 0.0
    variances = np.linalg.svd(samples, compute_uv=False) ** 2 / max(samples.shape)
    return math.sqrt(np.median(variances)), math.sqrt(variances.min())


def described(scan: Acquisition, sigma: float) -> dict[str, Any]:
    """For a report."""
    return {"model": "gaussian", "sigma": sigma * scan.scale, "acceleration": 1 / scan.density}


def whitening(noise_scan: Any, coils: int) -> Array:
    """The matrix that makes the coils' noise independent and even, at its mean level."""
    samples = finite_array(noise_scan, "noise_scan")
    if samples.ndim < 2 or len(samples) != coils or samples[0].size < 4 * coils:
        raise ValueError(
            f"noise_scan has shape {samples.shape}, but kspace has {coils} coil(s). Give (coils, "
            f"samples), with at least {4 * coils} samples."
        )
    samples = samples.reshape(coils, -1).astype(np.complex128)
    variances, modes = np.linalg.eigh(samples @ samples.conj().T)
    if variances[0] <= 1e-8 * variances[-1]:
        raise ValueError(
            "In noise_scan, a coil is silent or a copy of others. Leave that coil out of both "
            "arrays, or give no noise scan."
        )
    return np.asarray((modes * np.sqrt(variances.mean() / variances)) @ modes.conj().T)


def mix(matrix: Array, coils: Array) -> Array:
    return np.asarray(np.tensordot(matrix.astype(coils.dtype), coils, 1))
