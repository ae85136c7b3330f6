"""The Fourier transform of images: by our own kernels where they serve, and otherwise by SciPy.

A large image does not fit the cache, so the kernels take each piece of it as far as they can: a few
planes along x and y, and a bundle of columns along z, through a filter, and back.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from ..core import Array
from ..kernels import fourier, pool
from ..kernels.simd import HALF, LANES

PIECE = 1 << 17  # frequencies
FORWARD, INVERSE = -1, 1

Span = tuple[int, int]
Change = Callable[[list[Array], Span], None]
"""Alters a span of each line of spectra that are `FourierGrid.in_lines`."""


class FourierGrid:
    """The transform of (batch, z, y, x) images: half of it, if they are real."""

    def __init__(self, shape: tuple[int, ...], real: bool) -> None:
        self.shape, self.real = shape, real
        self._axes = [axis for axis in (1, 2) if shape[axis] > 1]
        self._lines = shape[self._axes[0]] if self._axes else 1
        is_smooth = all(math.prod(fourier.factors(length)) == length for length in shape[1:])
        fills_vectors = shape[3] >= HALF and shape[1] * shape[2] >= LANES
        self._suits_kernels = real and is_smooth and fills_vectors

    @property
    def frequencies(self) -> list[Array]:
        """In radians a sample, along z, y and x."""
        kinds = (fft.fftfreq, fft.fftfreq, fft.rfftfreq if self.real else fft.fftfreq)
        return [2 * np.pi * kind(n) for kind, n in zip(kinds, self.shape[1:], strict=True)]

    def in_lines(self, spectrum: Array) -> Array:
        """With three axes: the batch, the first that is transformed, and all the rest as one."""
        return spectrum.reshape(len(spectrum), self._lines, -1, copy=False)

    def transform(self, image: Array) -> Array:
        if not (self._suits_kernels and image.dtype == np.float32):
            function = fft.rfftn if self.real else fft.fftn
            return np.asarray(function(image, axes=[*self._axes, 3], workers=_workers(image)))
        spectrum = self._to_lines(image)
        _across_lines([self.in_lines(spectrum)], None)
        return spectrum

    def filtered(self, images: list[Array], change: Change) -> list[Array]:
        """With that ``change`` to their spectra. The list is emptied, to free each image early."""
        count = len(images)
        if self._suits_kernels and images[0].dtype == np.float32:
            spectra = [self._to_lines(images.pop(0)) for _ in range(count)]
            _across_lines(list(map(self.in_lines, spectra)), change)
            return [self._from_lines(spectra.pop(0)) for _ in range(count)]
        spectra = [self.transform(images.pop(0)) for _ in range(count)]
        lines = list(map(self.in_lines, spectra))
        width = lines[0].shape[2]
        pool.run(lambda span: change(lines, span), pool.split(width, lines[0].size // width))
        lines.clear()
        return [self._invert(spectra.pop(0)) for _ in range(count)]

    def convolved(self, image: Array, transfer: Array, conjugate: bool = False) -> Array:
        """With its spectrum multiplied by ``transfer``, whose batch may be one."""
        factors = self.in_lines(transfer)

        def multiply(spectra: list[Array], span: Span) -> None:
            part = factors[..., slice(*span)]
            spectra[0][..., slice(*span)] *= part.conj() if conjugate else part

        return self.filtered([image], multiply)[0]

    def _invert(self, spectrum: Array) -> Array:
        """By SciPy. This overwrites ``spectrum``, which ``irfftn`` would copy instead."""
        workers = _workers(spectrum)
        if self._axes:
            spectrum = fft.ifftn(spectrum, axes=self._axes, overwrite_x=True, workers=workers)
        function = fft.irfft if self.real else fft.ifft
        return np.asarray(function(spectrum, self.shape[3], workers=workers))

    def _to_lines(self, image: Array) -> Array:
        spectrum = np.empty((*image.shape[:3], self.shape[3] // 2 + 1), np.complex64)
        _within_lines(np.ascontiguousarray(image), spectrum, self._lines, FORWARD)
        return spectrum

    def _from_lines(self, spectrum: Array) -> Array:
        image = np.empty((len(spectrum), *self.shape[1:]), np.float32)
        _within_lines(image, spectrum, self._lines, INVERSE)
        return image


def _workers(array: Array) -> int:
    """SciPy wakes its threads for each axis, so they pay only for large arrays."""
    return len(pool.split(array.nbytes // 32, 1))


def _within_lines(image: Array, spectrum: Array, lines: int, sign: int) -> None:
    """Along x, and along y if each of the ``lines`` is a plane."""
    length, height = image.shape[3], math.prod(image.shape[1:3]) // lines
    rows, plan = image.reshape(-1, length), fourier.plan_for(length, sign)
    halves = spectrum.view(np.float32).reshape(len(rows), -1)
    planes = halves.reshape(-1, height, halves.shape[1])
    gain = 1.0 if sign == FORWARD else len(image) / image.size

    def work(piece: Span) -> None:
        own = (piece[0] * height, piece[1] * height)
        if height > 1 and sign == INVERSE:
            _along_columns(planes[slice(*piece)], (0, planes.shape[2]), sign)
        fourier.transform_rows(rows, halves, plan, gain, fourier.scratch_for(length), own)
        if height > 1 and sign == FORWARD:
            _along_columns(planes[slice(*piece)], (0, planes.shape[2]), sign)

    _by_pieces(work, len(planes), spectrum.size // len(planes), math.ceil(LANES / height))


def _across_lines(spectra: list[Array], change: Change | None) -> None:
    """Finish their transforms. After a ``change``, begin to invert them."""
    floats, width = [each.view(np.float32) for each in spectra], spectra[0].shape[2]

    def work(piece: Span) -> None:
        span = (piece[0] * HALF, min(piece[1] * HALF, width))
        for each in floats:
            _along_columns(each, (2 * span[0], 2 * span[1]), FORWARD)
        if change:
            change(spectra, span)
            for each in floats:
                _along_columns(each, (2 * span[0], 2 * span[1]), INVERSE)

    _by_pieces(work, math.ceil(width / HALF), HALF * spectra[0].size // width, 1)


def _along_columns(floats: Array, span: Span, sign: int) -> None:
    length = floats.shape[1]
    plan, scratch = fourier.plan_for(length, sign), fourier.scratch_for(length)
    fourier.transform_columns(floats, plan, fourier.strip_width(length), scratch, span)


def _by_pieces(work: Callable[[Span], None], count: int, size: int, shortest: int) -> None:
    """Share ``count`` things of ``size`` frequencies among the threads."""

    def share(span: Span) -> None:
        pieces = max((span[1] - span[0]) // max(PIECE // size, shortest), 1)
        edges = (span[0] + (span[1] - span[0]) * each // pieces for each in range(pieces + 1))
        for piece in itertools.pairwise(edges):
            work(piece)

    pool.run(share, pool.split(count, size, shortest=shortest))
