"""Coil maps from the centre of k-space, by ESPIRiT (Uecker and others, 2014).

Small patches of all coils' k-space lie in a subspace. Projecting every patch onto it is a
convolution, and so in the image a coils-by-coils matrix at each pixel. The true maps are unchanged
by it: they are its eigenvector of eigenvalue 1. Where an object that is wider than the field of
view folds over, two places share a pixel, and there is a second such eigenvector.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ...core import Array
from ...kernels import pool
from ...kernels.eigenvectors import power_iterate
from ...operators.sampling import centred

WIDEST_PATCH = {1: 6, 2: 6, 3: 5}  # by the number of axes
LEAST_SINGULAR_VALUE = 0.02  # of the largest
LEAST_EIGENVALUE = 0.8  # Below it no tissue was seen, and the maps are zero.
POWER_STEPS = 20
BRIGHT = 0.15  # of the blurred image's peak: surely tissue
# An object is folded if so much of its energy lies along second eigenvectors of such a value.
FOLDED_SHARE, FOLDED_EIGENVALUE = 1e-3, 0.9


class CoilMaps(NamedTuple):
    """Each is (coils, z, y, x), of unit length or zero."""

    first: Array
    second: Array | None


def espirit(blocks: Array, shape: tuple[int, ...], sigma: float) -> CoilMaps:
    """From one slice's full ``blocks``, (coils, scans, z, y, x), with noise ``sigma``."""
    coils, lengths = len(blocks), blocks.shape[2:]
    widest = WIDEST_PATCH[sum(length > 1 for length in lengths)]
    patch = [min(widest, length // 3 + 1) for length in lengths]
    taps = _convolution(_subspace(blocks, patch, sigma), coils, patch)

    # The phase is that of the coils' strongest combinations, which seldom vanish.
    flat = blocks.reshape(coils, -1)
    references = np.linalg.eigh(flat @ flat.conj().T)[1].T[:-3:-1]
    for reference in references:
        reference *= np.exp(-1j * np.angle(reference[np.abs(reference).argmax()]))

    coarse = tuple(min(n, max(length, 16)) for n, length in zip(shape, lengths, strict=True))
    views = _blurred_views(blocks, coarse)
    maps, values = _eigenvectors(taps, references, coarse)
    folded = np.abs(np.einsum("czyx,cszyx->szyx", maps[1].conj(), views)) ** 2
    energy = np.sum(np.abs(views) ** 2, axis=(0, 1))
    is_folded = folded[:, values[1] > FOLDED_EIGENVALUE].sum() > FOLDED_SHARE * energy.sum()

    maps, values = _eigenvectors(taps, references[: 1 + is_folded], shape)
    lengths_of_both = zip(shape, coarse, strict=True)
    places = (np.round((np.arange(n) - n // 2) * c / n + c // 2) % c for n, c in lengths_of_both)
    bright = (energy > BRIGHT**2 * energy.max())[np.ix_(*(each.astype(int) for each in places))]
    # A low eigenvalue within the object means a poor calibration, not air.
    tissue = ndimage.binary_fill_holes((values[0] > LEAST_EIGENVALUE) | bright, np.ones((1, 3, 3)))
    second = maps[1] * (values[1] > LEAST_EIGENVALUE) if is_folded else None
    return CoilMaps(maps[0] * tissue, second)


def _blurred_views(blocks: Array, shape: tuple[int, ...]) -> Array:
    """The blocks' images on a coarse grid."""
    for axis, n in zip((-3, -2, -1), shape, strict=True):
        length = blocks.shape[axis]
        offsets = np.arange(n) - n // 2
        window = np.cos(np.pi * np.clip(offsets / length, -0.5, 0.5), dtype=np.float32)
        blocks = blocks.take(offsets + length // 2, axis, mode="clip")
        blocks *= window.reshape(-1, *[1] * (-1 - axis))
    return centred(fft.ifftn, blocks)


def _eigenvectors(taps: Array, starts: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The leading ones at each pixel, (sets, coils, z, y, x), and their eigenvalues."""
    waves = [
        np.exp(2j * np.pi * np.outer(np.arange(p) - p // 2, np.arange(n) - n // 2) / n)
        for p, n in zip(taps.shape[2:], shape, strict=True)
    ]
    waves = [each.astype(np.complex64) for each in waves]
    maps = np.empty((*shape[:2], *starts.shape, shape[2]), np.complex64)
    values = np.empty((*shape[:2], len(starts), shape[2]), np.float32)
    for z in range(shape[0]):
        plane = np.tensordot(taps, waves[0][:, z], (2, 0)) @ waves[2]
        _fill_plane(plane, waves[1], starts, maps[z], values[z])
    phases = np.einsum("sc,zyscx->zysx", starts.conj(), maps).conj()
    maps *= (phases / np.abs(phases).clip(1e-20))[..., None, :]
    return np.moveaxis(maps, (2, 3), (0, 1)), np.moveaxis(values, 2, 0)


def _subspace(blocks: Array, patch: list[int], sigma: float) -> Array:
    """Orthonormal columns, each a patch of every coil."""
    windows = sliding_window_view(blocks, patch, axis=(2, 3, 4))
    patches = np.moveaxis(windows, (5, 6, 7), (1, 2, 3)).reshape(len(blocks) * math.prod(patch), -1)
    if patches.shape[0] <= patches.shape[1]:
        squares, basis = np.linalg.eigh(patches @ patches.conj().T)
        values = np.sqrt(squares.clip(0))
    else:
        basis, values, _ = np.linalg.svd(patches, full_matrices=False)
    noise = sigma * sum(map(math.sqrt, patches.shape))  # the most that noise alone would give
    least = np.clip(noise, LEAST_SINGULAR_VALUE * values.max(), 0.2 * values.max())
    return np.asarray(basis[:, values >= least])


def _convolution(basis: Array, coils: int, patch: list[int]) -> Array:
    """(coils, coils, lags…): the projection, averaged over a sample's places in a patch."""
    lags = [2 * length - 1 for length in patch]
    spectra = fft.fftn(basis.T.reshape(-1, coils, *patch), lags, axes=(2, 3, 4))
    by_frequency = np.moveaxis(spectra, (0, 1), (4, 3))
    products = np.moveaxis(by_frequency @ by_frequency.conj().swapaxes(3, 4), (3, 4), (0, 1))
    taps = fft.fftshift(fft.ifftn(products, axes=(2, 3, 4)), (2, 3, 4)) / math.prod(patch)
    return np.asarray(taps, np.complex64)


def _fill_plane(plane: Array, waves: Array, starts: Array, maps: Array, values: Array) -> None:
    """``plane`` is (coils, coils, lags along y, x)."""
    lags = np.ascontiguousarray(np.moveaxis(plane, 2, 0)).reshape(len(waves), -1)
    for top in range(0, len(maps), 64):
        rows = (waves.T[top : top + 64] @ lags).reshape(-1, *plane.shape[:2], plane.shape[3])

        def work(span: tuple[int, int], top: int = top, rows: Array = rows) -> None:
            for row in range(*span):
                maps[top + row] = starts[..., None]
                power_iterate(rows[row], maps[top + row], values[top + row], POWER_STEPS)

        pool.run(work, pool.split(len(rows), rows[0].size))
