"""Exact Huber smoothing of one line: minimise Σ ½ wₖ(xₖ − yₖ)² + Σ βₖ H(xₖ₊₁ − xₖ, δₖ).

Call uₖ = βₖ H′(xₖ₊₁ − xₖ) the *flux* through edge k, and γₖ = δₖ/βₖ its *slack*. At the minimum

    uₖ = uₖ₋₁ + wₖ(xₖ − yₖ),    |uₖ| ≤ βₖ,    xₖ₊₁ − xₖ = γₖuₖ wherever |uₖ| < βₖ,

and no flux crosses either end. An edge with |uₖ| = βₖ is a *jump*. Between two jumps the problem
is quadratic, so all the work is in finding the jumps.

The dynamic programme of Xu, Noo and Tsui (IEEE TMI 2018) carries every linear piece of the map
from xₖ to uₖ. We carry only the piece that begins at the last certain jump,

    xₖ = meanₖ + resistanceₖ·uₖ    for lowest ≤ uₖ ≤ highest,

which is a Kalman filter. When that piece leaves [−βₖ, βₖ] altogether, the edge that last trimmed
it is a jump, and the scan resumes there. No knots are stored, and the backward pass only takes
weighted averages, so it is stable. At δ = 0 this finds the same jumps as Condat's algorithm.
"""

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Floats = NDArray[np.float64]

# Unsigned indices spare numba's check for negative ones.
ZERO, ONE = np.uint64(0), np.uint64(1)
TABULATED_STEPS = 256


@kernel(inner=True)
def cross_edge(resistance: float, slack: float, weight: float) -> tuple[float, float, float]:
    """One filter step: the flux's growth, the share of the old mean kept, the new resistance."""
    growth = 1.0 + weight * (resistance + slack)
    kept = 1.0 / growth
    return growth, kept, (resistance + slack) * kept


@kernel(allocates=True, inner=True)
def tabulate(length: int, slack: float) -> Floats:
    """The filter's first steps after any jump, for unit weights and one slack on all edges."""
    table = np.empty((min(length, TABULATED_STEPS), 3))
    resistance = 1.0
    for age in range(len(table)):
        table[age, 0], table[age, 1], resistance = cross_edge(resistance, slack, 1.0)
        table[age, 2] = resistance
    return table


@kernel(inner=True)
def scan(
    y: Floats,
    weights: Floats | None,
    strengths: Floats,
    slacks: Floats,
    table: Floats,
    patience: int,
    x: Floats,
    resistances: Floats,
) -> bool:
    """Write the minimiser to ``x``, or give up (False) after ``patience`` steps a sample.

    With ``weights=None`` all weights are 1, the first strength and slack hold for every edge, and
    ``table`` (from `tabulate`) replaces the divisions. ``resistances`` is scratch.
    """
    last = np.uint64(y.size - 1)
    budget = np.int64(patience * y.size)
    strength, slack, weight = strengths[0], slacks[0], 1.0
    start, inflow = ZERO, 0.0
    while True:
        # Under weak smoothing most edges jump at once. Taking those without a branch on their
        # direction, which is a coin toss, saves a misprediction each.
        while weights is None and start + ONE < last:
            mean = y[start] - inflow
            rise = y[start + ONE] - mean
            if abs(rise) <= (table[0, 0] + 1.0) * strength:
                break
            inflow = np.copysign(strength, rise)
            x[start], resistances[start] = mean + inflow, 0.0
            start += ONE
        k = low_edge = high_edge = start
        if weights is not None and k < last:
            strength = strengths[k]
        resistance = 1.0 if weights is None else 1.0 / weights[k]
        mean = y[k] - resistance * inflow
        lowest, highest = -strength, strength
        while k < last:
            x[k], resistances[k] = mean, resistance
            age = k - start
            if weights is not None:
                slack, weight = slacks[k], weights[k + ONE]
                strength = strengths[min(k + ONE, last - ONE)]
            if weights is None and age < TABULATED_STEPS:
                growth, kept, resistance = table[age, 0], table[age, 1], table[age, 2]
            else:
                growth, kept, resistance = cross_edge(resistance, slack, weight)
            k += ONE
            limit = strength if k < last else 0.0
            surprise = mean - y[k]
            mean = y[k] + kept * surprise
            lowest = growth * lowest + weight * surprise
            highest = growth * highest + weight * surprise
            if lowest > limit:
                jump, direction = low_edge, -1.0
                break
            if highest < -limit:
                jump, direction = high_edge, 1.0
                break
            low_edge = k if lowest <= -limit else low_edge
            high_edge = k if highest >= limit else high_edge
            lowest, highest = max(lowest, -limit), min(highest, limit)
        else:
            x[last] = mean
            back_substitute(x, resistances, slacks)
            return True
        budget -= np.int64(k - start)
        if budget < 0:
            return False
        if weights is not None:
            strength = strengths[jump]
        inflow = direction * strength
        x[jump] += resistances[jump] * inflow
        resistances[jump] = 0.0
        start = jump + ONE


@kernel(inner=True)
def back_substitute(x: Floats, resistances: Floats, slacks: Floats) -> None:
    """Turn the filter's means into the minimiser. Zero resistance marks a value that is final."""
    per_edge = np.uint64(slacks.size > 1)
    value = x[-1]
    for edge in range(x.size - 2, -1, -1):
        k = np.uint64(edge)
        pull = resistances[k] / max(resistances[k] + slacks[k * per_edge], 1e-300)
        value = (1.0 - pull) * x[k] + pull * value
        x[k] = value
