"""Where k-space was sampled: on a grid, or along a trajectory.

Images are (batch, z, y, x), centred on pixel n // 2, and the transform is unitary. The normal
operator of either kind is a convolution, so solvers need only its ``kernel``.
"""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_hubertv.kernels import pool
from napari_hubertv.monitor import announce

Array = NDArray[Any]

SPACE = (-3, -2, -1)


class Sampling(Protocol):
    kernel: Array
    """The convolution's transform, uncentred, on a grid that is twice the image's if need be. An
    axis along which it is constant has length 1."""

    def adjoint(self, data: Array) -> Array:
        """One coil's images."""

    def radii(self) -> Array:
        """Each sample's distance from the centre, with the grid's faces at 1. NaN if unused."""


def centred(transform: Any, array: Array, axes: tuple[int, ...] = SPACE) -> Array:
    """``scipy.fft.fftn`` or ``ifftn``, made unitary, with the origins at n // 2."""
    workers = len(pool.split(array.size, 1))
    moved = transform(fft.ifftshift(array, axes), axes=axes, norm="ortho", workers=workers)
    return np.asarray(fft.fftshift(moved, axes))


class Grid:
    def __init__(self, mask: Array) -> None:
        self.mask = kernel = mask
        """(batch, z, y, x)"""
        for axis in range(4):
            if (kernel == (first := kernel.take([0], axis))).all():
                kernel = first
        self.kernel = fft.ifftshift(kernel, SPACE).astype(np.float32)

    def adjoint(self, data: Array) -> Array:
        return centred(fft.ifftn, data * self.mask)

    def radii(self) -> Array:
        axes = np.ix_(*((np.arange(n) - n // 2) / np.float32(n / 2) for n in self.mask.shape[1:]))
        return np.where(self.mask, np.sqrt(sum(np.float32(a) ** 2 for a in axes)), np.nan)


class Trajectory:
    """``points`` is (batch or 1, samples, 2 or 3), in cycles across the image. Data are (batch,
    samples)."""

    def __init__(self, points: Array, shape: tuple[int, ...]) -> None:
        self.points, self.shape = points, shape
        self._lengths = shape[-points.shape[-1] :]
        doubled = tuple(2 * length for length in self._lengths)
        ones = np.ones(points.shape[:2])
        spreads = self._sum_waves(ones, doubled) / math.prod(shape)
        self.kernel = fft.fftn(fft.ifftshift(spreads, SPACE), axes=SPACE).real.astype(np.float32)

    def adjoint(self, data: Array) -> Array:
        return (self._sum_waves(data, self._lengths) / math.sqrt(math.prod(self.shape))).astype(
            data.dtype
        )

    def radii(self) -> Array:
        return np.asarray(np.linalg.norm(2 * self.points / self._lengths, axis=-1))

    def _sum_waves(self, data: Array, lengths: tuple[int, ...]) -> Array:
        try:
            import finufft
        except ImportError:
            raise ValueError(
                "A trajectory needs finufft. Install it with: pip install finufft"
            ) from None
        plan = finufft.Plan(1, lengths, eps=1e-6, isign=1, nthreads=1)
        images = np.empty((len(data), *[1] * (3 - len(lengths)), *lengths), np.complex128)
        for index, samples in enumerate(data):
            announce("Gridding", index / len(data))
            if index < len(self.points):
                plan.setpts(
                    *np.ascontiguousarray((2 * np.pi * self.points[index] / self._lengths).T)
                )
            images[index] = plan.execute(samples.astype(np.complex128))
        return images
