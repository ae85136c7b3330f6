"""Run the exact 1-D solver over the rows of an array."""

import numpy as np

from .huber import curvature_of, huber
from .jit import kernel
from .line_scan import Floats, scan, tabulate


@kernel(allocates=True)
def scan_rows(
    y: Floats,
    weights: Floats | None,
    strengths: Floats,
    deltas: Floats,
    slacks: Floats,
    patience: int,
    x: Floats,
    objectives: Floats,
) -> None:
    """Solve each row. A row on which `scan` gives up gets a negative objective.

    With ``weights=None``, the other parameters hold one value, of shape (1, 1).
    """
    table, scratch = tabulate(y.shape[1], slacks[0, 0]), np.empty(y.shape[1])
    for row in range(len(y)):
        if weights is None:
            solved = scan(y[row], None, strengths[0], slacks[0], table, patience, x[row], scratch)
            value = objective(y[row], None, strengths[0], deltas[0], x[row])
        else:
            solved = scan(
                y[row], weights[row], strengths[row], slacks[row], table, patience, x[row], scratch
            )
            value = objective(y[row], weights[row], strengths[row], deltas[row], x[row])
        objectives[row] = value if solved else -1.0


@kernel(vectorised=True)
def objective(
    y: Floats, weights: Floats | None, strengths: Floats, deltas: Floats, x: Floats
) -> float:
    """Equation 1 of Xu et al. for one row."""
    misfit = penalty = 0.0
    for k in range(y.size):
        misfit += (1.0 if weights is None else weights[k]) * (x[k] - y[k]) ** 2
    for k in range(y.size - 1):
        edge = 0 if weights is None else k
        step = abs(x[k + 1] - x[k])
        penalty += strengths[edge] * huber(step, deltas[edge], curvature_of(deltas[edge]))
    return 0.5 * misfit + penalty
