"""A measured point spread function: the mean of the single beads in an image."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage, special

from ..core import Array, inputs, report_progress
from ..estimation import sampling
from .preparation import find_centre, remove_offset

MOST_CANDIDATES, MOST_BEADS = 2000, 100
BACKGROUND_SCALE = 51  # pixels; anything wider is not a bead
BOX_RADIUS, LEAST_APART = 3, 3  # in widths at half maximum
LOBE_LEVEL = 0.35  # A neighbouring peak below this share of a bead is one of its rings or lobes.
BRIGHTNESS_RANGE = (0.5, 1.7)  # of the median bead's; beyond it lie dust and clumps
SHARPENING_STEPS = 30


class Beads(NamedTuple):
    light: Array
    """The image less its median,"""
    smooth: Array
    """and that less its noise and its uneven background."""
    widths: Array
    """A typical bead's at half maximum, in voxels."""
    places: Array
    """(beads, axes), brightest first."""
    faults: list[str]
    """Why each is left out. It is empty for one that is fit to use."""


def find_beads(image: ArrayLike) -> Beads:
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
    apart = np.linalg.norm((peaks[:, None] - peaks) / widths, axis=2)
    brighter = np.tri(len(peaks), k=-1, dtype=bool)
    is_lobe = (apart <= BOX_RADIUS + 1) & (heights[:, None] < LOBE_LEVEL * heights)
    kept = ~np.any(brighter & (is_lobe | (apart < 0.7)), axis=1)
    peaks, heights, apart = peaks[kept], heights[kept], apart[np.ix_(kept, kept)]

    crowded = np.sum(apart < LEAST_APART, axis=1) > 1
    lone = heights if crowded.all() else heights[~crowded]
    ratios = heights / np.quantile(lone, 0.5, method="lower")
    is_long, reach = np.greater(light.shape, 1), widths.astype(int)
    room = np.minimum(peaks, np.subtract(light.shape, 1) - peaks)[:, is_long]
    cores = (tuple(map(slice, np.maximum(p - reach, 0), p + reach + 1)) for p in peaks)
    tests = {
        "saturated": [np.sum(source.values[core] == source.highest) >= 4 for core in cores],
        "cut off by the border": np.any(room < widths[is_long] * 0.75, axis=1),
        "too close to another": crowded,
        "too bright, so perhaps a clump": ratios > BRIGHTNESS_RANGE[1],
        "too dim": ratios < BRIGHTNESS_RANGE[0],
    }
    faults = np.select(list(map(np.asarray, tests.values())), list(tests), "").tolist()
    for index in np.flatnonzero(np.equal(faults, ""))[MOST_BEADS:]:
        faults[index] = f"beyond the brightest {MOST_BEADS}"
    return Beads(light, smooth, widths, peaks, faults)


def in_depth(beads: Beads, places: Array) -> Array:
    """From places along the last two axes, those where each is brightest along the first."""
    if beads.smooth.ndim == 2:
        return places
    return np.column_stack([beads.smooth[:, *places.T].argmax(axis=0), places])


def mean_of(beads: Beads, places: Array) -> Array:
    """The PSF, which sums to 1. Each bead counts only within the image, and where it is nearer than
    any other."""
    light, widths = beads.light, beads.widths
    if not len(places):
        faults = " or ".join(dict.fromkeys(beads.faults))
        raise ValueError(f"Every bead is {faults}. Record a sparser slide, with no saturation.")
    room = np.maximum(places, np.subtract(light.shape, 1) - places).max(axis=0)
    nearer = np.minimum(places, np.subtract(light.shape, 1) - places).max(axis=0)
    radii = np.minimum(BOX_RADIUS * widths, np.maximum(nearer, np.minimum(room, 1))).astype(int)
    total, weight = np.zeros((2, *(2 * radii + 1)))
    steps = np.moveaxis(np.indices(total.shape), 0, -1) - radii
    for index, place in enumerate(places):
        report_progress("Averaging beads", index / len(places))
        at = np.clip(place + steps, 0, np.subtract(light.shape, 1))
        own = np.all(at == place + steps, axis=-1)
        others = (beads.places - place) / widths
        far = np.linalg.norm(others, axis=1)
        for other in others[(far > 1) & (far < 4 * BOX_RADIUS)]:
            own &= steps / widths @ other < other @ other / 2
        values, smooth = (each[*np.moveaxis(at, -1, 0)] for each in (light, beads.smooth))
        shift = radii - find_centre(smooth * own)
        share = ndimage.shift(np.float32(own), shift, order=1, mode="nearest")
        total += share * ndimage.shift(values, shift, mode="nearest")
        weight += share * smooth[*radii]
    if not weight[*radii] > 0:
        raise ValueError("No light stands out at the chosen beads. Put the points on beads.")
    psf = np.divide(total, weight, out=np.zeros_like(total), where=weight > 0.01 * weight.max())
    psf = np.maximum(remove_offset(_level(psf)), 0)
    return np.asarray(psf / psf.sum())


def less_the_bead(psf: Array, diameter: ArrayLike) -> Array:
    """The image of a point, from that of a solid ball of that ``diameter`` in voxels along each
    axis, by Richardson and Lucy's iteration."""
    radii = np.divide(diameter, 2)
    if np.any(2 * radii > widths_of(psf)):
        raise ValueError(
            "The beads' diameter is more than the width of their image. Check it and the voxel "
            "size, or use smaller beads."
        )
    lengths = np.add(psf.shape, 2 * np.ceil(radii).astype(int))
    waves = (2 * np.pi * radius * fft.fftfreq(n) for radius, n in zip(radii, lengths, strict=True))
    phases = np.sqrt(sum(np.ix_(*map(np.square, waves)))) + 1e-6
    ball = 3 * special.spherical_jn(1, phases) / phases  # its Fourier transform

    def blurred(image: Array) -> Array:
        return np.asarray(fft.ifftn(fft.fftn(image, lengths) * ball).real[*map(slice, psf.shape)])

    sharp = psf.copy()
    for _ in range(SHARPENING_STEPS):
        floor = 1e-3 * psf.max()  # The transform's ripples would upset the darkest voxels.
        sharp *= np.maximum(blurred((psf + floor) / (np.maximum(blurred(sharp), 0) + floor)), 0)
    return np.asarray(sharp / sharp.sum())


def widths_of(psf: Array) -> Array:
    """At half maximum along each axis through its peak, in voxels."""
    peak, widths = list(map(int, np.unravel_index(np.argmax(psf), psf.shape))), []
    for axis, length in enumerate(psf.shape):
        line = np.moveaxis(psf, axis, -1)[tuple(np.delete(peak, axis))]
        fine = ndimage.map_coordinates(line, [np.arange(0, length - 0.99, 0.02)], mode="nearest")
        runs, _ = ndimage.label(fine > fine.max() / 2)
        widths.append(0.02 * np.sum(runs == runs[fine.argmax()]) if length > 1 else math.inf)
    return np.array(widths)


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
