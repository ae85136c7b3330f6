"""The smoothed ramp filter of Kudo et al. (eq. 24), as an approximate inverse of step·AAᵀ + floor.

Cosine transforms stand in for the paper's Fourier ones: they need no padding, and see no false
edge where an object is wider than the detector.
"""

from collections.abc import Callable

import numpy as np
import scipy
from scipy import fft

from ..core import Array, report_progress
from ..kernels import pool
from .divergent import DivergentProjector
from .projector import Projector

AnyProjector = Projector | DivergentProjector

LONE_VIEW = 1.25  # AAᵀ within one view, in image widths: 1 along an axis, up to 2 on a diagonal.
LANCZOS_STEPS = 10
SAFETY = 1.05  # Lanczos approaches the norm from below.


class Ramp:
    def __init__(self, projector: AnyProjector, rows: int = 1, excess: float = 1.0) -> None:
        """It is measured on so many ``rows``, and serves a norm that is ``excess`` times theirs."""
        self._gram = _gram_symbol(projector)
        self._gram *= SAFETY * excess * _norm(projector, self._gram, rows)

    @property
    def least(self) -> float:
        """The least value of the bound on AAᵀ."""
        return float(self._gram.min())

    def inverse(self, step: float, floor: float) -> Callable[[Array], Array]:
        """A positive definite D ≤ (step·AAᵀ + floor)⁻¹. It may overwrite its argument."""
        response = 1 / (step * self._gram + floor)
        return lambda sinograms: _filter(sinograms, response)


def _filter(sinograms: Array, response: Array) -> Array:
    options = {"norm": "ortho", "overwrite_x": True, "workers": len(pool.split(sinograms.size, 1))}
    spectra = fft.dct(sinograms, **options)
    spectra *= response
    return np.asarray(fft.idct(spectra, **options))


def _gram_symbol(projector: AnyProjector) -> Array:
    """AAᵀ at each view and frequency f, roughly: the width times the views that it cannot tell
    apart there, which are those within 1/(2·f·width) radians.

    For many even views that is views/(π·f), the inverse ramp. For few, it levels off at one view.
    """
    size, columns = projector.size, projector.columns
    angles = np.radians(projector.angles.round(4) % 180)
    turns = np.concatenate([np.sort(angles) + turn * np.pi for turn in (-2, -1, 0, 1, 2)])
    reach = np.minimum(columns / size / np.maximum(np.arange(columns), 0.1), np.pi / 2)
    above = np.interp(angles[:, None] + reach, turns, np.arange(turns.size))
    below = np.interp(angles[:, None] - reach, turns, np.arange(turns.size))
    alike = above - below
    # Views at the same angle, or half a turn apart, are alike at every frequency.
    _, group, repeats = np.unique(angles.round(6), return_inverse=True, return_counts=True)
    return np.asarray(size * np.maximum(alike, LONE_VIEW * repeats[group, None]), np.float32)


def _norm(projector: AnyProjector, gram: Array, rows: int) -> float:
    """‖G^-½ AAᵀ G^-½‖, by a fixed number of Lanczos steps from a fixed start."""
    root = 1 / np.sqrt(gram)
    vector = np.random.default_rng(0).standard_normal((rows, *gram.shape), np.float32)
    vector /= np.linalg.norm(vector)
    previous, diagonal, beside = vector, [], [0.0]
    for _ in range(LANCZOS_STEPS):
        report_progress("Choosing step sizes")
        image = projector.adjoint(_filter(vector.copy(), root))
        product = _filter(projector.forward(image), root) - beside[-1] * previous
        diagonal.append(float(np.sum(product * vector)))
        product -= diagonal[-1] * vector
        beside.append(float(np.sqrt(np.sum(product * product))))
        if beside[-1] <= 1e-5 * diagonal[0]:
            break
        previous, vector = vector, product / beside[-1]
    return float(scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1])
