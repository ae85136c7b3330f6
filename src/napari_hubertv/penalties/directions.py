"""Directions that evenly cover the half circle or half sphere, and how derivatives steer."""

import math

import numpy as np
import scipy

from ..core import Array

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
