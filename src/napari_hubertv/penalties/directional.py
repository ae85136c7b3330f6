"""The value, gradient and curvature of any `Penalty`, from its directional derivatives."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..core import Array
from ..kernels import hessian, pool
from ..kernels.hdtv import Bands, Shrinkage, scratch_for, sweep
from ..kernels.shrink import GROUP
from ..operators.derivatives import Derivatives
from .base import Penalty
from .directions import mirrors_of, steering

LEAST_DELTA = 1e-25  # What stands in for 0, in float32 too.
LEAST_SHARPENING = 1e-15
STRIP_SAMPLES = 1 << 15  # Of each plane; a few planes' worth then stay in a core's cache.


class Sums(NamedTuple):
    """Over voxels and directions, with d a derivative and u the slope of H at d."""

    alignment: float  # Σ u·d
    energy: float  # Σ |u|²

    def value(self, delta: float) -> float:
        """The penalty, if ``delta`` is the one that made u; a lower bound on it otherwise."""
        return self.alignment - delta * self.energy / 2


class DirectionalPenalty:
    """R(x) = Σ over voxels of the mean over directions of H(|derivative along it|, δ).

    The isotropic kinds take H of the RMS over directions instead. ``"huber"`` and ``"tv"`` are the
    two kinds on first differences, with the axes as directions and a sum in place of the mean.
    Images are (batch, z, y, x), real or complex. With a ``period``, rows are cut into pieces.
    ``weights``, of an image's shape, multiply each voxel's term.
    """

    def __init__(
        self, spec: Penalty, period: int | None = None, weights: Array | None = None
    ) -> None:
        self.spec, (vectors, shares) = spec, spec.directions()
        self.derivatives = Derivatives(spec.degree, spec.filters, spec.scales)
        self._limits = np.sqrt(shares)
        self._steering = steering(vectors, self.derivatives.orders) * self._limits[:, None]
        self.moments = self._steering.T @ self._steering
        """Hu's C: the mean square derivative over directions is gᵀCg, for partial derivatives g."""
        self._mirrors = None
        if (spec.degree, spec.filters, spec.isotropic) == (2, "difference", False):
            self._mirrors = mirrors_of(self._steering, self._limits)
        self._period, self._weights = period, weights
        self._largest_weight = 1.0 if weights is None else float(weights.max())
        self._bands: dict[Any, Bands] = {}

    def add_gradient(self, image: Array, delta: float, gain: float, out: Array) -> Sums:
        """Add ``gain`` times the gradient of R to ``out``."""
        if np.iscomplexobj(image):
            parts = self._as_parts(image)
            gradient = np.zeros_like(parts)
            sums, _ = self._sweep(parts, delta, gain, gradient)
            out.real += gradient[0]
            out.imag += gradient[1]
            return sums
        return self._sweep(self._as_parts(image), delta, gain, self._as_parts(out))[0]

    def add_softer_gradient(
        self, image: Array, delta: float, softer: float, gain: float, out: Array
    ) -> tuple[Sums, float]:
        """`add_gradient` of a real image at a ``softer`` delta, and the value at ``delta``."""
        parts, out = self._as_parts(image), self._as_parts(out)
        sums, value = self._sweep(parts, softer, gain, out, None if softer == delta else delta)
        return sums, self.value(image, delta) if value is None else value

    def evaluate(self, image: Array, delta: float, gain: float, out: Array | None) -> float:
        """As a `SmoothPenalty`."""
        if out is None:
            return self.value(image, delta)
        return self.add_gradient(image, delta, gain, out).value(delta)

    def value(self, image: Array, delta: float) -> float:
        parts = self._as_parts(image)
        return self._sweep(parts, delta, 0, parts)[0].value(delta)

    def symbol(self, frequencies: Sequence[Array], dtype: DTypeLike = np.float32) -> Array:
        """DᵀCD on a grid of radians a sample. Divided by δ, it bounds the curvature of R."""
        first, second = np.nonzero(np.abs(self.moments) > 1e-9)
        z, y, x = (r[first] * r[second].conj() for r in self.derivatives.responses(frequencies))
        planes = np.einsum("t,tz,ty->zyt", self._largest_weight * self.moments[first, second], z, y)
        left = np.concatenate([planes.real, -planes.imag], axis=-1, dtype=dtype)
        symbol = np.einsum("zyt,tx->zyx", left, np.concatenate([x.real, x.imag], dtype=dtype))
        return np.maximum(symbol, 0, out=symbol)

    @functools.cached_property
    def norm_squared(self) -> float:
        """The largest value of the symbol."""
        return float(self.symbol([np.linspace(-np.pi, np.pi, 25)] * 3, float).max())

    def _as_parts(self, image: Array) -> Array:
        if np.iscomplexobj(image):
            return np.stack([image.real, image.imag])
        return image.reshape(self.spec.parts, -1, *image.shape[1:], copy=False)

    def _sweep(
        self, parts: Array, delta: float, gain: float, out: Array, sharper: float | None = None
    ) -> tuple[Sums, float | None]:
        """With the value at ``sharper``, or else at ``delta``, if the one pass can give it."""
        count, _, depth, height, width = parts.shape
        key, real = (depth, height, width, parts.dtype), parts.dtype.type
        if key not in self._bands:
            self._bands[key] = self.derivatives.bands(key[:3], parts.dtype, self._period)
        bands, delta_used = self._bands[key], real(max(delta, LEAST_DELTA))
        weights = np.ones(width) if self._weights is None else self._weights
        rows = np.ascontiguousarray(weights, real).reshape(-1, width)
        parts, out = (a.reshape(count, -1, height, width, copy=False) for a in (parts, out))
        if self._mirrors is None or count > 1:
            scratch = functools.partial(scratch_for, bands, count)
            shrinkage = self._shrinkage(delta_used, rows, count)
            general = functools.partial(sweep, parts, out, float(gain), bands, shrinkage)
            sums = Sums(*_over_strips(general, scratch, parts.shape))
            return sums, sums.value(delta) if sharper is None else None
        mirrors = hessian.Mirrors._make(each.astype(real) for each in self._mirrors)
        sharpening = None if sharper is None else real(max(sharper / delta, LEAST_SHARPENING))
        how = (mirrors, rows, float(delta_used), sharpening)
        strip = functools.partial(hessian.sweep, parts[0], out[0], float(gain), bands, *how)
        rows_for = functools.partial(hessian.scratch_for, width, parts.dtype)
        alignment, energy, value = _over_strips(strip, rows_for, parts.shape)
        sums = Sums(alignment, energy)
        return sums, sums.value(delta) if sharper is None else value

    def _shrinkage(self, delta: Any, weights: Array, parts: int) -> Shrinkage:
        dtype, spare = weights.dtype, -len(self._limits) % GROUP
        if self.spec.isotropic:
            kind, matrix = "isotropic", np.kron(np.eye(parts), self.moments)
        else:
            kind = "real" if parts == 1 else "complex"
            matrix = np.pad(self._steering, ((0, spare), (0, 0)))
        limits = np.pad(self._limits, (0, spare)).astype(dtype)
        return Shrinkage(limits, delta, weights, **{kind: matrix.astype(dtype)})


def _over_strips(
    strip: Callable[..., tuple[float, ...]], new_scratch: Callable[[], Any], shape: Sequence[int]
) -> list[float]:
    """The sums of ``strip(scratch, top, bottom)`` over all rows, shared among the threads."""
    height, rows = shape[-2], max(STRIP_SAMPLES // shape[-1], 32)

    def work(span: tuple[int, int]) -> Array:
        scratch = new_scratch()
        edges = np.linspace(*span, (span[1] - span[0]) // rows + 2).astype(int).tolist()
        return np.sum([strip(scratch, *ends) for ends in itertools.pairwise(edges)], axis=0)

    spans = pool.split(height, 8 * math.prod(shape) // height, shortest=4)
    return list(np.sum(pool.run(work, spans), axis=0).tolist())
