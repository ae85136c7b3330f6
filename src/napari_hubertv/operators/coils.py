"""MRI's encoding: each coil's view of the image, sampled in k-space."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import fft

from ..core import Array
from ..kernels import pool
from .sampling import SPACE, Sampling


class Encoding:
    """``maps`` is (coils, batch or 1, z, y, x). With a ``second`` set, both have the whole batch,
    and an image is the first set's batch followed by the second's."""

    def __init__(self, maps: Array, sampling: Sampling, second: Array | None = None) -> None:
        self.maps, self.sampling = maps, sampling
        self.sets = [maps] if second is None else [maps, second]
        self._conjugates = [each.conj() for each in self.sets]
        self._axes = [axis for axis in SPACE if sampling.kernel.shape[axis] > 1]
        pairs = zip(self.sets, self._conjugates, strict=True)
        self.sensitivity = np.concatenate([np.sum((a * b).real, axis=0) for a, b in pairs])
        """Σ |maps|²"""

    def forward(self, image: Array) -> Iterator[Array]:
        """Each coil's data."""
        parts = np.split(image, len(self.sets))
        for coil in range(len(self.maps)):
            views = (maps[coil] * part for maps, part in zip(self.sets, parts, strict=True))
            yield self.sampling.forward(np.asarray(sum(views)))

    def adjoint(self, data: Array) -> Array:
        total: Any = 0
        for coil, samples in enumerate(data):
            view = self.sampling.adjoint(samples)
            total += np.concatenate([each[coil] * view for each in self._conjugates])
        return np.ascontiguousarray(total)

    def normal(self, image: Array) -> Array:
        """AᴴA·image. A thread takes one coil's frame at a time, which stays in its cache."""
        coils, size = len(self.maps), image[0].size
        parts = image.reshape(len(self.sets), -1, *image.shape[1:])
        if parts.shape[1] == 1:
            shares = pool.split(coils, 4 * size)
            first, *rest = pool.run(partial(self._frame, parts, 0), shares)
            return np.asarray(sum(rest, first))
        out = np.empty_like(parts)

        def work(span: tuple[int, int]) -> None:
            for index in range(*span):
                out[:, index] = self._frame(parts, index, (0, coils))

        pool.run(work, pool.split(parts.shape[1], 4 * coils * size))
        return out.reshape(image.shape)

    @cached_property
    def power(self) -> Array:
        """AᴴA's diagonal in the Fourier basis: the kernel, blurred by the maps' spectra."""
        seen = np.split(self.sensitivity, len(self.sets))
        powers = list(map(self._power, self.sets, seen))
        if len(powers) == 1:
            return powers[0]
        return np.concatenate([np.broadcast_to(p, (len(seen[0]), *p.shape[1:])) for p in powers])

    def _power(self, maps: Array, sensitivity: Array) -> Array:
        kernel, shape = self.sampling.kernel, maps.shape[2:]
        if not self._axes:
            return np.asarray(kernel * sensitivity[sensitivity > 0].mean())
        lengths, constant = [kernel.shape[a] for a in self._axes], set(SPACE) - set(self._axes)
        blur: Any = sum(np.abs(fft.fftn(each, lengths, self._axes)) ** 2 for each in maps)
        blur = blur.sum(axis=tuple(constant), keepdims=True)
        blur /= np.prod(lengths) * np.count_nonzero(sensitivity, SPACE, keepdims=True).clip(1)
        spectra = fft.fftn(kernel, axes=self._axes) * fft.fftn(blur, axes=self._axes).conj()
        sizes = zip(kernel.shape[1:], shape, strict=True)
        steps = (slice(None, None, max(g // n, 1)) for g, n in sizes)
        return np.asarray(fft.ifftn(spectra, axes=self._axes).real[:, *steps].clip(0))

    def _frame(self, parts: Array, index: int, coils: tuple[int, int]) -> Array:
        kernel = self.sampling.kernel[index % len(self.sampling.kernel)]
        if coils[1] - coils[0] > 1:
            kernel = kernel.astype(parts.dtype)  # Mixed types multiply several times slower.
        total, which = np.zeros_like(parts[:, index]), index % self.maps.shape[1]
        for coil in range(*coils):
            view = self.maps[coil, which] * parts[0, index]
            if len(self.sets) > 1:
                view += self.sets[1][coil, which] * parts[1, index]
            # Axis by axis, so that the padding of a doubled grid is not transformed in vain.
            for axis in self._axes:
                view = fft.fft(view, kernel.shape[axis], axis, overwrite_x=True)
            view *= kernel
            for axis in reversed(self._axes):
                view = fft.ifft(view, axis=axis, overwrite_x=True)
                view = view[..., : total.shape[axis], *[slice(None)] * (-1 - axis)]
            if len(self.sets) > 1:
                total[1] += view * self._conjugates[1][coil, which]
            view *= self._conjugates[0][coil, which]
            total[0] += view
        return total


class Masking:
    """In place of an encoding, for a series that was measured directly, wherever it is ``seen``."""

    power = np.ones((1, 1, 1, 1), np.float32)

    def __init__(self, seen: Array | None) -> None:
        self._seen = seen

    def normal(self, image: Array) -> Array:
        return image.copy() if self._seen is None else image * self._seen
