"""Exact Huber smoothing of every line along the last axis of an array."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core import Array, report_progress
from ..kernels import pool
from ..kernels.line_funnel import funnel
from ..kernels.lines import objective, scan_rows

Index = tuple[int | slice, ...]

CHUNK_SAMPLES = 1 << 17  # Its float64 copies stay in the cache.
PATIENCE = 200  # Scan steps a sample; by then the funnel would have been faster.
LARGEST_SLACK = 1e150  # No flux crosses such an edge, and its square is still finite.


def solve_lines(
    signal: Array, weights: Any, strength: Any, delta: Any, out: Array, stage: str = "Solving"
) -> float:
    """Write the minimiser to ``out`` and return its objective.

    ``weights`` broadcast against the samples, ``strength`` and ``delta`` against the edges.
    """
    if signal.shape[-1] == 1:
        out[...] = signal
        return 0.0
    uniform = weights is None and np.ndim(strength) == np.ndim(delta) == 0
    edges = (*signal.shape[:-1], signal.shape[-1] - 1)

    def solve(index: Index) -> float:
        y, target = _rows(signal[index]), out[index]
        if uniform:
            w, strengths, deltas = None, _rows(np.array([strength])), _rows(np.array([delta]))
        else:
            w = _rows(np.broadcast_to(1.0 if weights is None else weights, signal.shape)[index])
            strengths, deltas = (_rows(np.broadcast_to(v, edges)[index]) for v in (strength, delta))
        direct = target.dtype == np.float64 and target.flags.c_contiguous
        x = target.reshape(y.shape) if direct else np.empty(y.shape)
        total = _solve_rows(y, w, strengths, deltas, x)
        if not direct:
            target[...] = x.reshape(target.shape)
        return total

    threads = len(pool.split(signal.size, 1))
    chunks = list(_chunks(signal.shape, min(CHUNK_SAMPLES, math.ceil(signal.size / threads))))
    total, at_once = 0.0, 8 * threads
    for done in range(0, len(chunks), at_once):
        report_progress(stage, done / len(chunks))
        batch = chunks[done : done + at_once]
        shares = [batch[thread::threads] for thread in range(min(threads, len(batch)))]
        total += sum(pool.run(lambda share: sum(map(solve, share)), shares))
    return total


def _solve_rows(
    y: Array, weights: Array | None, strengths: Array, deltas: Array, x: Array
) -> float:
    with np.errstate(over="ignore"):
        slacks = np.divide(deltas, strengths, out=np.zeros(deltas.shape), where=strengths > 0)
    slacks = _rows(np.minimum(slacks, LARGEST_SLACK))
    objectives = np.empty(len(y))
    scan_rows(y, weights, strengths, deltas, slacks, PATIENCE, x, objectives)
    for row in np.flatnonzero(objectives < 0):
        count, length = y.shape
        w = np.ones(length) if weights is None else weights[row].copy()
        edges = (np.broadcast_to(v, (count, length - 1)) for v in (strengths, deltas, slacks))
        row_strengths, row_deltas, row_slacks = (each[row].copy() for each in edges)
        funnel(y[row], w, row_strengths, row_slacks, x[row])
        objectives[row] = objective(y[row], w, row_strengths, row_deltas, x[row])
    return float(objectives.sum())


def _rows(array: Array) -> Array:
    """Contiguous float64 rows. Always read-only, since numba compiles anew for each kind."""
    rows = np.require(array, np.float64, ["C", "A"]).reshape(-1, array.shape[-1])
    rows.flags.writeable = False
    return rows


def _chunks(shape: tuple[int, ...], limit: int) -> Iterator[Index]:
    """Indices of blocks of whole lines, each of at most ``limit`` samples or else one line."""
    if len(shape) == 1:
        yield ()
    elif (each := math.prod(shape[1:])) <= limit:
        step = limit // each
        yield from ((slice(start, start + step),) for start in range(0, shape[0], step))
    else:
        yield from ((i, *rest) for i in range(shape[0]) for rest in _chunks(shape[1:], limit))
