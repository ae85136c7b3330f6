"""Noise that is correlated along one axis only, as behind a scanner's amplifier.

What is finest across the lines is noise, whatever its frequency along them. So its spectrum can be
read off there, even where photons are too few or the specimen too busy for any block to be quiet.
"""

import math

import numpy as np
import scipy

from ..core import Array
from .blocks import PILE_UP, cut_patches
from .correlation import UNCORRELATED, WHITE, Correlation, Profile
from .correlation_fit import SHORT
from .grain import polynomial_variances, polynomials

SIDE, BLOCKS = 8, 4096
MOST_LEAK = 0.45  # of the specimen into the spectrum, as a logarithm


def correlation_along_lines(data: Array, variances: Array | None) -> Correlation:
    """Of (batch, z, y, x) ``data``. A specimen would tilt the spectrum along both axes, and show
    more in the second finest degree across the lines than in the finest."""
    count = min(BLOCKS, data.size // SIDE**2)
    if min(data.shape[2:]) < SIDE or count < SIDE**2:
        return WHITE
    patches = cut_patches(data, variances, (1, 1, SIDE, SIDE), count)
    blocks = patches.where((patches.filled <= PILE_UP) & (patches.bad == 0)).centred[:, 0]
    if len(blocks) < SIDE**2:
        return WHITE
    basis = polynomials(SIDE).astype(blocks.dtype)
    energies = np.square(basis.T @ blocks @ basis)
    both = np.stack([energies.swapaxes(1, 2), energies])  # (along y or x, block, across, along)
    totals = both[:, :, -3:, 1:].mean(axis=(2, 3), keepdims=True, dtype=float)
    rows = (both[:, :, -2:] / (totals + totals.mean() / 100 + 1e-300)).mean(axis=1) + 1e-12
    low, high = rows[..., 1:4].sum(axis=2), rows[..., -3:].sum(axis=2)
    tilts, chance = np.log(low.sum(axis=1) / high.sum(axis=1)), math.sqrt(2 / len(blocks))
    axis, excess = int(tilts.argmax()), np.ptp(tilts)
    leak = math.log(low[axis, 0] / low[axis, 1])
    # Nearly all scanners run along x.
    if excess < (3 if axis else 9) * chance or leak > min(excess / 2, MOST_LEAK) + chance:
        return WHITE
    smooth, profile = _fit(rows[axis].mean(axis=0), chance)
    along = (Profile(), Profile(), profile) if axis else (Profile(), profile, Profile())
    return Correlation(((1 - smooth, UNCORRELATED), (smooth, along))) if smooth else WHITE


def _fit(spectrum: Array, chance: float) -> tuple[float, Profile]:
    """The share of the noise that is not white, and the shortest profile that fits it.

    Edges that run along the lines show in the constant degree, so that is kept as a test.
    """
    errors, fits = spectrum + spectrum[1:].mean() / 10, []
    for profile in SHORT:
        shapes = np.column_stack(
            [polynomial_variances(each, SIDE) for each in (Profile(), profile)]
        )
        amounts, misfit = scipy.optimize.nnls(
            (shapes / errors[:, None])[1:], (spectrum / errors)[1:]
        )
        fits.append((misfit, amounts[1] / amounts.sum(), spectrum[0] / (shapes[0] @ amounts)))
    best = next(i for i, fit in enumerate(fits) if fit[0] <= min(fits)[0] + chance)
    _, share, unexplained = fits[best]
    return float(share) * bool(math.log(unexplained) < MOST_LEAK), SHORT[best]
