"""The projector for a point source on a circle: a fan for each slice, or one cone for all.

It is distance-driven (De Man and Basu, 2004): a voxel's shadow is a rectangle, and a detector pixel
gets the part of it that it overlaps. Orientation and units are those of the parallel projector. At
0° the source is beyond the image's last row. The kernels work in single precision.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core import Array, report_progress
from ..kernels import cone, pool
from ..kernels.footprints import GROUP, SPARE, Orbit, back_project_fan, project_fan
from ..kernels.simd import LANES, aligned_zeros

NEAREST = 0.95  # of the way to the source, beyond which nothing is seen
TILE = (8, GROUP // 8)
UPDATES_AT_ONCE = 1 << 30  # between two reports of progress


class Source(NamedTuple):
    distance: float
    """From the axis, in the width of a voxel, which is that of a detector pixel's shadow there."""
    curved: bool = False
    """Whether a fan's detector is an arc around it."""

    def fan_angles(self, offsets: Array) -> Array:
        """In radians, of the columns that lie so far from the centre."""
        return offsets / self.distance if self.curved else np.arctan(offsets / self.distance)


class ConeExtent(NamedTuple):
    """The detector's rows and the volume's slices. A slice is level with the row of its number."""

    rows: range
    slices: range
    midplane: float
    aspect: float
    """A pixel's height over its width."""


class DivergentProjector:
    """Maps (slices, size, size) images to (rows, views, columns) sinograms. Without an ``extent``,
    each slice has a fan and a row of its own."""

    def __init__(
        self,
        angles: Array,
        columns: int,
        center: float,
        size: int,
        source: Source,
        extent: ConeExtent | None = None,
    ) -> None:
        self.angles, self.columns, self.size, self._extent = angles, columns, size, extent
        self._voxels = _disc_by_tiles(size, min(size // 2, NEAREST * source.distance))
        ys, xs = np.array(np.divmod(self._voxels, size), np.float32) - size // 2
        self._places, radians = (xs, ys), np.radians(angles)
        cos, sin = np.array([np.cos(radians), np.sin(radians)], np.float32)
        lengths = np.array([source.distance, center + SPARE + 0.5, columns + SPARE], np.float32)
        self._orbit = Orbit(cos, sin, lengths[0], lengths[1], lengths[2], source.curved, False)
        self.obliquity = obliquity(np.arange(columns) - center, source, extent)

    def forward(self, images: Array) -> Array:
        flat = np.ascontiguousarray(images, np.float32).reshape(len(images), -1)
        views, width = len(self.angles), self.columns + 2 * SPARE
        if self._extent is None:
            out = np.zeros((len(flat), views, width), np.float32)
            values = flat.take(self._voxels, axis=1)
            self._each_view(partial(project_fan, values, *self._places, self._orbit, out))
            return np.multiply(out[..., SPARE:-SPARE], self.obliquity[:, None], dtype=images.dtype)
        out, geometry = self._by_columns(), (cone.Piles(self._voxels, *self._places), self._orbit)
        self._each_view(partial(cone.project_cone, flat, *geometry, self._heights(), out))
        sinograms = np.empty((len(self._extent.rows), views, self.columns), np.float32)
        self._each_view(partial(cone.by_rows, out, self.obliquity, sinograms))
        return sinograms.astype(images.dtype, copy=False)

    def adjoint(self, sinograms: Array) -> Array:
        return self._smear(sinograms, self.obliquity, self._orbit)

    def back_project(self, sinograms: Array) -> Array:
        """The sum over views of each one's value where a voxel projects to, times the square of
        its magnification. A cone's second factor comes from the rows that a voxel covers."""
        orbit = self._orbit._replace(squared=self._extent is None)
        return self._smear(sinograms, np.ones_like(self.obliquity), orbit, "Back projecting")

    def _smear(self, sinograms: Array, gains: Array, orbit: Orbit, stage: str = "") -> Array:
        slices = len(sinograms if self._extent is None else self._extent.slices)
        images = np.zeros((slices, self.size**2), np.float32)
        if self._extent is None:
            views = np.zeros((*sinograms.shape[:2], self.columns + 2 * SPARE), np.float32)
            np.multiply(sinograms, gains[:, None], out=views[..., SPARE:-SPARE])
            values = np.zeros((slices, len(self._voxels)), np.float32)
            work = partial(back_project_fan, values, *self._places, orbit, views)
            self._each_group(work, slices, stage)
            images[:, self._voxels] = values
        else:
            sums, views = self._by_columns(), np.ascontiguousarray(sinograms, np.float32)
            self._each_view(partial(cone.sum_along_rows, views, gains, sums))
            geometry = (cone.Piles(self._voxels, *self._places), orbit, self._heights())
            work = partial(cone.back_project_cone, images, *geometry, sums)
            self._each_group(work, slices, stage)
        return images.reshape(-1, self.size, self.size).astype(sinograms.dtype, copy=False)

    def _heights(self) -> cone.Heights:
        assert self._extent is not None
        rows, slices, midplane, _ = self._extent
        lowest = (np.array([rows.start, slices.start]) - 0.5 - midplane).astype(np.float32)
        return cone.Heights(lowest[0], lowest[1], len(rows))

    def _by_columns(self) -> Array:
        """Zeros in the cone kernels' layout."""
        assert self._extent is not None
        rows = (len(self._extent.rows) // LANES + 1) * LANES
        return aligned_zeros((len(self.angles), self.columns + 2 * SPARE, rows))

    def _each_view(self, work: Callable[[tuple[int, int]], None]) -> None:
        pool.run(work, pool.split(len(self.angles), len(self._voxels)))

    def _each_group(self, work: Callable[[tuple[int, int]], None], slices: int, stage: str) -> None:
        groups, each = -(-len(self._voxels) // GROUP), GROUP * len(self.angles)
        batch = max(UPDATES_AT_ONCE // (each * slices), 4 * pool.thread_count())
        for start in range(0, groups, batch):
            if stage:
                report_progress(stage, start / groups)
            parts = pool.split(min(batch, groups - start), each)
            pool.run(work, [(start + first, start + stop) for first, stop in parts])


def obliquity(offsets: Array, source: Source, extent: ConeExtent | None) -> Array:
    """(rows, columns): how much longer a ray is than the central one, for columns at those
    ``offsets`` from the centre. A fan has one row."""
    heights = np.zeros(1)
    if extent is not None:
        heights = (np.array(extent.rows) - extent.midplane) * extent.aspect
    across = 0 * offsets if source.curved else offsets
    return np.sqrt(1 + (across**2 + heights[:, None] ** 2) / source.distance**2, dtype=np.float32)


def _disc_by_tiles(size: int, radius: float) -> Array:
    """The flat indices of a disc's pixels, with neighbours together."""
    squares = (np.arange(size) - size // 2) ** 2
    ys, xs = np.nonzero(squares[:, None] + squares <= radius**2)
    order = np.argsort(ys // TILE[0] * size + xs // TILE[1], kind="stable")
    return np.asarray(ys * size + xs, np.int32)[order]
