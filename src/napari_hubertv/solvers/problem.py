"""The denoising problem that the iterative denoisers take, and what its duality gap proves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..kernels.jit import Reals
from ..penalties.base import Penalty
from .driver import Iterate

UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class DenoisingProblem:
    """Minimise Σ (x − data)²/2·variances + strength·penalty(x, delta) within bounds."""

    data: Reals
    """C-ordered (batch, depth, height, width); the batch axis is not coupled."""
    penalty: Penalty
    strength: float
    delta: float
    variances: Reals | None = None
    """Flat, with one spare sample at the end, which lets rows be read without a border test."""
    bounds: tuple[float, float] = UNBOUNDED
    period: int | None = None
    """If given, each row is cut into independent pieces of this length (not for ADMM)."""
    steady_step: float | None = None
    """If given, ``data`` may change between iterations, and the primal step stays at this."""
    in_double_precision: "Callable[[], DenoisingProblem] | None" = None
    """Poses the same problem in float64, for a solver to go on with when float32 runs out."""

    @property
    def scales(self) -> tuple[float, ...]:
        """Along z, y and x."""
        return (1.0, 1.0, 1.0, *self.penalty.scales)[-3:]

    @property
    def coupled_axes(self) -> list[int]:
        return [axis for axis in (1, 2, 3) if self.data.shape[axis] > 1]

    def refined_if_needed(self, iterate: Iterate, iteration: int) -> "DenoisingProblem | None":
        """The problem in float64, once rounding accounts for a fair part of ``iterate``'s gap."""
        if self.in_double_precision is None:
            return None
        eps = float(np.finfo(self.data.dtype).eps)
        # Steps shrink as 1/k, so ever larger corrections are lost to rounding.
        ripple = eps * self._magnitude * (2 + iteration / 20)
        cost = self.strength * ripple * (ripple / self.delta if ripple < self.delta else 1)
        floor = self.data.size * cost + 2 * eps * iterate.objective
        return self.in_double_precision() if iterate.distance**2 < 4 * floor else None

    @cached_property
    def _magnitude(self) -> float:
        return float(np.abs(self.data.reshape(-1)[:: self.data.size // 4096 | 1]).mean())


def certify(
    image: Reals, misfit: float, misfit_gap: float, penalty: float, penalty_gap: float
) -> Iterate:
    """Turn the two parts of the objective, and of the duality gap, into a bound on the error.

    Let x* be the minimiser, x′ the image that the dual variable implies, and ‖·‖ the weighted norm.
    Strong convexity gives ‖x − x*‖² + ‖x′ − x*‖² ≤ 2·gap, and ‖x − x′‖² ≤ 2·misfit_gap. The
    triangle inequality then yields the bound below, up to √2 tighter than the usual √(2·gap).
    """
    # The gap is a difference of terms as large as the objective, so it has their rounding error.
    rounding = 2 * float(np.finfo(image.dtype).eps) * (misfit + penalty)
    half = max(misfit_gap, 0.0) / 2
    distance = math.sqrt(half) + math.sqrt(half + max(penalty_gap, 0.0) + rounding)
    removed = math.sqrt(2 * misfit)
    residual = distance / max(removed, distance) if distance else 0.0
    return Iterate(image, misfit + penalty, residual, distance, penalty)
