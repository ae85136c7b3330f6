"""From a point spread function as people have it to a centred kernel that sums to 1."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from scipy import ndimage

from ..core import Array

CENTRE_LEVEL = 0.25  # The centre is the centroid of what rises above this share of the peak.
NEGLIGIBLE_SHIFT = 0.05  # voxels
NEGLIGIBLE_TAIL = 1e-4  # of the sum, along each axis


def prepare_psf(psf: Array, lengths: Sequence[int], steps: Sequence[float]) -> Array:
    """A kernel of odd lengths for an image of ``lengths``, whose voxel is ``steps`` of the PSF's.

    Where the image has length 1, that is the PSF's slice through its centre.
    """
    psf = remove_offset(_unwrap(psf))
    for axis, centre in enumerate(find_centre(psf)):
        psf = _resample(psf, axis, centre, steps[axis], lengths[axis])
    psf = np.maximum(psf, 0)
    for axis, length in enumerate(psf.shape):
        radius = enclosing_radius(psf, axis, NEGLIGIBLE_TAIL)
        psf = psf.take(length // 2 + np.arange(-radius, radius + 1), axis)
    return np.asarray(psf / psf.sum())


def remove_offset(psf: Array) -> Array:
    """Take off a camera's offset and noise, if there is any sign of them.

    That is a flat floor, in most of the array or all around its rim. A computed PSF's tails fall by
    large factors, and a small kernel is mostly peak, so both are left alone.
    """
    recorded = psf[ndimage.find_objects((psf != 0).astype(np.int8))[0]]  # Zeros may be padding.
    if max(recorded.shape) < 7:
        return psf
    calm = ndimage.uniform_filter(recorded, [min(5, length // 5 | 1) for length in recorded.shape])
    rim = np.ones(recorded.shape, bool)
    rim[tuple(slice(1, -1) if length >= 5 else slice(None) for length in rim.shape)] = False

    def is_floor(levels: Array, flatness: float) -> bool:
        low, median = np.quantile(levels, (0.1, 0.5))
        is_flat = low < 0 or median - low < flatness * median
        return bool(median - low < 0.1 * (calm.max() - median) and is_flat)

    if not (is_floor(calm, 0.4) or is_floor(calm[rim], 0.2)):
        return psf
    window = [min(3, length) for length in recorded.shape]
    smooth = ndimage.uniform_filter(recorded, window, mode="mirror")
    spread = _noise_level(recorded) / math.sqrt(math.prod(window))
    floor = np.quantile(smooth[rim], 0.25) + spread
    # Clipping noise at zero would leave a haze that outweighs the peak.
    islands, _ = ndimage.label(smooth > floor + 3 * spread)
    main = islands.flat[np.argmax(smooth)]
    cleaned = np.where(islands == main, np.maximum(recorded - floor, 0), 0)
    return cleaned if main and cleaned.any() else psf


def _unwrap(psf: Array) -> Array:
    """Undo ``ifftshift``, which puts the peak first and half of the PSF at the far end."""
    axes = [axis for axis, length in enumerate(psf.shape) if length > 2]
    lines = (np.moveaxis(psf, axis, 0).reshape(psf.shape[axis], -1)[:, 0] for axis in axes)
    wrapped = np.argmax(psf) == 0 and all(line[-1] > line[len(line) // 2] for line in lines)
    return np.fft.fftshift(psf, axes) if wrapped else psf


def find_centre(psf: Array) -> list[float]:
    core = np.maximum(psf - CENTRE_LEVEL * psf.max(), 0)
    centre = np.array(ndimage.center_of_mass(core))
    return list(np.where(abs(centre - centre.round()) < NEGLIGIBLE_SHIFT, centre.round(), centre))


def _noise_level(psf: Array) -> float:
    """From second differences, on which smooth haze has little effect, in the darker part."""
    rows = np.moveaxis(psf, int(np.argmax(psf.shape)), -1)
    level = ndimage.uniform_filter1d(rows, 3)[..., 1:-1]
    bends = np.abs(np.diff(rows, 2)[level <= np.quantile(level, 0.6)])
    return float(bends.mean()) * math.sqrt(math.pi / 12)


def _resample(psf: Array, axis: int, centre: float, step: float, length: int) -> Array:
    """The light that falls in each of the image's voxels, with ``centre`` in the middle one."""
    size = psf.shape[axis]
    extent = math.ceil((max(centre, size - 1 - centre) + 0.5) / step - 0.5 - 1e-9)
    radius = min(extent, length - 1)  # Light from further away never lands within the image.
    if step == 1 and centre == round(centre):  # as a computed PSF is, which may be large
        start, padding = round(centre) - radius, [(0, 0)] * psf.ndim
        padding[axis] = (max(-start, 0), max(start + 2 * radius + 1 - size, 0))
        padded, start = np.pad(psf, padding) if any(padding[axis]) else psf, max(start, 0)
        return padded[*[slice(None)] * axis, start : start + 2 * radius + 1]
    edges = centre + 0.5 + step * (np.arange(-radius, radius + 2) - 0.5)
    below = np.cumsum(np.insert(psf, 0, 0, axis=axis), axis=axis)
    spline = scipy.interpolate.CubicSpline(np.arange(size + 1), below, axis)
    return np.diff(spline(edges.clip(0, size)), axis=axis)


def spreads_light(psf: Array) -> bool:
    """Whether the end planes of a (z, y, x) PSF hold much of its light, though out of focus."""
    totals, peaks = psf.sum(axis=(1, 2)), psf.max(axis=(1, 2))
    is_lit = totals[[0, -1]].mean() > 0.2 * totals.max()
    return bool(is_lit and peaks[[0, -1]].max() < 0.1 * peaks.max())


def enclosing_radius(psf: Array, axis: int, beyond: float) -> int:
    """The least radius that leaves at most that share of the light ``beyond`` it."""
    profile = np.moveaxis(psf, axis, 0).reshape(psf.shape[axis], -1).sum(axis=1)
    outside = np.cumsum(profile + profile[::-1])[: len(profile) // 2]
    return int(np.sum(outside > beyond * profile.sum()))
