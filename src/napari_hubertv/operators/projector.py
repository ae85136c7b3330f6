"""The parallel-beam projector, in scikit-image's orientation.

Each view is summed along rays one pixel apart along the rows, or along the columns if it runs
nearer to those, and is then interpolated at the detector's pixels. That is Joseph's method (1982),
with the irregular part of its work done once for each view rather than for each row.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..core import Array
from ..kernels import pool
from ..kernels.resample import Comb, interpolate, spread
from ..kernels.shear import AT_ONCE, MARGIN, smear_rays, sum_rows

TERMS_PER_SAMPLE = 16  # So many terms of a ray's sum cost what one sample does in other kernels.


class _Family(NamedTuple):
    """The views that are summed along the same axis."""

    transposed: bool
    rays: slice
    slopes: Array


class Projector:
    """Maps (slices, size, size) images to (slices, views, columns) sinograms.

    The axis passes through pixel ``size // 2`` and projects to column ``center``. Only the disc
    of radius ``size // 2`` around it is seen. Angles are in degrees, and pixels 1 wide.
    """

    def __init__(self, angles: Array, columns: int, center: float, size: int) -> None:
        self.angles, self.columns, self.center, self.size = angles, columns, center, size
        self._spans = _disc_spans(size) + MARGIN
        column = np.arange(size) + MARGIN
        self.disc = (self._spans[:size, :1] <= column) & (column < self._spans[:size, 1:])

        cos, sin = np.cos(np.radians(angles)), np.sin(np.radians(angles))
        steep = np.abs(sin) > np.abs(cos)
        self._pitch = np.where(steep, -sin, cos)  # Of the rays, on the detector.
        slopes = np.where(steep, -cos, sin) / self._pitch
        self._ray_row = np.empty(len(angles), np.int64)
        self._families, first = [], 0
        for transposed in (False, True):
            views = np.flatnonzero(steep == transposed)
            self._ray_row[views] = first + np.arange(len(views))
            padded = np.pad(slopes[views], (0, -len(views) % AT_ONCE))
            self._families.append(_Family(transposed, slice(first, first + len(padded)), padded))
            first += len(padded)
        self._rays_shape = (first, 2 * (math.ceil(size / math.sqrt(2)) + MARGIN))
        start = self._rays_shape[1] // 2 - center / self._pitch
        step = 1 / self._pitch
        self._at_detector = Comb(self._ray_row, np.arange(len(angles)), start, step, abs(step))

    def forward(self, images: Array) -> Array:
        sinograms = np.empty((len(images), len(self.angles), self.columns), images.dtype)
        plane, size = self._plane(images.dtype), self.size
        for image, sinogram in zip(images, sinograms, strict=True):
            rays = np.zeros(self._rays_shape, images.dtype)
            for transposed, rows, slopes in self._families:
                np.copyto(self._inside(plane), image.T if transposed else image, where=self.disc)
                work = partial(sum_rows, plane, self._spans, size // 2, slopes, rays[rows])
                pool.run(work, pool.split(len(slopes), size * size // TERMS_PER_SAMPLE))
            self._each_view(partial(interpolate, rays, sinogram, self._at_detector))
        return sinograms

    def adjoint(self, sinograms: Array) -> Array:
        images = np.zeros((len(sinograms), self.size, self.size), sinograms.dtype)
        for image, sinogram in zip(images, np.ascontiguousarray(sinograms), strict=True):
            rays = np.zeros(self._rays_shape, images.dtype)
            self._each_view(partial(spread, rays, sinogram, self._at_detector))
            self._smear(rays, 0.0, image)
        return images

    def back_project(self, sinogram: Array) -> Array:
        """For one slice, the sum over views of each one's value where a pixel projects to.

        The adjoint has a fine ripple, since rays and detector pixels do not line up. Here the views
        are interpolated instead, at two sets of rays half a pixel apart, whose aliases cancel.
        """
        image, views = np.zeros((self.size,) * 2, sinogram.dtype), len(self.angles)
        rays, sinogram = np.zeros(self._rays_shape, image.dtype), np.ascontiguousarray(sinogram)
        for shift in (0.0, 0.5):
            start = self.center - (self._rays_shape[1] // 2 + shift) * self._pitch
            at_rays = Comb(np.arange(views), self._ray_row, start, self._pitch, np.full(views, 0.5))
            self._each_view(partial(interpolate, sinogram, rays, at_rays))
            self._smear(rays, shift, image)
        return image

    def _smear(self, rays: Array, shift: float, image: Array) -> None:
        size = self.size
        for transposed, rows, slopes in self._families:
            plane = self._plane(image.dtype)
            work = partial(smear_rays, plane, self._spans, size // 2, slopes, rays[rows], shift)
            pool.run(work, pool.split(size, size * len(slopes) // TERMS_PER_SAMPLE))
            image += self._inside(plane).T if transposed else self._inside(plane)

    def _each_view(self, work: Callable[[tuple[int, int]], None]) -> None:
        pool.run(work, pool.split(len(self.angles), self.columns))

    def _plane(self, dtype: DTypeLike) -> Array:
        return np.zeros((len(self._spans), self.size + 2 * MARGIN), dtype)

    def _inside(self, plane: Array) -> Array:
        return plane[: self.size, MARGIN:-MARGIN]


def _disc_spans(size: int) -> Array:
    """The columns of each row that lie in the disc, with empty rows up to a multiple of AT_ONCE."""
    middle = size // 2
    half = np.sqrt(middle**2 - (np.arange(size) - middle) ** 2).astype(np.int64)
    spans = np.stack([middle - half, np.minimum(middle + half + 1, size)], axis=1)
    return np.pad(spans, ((0, -size % AT_ONCE), (0, 0)), constant_values=middle)
