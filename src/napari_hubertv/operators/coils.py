"""MRI's encoding: each coil's view of the image, sampled in k-space."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import fft

from ..core import Array
from ..kernels import pool
from .sampling import SPACE, Sampling


class Encoding:
    """``maps`` is (coils, batch or 1, z, y, x)."""

    def __init__(self, maps: Array, sampling: Sampling) -> None:
        self.maps, self.sampling, self._conjugates = maps, sampling, maps.conj()
        self._axes = [axis for axis in SPACE if sampling.kernel.shape[axis] > 1]
        self.sensitivity = np.sum((maps * self._conjugates).real, axis=0)
        """Σ |maps|²"""

    def adjoint(self, data: Array) -> Array:
        views = zip(self._conjugates, data, strict=True)
        return np.ascontiguousarray(sum(each * self.sampling.adjoint(coil) for each, coil in views))

    def normal(self, image: Array) -> Array:
        """AᴴA·image. A thread takes one coil's frame at a time, which stays in its cache."""
        coils, size = len(self.maps), image[0].size
        if len(image) == 1:
            shares = pool.split(coils, 4 * size)
            first, *rest = pool.run(partial(self._frame, image, 0), shares)
            return np.asarray(sum(rest, first)[None])
        out = np.empty_like(image)

        def work(span: tuple[int, int]) -> None:
            for index in range(*span):
                out[index] = self._frame(image, index, (0, coils))

        pool.run(work, pool.split(len(image), 4 * coils * size))
        return out

    @cached_property
    def power(self) -> Array:
        """AᴴA's diagonal in the Fourier basis: the kernel, blurred by the maps' spectra."""
        kernel, shape = self.sampling.kernel, self.maps.shape[2:]
        if not self._axes:
            return np.asarray(kernel * self.sensitivity[self.sensitivity > 0].mean())
        lengths, constant = [kernel.shape[a] for a in self._axes], set(SPACE) - set(self._axes)
        blur: Any = sum(np.abs(fft.fftn(each, lengths, self._axes)) ** 2 for each in self.maps)
        blur = blur.sum(axis=tuple(constant), keepdims=True)
        blur /= np.prod(lengths) * np.count_nonzero(self.sensitivity, SPACE, keepdims=True).clip(1)
        spectra = fft.fftn(kernel, axes=self._axes) * fft.fftn(blur, axes=self._axes).conj()
        steps = (
            slice(None, None, max(g // n, 1)) for g, n in zip(kernel.shape[1:], shape, strict=True)
        )
        return np.asarray(fft.ifftn(spectra, axes=self._axes).real[:, *steps].clip(0))

    def _frame(self, image: Array, index: int, coils: tuple[int, int]) -> Array:
        kernels = self.sampling.kernel
        kernel, which = kernels[index % len(kernels)], index % self.maps.shape[1]
        if coils[1] - coils[0] > 1:
            kernel = kernel.astype(image.dtype)  # Mixed types multiply several times slower.
        total = np.zeros_like(image[index])
        for coil in range(*coils):
            view = self.maps[coil, which] * image[index]
            # Axis by axis, so that the padding of a doubled grid is not transformed in vain.
            for axis in self._axes:
                view = fft.fft(view, kernel.shape[axis], axis, overwrite_x=True)
            view *= kernel
            for axis in reversed(self._axes):
                view = fft.ifft(view, axis=axis, overwrite_x=True)
                view = view[..., : total.shape[axis], *[slice(None)] * (-1 - axis)]
            view *= self._conjugates[coil, which]
            total += view
        return total


class Masking:
    """In place of an encoding, for a series that was measured directly, wherever it is ``seen``."""

    power = np.ones((1, 1, 1, 1), np.float32)

    def __init__(self, seen: Array | None) -> None:
        self._seen = seen

    def normal(self, image: Array) -> Array:
        return image.copy() if self._seen is None else image * self._seen
