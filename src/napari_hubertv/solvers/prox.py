"""A penalty's prox for an outer solver: a few steps of a denoiser that resumes where it stopped."""

from collections.abc import Iterator

import numpy as np

from napari_hubertv.kernels.jit import Reals
from napari_hubertv.penalties.directional import DirectionalPenalty
from napari_hubertv.penalties.spec import Penalty
from napari_hubertv.solvers.admm import admm
from napari_hubertv.solvers.descent import descent
from napari_hubertv.solvers.driver import Iterate
from napari_hubertv.solvers.primal_dual import primal_dual
from napari_hubertv.solvers.problem import DenoisingProblem

# Steps for each call, and their length. With fewer, the outer solver can circle without settling.
EFFORT = {"huber": (2, 2.0), "tv": (10, 1.0), "hdtv": (12, None)}
COLD_START = 4  # The first call takes this many times the steps.
PATIENCE, MOST_EFFORT = 100, 8  # After so many calls each, the steps grow by their usual number.


class Prox:
    """Minimises ½‖x − z‖² + strength·R(x) within bounds, more exactly as z settles."""

    def __init__(
        self, penalty: Penalty, strength: float, delta: float, bounds: tuple[float, float]
    ) -> None:
        self._penalty, self._strength, self._delta, self._bounds = penalty, strength, delta, bounds
        self._steps, self._length = EFFORT["hdtv" if penalty.is_hdtv else penalty.name]
        self._denoiser: Iterator[Iterate] | None = None
        self._calls = 0

    def __call__(self, target: Reals) -> tuple[Reals, float]:
        """x, which the next call overwrites, and R(x). The first ``target`` is kept as storage."""
        self._calls += 1
        steps = self._steps * min(1 + self._calls // PATIENCE, MOST_EFFORT)
        if self._denoiser is None:
            self._target, self._denoiser = target, self._start(target)
            steps *= COLD_START
        else:
            np.copyto(self._target, target)
        for _ in range(steps):
            iterate = next(self._denoiser)
        return iterate.image, iterate.penalty / self._strength

    def _start(self, target: Reals) -> Iterator[Iterate]:
        penalty = self._penalty
        z, y, x = (0.0, 0.0, *penalty.scales)[-3:]
        amounts = (self._strength, self._delta, penalty.isotropic)
        problem = DenoisingProblem(
            target, (z, y, x), *amounts, bounds=self._bounds, steady_step=self._length
        )
        if penalty.is_hdtv:
            return descent(problem, DirectionalPenalty(penalty))
        return admm(problem) if penalty.name == "huber" else primal_dual(problem)
