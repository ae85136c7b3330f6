"""The finest grain of small blocks, which is noise even where a specimen is bright and textured.

Optics pass no detail beyond a radius in frequency, so the corners of the spectrum hold only noise.
Blocks are taken apart into orthogonal polynomials, not cosines: those of a high degree are high
differences, into which nothing smooth leaks through a block's edges.
"""

import functools
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..core import Array
from .correlation import Correlation, Profile

BANDS = (1 / 16, 3 / 16, 1 / 2, 1)
"""The shares of the coefficients at which the bands end, from the finest."""


@functools.cache
def polynomials(length: int) -> Array:
    """Orthonormal, with a column for each degree."""
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), length - 1)
    return np.asarray(np.linalg.qr(powers)[0])


@functools.lru_cache(256)
def polynomial_variances(profile: Profile, length: int) -> Array:
    """Of each degree's coefficient, in noise of unit variance."""
    basis, matrix = polynomials(length), linalg.toeplitz(profile.at(np.arange(length)))
    return np.asarray(np.einsum("ik,ij,jk->k", basis, matrix, basis))


@functools.lru_cache(32)
def _band_weights(box: tuple[int, ...], correlation: Correlation) -> tuple[Array, Array, Array]:
    expected = correlation.tabulated(polynomial_variances, box)
    fineness = np.prod([(k + 0.5) / n for k, n in zip(np.indices(box), box, strict=True)], axis=0)
    # Where the noise stands out most from a specimen comes first. The mean tells nothing.
    order = 1 + np.argsort(-(fineness**2 * expected).ravel()[1:], kind="stable")
    ends = np.maximum(np.round(np.multiply(BANDS, order.size)), np.arange(len(BANDS)) + 1)
    weights = np.zeros((expected.size, len(BANDS)), np.float32)
    for band, members in enumerate(np.split(order, ends[:-1].astype(int))):
        # Where there is next to no noise, an error of the model must not be amplified.
        weights[members, band] = 1 / np.maximum(expected.ravel()[members], 0.2)
    totals = expected.ravel() @ weights
    counts = totals**2 / np.maximum(expected.ravel() ** 2 @ weights**2, 1e-30)
    places = functools.reduce(np.kron, [polynomials(n) ** 2 for n in box]) @ weights
    places /= np.maximum(places.sum(axis=0), 1e-30)
    return (
        (weights / np.maximum(totals, 1e-30)).astype(np.float32),
        counts,
        places.astype(np.float32),
    )


def band_energies(blocks: Array, correlation: Correlation) -> tuple[Array, Array, Array]:
    """Of (count, z, y, x) ``blocks``: (count, bands), each band's degrees of freedom, and the share
    that each sample has in each band, which for the finest lies in the middle.

    Noise with that ``correlation`` has its variance as the energy of every band.
    """
    box = blocks.shape[1:]
    spectrum = transformed(blocks, [polynomials(n).astype(blocks.dtype) for n in box])
    weights, counts, places = _band_weights(tuple(box), correlation)
    return np.square(spectrum, out=spectrum) @ weights, counts, places


def transformed(blocks: Array, bases: Sequence[Array]) -> Array:
    """The (count, coefficients) of ``blocks`` in a basis for each axis. For boxes this small,
    matrices beat a fast transform several times over."""
    (count, depth, height, width), (z, y, x) = blocks.shape, bases
    spectrum = blocks.reshape(-1, width) @ x
    if height > 1:
        spectrum = y.T @ spectrum.reshape(-1, height, width)
    if depth > 1:
        spectrum = z.T @ spectrum.reshape(count, depth, height * width)
    return spectrum.reshape(count, depth * height * width)
