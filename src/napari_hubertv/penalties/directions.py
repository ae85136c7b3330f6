"""Directions that evenly cover the half circle or half sphere, and how derivatives steer."""

import math

import numpy as np
import scipy

from ..core import Array
from ..kernels.hessian import XX, YX, YY, ZX, ZY, ZZ, Mirrors

CIRCLE_DIRECTIONS = 20
LEBEDEV_ORDER = 11  # 25 directions, with the symmetry of the voxel grid


def quadrature(dimensions: int) -> tuple[Array, Array]:
    """Unit vectors, one of each opposite pair, and weights that sum to 1."""
    if dimensions == 1:
        return np.ones((1, 1)), np.ones(1)
    if dimensions == 2:
        angles = np.pi * (np.arange(CIRCLE_DIRECTIONS) + 0.5) / CIRCLE_DIRECTIONS
        vectors = np.column_stack([np.sin(angles), np.cos(angles)])
        return vectors, np.full(CIRCLE_DIRECTIONS, 1 / CIRCLE_DIRECTIONS)
    points, weights = scipy.integrate.lebedev_rule(LEBEDEV_ORDER)
    upper = (1, math.e, math.pi) @ points > 0  # No point lies in this plane.
    return points.T[upper], weights[upper] / weights[upper].sum()


def steering(vectors: Array, orders: Array) -> Array:
    """The matrix, (direction, partial), that turns partial derivatives into directional ones."""
    orders = orders[:, -vectors.shape[1] :]
    ways = [math.factorial(sum(each)) / math.prod(map(math.factorial, each)) for each in orders]
    return np.prod(vectors[:, None] ** orders, axis=2) * ways


def mirrors_of(steering: Array, limits: Array) -> Mirrors | None:
    """For second derivatives. None unless every direction comes with its mirror images."""
    planes = [(YY, XX, YX), (ZZ, XX, ZX), (ZZ, YY, ZY)]
    table = np.abs(np.column_stack([steering, limits]))
    table = np.pad(table, [(0, 0), (7 - table.shape[1], 0)])  # Idle axes come first.
    _, firsts, counts = np.unique(table.round(9), axis=0, return_index=True, return_counts=True)
    axes, quads = np.zeros(3), []
    pairs: list[list[Array]] = [[], [], []]
    for row, count in zip(table[firsts], counts, strict=True):
        if count != 2 ** (np.count_nonzero(row[[ZZ, YY, XX]]) - 1):
            return None
        if count == 4:
            quads.append(row)
        elif count == 2:
            idle = row[[ZZ, YY, XX]].argmin()
            pairs[idle].append(row[[*planes[idle], -1]])
        else:
            axes += row[[ZZ, YY, XX]]
    return Mirrors(axes, np.reshape(quads, (-1, 7)), *(np.reshape(p, (-1, 4)) for p in pairs))
