"""A measured point spread function: the mean of the single beads in an image."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..core import Array, inputs, report_progress
from ..estimation import sampling
from .preparation import find_centre, remove_offset

MOST_CANDIDATES, MOST_BEADS = 2000, 100
BACKGROUND_SCALE = 51  # pixels; anything wider is not a bead
BOX_RADIUS = 3  # in widths at half maximum
LOBE_LEVEL = 0.35  # A neighbouring peak below this share of a bead is one of its rings or lobes.
BRIGHTNESS_RANGE = (0.6, 1.5)  # of the median bead's; beyond it lie dust and clumps


def psf_from_beads(image: ArrayLike) -> tuple[Array, int]:
    """The PSF, which sums to 1, and how many beads it is the mean of."""
    report_progress("Finding beads")
    source = inputs.check_image(image, "image")
    light = source.values.astype(np.float32)
    light -= np.median(sampling.spread(light, 1 << 16))
    smooth = ndimage.gaussian_filter(light, 1.0)
    smooth -= ndimage.grey_opening(smooth, (1, BACKGROUND_SCALE, BACKGROUND_SCALE)[-light.ndim :])
    smooth -= np.median(sampling.spread(smooth, 1 << 16))
    peaks = _peaks(smooth)
    widths = np.median([_widths(smooth, peak) for peak in peaks[:20]], axis=0)

    heights = smooth[tuple(peaks.T)]
    near = (np.abs(peaks[:, None] - peaks) <= (BOX_RADIUS + 1) * widths).all(axis=2)
    alone = (near & (heights > LOBE_LEVEL * heights[:, None])).sum(axis=1) == 1
    peaks, heights = peaks[alone], heights[alone]
    if len(peaks):
        ratios = heights / np.quantile(heights, 0.5, method="lower")
        peaks = peaks[(BRIGHTNESS_RANGE[0] < ratios) & (ratios < BRIGHTNESS_RANGE[1])]
    if not len(peaks):
        raise ValueError(
            "No bead stands clear of the others. Use a sparser slide, or crop to a single bead."
        )

    room = np.minimum(peaks, np.subtract(light.shape, 1) - peaks)
    usual_room = np.quantile(room, 0.5, axis=0, method="lower")
    radii = np.minimum(BOX_RADIUS * widths, usual_room).astype(int)
    usable = peaks[(room >= radii).all(axis=1)][:MOST_BEADS]
    boxes = [tuple(map(slice, peak - radii, peak + radii + 1)) for peak in usable]
    boxes = [box for box in boxes if np.sum(source.values[box] == source.highest) < 4]
    if not boxes or (radii < widths / 2)[np.greater(light.shape, 1)].any():
        raise ValueError(
            "The beads are saturated, or cut off by the image's border. Record them with less "
            "light, and with room on all sides."
        )
    psf = np.zeros(2 * radii + 1)
    for index, box in enumerate(boxes):
        report_progress("Averaging beads", index / len(boxes))
        psf += ndimage.shift(light[box], radii - find_centre(smooth[box]), mode="nearest")
    psf = np.maximum(remove_offset(_level(psf)), 0)
    return psf / psf.sum(), len(boxes)


def _level(psf: Array) -> Array:
    """Take off the slope of an uneven background, as opposite sides show it."""
    for axis in (-2, -1):
        rise = np.median(psf.take(-1, axis) - psf.take(0, axis))
        psf = psf - rise * np.linspace(-0.5, 0.5, psf.shape[axis]).reshape(-1, *[1] * (-1 - axis))
    return psf


def _peaks(smooth: Array) -> Array:
    """The positions, (peak, axis), of what stands out from the noise, brightest first."""
    some = sampling.spread(smooth, 1 << 16)
    noise = float(np.median(some) - np.quantile(some, 0.16))
    bright = smooth > max(8 * noise, 0.1 * float(smooth.max()))
    tops, count = ndimage.label(bright & (smooth == ndimage.maximum_filter(smooth, 5)))
    if not count:
        raise ValueError(
            "No bead stands out from the noise. Choose an image of sparse, bright beads on a dark "
            "background."
        )
    peaks = np.array([[side.start for side in box] for box in ndimage.find_objects(tops)])
    return np.asarray(peaks[np.argsort(-smooth[tuple(peaks.T)])[:MOST_CANDIDATES]])


def _widths(smooth: Array, peak: Array) -> list[int]:
    """The full width at half maximum along each axis, in voxels."""
    widths = []
    for axis, at in enumerate(peak):
        line = smooth[(*peak[:axis], slice(None), *peak[axis + 1 :])]
        runs, _ = ndimage.label(line > line[at] / 2)
        widths.append(int(np.sum(runs == runs[at])))
    return widths
