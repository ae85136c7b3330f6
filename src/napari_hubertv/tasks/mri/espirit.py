"""Coil maps from the centre of k-space, by ESPIRiT (Uecker and others, 2014).

Small patches of all coils' k-space lie in a subspace. Projecting every patch onto it is a
convolution, and so in the image a coils-by-coils matrix at each pixel. The true maps are unchanged
by it: they are its eigenvector of eigenvalue 1.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ...core import Array
from ...kernels import pool
from ...kernels.eigenvectors import power_iterate

WIDEST_PATCH = {1: 6, 2: 6, 3: 5}  # by the number of axes
LEAST_SINGULAR_VALUE = 0.02  # of the largest
LEAST_EIGENVALUE = 0.8  # Below it no tissue was seen, and the maps are zero.
POWER_STEPS = 20


def espirit(calibration: Array, shape: tuple[int, ...], sigma: float) -> Array:
    """(coils, z, y, x) maps of unit length, from a fully sampled block with noise ``sigma``."""
    coils, lengths = len(calibration), calibration.shape[1:]
    widest = WIDEST_PATCH[sum(length > 1 for length in lengths)]
    patch = [min(widest, length // 3 + 1) for length in lengths]
    taps = _convolution(_subspace(calibration, patch, sigma), coils, patch)

    # The phase is that of the coils' strongest combination, which seldom vanishes.
    flat = calibration.reshape(coils, -1)
    reference = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1]
    reference *= np.exp(-1j * np.angle(reference[np.abs(reference).argmax()]))
    waves = [
        np.exp(2j * np.pi * np.outer(np.arange(1 - p, p), np.arange(n) - n // 2) / n).astype(
            np.complex64
        )
        for p, n in zip(patch, shape, strict=True)
    ]
    maps = np.empty((*shape[:2], coils, shape[2]), np.complex64)
    values = np.empty(shape, np.float32)
    for z in range(shape[0]):
        plane = np.tensordot(taps, waves[0][:, z], (2, 0)) @ waves[2]
        _fill_plane(plane, waves[1], reference, maps[z], values[z])
    maps *= np.exp(-1j * np.angle(np.einsum("c,zycx->zyx", reference.conj(), maps)))[:, :, None]
    return np.ascontiguousarray(np.moveaxis(maps, 2, 0) * (values > LEAST_EIGENVALUE))


def _subspace(calibration: Array, patch: list[int], sigma: float) -> Array:
    """Orthonormal columns, each a patch of every coil."""
    windows = sliding_window_view(calibration, patch, axis=(1, 2, 3))
    patches = np.moveaxis(windows, (1, 2, 3), (4, 5, 6)).reshape(
        len(calibration) * math.prod(patch), -1
    )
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


def _fill_plane(plane: Array, waves: Array, start: Array, maps: Array, values: Array) -> None:
    """``plane`` is (coils, coils, lags along y, x)."""
    lags = np.ascontiguousarray(np.moveaxis(plane, 2, 0)).reshape(len(waves), -1)
    for top in range(0, len(maps), 64):
        rows = (waves.T[top : top + 64] @ lags).reshape(-1, *plane.shape[:2], plane.shape[3])

        def work(span: tuple[int, int], top: int = top, rows: Array = rows) -> None:
            for row in range(*span):
                maps[top + row] = start[:, None]
                power_iterate(rows[row], maps[top + row], values[top + row], POWER_STEPS)

        pool.run(work, pool.split(len(rows), rows[0].size))
