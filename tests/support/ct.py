"""Scans of ellipses, and the CT problems as CVXPY models."""

import cvxpy as cp
import numpy as np
from scipy import sparse
from support.hdtv import penalty_in_cvxpy
from support.references import solve_by_cvxpy

from napari_hubertv.datasets.phantoms import draw_ellipses, porous_rod, project_ellipses
from napari_hubertv.operators.projector import Projector

ROD = porous_rod()


def half_turn(views):
    return np.arange(views) * 180 / views


def scan_of(angles, columns=96, center=None, width=None, ellipses=ROD):
    """Line integrals averaged over each detector pixel. ``width`` is the phantom's, in pixels."""
    offsets = np.arange(columns) - (columns // 2 if center is None else center)
    rays = (offsets + shift for shift in (-1 / 3, 0, 1 / 3))
    angles = np.asarray(angles)[:, None]
    return sum(project_ellipses(ellipses, width or columns, angles, t) for t in rays) / 3


def truth(size=96, ellipses=ROD):
    return draw_ellipses(ellipses, size)


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def reconstruct_by_cvxpy(
    b, angles, penalty, strength, delta, weights=1.0, tolerance=None, nonnegative=True, spacing=None
):
    """For (views, rows, odd columns) data, with the rows coupled. Returns the objective too."""
    _, rows, n = b.shape
    projector = Projector(angles, n, n // 2, n)
    one_slice = projector.forward(np.eye(n * n).reshape(-1, n, n)).reshape(n * n, -1).T
    matrix = sparse.block_diag([sparse.csr_array(one_slice)] * rows, "csr")
    x, shape = cp.Variable(rows * n * n), (rows, n, n)[rows == 1 :]
    root = np.sqrt(np.broadcast_to(weights, b.shape)).swapaxes(0, 1).ravel()
    errors = cp.multiply(root, matrix @ x - b.swapaxes(0, 1).ravel())
    roughness = penalty_in_cvxpy([x], shape, penalty, delta, spacing=spacing)
    limits = [x >= 0] * nonnegative
    if tolerance is None:
        objective = cp.sum_squares(errors) / 2 + strength * roughness
    elif strength:
        allowance = np.count_nonzero(root) * tolerance**2
        objective = cp.pos(cp.sum_squares(errors) - allowance) / 2 + strength * roughness
    else:
        objective = roughness
        limits.append(cp.norm(errors) <= np.count_nonzero(root) ** 0.5 * tolerance)
    solve_by_cvxpy(objective, limits, accuracy=1e-7)
    return x.value.reshape(shape) * projector.disc, objective.value
