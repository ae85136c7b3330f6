"""What a solver needs of a forward model."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import fft

from ..core import Array
from ..kernels import pool

# SciPy wakes its threads for each axis, so they pay only for arrays 8 times the kernels' least.
BYTES_PER_SAMPLE = 32


class LinearOperator(Protocol):
    def forward(self, images: Array, /) -> Array: ...

    def adjoint(self, data: Array, /) -> Array: ...


class NormalOperator(Protocol):
    """AᴴA, for an A that is cheaper to apply so than in two steps."""

    @property
    def power(self) -> Array:
        """Its diagonal in the Fourier basis of z, y and x, or a guess at that."""

    def normal(self, image: Array, /) -> Array: ...


class FourierGrid:
    """The Fourier transform of (batch, z, y, x) images: half of it, if they are real."""

    def __init__(self, shape: tuple[int, ...], real: bool) -> None:
        self.shape, self.real = shape, real
        self._axes = [axis for axis in (1, 2) if shape[axis] > 1]

    @property
    def frequencies(self) -> list[Array]:
        """In radians a sample, along z, y and x."""
        kinds = (fft.fftfreq, fft.fftfreq, fft.rfftfreq if self.real else fft.fftfreq)
        return [2 * np.pi * kind(n) for kind, n in zip(kinds, self.shape[1:], strict=True)]

    def transform(self, image: Array) -> Array:
        function = fft.rfftn if self.real else fft.fftn
        return np.asarray(function(image, axes=[*self._axes, 3], workers=_workers(image)))

    def invert(self, spectrum: Array) -> Array:
        """The image. This overwrites ``spectrum``, which ``irfftn`` would copy instead."""
        workers = _workers(spectrum)
        if self._axes:
            spectrum = fft.ifftn(spectrum, axes=self._axes, overwrite_x=True, workers=workers)
        function = fft.irfft if self.real else fft.ifft
        return np.asarray(function(spectrum, self.shape[3], workers=workers))

    @staticmethod
    def each(function: Callable[[Array], Array], arrays: list[Array]) -> list[Array]:
        """Transform or invert several. The list is emptied as they are done, to free them."""
        if _workers(arrays[0]) > 1 or pool.thread_count() == 1:
            return [function(arrays.pop(0)) for _ in range(len(arrays))]
        done = pool.run(function, arrays, samples_each=4 * arrays[0].size)
        arrays.clear()
        return done


def _workers(array: Array) -> int:
    return len(pool.split(array.nbytes // BYTES_PER_SAMPLE, 1))
