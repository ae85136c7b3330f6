"""Signs that a scan is not what it was taken for."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ...core import Array
from .geometry.scan_geometry import ScanGeometry
from .methods.fbp import Fbp
from .preprocessing.preparation import PreparedScan
from .scan import arc_of, covers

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
    "The sample is wider than the detector, so levels are approximate, and so is an automatic "
    "centre: check it with a sweep."
)
NO_CENTER = (
    "The centre cannot be told from these views, so the detector's middle is used. Check it with a "
    "sweep."
)
REVERSED = (
    "The sample seems to turn the other way, which blurs the image away from its middle. Negate "
    "the angles."
)
WIDEST_RADIANS = 8 * np.pi + 1  # four turns
INCONSISTENT = 0.1  # of the views' RMS


def angle_warnings(degrees: Array) -> Iterator[str]:
    if (span := np.ptp(degrees)) < WIDEST_RADIANS:
        yield (
            f"The angles span only {span:.3g}°. If they are radians, say so (--radians, or 'In "
            "radians' in the widget), or multiply them by 180/π."
        )


def geometry_warnings(setup: PreparedScan, geometry: ScanGeometry) -> Iterator[str]:
    if setup.center_is_a_guess:
        yield NO_CENTER
    if geometry.pad is None and setup.field.pad:
        yield WIDE
    if setup.should_be_reversed:
        yield REVERSED
    if setup.needed_span:
        yield (
            f"The angles span {arc_of(setup.scan.angles).span:.0f}°, but this beam needs "
            f"{setup.needed_span:.0f}°. Edges that no ray runs along are smeared, most of all by "
            "FBP."
        )


def scan_warnings(setup: PreparedScan, has_misfit: bool) -> Iterator[str]:
    """Unless the method ``has_misfit`` of its own, one row is tried."""
    scan, field = setup.scan.sample(1), setup.field.row_by_row
    if cone := setup.field.cone:
        scan = setup.scan.rows(np.abs(np.array(cone.rows) - cone.detector.midplane).argsort()[:1])
    smooth = ndimage.uniform_filter(setup.scan.sample().lines, (1, 5, 9))
    if -smooth[smooth < 0].sum() > 2 * smooth[smooth > 0].sum():
        yield f"The image is mostly negative. {CAUSES}"
    # Otherwise FBP's own image would not fit its views.
    is_complete = not (field.pad or setup.needed_span) and covers(scan.angles, 180)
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
