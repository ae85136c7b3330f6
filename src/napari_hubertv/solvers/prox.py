"""A penalty's prox for an outer solver: a few steps of a denoiser that resumes where it stopped."""

from collections.abc import Iterator

import numpy as np

from ..kernels.jit import Reals
from ..penalties.base import Penalty
from .denoisers import DENOISERS
from .driver import Iterate
from .problem import DenoisingProblem

COLD_START = 4  # The first call takes this many times the steps.
PATIENCE, MOST_EFFORT = 100, 8  # After so many calls each, the steps grow by their usual number.


class Prox:
    """Minimises ½‖x − z‖² + strength·R(x) within bounds, more exactly as z settles."""

    def __init__(
        self, penalty: Penalty, strength: float, delta: float, bounds: tuple[float, float]
    ) -> None:
        self._penalty, self._strength, self._delta, self._bounds = penalty, strength, delta, bounds
        self._denoiser: Iterator[Iterate] | None = None
        self._calls = 0

    def __call__(self, target: Reals) -> tuple[Reals, float]:
        """x, which the next call overwrites, and R(x). The first ``target`` is kept as storage."""
        self._calls += 1
        steps = self._penalty.prox.steps * min(1 + self._calls // PATIENCE, MOST_EFFORT)
        if self._denoiser is None:
            self._target, self._denoiser = target, self._start(target)
            steps *= COLD_START
        else:
            np.copyto(self._target, target)
        for _ in range(steps):
            iterate = next(self._denoiser)
        return iterate.image, iterate.penalty / self._strength

    def _start(self, target: Reals) -> Iterator[Iterate]:
        solver, _, step = self._penalty.prox
        terms = (self._penalty, self._strength, self._delta)
        problem = DenoisingProblem(target, *terms, None, self._bounds, steady_step=step)
        return DENOISERS[solver](problem, None)
