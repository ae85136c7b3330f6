"""Where the XY, XZ and YZ views lie, and which places they show."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QPointF, QRectF, QSizeF

from ...core import Array

GAP, CAPTION, LEAST_SIDE = 4, 22, 48  # pixels
DEPTH_SHARE = 0.3  # of a block's shorter side, which zooming may give to the views along z
AXES = {0: (1, 2), 1: (0, 2), 2: (1, 0)}  # down and across, by the normal


class Pane(NamedTuple):
    rect: QRectF
    normal: int
    block: int


@dataclass(frozen=True)
class Layout:
    """A block is the views of one layer. Places are along z, y and x."""

    panes: list[Pane]
    blocks: list[QRectF]
    """Each with the room for its caption."""
    window: Array
    """(2, 3): the first and the last place on show."""
    pixel: float
    """The screen's, in the places' unit."""
    is_fitted: bool

    @classmethod
    def of(
        cls, room: QSizeF, extent: Array, has_depth: bool, count: int, pixel: float, centre: Array
    ) -> "Layout":
        """The views are no larger than the ``extent`` needs, and never look beyond it. The blocks
        lie beside or above one another, whichever shows them larger."""
        sizes = np.ptp(extent, axis=0) * (has_depth, 1, 1)
        least = np.multiply((has_depth, 1, 1), LEAST_SIDE)
        margins = np.array([CAPTION, 0]) + GAP * has_depth

        def sides_in(grid: Array) -> Array:
            whole = np.array([room.height(), room.width()]) + GAP
            return np.asarray(np.maximum(whole / grid - 3 * GAP - margins, 2 * LEAST_SIDE))

        def fitting(grid: Array) -> float:
            sides = sides_in(grid)
            return float(max(*(sizes[1:] + sizes[0]) / sides, *sizes[1:] / (sides - least[0])))

        beside, above = np.array([1, count]), np.array([count, 1])
        grid = above if 1.15 * fitting(above) < fitting(beside) else beside
        sides, fitted = sides_in(grid), fitting(grid)
        pixel = min(pixel, fitted)
        needed = np.maximum(sizes / pixel, least)
        depth = min(needed[0], max(sizes[0] / fitted, DEPTH_SHARE * sides.min(), least[0]))
        lengths = np.minimum(needed, [depth, *(sides - depth)])
        z, y, x = np.rint(lengths).tolist()

        height, width = np.array([y, x]) + z + margins
        step = np.array([height, width]) + 3 * GAP
        first = ([room.height(), room.width()] - step * grid + 3 * GAP) // 2
        panes, blocks = [], []
        for block in range(count):
            top, left = (first + block * step * (grid > 1)).tolist()
            blocks.append(QRectF(left, top, width, height))
            top += CAPTION
            rects = [(left, top, x, y), (left, top + y + GAP, x, z), (left + x + GAP, top, z, y)]
            panes += [Pane(QRectF(*rects[n]), n, block) for n in range(3 if has_depth else 1)]
        half, middle = lengths * pixel / 2, extent.mean(axis=0)
        play = np.maximum(sizes / 2 - half, 0)
        centre = np.clip(centre, middle - play, middle + play)
        return cls(panes, blocks, np.array([centre - half, centre + half]), pixel, pixel == fitted)

    @property
    def centre(self) -> Array:
        return np.asarray(self.window.mean(axis=0))

    @property
    def bounds(self) -> QRectF:
        return self.blocks[0].united(self.blocks[-1])

    def pane_at(self, point: QPointF) -> Pane | None:
        return next((each for each in self.panes if each.rect.contains(point)), None)

    def place_at(self, pane: Pane, point: QPointF, crosshair: Array) -> Array:
        place, offset, axes = crosshair.copy(), point - pane.rect.center(), list(AXES[pane.normal])
        place[axes] = self.centre[axes] + self.pixel * np.array([offset.y(), offset.x()])
        return place

    def point_of(self, pane: Pane, place: Array) -> QPointF:
        down, across = ((place - self.centre) / self.pixel)[list(AXES[pane.normal])]
        return pane.rect.center() + QPointF(across, down)
