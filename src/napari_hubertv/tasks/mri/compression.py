"""Fewer, virtual coils: the real ones' principal components (Buehrer and others, 2007)."""

from typing import Any

import numpy as np

from ...core import Array, inputs
from .acquisition import Acquisition
from .noise import MOST_SAMPLES

MANY_COILS, FEWEST_KEPT = 16, 8
LOST_SIGNAL = 1e-3  # of its energy, when nothing is left out of k-space


def compression(scan: Acquisition, count: Any, sigma: float) -> Array | None:
    """Orthonormal rows that mix the coils, or None to leave them."""
    if not (count in (None, "auto") or (inputs.is_integer(count) and count > 0)):
        raise ValueError(f"virtual_coils is {count!r}. Give a whole number from 1, 'auto' or None.")
    coils = len(scan.data)
    if count is None or coils <= (MANY_COILS if count == "auto" else count):
        return None
    # The centre has the most signal beside its noise, and every slice has its share of it.
    radii = np.broadcast_to(scan.sampling.radii(), scan.data.shape[1:]).ravel()
    sampled = np.flatnonzero(np.isfinite(radii))
    inner = sampled[radii[sampled] <= np.quantile(radii[sampled], 0.1)]
    inner = inner[:: inner.size // (MOST_SAMPLES * scan.data.shape[1]) | 1]
    samples = scan.data.reshape(coils, -1)[:, inner].astype(np.complex128)
    energies, modes = np.linalg.eigh(samples @ samples.conj().T)
    if count == "auto":
        signal = np.maximum(energies - len(inner) * sigma**2, 0)
        # Unfolding leans on the weak components, the more so the more it has to do.
        allowed = LOST_SIGNAL * min(scan.density, 1) * signal.sum()
        count = max(np.count_nonzero(np.cumsum(signal) > allowed), FEWEST_KEPT)
    return None if count >= coils else modes[:, ::-1][:, :count].conj().T
