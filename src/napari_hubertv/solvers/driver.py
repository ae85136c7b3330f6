"""The one loop that runs every solver: stopping, history, callback and cancelling."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from napari_hubertv.monitor import announce
from napari_hubertv.solvers import shared


class Iterate(NamedTuple):
    """What a solver yields after each iteration."""

    image: NDArray[Any]
    objective: float
    residual: float
    """What is compared with ``tol``."""
    distance: float
    """A proven bound on the distance to the minimiser, in the data term's norm."""
    penalty: float = math.nan
    """The penalty's part of the objective, from the solvers that can serve as a prox."""


@dataclass
class Run:
    latest: list[Iterate]
    objectives: list[float] = field(default_factory=list)
    residuals: list[float] = field(default_factory=list)
    stop_reason: str = ""

    @property
    def converged(self) -> bool:
        return self.stop_reason in ("tolerance", "exact")


def drive(
    solvers: Sequence[Iterator[Iterate]],
    tol: float,
    max_iter: int,
    callback: Callable[[Run], object] | None = None,
) -> Run:
    """Advance independent solvers (one per channel, say) side by side until each meets ``tol``.

    The history holds the sum of their objectives and the largest of their residuals. A callback
    that returns true stops the run.
    """
    findings = shared.current() or shared.Findings()
    run, taken = Run([next(solver) for solver in solvers]), [1] * len(solvers)
    findings.steps_taken = taken
    while True:
        residuals = [iterate.residual for iterate in run.latest]
        if any(map(math.isnan, residuals)):
            raise FloatingPointError(
                "The solver overflowed. Bring strength, delta and weights nearer the data's scale."
            )
        run.objectives.append(sum(iterate.objective for iterate in run.latest))
        run.residuals.append(max(residuals))
        asked_to_stop = callback is not None and callback(run)
        pending = [
            index
            for index, residual in enumerate(residuals)
            if (taken[index] < findings.steps[index] if findings.steps else residual > tol)
        ]
        if not pending or asked_to_stop or len(run.residuals) >= max_iter:
            unfinished = "callback" if asked_to_stop else "max_iter"
            run.stop_reason = "tolerance" if max(residuals) <= tol else unfinished
            return run
        announce("Solving", _fraction_done(run.residuals, tol, max_iter))
        for index in pending:
            run.latest[index] = next(solvers[index])
            taken[index] += 1


def _fraction_done(residuals: list[float], tol: float, max_iter: int) -> float:
    # Residuals fall roughly as 1/k, so this grows about evenly with time.
    return max(min(tol / (residuals[-1] or math.inf), 1), len(residuals) / max_iter)
