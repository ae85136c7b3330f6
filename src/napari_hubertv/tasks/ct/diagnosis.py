"""Signs that a scan is not what it was taken for."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ...core import Array
from .geometry.center import find_center
from .geometry.consistency import fan_displacement
from .geometry.scan_geometry import ScanGeometry
from .methods.fbp import Fbp
from .preprocessing.open_beam import Likeness
from .preprocessing.preparation import PreparedScan
from .scan import CUT_OFF, Scan, arc_of, covers, gaps, view_shares

CAUSES = (
    "Check, in this order: the flats and darks, whether the data are counts or line integrals, the "
    "angles, the centre and the axis order."
)
POOR_FIT = f"The fit is far worse than the noise explains. {CAUSES} Or the strength is too high."
COUNTS = (
    "The data look like raw counts or transmission, but were taken for line integrals, so the "
    "image may be inverted. Give flats, or flats='auto'."
)
WIDE = (
    "The sample is wider than the detector, or the flats do not match the beam. So levels are "
    "approximate, and so is an automatic centre: check it with a sweep."
)
UNLESS_COUNTS = " The data were taken for line integrals. If they are not, give flats."
NO_AIR = (
    "No even air is in view, so it is a guess that the data are transmission. If the image is "
    "inverted, they are line integrals: give flats=None (--flats none, or an Open beam of 0)."
)
NO_CENTER = (
    "The centre cannot be told from these views, so the detector's middle is used, with any "
    "stated offset. Check it with a sweep."
)
REVERSED = (
    "The sample seems to turn the other way, which blurs the image away from its middle. Negate "
    "the angles."
)
RADIANS = (
    "The views fit their angles as radians and not as degrees, so they were taken for radians."
)
FAN = (
    "The views fit a fan or a cone much better than the parallel beam that they were taken for, "
    "which distorts the image away from its middle. Give the beam's distances. If it was "
    "parallel, the angles are off or the sample moved."
)
WIDEST_RADIANS = 8 * np.pi + 1  # four turns
OFF_CENTER = 2  # columns
INCONSISTENT = 0.1  # of the views' RMS


def angle_warnings(degrees: Array) -> Iterator[str]:
    if (span := np.ptp(degrees)) < WIDEST_RADIANS:
        yield (
            f"The angles span only {span:.3g}°. If they are radians, say so (--radians, or 'In "
            "radians' in the widget), or multiply them by 180/π."
        )


def kind_warnings(
    setup: PreparedScan, geometry: ScanGeometry, counts: Likeness, flats: object
) -> Iterator[str]:
    """Counts that are taken for line integrals also seem to be cut off."""
    may_be_counts = flats is None and counts.is_possible
    if may_be_counts and (counts.is_clear or setup.air_level):
        yield COUNTS
    elif geometry.pad is None and setup.field.pad:
        yield WIDE + UNLESS_COUNTS * may_be_counts
    if flats is not None and counts.is_likely and not counts.is_clear:
        yield NO_AIR


def geometry_warnings(setup: PreparedScan, geometry: ScanGeometry) -> Iterator[str]:
    if setup.center_is_a_guess:
        yield NO_CENTER
    if setup.should_be_reversed:
        yield REVERSED
    if setup.needed_span:
        yield _short_arc(setup.scan.angles, setup.needed_span, geometry.fan is None)
    elif not geometry.fan and max(setup.scan.edge_levels) <= CUT_OFF:
        yield from [FAN] * (fan_displacement(setup.scan, setup.center) > 1)


def _short_arc(angles: Array, needed: float, is_parallel: bool) -> str:
    span = 180 - gaps(angles, 180)[2].max() if is_parallel else arc_of(angles).span
    unchecked = " So short an arc cannot show whether the beam was parallel: give any fan or cone."
    return (
        f"The angles span {span:.0f}°, but this beam needs {needed:.0f}°. Edges that no ray runs "
        f"along are smeared, most of all by FBP.{unchecked * is_parallel}"
    )


def center_warnings(setup: PreparedScan, geometry: ScanGeometry) -> Iterator[str]:
    """For a centre that was neither given nor sought."""
    field, scan = setup.field, _central_rows(setup, 4)
    is_cut_off = field.pad and not covers(scan.angles, 360)
    if is_cut_off or setup.needed_span or min(scan.lines.shape[1:]) < 32:
        return  # The views could not be trusted to tell.
    fan = geometry.fan if field.source else None
    found = fan.find_center(scan, geometry.pixel[1]) if fan else find_center(scan)
    if found is None or (field.pad and not _is_symmetric(scan, found)):
        return
    if abs(offset := found - field.center) > OFF_CENTER:
        yield (
            f"The views put the axis about {abs(offset) * geometry.binning:.0f} columns from the "
            "default centre, which doubles edges. Give center='auto'."
        )


def _is_symmetric(scan: Scan, center: float) -> bool:
    """The mean view of a full turn is symmetric about the axis, however much of it is cut off.
    Whether it is so about ``center``, and has enough structure there for that to be no chance."""
    profile = view_shares(scan.angles, 360) @ scan.lines.mean(axis=0, dtype=float)
    columns = np.arange(len(profile))
    offsets = columns[: int(min(center, columns[-1] - center)) + 1]
    left, right = (np.interp(center + side * offsets, columns, profile) for side in (-1, 1))
    roughness = np.median(np.abs(np.diff(profile, 2)))  # from noise and stripes
    return bool(np.std(left + right) > 2 * max(np.std(left - right), roughness))


def _central_rows(setup: PreparedScan, count: int) -> Scan:
    if cone := setup.field.cone:
        distances = np.abs(np.array(cone.rows) - cone.detector.midplane)
        return setup.scan.rows(setup.scan.nearest(distances, count))
    return setup.scan.sample(count)


def scan_warnings(setup: PreparedScan, has_misfit: bool) -> Iterator[str]:
    """Unless the method ``has_misfit`` of its own, one row is tried."""
    scan, field = setup.scan.sample(1), setup.field.row_by_row
    if cone := setup.field.cone:
        scan = setup.scan.rows(np.abs(np.array(cone.rows) - cone.detector.midplane).argsort()[:1])
    smooth = ndimage.uniform_filter(setup.scan.sample().lines, (1, 5, 9))
    if -smooth[smooth < 0].sum() > 2 * smooth[smooth > 0].sum():
        yield f"The image is mostly negative. {CAUSES}"
    # Otherwise FBP's own image would not fit its views.
    is_complete = not (field.pad or setup.needed_span)
    if has_misfit or not (is_complete and 3 * len(scan.angles) > field.columns >= 32):
        return
    image = Fbp(scan, field, "ramp", field.solved_size)(scan.lines)
    misfit = scan.lines - field.projector(scan.angles, field.solved_size).forward(image)
    misfit = ndimage.gaussian_filter1d(misfit, 2, output=float)
    noise = setup.noise.effective_sigma / np.sqrt(scan.typical_weight)
    if np.sqrt(np.mean(misfit**2)) > max(
        3 * noise,
        INCONSISTENT * np.sqrt(np.mean(np.square(setup.scan.sample(1).lines, dtype=float))),
    ):
        yield f"The views do not fit any one image. {CAUSES}"
