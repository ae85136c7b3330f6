"""The one loop that runs every solver: stopping, history, callback and cancelling."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ..core import Array, Context, History, Progress, report_progress

SAMPLE_LEAD = 0.85  # The whole may lag a little behind blocks from all over it.


class Iterate(NamedTuple):
    """What a solver yields after each iteration."""

    image: Array
    objective: float
    residual: float
    """What is compared with ``tol``."""
    distance: float
    """A proven bound on the distance to the minimiser, in the data term's norm."""
    penalty: float = math.nan
    """The penalty's part of the objective, from the solvers that can serve as a prox."""


def drive(
    solvers: Sequence[Iterator[Iterate]],
    tol: float,
    max_iter: int,
    callback: Callable[[Progress], object] | None = None,
    render: Callable[..., Array] = np.copy,
    context: Context | None = None,
    planned: Sequence[int | None] = (),
) -> tuple[list[Iterate], History]:
    """Advance independent solvers (one per channel, say) side by side until each meets ``tol``.

    The history holds the sum of their objectives and the largest of their residuals. A callback
    that returns true stops the run; ``render`` makes its image from the solvers' images. If it is
    ``planned`` how many iterations each takes, ``tol`` only decides whether that converged.
    """
    context = context or Context()
    max_iter = 1 if context.only_measures else max_iter
    tol *= SAMPLE_LEAD if context.box is None else 1
    latest, history = [next(solver) for solver in solvers], History([], [])
    taken = history.iterations = [1] * len(solvers)
    while True:
        residuals = [iterate.residual for iterate in latest]
        if any(map(math.isnan, residuals)):
            raise FloatingPointError(
                "The solver overflowed. Bring strength, delta and weights nearer the data's scale."
            )
        history.objectives.append(sum(iterate.objective for iterate in latest))
        history.residuals.append(max(residuals))
        figures = len(history.residuals), history.objectives[-1], history.residuals[-1]
        progress = Progress(*figures, lambda: render(*(iterate.image for iterate in latest)))
        asked_to_stop = callback is not None and callback(progress)
        counts = enumerate(zip_longest(residuals, planned))
        pending = [i for i, (residual, n) in counts if (taken[i] < n if n else residual > tol)]
        if not pending or asked_to_stop or progress.iteration >= max_iter:
            unfinished = "max_iter" if progress.iteration >= max_iter else "measured"
            unfinished = "callback" if asked_to_stop else unfinished
            history.stop_reason = "tolerance" if progress.residual <= tol else unfinished
            return latest, history
        report_progress("Solving", _fraction_done(history.residuals, tol, max_iter))
        for index in pending:
            del latest[index]  # so that a solver which moves to a new array can free the old one
            latest.insert(index, next(solvers[index]))
            taken[index] += 1


def _fraction_done(residuals: list[float], tol: float, max_iter: int) -> float:
    # Residuals fall roughly as 1/k, so this grows about evenly with time.
    return max(min(tol / (residuals[-1] or math.inf), 1), len(residuals) / max_iter)
