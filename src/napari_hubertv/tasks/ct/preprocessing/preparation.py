"""Fix a scan's geometry, so that every method starts from the same views."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....core import Array, report_progress
from ..geometry.center import find_center
from ..geometry.cone import ConeSlab
from ..geometry.field_of_view import FieldOfView, needed_pad, whole_field
from ..geometry.scan_geometry import ScanGeometry, Slab
from ..geometry.tilt import untilt
from ..noise import SinogramNoise, estimate_noise
from ..scan import ROWS, Scan, arc_of, covers
from .air_level import air_level
from .stripes import subtract_stripes

# Rebinning blends neighbouring views. From so many in a turn for each column, that costs nothing.
DENSE = 0.75


@dataclass(frozen=True)
class PreparedScan:
    """Views about a known axis, and the way from a solved image to the result."""

    scan: Scan
    field: FieldOfView
    noise: SinogramNoise
    center: float
    """On the real detector. The field's may be on a rebinned one."""
    voxel: tuple[float, float]
    """The result's height and width."""
    stacked: bool
    dtype: np.dtype[Any]
    center_is_a_guess: bool
    reversed: bool
    """Whether the angles were negated."""
    should_be_reversed: bool
    needed_span: float | None
    """In degrees, if the views fall short of it."""
    air_level: float

    def render(self, images: Array, gain: float = 1.0) -> Array:
        """The result, from solved images in units of ``gain`` for each pixel's length."""
        result = self.field.crop(images, gain / self.voxel[1], self.dtype)
        return result if self.stacked else result[0]


def prepare_scan(
    scan: Scan,
    geometry: ScanGeometry,
    method: str,
    remove_stripes: bool,
    sample_rows: Array | None = None,
    slab: Slab | None = None,
    noise: SinogramNoise | None = None,
    level: float | None = None,
) -> PreparedScan:
    """The scan is the whole, its ``sample_rows``, or what was read for a ``slab`` of a cone. The
    ``noise`` and the air's ``level`` are measured unless they are given."""
    pixel, fan, detector = geometry.pixel, geometry.fan, geometry.detector
    columns, is_scattered = scan.lines.shape[-1], sample_rows is not None and slab is None
    rows = np.arange(len(scan.lines)) if sample_rows is None else sample_rows
    rows = np.array(slab.rows_read) if slab else rows
    reverse = geometry.cone.reverse if geometry.cone else False
    if reverse is True:
        scan = replace(scan, angles=-scan.angles)
    if level is None:
        level = 0.0 if geometry.pad else air_level(scan)
    if level:
        scan = replace(scan, lines=np.subtract(scan.lines, level, out=scan.lines))

    center, guessed, should_reverse = geometry.center, False, False
    if center is None or (fan and noise is None):
        sample = _central_rows(scan, rows, geometry, remove_stripes)
        if center is None:
            report_progress("Finding the centre")
            found = fan.find_center(sample, pixel[1]) if fan else find_center(sample)
            center, guessed = (geometry.stated_center, True) if found is None else (found, False)
        should_reverse = bool(fan and fan.turns_other_way(sample, center, pixel[1]))
    if reverse == "auto" and should_reverse:
        scan, reverse, should_reverse = replace(scan, angles=-scan.angles), True, False

    if remove_stripes:
        subtract_stripes(scan.lines, center)
    unfiltered = estimate_noise(scan) if noise is None else noise  # Filtering would hide some.
    # The coarse noise passes whole and the fine hardly at all. This lies between the two.
    left = phase.retrieve(scan.lines, pixel) ** 0.25 if (phase := geometry.phase_filter) else 1
    if noise is None:
        noise = SinogramNoise(left * unfiltered.sigma, left * unfiltered.effective_sigma)

    axis, voxel, source, cone = center, pixel, None, None
    needed = None if covers(scan.angles, 180) or len(scan.angles) < 3 else 180.0
    if detector and detector.tilt:
        scan = untilt(scan, rows, detector, is_scattered)
    if detector and not is_scattered:
        kept = slab.rows if slab else detector.usable_rows
        wanted = slab.slices if slab else range(len(rows))
        scan = scan.rows(slice(kept.start - rows[0], kept.stop - rows[0]))
        cone = ConeSlab(detector, kept, wanted, wanted)
    if fan:
        voxel = (pixel[0] / fan.magnification, pixel[1] / fan.magnification)
        needed = _needed_span(scan.angles, fan.ends(columns, center, pixel[1]))
        is_dense = 360 / arc_of(scan.angles).step >= DENSE * columns
        if not (detector or needed) and (method == "fbp" or is_dense):
            scan, axis = fan.rebin(scan, center, pixel[1])
        else:
            source = fan.source(pixel[1])
    size = geometry.size or whole_field(scan, axis) or columns
    pad = needed_pad(scan, axis) if geometry.pad is None and not level else geometry.pad or 0.0
    field = FieldOfView(axis, scan.lines.shape[-1], size, pad, source, cone)
    if cone and method != "fbp":
        sigma = noise.effective_sigma / np.sqrt(scan.typical_weight)
        field = replace(field, cone=cone.with_all_crossed(scan, field.solved_size // 2, sigma))
    stacked = len(geometry.shape) == 3
    findings = (guessed, reverse is True, should_reverse, needed, level)
    return PreparedScan(scan, field, noise, center, voxel, stacked, scan.lines.dtype, *findings)


def _central_rows(scan: Scan, rows: Array, geometry: ScanGeometry, remove_stripes: bool) -> Scan:
    """A few, in which opposite views are mirror images: for a cone, those nearest its midplane."""
    if detector := geometry.detector:
        chosen = scan.nearest(np.abs(rows - detector.midplane), ROWS)
    else:
        chosen = scan.spread(ROWS)
    sample = scan.rows(chosen)
    if remove_stripes:
        subtract_stripes(sample.lines, None)
    if detector and detector.tilt:
        return untilt(sample, rows[chosen], detector, sideways_only=True)
    return sample


def _needed_span(angles: Array, fan_ends: Array) -> float | None:
    """None if every line through the field was measured."""
    needed, arc = 180 + float(np.degrees(np.ptp(fan_ends))), arc_of(angles)
    return None if covers(angles, 360) or arc.span + 2 * arc.step >= needed else needed
