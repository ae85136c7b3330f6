"""Anand's penalties on each pixel's own value, given those of the pure tissues.

Each gives its sum, its gradient, and the curvature of a round bowl that lies above it and touches
it at each pixel. So none needs the report's α to keep the Hessian positive.
"""

import itertools

import numpy as np
import scipy

from ..core import Array

Majoriser = tuple[float, Array, Array | float]


class TissuePenalties:
    def __init__(self, values: Array) -> None:
        self.values = values
        distances = np.abs(values[:, None] - values)
        self.spacing = float(distances[distances > 0].min())
        first, second = values[list(np.unravel_index(distances.argmax(), distances.shape))]
        along = (second - first) / distances.max()
        if np.abs(((values - first) / along).imag).max() > 1e-3 * distances.max():
            hull = scipy.spatial.ConvexHull(np.stack([values.real, values.imag], 1))
            self._corners = values[hull.vertices]
            edges = np.roll(self._corners, -1) - self._corners
            self._sides = list(zip(self._corners, -1j * edges / np.abs(edges), strict=True))
        else:  # They lie on a line, as real ones do.
            self._corners = np.array([first, second])
            across = 1j * along
            self._sides = [(first, -along), (second, along), (first, across), (first, -across)]

    def simplex(self, image: Array) -> Majoriser:
        """Half the squared distance beyond each side of the tissues' hull (eq. 29)."""
        value, gradient = 0.0, np.zeros_like(image)
        for corner, outward in self._sides:
            beyond = np.maximum(((image - complex(corner)) * complex(outward).conjugate()).real, 0)
            value += float(np.square(beyond).sum()) / 2
            gradient += complex(outward) * beyond
        normals = np.array([(outward.real, outward.imag) for _, outward in self._sides])
        return value, gradient, float(np.linalg.norm(normals, 2) ** 2)

    def magnet(self, image: Array) -> Majoriser:
        """Half the squared distance to the hull (eq. 30)."""
        away = image - complex(self._corners[0])
        corners = self._corners.tolist()
        for start, end in itertools.pairwise([*corners, corners[0]]):
            share = np.clip(((image - start) / (end - start)).real, 0, 1)
            from_edge = image - start - share * (end - start)
            away = np.where(np.abs(from_edge) < np.abs(away), from_edge, away)
        away[self.simplex(image)[1] == 0] = 0
        return float(np.square(np.abs(away)).sum()) / 2, away, 1.0

    def segmentation(self, image: Array, width: float) -> Majoriser:
        """A well at each tissue, of ``width`` times their spacing (eq. 31, with its minus sign).

        Each pixel's term is raised by 1, and scaled so that a well's curvature is 1/width².
        """
        value = float(image.size)
        gradient = np.zeros_like(image)
        curvature = np.zeros_like(image.real)
        for tissue in self.values.tolist():
            depth = np.exp(-np.square(np.abs(image - tissue) / (width * self.spacing)).clip(0, 50))
            value -= float(depth.sum())
            gradient += depth * (image - tissue)
            curvature += depth
        return value * self.spacing**2 / 2, gradient / width**2, curvature / width**2

    def nearest(self, image: Array) -> Array:
        """The index of each pixel's tissue."""
        return np.asarray(np.abs(image[..., None] - self.values).argmin(axis=-1), np.uint8)
