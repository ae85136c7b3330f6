"""A scan's geometry: from the caller's arguments to binned pixels, and back for the report."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ....core import Arguments
from ....core.sources import Box
from .. import options
from ..preprocessing.paganin import Paganin, check_paganin
from .binning import binned_shape, from_binned, to_binned
from .cone import Cone, ConeDetector, check_cone
from .fan import Fan, check_fan


@dataclass(frozen=True)
class ScanGeometry:
    """A ``center``, ``size`` or ``pad`` of None is estimated."""

    shape: tuple[int, ...]
    """Of the whole sinogram, once binned. Columns and pixels are the binned ones too."""
    center: float | None
    size: int | None
    pad: float | None
    pixel: tuple[float, float]
    fan: Fan | None
    """For a cone, that of its midplane."""
    cone: Cone | None
    detector: ConeDetector | None
    """None for a cone's single sinogram, which is a fan."""
    paganin: Paganin | None
    """As it was given."""
    binning: int

    @classmethod
    def of(cls, arguments: Arguments, shape: tuple[int, ...]) -> "ScanGeometry":
        """``arguments`` may be a report's from before there were cones."""
        fan, cone = check_fan(arguments["fan"]), check_cone(arguments.get("cone"))
        if fan and cone:
            raise ValueError("There is both a fan and a cone. Give only the scanner's own.")
        factor = arguments.get("binning", 1)
        if (binned := binned_shape(shape, factor))[-1] < 2:
            raise ValueError(f"{shape[-1]} columns cannot be binned by {factor}. Bin them less.")
        center = arguments["center"]
        if center is None:
            center = shape[-1] // 2 + (cone.column_offset if cone else 0)
        center = options.check_center(center, shape[-1])
        pixel = options.check_pixel_size(arguments["pixel_size"])
        phase, detector = check_paganin(arguments.get("paganin"), pixel), None
        if cone and len(shape) == 3:
            distance = cone.source_to_detector / (factor * pixel[1])
            midplane = to_binned(shape[1] // 2 + cone.row_offset, min(factor, shape[1]))
            aspect = pixel[0] / pixel[1]
            detector = ConeDetector(distance, (binned[1], binned[2]), midplane, aspect, cone.tilt)
        if center is not None:
            center = float(np.clip(to_binned(center, factor), 0, binned[-1] - 1))
        size = options.check_size(arguments["size"], binned[-1])
        pad, pixel = options.check_pad(arguments["pad"]), (factor * pixel[0], factor * pixel[1])
        fan = cone.fan if cone else fan
        return cls(binned, center, size, pad, pixel, fan, cone, detector, phase, factor)

    @property
    def stated_center(self) -> float:
        """For when the views cannot tell."""
        offset = self.cone.column_offset / self.binning if self.cone else 0
        return float(np.clip(self.shape[-1] // 2 + offset, 0, self.shape[-1] - 1))

    @property
    def phase_filter(self) -> Paganin | None:
        """For binned pixels. A cone shortens both the distance and the pixels by its magnification
        (the Fresnel scaling theorem)."""
        if self.paganin is None:
            return None
        scale = self.binning / math.sqrt(self.cone.fan.magnification if self.cone else 1)
        return replace(self.paganin, pixel_size=scale * self.paganin.pixel_size)

    @property
    def row_margin(self) -> int:
        """How many rows away the steps before reconstruction reach."""
        phase = self.phase_filter
        tilt = self.detector.tilt_margin if self.detector else 0
        return tilt + (phase.overlap(self.pixel) if phase else 0)

    def rows_seeing(self, slices: range) -> range:
        if self.detector is None:
            return slices
        assert self.size
        return self.detector.rows_seeing(slices, self.size // 2)

    def as_arguments(self, center: float, reverse: bool) -> Arguments:
        """With what was found, and in the detector's own pixels."""
        factor = self.binning
        return {
            "center": from_binned(center, factor),
            "pixel_size": [length / factor for length in self.pixel],
            "fan": None if self.cone or not self.fan else asdict(self.fan),
            "cone": self.cone and asdict(replace(self.cone, reverse=reverse)),
            "paganin": self.paganin and asdict(self.paganin),
        }


class Slab(NamedTuple):
    """A tile's slices, the rows that it is made from, and those that are read for them."""

    slices: range
    rows: range
    rows_read: range

    @classmethod
    def of(cls, box: Box, geometry: ScanGeometry) -> "Slab":
        """A fourth entry of the ``box`` is a band of rows."""
        slices, *band = (range(part.start, part.stop) for part in box[::3])
        rows = band[0] if band else geometry.rows_seeing(slices)
        margin = geometry.row_margin if geometry.detector else 0
        read = range(max(rows.start - margin, 0), min(rows.stop + margin, geometry.shape[1]))
        return cls(slices, rows, read)


def voxel_size(arguments: Mapping[str, Any]) -> list[float]:
    """The result's, along z, y and x. Its ``pixel_size`` is a height and a width."""
    beam = arguments.get("cone") or arguments["fan"]
    shrink = beam["source_to_axis"] / (beam["source_to_detector"] or 1) if beam else 1
    return [arguments["binning"] * shrink * arguments["pixel_size"][axis] for axis in (0, 1, 1)]
