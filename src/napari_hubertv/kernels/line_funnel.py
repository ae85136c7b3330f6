"""The problem of `line_scan`, in O(N log N) time whatever the signal.

The scan re-reads the samples after each jump, which takes O(N²) time on a long, gentle, noise-free
ramp. This slower method never does. The flux is a path through the corridor |uₖ| ≤ βₖ that bends
only where it touches a wall, so the funnel algorithm for shortest paths finds the jumps. It needs
the flux through one edge given the fluxes at two others, which a segment tree supplies.

A run of samples with no jump inside answers linearly to the fluxes at its ends:

    x_first = first − (entry + shared)·u_in + shared·u_out
    x_last  = last − shared·u_in + (exit + shared)·u_out

These five numbers, with the slack of the edge that follows, are a `Run`.
"""

import numpy as np
from numpy.typing import NDArray

from .jit import kernel
from .line_scan import Floats, back_substitute, cross_edge

Run = tuple[float, float, float, float, float, float]


@kernel(allocates=True)
def funnel(y: Floats, weights: Floats, strengths: Floats, slacks: Floats, x: Floats) -> None:
    """Write the minimiser to ``x``. Strengths and slacks are given for every edge."""
    limits = np.append(strengths, 0.0)
    walls = _find_jumps(_segment_tree(y, weights, np.append(slacks, 0.0)), limits)
    resistances = np.empty(y.size)
    for k in range(y.size):
        if k == 0 or walls[k - 1]:
            inflow = walls[k - 1] * limits[k - 1]  # For k = 0 this is the last limit, 0.
            mean, resistance = y[k] - inflow / weights[k], 1.0 / weights[k]
        else:
            _, kept, resistance = cross_edge(resistance, slacks[k - 1], weights[k])
            mean = y[k] + kept * (mean - y[k])
        x[k] = mean + resistance * walls[k] * limits[k]
        resistances[k] = 0.0 if walls[k] else resistance
    back_substitute(x, resistances, slacks)


@kernel(allocates=True, inner=True)
def _find_jumps(tree: Floats, limits: Floats) -> NDArray[np.int8]:
    """For each edge, the wall that its flux touches: −1, +1, or 0 for none."""
    count = limits.size
    walls = np.zeros(count, np.int8)
    # The tentative jumps along each wall, chains[side, front[side]:back[side]], start from the
    # last certain one, the apex.
    chains = np.empty((2, count), np.int64)
    front, back = np.zeros(2, np.int64), np.zeros(2, np.int64)
    apex, apex_flux = -1, 0.0
    for k in range(count):
        for side in range(2):
            sign, other = 1 - 2 * side, 1 - side
            outflow = sign * limits[k]
            while back[side] > front[side]:
                edge, before, inflow = chains[side, back[side] - 1], apex, apex_flux
                if back[side] - 1 > front[side]:
                    before = chains[side, back[side] - 2]
                    inflow = sign * limits[before]
                if sign * _free_flux(tree, before, inflow, edge, k, outflow) > limits[edge]:
                    break
                back[side] -= 1
            while back[side] == front[side] and back[other] > front[other]:
                edge = chains[other, front[other]]
                if edge == k:
                    break
                if sign * _free_flux(tree, apex, apex_flux, edge, k, outflow) >= -limits[edge]:
                    break
                apex, apex_flux, walls[edge] = edge, -sign * limits[edge], -sign
                front[other] += 1
            chains[side, back[side]] = k
            back[side] += 1
    # Both chains now end at zero flux, so either is the rest of the path.
    for position in range(front[1], back[1]):
        walls[chains[1, position]] = -1
    return walls


@kernel(inner=True)
def _free_flux(
    tree: Floats, before: int, inflow: float, edge: int, after: int, outflow: float
) -> float:
    """The flux through ``edge`` if nothing jumped between the edges ``before`` and ``after``."""
    _, last, _, left_shared, left_exit, slack = _query(tree, before + 1, edge + 1)
    first, _, right_entry, right_shared, _, _ = _query(tree, edge + 1, after + 1)
    drive = first - last + left_shared * inflow + right_shared * outflow
    return drive / (left_shared + left_exit + slack + right_entry + right_shared)


@kernel(inner=True)
def _join(left: Run, right: Run) -> Run:
    """Two neighbouring runs as one. Resistances are only ever added, so no digits cancel."""
    first, left_last, entry, left_shared, left_exit, slack = left
    right_first, last, right_entry, right_shared, exit_, next_slack = right
    between = left_exit + slack + right_entry
    total = left_shared + between + right_shared
    left_part, right_part = left_shared / total, right_shared / total
    step = right_first - left_last
    return (
        first + left_part * step,
        last - right_part * step,
        entry + left_part * between,
        left_part * right_shared,
        exit_ + right_part * between,
        next_slack,
    )


@kernel(inner=True)
def _node(tree: Floats, i: int) -> Run:
    return tree[i, 0], tree[i, 1], tree[i, 2], tree[i, 3], tree[i, 4], tree[i, 5]


@kernel(allocates=True, inner=True)
def _segment_tree(y: Floats, weights: Floats, slacks: Floats) -> Floats:
    """Sample k is node ``y.size + k``; node i joins nodes 2i and 2i + 1."""
    tree = np.zeros((2 * y.size, 6))
    for k in range(y.size):
        leaf = tree[y.size + k]
        leaf[0], leaf[1], leaf[3], leaf[5] = y[k], y[k], 1.0 / weights[k], slacks[k]
    for i in range(y.size - 1, 0, -1):
        for field, value in enumerate(_join(_node(tree, 2 * i), _node(tree, 2 * i + 1))):
            tree[i, field] = value
    return tree


@kernel(inner=True)
def _query(tree: Floats, start: int, stop: int) -> Run:
    """The run of the samples from ``start`` up to, but without, ``stop``."""
    low, high = start + len(tree) // 2, stop + len(tree) // 2 - 1
    left, right = _node(tree, low), _node(tree, high)
    if low == high:
        return left
    low += 1
    while low < high:
        if low % 2:
            left = _join(left, _node(tree, low))
        if high % 2:
            right = _join(_node(tree, high - 1), right)
        low, high = (low + 1) // 2, high // 2
    return _join(left, right)
