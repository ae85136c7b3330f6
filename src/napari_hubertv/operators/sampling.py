"""Where k-space was sampled: on a grid, or along a trajectory.

Images are (batch, z, y, x), centred on pixel n // 2, and the transform is unitary. The normal
operator of either kind is a convolution, so solvers need only its ``kernel``.
"""

import math
from typing import Any

import numpy as np
from scipy import fft

from ..core import Array, report_progress
from ..kernels import pool

SPACE = (-3, -2, -1)


def centred(transform: Any, array: Array, axes: tuple[int, ...] = SPACE) -> Array:
    """``scipy.fft.fftn`` or ``ifftn``, made unitary, with the origins at n // 2."""
    workers = len(pool.split(array.size, 1))
    moved = transform(fft.ifftshift(array, axes), axes=axes, norm="ortho", workers=workers)
    return np.asarray(fft.fftshift(moved, axes))


class CartesianGrid:
    def __init__(self, mask: Array) -> None:
        self.mask = kernel = mask
        """(batch, z, y, x)"""
        for axis in range(4):
            if (kernel == (first := kernel.take([0], axis))).all():
                kernel = first
        self.kernel = fft.ifftshift(kernel, SPACE).astype(np.float32)

    def forward(self, images: Array) -> Array:
        return np.asarray(centred(fft.fftn, images) * self.mask)

    def adjoint(self, data: Array) -> Array:
        return centred(fft.ifftn, data * self.mask)

    def radii(self) -> Array:
        axes = np.ix_(*((np.arange(n) - n // 2) / np.float32(n / 2) for n in self.mask.shape[1:]))
        return np.where(self.mask, np.sqrt(sum(np.float32(a) ** 2 for a in axes)), np.nan)


class Trajectory:
    """``points`` is (batch or 1, samples, 2 or 3), in cycles across the image. Data are (batch,
    samples), and so is ``used``, if some are to be left out."""

    def __init__(self, points: Array, shape: tuple[int, ...], used: Array | None = None) -> None:
        self.used = np.ones(points.shape[:2], bool) if used is None else used
        self.points, self.shape = points, shape
        self._lengths = shape[-points.shape[-1] :]
        doubled = tuple(2 * length for length in self._lengths)
        spreads = self._sum_waves(self.used, doubled) / math.prod(shape)
        self.kernel = fft.fftn(fft.ifftshift(spreads, SPACE), axes=SPACE).real.astype(np.float32)

    def forward(self, images: Array) -> Array:
        samples = self._transform(2, images.reshape(-1, *self._lengths), self._lengths)
        return np.asarray(self.used * samples / math.sqrt(math.prod(self.shape)), images.dtype)

    def adjoint(self, data: Array) -> Array:
        images = self._sum_waves(self.used * data, self._lengths)
        return np.asarray(images / math.sqrt(math.prod(self.shape)), data.dtype)

    def radii(self) -> Array:
        return np.where(self.used, np.linalg.norm(2 * self.points / self._lengths, axis=-1), np.nan)

    def _sum_waves(self, data: Array, lengths: tuple[int, ...]) -> Array:
        return self._transform(1, data, lengths).reshape(len(data), *(1, *lengths)[-3:])

    def _transform(self, kind: int, batch: Array, lengths: tuple[int, ...]) -> Array:
        """finufft's kind 1 goes from samples to images, and kind 2 back."""
        try:
            import finufft
        except ImportError:
            raise ValueError(
                "A trajectory needs finufft. Install it with: pip install finufft"
            ) from None
        plan, out = finufft.Plan(kind, lengths, eps=1e-6, isign=3 - 2 * kind, nthreads=1), []
        for index, each in enumerate(batch):
            report_progress("Gridding", index / len(batch))
            if index < len(self.points):
                radians = 2 * np.pi * self.points[index] / self._lengths
                plan.setpts(*np.ascontiguousarray(radians.T))
            out.append(plan.execute(each.astype(np.complex128, order="C")))
        return np.array(out)


Sampling = CartesianGrid | Trajectory
"""A `LinearOperator` to one coil's data. Its ``kernel`` is the transform of the convolution that
AᴴA is, uncentred, on a grid that is twice the image's if need be, and of length 1 along an axis
where it is constant. Its ``radii()`` are each sample's distance from the centre, with the grid's
faces at 1, and NaN if it is unused."""
