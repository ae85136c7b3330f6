"""Where the axis is, and how large a field the detector's rays pass through."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from ....core import Array
from ....operators.divergent import NEAREST, ConeExtent, DivergentProjector, Source
from ....operators.projector import Projector
from ..scan import CUT_OFF, Scan, covers
from .cone import ConeSlab

LEAST_PAD, MOST_PAD = 0.1, 0.5
HALF_ACQUISITION = 1.2  # detector widths


@dataclass(frozen=True)
class FieldOfView:
    center: float
    columns: int
    size: int
    """Of the result."""
    pad: float
    """How far the object may reach beyond either end of the detector, in detector widths."""
    source: Source | None = None
    """None for parallel rays."""
    cone: ConeSlab | None = None

    @property
    def row_by_row(self) -> "FieldOfView":
        """With each row of a cone taken for a fan, which will do for estimates."""
        return replace(self, cone=None)

    @property
    def extent(self) -> ConeExtent | None:
        return self.cone.extent if self.cone else None

    def projector(self, angles: Array, size: int) -> Projector | DivergentProjector:
        geometry = (angles, self.columns, self.center, size)
        if self.source is None:
            return Projector(*geometry)
        return DivergentProjector(*geometry, self.source, self.extent)

    def shadow(self, radius: float) -> float:
        """The half width of a disc's, in columns."""
        if self.source is None:
            return radius
        angle = math.asin(min(radius / self.source.distance, NEAREST))
        return self.source.distance * (angle if self.source.curved else math.tan(angle))

    @property
    def reach(self) -> float:
        """From the axis to the farther end of the detector."""
        return max(self.center, self.columns - 1 - self.center)

    @property
    def solved_size(self) -> int:
        """Of an image that holds all that any ray passes through, as an iterative fit needs."""
        radius = math.ceil(self.reach + self.pad * self.columns)
        return self.size if radius <= self.size // 2 else 2 * radius + 1

    def crop(self, images: Array, gain: float, dtype: DTypeLike) -> Array:
        """The result's part of solved images, with zeros outside its disc, and where a cone does
        not show a voxel from every side."""
        first = images.shape[-1] // 2 - self.size // 2
        offsets = np.arange(self.size) - self.size // 2
        kept = slice(first, first + self.size)
        radii = np.full(len(images), self.size // 2)
        if cone := self.cone:
            images = images[cone.wanted[0] - cone.solved[0] :][: len(cone.wanted)]
            # The outermost ray passes the axis at this distance.
            reach = self.reach + 0.5 + self.pad * self.columns
            widest = min(self.size // 2, reach / math.hypot(1, reach / cone.detector.distance))
            radii = np.minimum(cone.detector.seen_radii(cone.wanted), widest)
        result = np.multiply(images[:, kept, kept], gain, dtype=dtype)
        squares = offsets**2 + offsets[:, None] ** 2
        for image, radius in zip(result, radii, strict=True):
            image[squares > radius * abs(radius)] = 0
        return np.asarray(result)


def is_offset(scan: Scan, center: float) -> bool:
    """Whether a full turn sees, through an off-centre axis, more than either half of it does."""
    return abs(2 * center - (scan.lines.shape[-1] - 1)) > 4 and covers(scan.angles, 360)


def whole_field(scan: Scan, center: float) -> int | None:
    """The width that a half acquisition sees. None for a scan whose axis is about in the middle."""
    columns = scan.lines.shape[-1]
    width = 2 * math.ceil(max(center, columns - 1 - center))
    return width if width > HALF_ACQUISITION * columns and is_offset(scan, center) else None


def needed_pad(scan: Scan, center: float) -> float:
    """Enough for an even cylinder whose views would end as high as these do."""
    columns, levels = scan.lines.shape[-1], scan.edge_levels
    level = levels[int(2 * center < columns)] if is_offset(scan, center) else max(levels)
    if level <= CUT_OFF:
        return 0.0
    radius = 0.55 / math.sqrt(1 - min(level, 0.99) ** 2)
    return round(min(max(radius - 0.5, LEAST_PAD), MOST_PAD), 2)
