"""Anand's approximate Newton step, which needs no inner product and so suits single precision.

The Hessian H is split into a part A that couples pixels only along one axis, and the rest. A is
banded, so every line is factored on its own. The step is p(A⁻¹H)·A⁻¹ times the gradient, where p is
the polynomial whose relative error from 1/x is least over the spectrum: Chebyshev's.

A holds the whole diagonal of the bilateral penalty and half of a bound on the data term, which
keeps the spectrum within (0, 2]. There 0 < x·p(x) < 2, so every step goes downhill.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core import Array
from ..kernels import bilateral

DEGREE = 4
LOWEST, HIGHEST = 0.1, 2.0  # Between them a step leaves at most a fifth of the error.
DAMPING = 0.0125  # The report's α, relative to the data term's diagonal.


@dataclass(frozen=True)
class Hessian:
    """Of (planes, y, x) images."""

    normal: Callable[[Array], Array]
    normal_bound: Array
    """A diagonal that is at least AᴴA."""
    offsets: Array
    pair_weights: Array
    pair_totals: Array
    diagonal: Array

    def apply(self, image: Array) -> Array:
        out = self.normal(image) + self.diagonal * image
        bilateral.add_pulls(image, self.offsets, self.pair_weights, out)
        return np.asarray(out)


def newton_step(hessian: Hessian, gradient: Array, along_rows: bool) -> Array:
    solve = _line_solver(hessian, along_rows)
    middle, half = (HIGHEST + LOWEST) / 2, (HIGHEST - LOWEST) / 2
    residual, ratio = -gradient, half / middle
    change = solve(residual) / middle
    step = change.copy()
    for _ in range(DEGREE):  # Chebyshev's recurrence, which is stable where powers are not.
        residual -= hessian.apply(change)
        previous, ratio = ratio, 1 / (2 * middle / half - ratio)
        change = ratio * previous * change + 2 * ratio / half * solve(residual)
        step += change
    return step


def _line_solver(hessian: Hessian, along_rows: bool) -> Callable[[Array], Array]:
    def turned(array: Array) -> Array:
        return np.array(array.swapaxes(-1, -2) if along_rows else array, order="C")

    data = hessian.normal_bound / 2
    diagonal = data + DAMPING * float(data.mean()) + hessian.diagonal + hessian.pair_totals
    in_line = hessian.offsets[:, 0 if along_rows else 1] == 0  # They come nearest first.
    bands = turned(np.concatenate([diagonal[None], -hessian.pair_weights[in_line]]))
    bilateral.factor(bands)

    def solve(image: Array) -> Array:
        bilateral.solve(bands, lines := turned(image))
        return turned(lines) if along_rows else lines

    return solve
