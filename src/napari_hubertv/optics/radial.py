"""Round PSFs, as (plane, radius) profiles: through a pinhole, and onto a grid of voxels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ..core import Array, check_memory

FINE, COARSE = 32, 8  # samples in an Airy radius: near the axis, and beyond
NEAR = 8  # Airy radii


def sample_radii(largest: float, airy: float) -> Array:
    outer = np.full(math.ceil(largest / airy) * COARSE, 1 / COARSE)
    steps = np.r_[0, np.full(NEAR * FINE, 1 / FINE), outer]
    radii = airy * steps.cumsum()
    return np.asarray(radii[: np.searchsorted(radii, largest) + 1])


def enclosed(profiles: Array, radii: Array) -> Array:
    """The light of each plane within each radius."""
    rings = 2 * np.pi * radii * profiles
    return np.asarray(scipy.integrate.cumulative_trapezoid(rings, radii, initial=0))


def through_disc(profiles: Array, radii: Array, disc: float) -> Array:
    """The light that falls on a disc of that radius, at each distance of its centre from the axis.

    The profiles must reach a ``disc`` further than the result is needed.
    """
    rings, middles = np.diff(enclosed(profiles, radii)), (radii[1:] + radii[:-1]) / 2
    if disc < 4 * radii[1]:  # The rings are too coarse for it.
        return np.asarray(np.pi * disc**2 * profiles)
    out = np.empty_like(profiles)
    for place, offset in enumerate(radii):
        near = slice(*np.searchsorted(middles, (offset - disc, offset + disc)))
        cosines = (middles[near] ** 2 + offset**2 - disc**2) / (2 * middles[near] * offset + 1e-30)
        out[:, place] = rings[:, near] @ (np.arccos(cosines.clip(-1, 1)) / np.pi)
    return out


def on_voxels(
    profiles: Array, radii: Array, half_widths: Sequence[int], pixel: Sequence[float], airy: float
) -> Array:
    """The light in each pixel of (planes, y, x), which reaches ``half_widths`` from its middle."""
    shape = [len(profiles), *(2 * half + 1 for half in half_widths)]
    check_memory(6 * math.prod(shape), "Bin the image, or take fewer of its planes.")
    # Far from the axis, a pixel's mean is that along the radius through it.
    y, x = (np.arange(half + 1) * step for half, step in zip(half_widths, pixel, strict=True))
    distances, width = np.hypot(y[:, None], x).ravel(), max(pixel)
    far, near = (_interpolator(radii, distances + side * width / 2) for side in (1, -1))
    means = (far - near) / width
    # Near it, pixels are sampled finely. One quadrant gives the others.
    factor = max(3, math.ceil(6 * width / airy) | 1)
    across = zip(half_widths, pixel, strict=True)
    inner = [min(half, math.ceil(NEAR * airy / step) + 2) + 1 for half, step in across]
    y = (np.arange(inner[0] * factor) - factor // 2) * pixel[0] / factor
    x = (np.arange(inner[1] * factor) - factor // 2) * pixel[1] / factor
    finely = _interpolator(radii, np.hypot(y[:, None], x).ravel())
    mirror = np.ix_(*(np.abs(np.arange(-half, half + 1)) for half in half_widths))
    psf = np.empty(shape, np.float32)
    for plane, profile in zip(psf, profiles, strict=True):
        running = scipy.integrate.cumulative_trapezoid(profile, radii, initial=0)
        quadrant = (means @ running).reshape(half_widths[0] + 1, -1)
        fine = (finely @ profile).reshape(inner[0], factor, inner[1], factor)
        quadrant[: inner[0], : inner[1]] = fine.mean(axis=(1, 3))
        plane[...] = np.maximum(quadrant, 0)[mirror]
    return psf


def _interpolator(sampled: Array, wanted: Array) -> Any:
    """Linear interpolation as a matrix, since every plane needs the same."""
    places = np.interp(wanted, sampled, np.arange(sampled.size))
    below = np.minimum(places.astype(int), sampled.size - 2)
    weights, columns = np.c_[below + 1 - places, places - below], np.c_[below, below + 1]
    rows = np.arange(0, 2 * wanted.size + 1, 2)
    entries = (weights.ravel(), columns.ravel(), rows)
    return scipy.sparse.csr_array(entries, (wanted.size, sampled.size))
