"""Objectives and minimisers written from their definitions, sharing no code with the package."""

import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse

from napari_hubertv.tasks.registry import TASKS


def huber(size, delta):
    size, delta = np.broadcast_arrays(np.abs(size), delta)
    return np.where(size < delta, size**2 / (2 * np.maximum(delta, 1e-300)), size - delta / 2)


def psnr(image, truth, peak=1.0):
    return 10 * np.log10(peak**2 / np.mean((np.asarray(image, float) - truth) ** 2))


def rms(difference):
    return np.sqrt(np.mean(np.asarray(difference, float) ** 2))


def solve_by_cvxpy(objective, constraints=(), accuracy=1e-12):
    with warnings.catch_warnings():
        # It may stop a little short of so tight a request; the comparisons would show how far.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        cp.Problem(cp.Minimize(objective), list(constraints)).solve(
            cp.CLARABEL, tol_gap_abs=accuracy, tol_gap_rel=accuracy, tol_feas=accuracy
        )


def smooth_by_cvxpy(y, weights, strength, delta):
    """With H(s, δ) = min over a of δa²/2 + |s − δa|, which holds for δ = 0 too."""
    x, inner = cp.Variable(y.size), cp.Variable(y.size - 1)
    strength, delta = (np.broadcast_to(v, y.size - 1) for v in (strength, delta))
    misfit = np.broadcast_to(weights, y.size) @ cp.square(x - y) / 2
    linear = strength @ cp.abs(cp.diff(x) - cp.multiply(delta, inner))
    solve_by_cvxpy(misfit + (strength * delta) @ cp.square(inner) / 2 + linear, accuracy=1e-14)
    return x.value


def optimality_violation(x, y, weights, strength, delta):
    """How far x is from the 1-D problem's first-order conditions, in units of intensity."""
    flux = np.cumsum(weights * (x - y))
    step = np.diff(x)
    # The flux is optimal if and only if a projected ascent step on the dual leaves it in place.
    ascent = flux[:-1] + (strength * step - delta * flux[:-1]) / (strength + delta + 1e-300)
    moved = np.clip(ascent, -strength, strength) - flux[:-1]
    return max(abs(flux[-1]), np.abs(moved).max())


def difference_matrices(shape, spacing=None):
    spacing = np.ones(len(shape)) if spacing is None else np.asarray(spacing, float)
    matrices = []
    for axis, length in enumerate(shape):
        forward = sparse.diags([np.r_[-np.ones(length - 1), 0], np.ones(length - 1)], [0, 1])
        before, after = (
            sparse.eye(int(np.prod(part))) for part in (shape[:axis], shape[axis + 1 :])
        )
        matrices.append(
            sparse.kron(sparse.kron(before, forward), after) * spacing.min() / spacing[axis]
        )
    return matrices


def denoise_objective(x, y, penalty, strength, delta, weights=1.0, spacing=None):
    x = np.asarray(x, float)
    steps = np.array([matrix @ x.ravel() for matrix in difference_matrices(y.shape, spacing)])
    sizes = np.linalg.norm(steps, axis=0) if penalty == "tv" else steps
    return np.sum(weights * (x - y) ** 2) / 2 + strength * huber(sizes, delta).sum()


def denoise_by_cvxpy(y, penalty, strength, delta, weights=1.0, spacing=None, bounds=None):
    x = cp.Variable(y.size)
    steps = cp.vstack([matrix @ x for matrix in difference_matrices(y.shape, spacing)])
    cost = 0
    if delta:
        inner = cp.Variable(steps.shape)
        steps, cost = steps - inner, cp.sum_squares(inner) / (2 * delta)
    cost += cp.sum(cp.norm(steps, axis=0) if penalty == "tv" else cp.abs(steps))
    misfit = np.broadcast_to(weights, y.shape).ravel() @ cp.square(x - y.ravel()) / 2
    solve_by_cvxpy(misfit + strength * cost, [x >= bounds[0], x <= bounds[1]] if bounds else [])
    return x.value.reshape(y.shape)


def removed_part(result, data, arrays=None):
    report = result.report
    return TASKS[report.task].examine(report, result.image, data, arrays or {})
