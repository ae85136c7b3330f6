"""Convolution with a point spread function, on a domain that reaches beyond the image."""

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from ..core import Array
from .fourier import FourierGrid

CORE_LEVEL = 0.02  # of the PSF's peak
LEAST_PADDING = 4


class Blur:
    """Circular convolution with a (z, y, x) ``psf`` of odd lengths, centred on its middle."""

    def __init__(self, psf: Array, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.grid = FourierGrid(shape, real=True)
        wrapped = np.zeros((1, *shape[1:]), dtype)
        places = [(np.arange(m) - m // 2) % n for m, n in zip(psf.shape, shape[1:], strict=True)]
        np.add.at(wrapped[0], np.ix_(*places), psf.astype(dtype))
        self.transfer = self.grid.transform(wrapped)

    @property
    def power(self) -> Array:
        return np.asarray(self.transfer.real**2 + self.transfer.imag**2)

    def forward(self, image: Array) -> Array:
        return self.grid.convolved(image, self.transfer)

    def adjoint(self, data: Array) -> Array:
        return self.grid.convolved(data, self.transfer, conjugate=True)


def padded_shape(shape: tuple[int, ...], psf: Array) -> tuple[int, ...]:
    """A domain for (batch, z, y, x) data, with room for the unseen specimen beyond each face.

    No light wraps from one face to the other. The two faces' surroundings may overlap, but only
    in the PSF's faint tails: to part those too could take eight times the volume.
    """
    core = np.argwhere(psf >= CORE_LEVEL * psf.max())
    radii = np.array(psf.shape) // 2
    gaps = np.maximum(np.maximum(radii, 2 * np.abs(core - radii).max(axis=0)), LEAST_PADDING)
    axes = zip(shape[1:], gaps.tolist(), strict=True)
    return (shape[0], *(1 if n == 1 else fft.next_fast_len(n + gap, real=True) for n, gap in axes))


def extend(data: Array, padding: tuple[tuple[int, int], ...], psf: Array) -> Array:
    """Pad with each face's mirror image. Where the two meet, they blend as the blur would."""
    for axis, (before, after) in enumerate(padding):
        length, gap = data.shape[axis], before + after
        if not gap:
            continue
        mirrored = np.pad(np.arange(length), gap, "symmetric")
        data = np.moveaxis(data, axis, -1)
        profile = np.moveaxis(psf, axis - 1, 0).sum(axis=(1, 2))
        places = np.arange(gap + 2) + (profile.size - gap - 1) / 2
        edge = np.interp(places, np.arange(profile.size + 1), np.r_[0, profile.cumsum()])
        fade = ((edge[1:-1] - edge[0]) / (edge[-1] - edge[0] + 1e-12)).astype(data.dtype)
        beyond = data[..., mirrored[-gap:]] * (1 - fade) + data[..., mirrored[:gap]] * fade
        pieces = (beyond[..., after:], data, beyond[..., :after])
        data = np.concatenate([np.moveaxis(piece, -1, axis) for piece in pieces], axis)
    return np.ascontiguousarray(data)
