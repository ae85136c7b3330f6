"""The Fourier transform of images: by our own kernels where they serve, and otherwise by SciPy."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from ..core import Array
from ..kernels import fourier, pool
from ..kernels.simd import HALF, LANES

# The threads are woken for each axis, so they pay only for arrays 8 times the kernels' least.
BYTES_PER_SAMPLE = 32
FORWARD, INVERSE = -1, 1


class FourierGrid:
    """The transform of (batch, z, y, x) images: half of it, if they are real."""

    def __init__(self, shape: tuple[int, ...], real: bool) -> None:
        self.shape, self.real = shape, real
        self._axes = [axis for axis in (1, 2) if shape[axis] > 1]
        is_smooth = all(math.prod(fourier.factors(length)) == length for length in shape[1:])
        fills_vectors = shape[3] >= HALF and shape[1] * shape[2] >= LANES
        self._suits_kernels = real and is_smooth and fills_vectors

    @property
    def frequencies(self) -> list[Array]:
        """In radians a sample, along z, y and x."""
        kinds = (fft.fftfreq, fft.fftfreq, fft.rfftfreq if self.real else fft.fftfreq)
        return [2 * np.pi * kind(n) for kind, n in zip(kinds, self.shape[1:], strict=True)]

    def transform(self, image: Array) -> Array:
        if not (self._suits_kernels and image.dtype == np.float32):
            function = fft.rfftn if self.real else fft.fftn
            return np.asarray(function(image, axes=[*self._axes, 3], workers=_workers(image)))
        spectrum = np.empty((*image.shape[:3], self.shape[3] // 2 + 1), np.complex64)
        _along_rows(np.ascontiguousarray(image), spectrum, FORWARD)
        for axis in reversed(self._axes):
            _along_columns(spectrum, axis, FORWARD)
        return spectrum

    def invert(self, spectrum: Array) -> Array:
        """The image. This overwrites ``spectrum``, which ``irfftn`` would copy instead."""
        if not (self._suits_kernels and spectrum.dtype == np.complex64):
            workers = _workers(spectrum)
            if self._axes:
                spectrum = fft.ifftn(spectrum, axes=self._axes, overwrite_x=True, workers=workers)
            function = fft.irfft if self.real else fft.ifft
            return np.asarray(function(spectrum, self.shape[3], workers=workers))
        spectrum = np.ascontiguousarray(spectrum)
        for axis in self._axes:
            _along_columns(spectrum, axis, INVERSE)
        image = np.empty((len(spectrum), *self.shape[1:]), np.float32)
        _along_rows(image, spectrum, INVERSE)
        return image

    @staticmethod
    def each(function: Callable[[Array], Array], arrays: list[Array]) -> list[Array]:
        """Transform or invert several. The list is emptied as they are done, to free them."""
        if _workers(arrays[0]) > 1 or pool.thread_count() == 1:
            return [function(arrays.pop(0)) for _ in range(len(arrays))]

        def alone(array: Array) -> Array:
            with pool.limited_to(1):
                return function(array)

        done = pool.run(alone, arrays, samples_each=4 * arrays[0].size)
        arrays.clear()
        return done


def _workers(array: Array) -> int:
    return len(pool.split(array.nbytes // BYTES_PER_SAMPLE, 1))


def _along_rows(image: Array, spectrum: Array, sign: int) -> None:
    length = image.shape[3]
    rows, plan = image.reshape(-1, length), fourier.plan_for(length, sign)
    spectra = spectrum.view(np.float32).reshape(len(rows), -1)
    gain = 1.0 if sign == FORWARD else len(image) / image.size

    def work(span: tuple[int, int]) -> None:
        fourier.transform_rows(rows, spectra, plan, gain, fourier.scratch_for(length), span)

    pool.run(work, pool.split(len(rows), 4 * length / BYTES_PER_SAMPLE, shortest=LANES))


def _along_columns(spectrum: Array, axis: int, sign: int) -> None:
    length = spectrum.shape[axis]
    columns = spectrum.view(np.float32).reshape(math.prod(spectrum.shape[:axis]), length, -1)
    plan, width = fourier.plan_for(length, sign), fourier.strip_width(length)

    def work(span: tuple[int, int]) -> None:
        fourier.transform_columns(columns, plan, width, fourier.scratch_for(length), span)

    strips = len(columns) * math.ceil(columns.shape[2] / width)
    pool.run(work, pool.split(strips, spectrum.nbytes / strips / BYTES_PER_SAMPLE))
