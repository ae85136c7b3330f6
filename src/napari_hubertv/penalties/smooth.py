"""Penalties as `solvers/nonlinear_cg.py` takes them: each has a gradient, for any δ above zero.

Images are (batch or time, z, y, x), real or complex.
"""

from collections.abc import Sequence
from functools import partial
from typing import Protocol

import numpy as np

from ..core import Array
from ..kernels import pool
from ..kernels.variation import add_diffusion, gradient_squares
from ..kernels.vectors import dot


class SmoothPenalty(Protocol):
    def evaluate(self, image: Array, delta: float, gain: float, out: Array | None) -> float:
        """R(image). ``gain`` times its gradient is added to ``out``, if there is one."""

    def symbol(self, frequencies: Sequence[Array]) -> Array | float:
        """Its greatest curvature at each frequency of z, y and x, times δ."""


class Tikhonov:
    """‖x‖²/2, whatever δ."""

    def evaluate(self, image: Array, delta: float, gain: float, out: Array | None) -> float:
        if out is not None:
            out += gain * image
        return dot(image, image) / 2

    def symbol(self, frequencies: Sequence[Array]) -> float:
        return 1.0


class PowerVariation:
    """Σ `rounded_power` of the length of the gradient over time and space (Hu's eq. 5.11)."""

    def __init__(self, exponent: float, scales: Sequence[float]) -> None:
        self._exponent, self._squares = exponent, np.square(scales)

    def evaluate(self, image: Array, delta: float, gain: float, out: Array | None) -> float:
        real, width = image.real.dtype.type, image.shape[-1]
        spans, squares = pool.split(image.size // width, width), tuple(map(real, self._squares))
        weights = np.empty(image.shape, real)

        def weigh(span: tuple[int, int]) -> float:
            gradient_squares(image, squares, weights, span)
            return rounded_power(weights.reshape(-1, width)[slice(*span)], delta, self._exponent)

        value = sum(pool.run(weigh, spans))
        if out is not None:
            scaled = tuple(map(real, gain * self._squares))
            pool.run(partial(add_diffusion, image, weights, scaled, out), spans)
        return value

    def symbol(self, frequencies: Sequence[Array]) -> Array:
        """With the mean over the frequencies of time."""
        axes = zip(self._squares[1:], np.ix_(*frequencies), strict=True)
        space = sum(square * (2 - 2 * np.cos(frequency)) for square, frequency in axes)
        return np.asarray(space + 2 * self._squares[0], np.float32)


class LowRank:
    """Pixels times Σ `rounded_power` of the singular values of the frames-by-pixels matrix, each
    over √pixels, which gives them the image's units (Hu's eq. 5.9)."""

    def __init__(self, exponent: float) -> None:
        self._exponent = exponent

    def evaluate(self, image: Array, delta: float, gain: float, out: Array | None) -> float:
        frames = image.reshape(len(image), -1)
        pixels = frames.shape[1]
        spans = pool.split(pixels, len(frames))
        weights, curves = np.linalg.eigh(sum(pool.run(partial(_gram, frames), spans)) / pixels)
        value = rounded_power(np.maximum(weights, 0, out=weights), delta, self._exponent)
        if out is not None:
            mixing = ((gain * weights * curves) @ curves.conj().T).astype(image.dtype)
            sums = out.reshape(frames.shape, copy=False)

            def add(span: tuple[int, int]) -> None:
                sums[:, slice(*span)] += mixing @ frames[:, slice(*span)]

            pool.run(add, spans)
        return pixels * value

    def symbol(self, frequencies: Sequence[Array]) -> float:
        return 1.0


def _gram(frames: Array, span: tuple[int, int]) -> Array:
    """Of a span of the pixels. In double precision, since squaring would lose the small singular
    values, and from real parts, whose product with themselves BLAS knows to be symmetric."""
    is_complex, count = np.iscomplexobj(frames), len(frames)
    total = np.zeros((count * (1 + is_complex),) * 2)
    for at in range(*span, 2048):
        block = frames[:, at : min(at + 2048, span[1])]
        parts = np.concatenate([block.real, block.imag] if is_complex else [block], dtype=float)
        total += parts @ parts.T
    if not is_complex:
        return total
    mixed = total[count:, :count]
    return np.asarray(total[:count, :count] + total[count:, count:] + 1j * (mixed - mixed.T))


def rounded_power(squares: Array, delta: float, exponent: float) -> float:
    """Σ ρ(s) for s² in ``squares``, which become ρ′(s)/s.

    ρ is s²/2δ up to δ, and grows as s^exponent beyond, with no kink: Hu's eq. 5.25, scaled so that
    its greatest slope is 1. An exponent of 1 gives the Huber function.
    """
    if not delta:
        return float(np.sqrt(squares).sum(dtype=float))
    squares *= delta**-2
    inner = float(np.minimum(squares, 1).sum(dtype=float))
    np.maximum(squares, 1, out=squares)
    powers = np.sqrt(squares)
    powers **= exponent  # NumPy is several times as fast for the usual ones, 1 and ½.
    np.divide(powers, squares, out=squares)
    squares *= 1 / delta
    powers -= 1
    return delta * (inner / 2 + float(powers.sum(dtype=float)) / exponent)
