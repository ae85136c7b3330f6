"""Anand's bilateral penalties: Σ over pairs of pixels in a plane of c(offset)·s(|difference|)."""

from collections.abc import Callable, Mapping
from typing import Annotated, NamedTuple

import numpy as np

from ..core import Array
from ..core.parameters import OneOf
from ..core.registry import Registry
from .base import MriConstants

KERNELS: dict[str, Mapping[int, float]] = {
    # Table 1 of the report, by squared distance. Over all 60 neighbours it sums to 1.
    "wide": {
        **{1: 0.04071725, 2: 0.03499660, 4: 0.02368359, 5: 0.02522255, 8: 0.02024067},
        **{9: 0.01407202, 10: 0.01345276, 13: 0.00850939, 16: 0.00812839, 17: 0.00491274},
        18: 0.00396661,
    },
    "four_point": {1: 0.25},
}


Kernel = Annotated[str, OneOf(KERNELS.keys)]


def _quadratic(u: Array) -> tuple[Array, Array]:
    return u / 2, np.ones_like(u)


def _bi_tv(u: Array) -> tuple[Array, Array]:
    root = np.sqrt(1 + u)
    return root - 1, 1 / root


def _huber(u: Array) -> tuple[Array, Array]:
    root = np.sqrt(np.maximum(u, 1))
    return np.minimum(u, 1) / 2 + root - 1, 1 / root


def _normal(u: Array) -> tuple[Array, Array]:
    bell = np.exp(-np.minimum(u, 100) / 2)
    return 1 - bell, bell


class BilateralPenalty(NamedTuple):
    name: str
    title: str
    potential: Callable[[Array], tuple[Array, Array]]
    """Of (difference/δ)²: s/δ, and δ times the curvature of the parabola that lies above s and
    touches it there. For "bilateral_tv" that parabola is the report's eq. 24."""
    convex: bool = True
    mri: MriConstants = MriConstants(1.3, 0.5)


QUADRATIC = BilateralPenalty("bilateral_quadratic", "quadratic (blurs edges)", _quadratic)
BILATERAL = Registry(
    "penalty",
    BilateralPenalty("bilateral_tv", "TV (keeps edges)", _bi_tv),
    QUADRATIC,
    BilateralPenalty("bilateral_huber", "Huber (keeps edges)", _huber),
    BilateralPenalty("bilateral_normal", "normal (sharpest edges)", _normal, convex=False),
)


class PixelPairs:
    """The pairs of pixels that a kernel compares."""

    def __init__(self, kernel: str) -> None:
        table = KERNELS[kernel]
        pairs = [(y, x) for y in range(5) for x in range(-4, 5) if (y, x) > (0, 0)]
        self.offsets = np.array([(y, x) for y, x in pairs if y * y + x * x in table])
        """One of each opposite pair."""
        self._shares = [table[y * y + x * x] for y, x in self.offsets.tolist()]

    def majorise(
        self, image: Array, penalty: BilateralPenalty, delta: float
    ) -> tuple[float, Array, Array]:
        """R of (planes, y, x), each pair's curvature at its first pixel, and each pixel's total."""
        weights = np.zeros((len(self.offsets), *image.shape), image.real.dtype)
        value, totals, (_, height, width) = 0.0, np.zeros_like(weights[0]), image.shape
        for (y, x), share, weight in zip(self.offsets.tolist(), self._shares, weights, strict=True):
            rows, columns = max(height - y, 0), max(width - abs(x), 0)
            near = np.s_[:, :rows, max(-x, 0) : max(-x, 0) + columns]
            far = np.s_[:, y : y + rows, max(x, 0) : max(x, 0) + columns]
            squares = np.square(np.abs(image[far] - image[near]) / delta)
            costs, curvatures = penalty.potential(squares)
            value += share * delta * float(costs.sum())
            curvatures *= share / delta
            weight[near] = curvatures
            totals[near] += curvatures
            totals[far] += curvatures
        return value, weights, totals
