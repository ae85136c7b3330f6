"""The one loop that runs every solver: stopping, history, callback and cancelling."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from napari_hubertv.monitor import announce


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
    run = Run([next(solver) for solver in solvers])
    while True:
        residuals = [iterate.residual for iterate in run.latest]
        if any(map(math.isnan, residuals)):
            raise FloatingPointError(
                "The solver overflowed. Bring strength, delta and weights nearer the data's scale."
            )
        residual = max(residuals)
        run.objectives.append(sum(iterate.objective for iterate in run.latest))
        run.residuals.append(residual)
        asked_to_stop = callback is not None and callback(run)
        if residual <= tol:
            run.stop_reason = "tolerance"
        elif asked_to_stop:
            run.stop_reason = "callback"
        elif len(run.residuals) >= max_iter:
            run.stop_reason = "max_iter"
        if run.stop_reason:
            return run
        announce("Solving", _fraction_done(run.residuals, tol, max_iter))
        run.latest = [
            iterate if iterate.residual <= tol else next(solver)
            for iterate, solver in zip(run.latest, solvers, strict=True)
        ]


def _fraction_done(residuals: list[float], tol: float, max_iter: int) -> float:
    # Residuals fall roughly as 1/k, so this grows about evenly with time.
    return max(tol / residuals[-1], len(residuals) / max_iter)
