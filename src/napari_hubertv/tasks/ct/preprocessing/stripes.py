"""Remove the offsets of single detector pixels: stripes in the sinogram, and rings in the image.

Only a constant is taken from each column, so noise and everything that moves stay as they were.
"""

import numpy as np
from scipy import ndimage

from ....core import Array, report_progress

WINDOW = 9  # columns; stripes of up to half of it are removed
SECTORS = 9  # Details of the object linger in a column for only one or two of them.


def subtract_stripes(lines: Array, center: float | None) -> None:
    """In place. Given the ``center``, wires and tubes that are centred on the axis are spared."""
    if min(lines.shape[1:]) < SECTORS:
        return
    for row, views in enumerate(lines):
        report_progress("Removing stripes", row / len(lines))
        profiles = np.stack([sector.mean(axis=0) for sector in np.array_split(views, SECTORS)])
        offsets = _offsets(profiles.astype(np.float64))
        views -= offsets if center is None else np.where(_mirrored(offsets, center), 0, offsets)


def _mirrored(offsets: Array, center: float) -> Array:
    """Near large offsets that are matched across the axis, as the detector's faults seldom are."""
    large = np.abs(offsets) > 4 * np.quantile(np.abs(offsets), 0.75)
    across = np.round(2 * center - np.arange(len(offsets))).astype(int)
    matched = np.zeros(len(offsets), bool)
    for side in (offsets, -offsets):
        partner = ndimage.maximum_filter1d(side, 5).take(across, mode="clip")
        matched |= large & (side > 0) & (partner > 0.4 * side)
    nearby = ndimage.maximum_filter1d(2 * abs(offsets) * matched, WINDOW)
    return np.asarray(np.abs(offsets) <= nearby)


def _offsets(profiles: Array) -> Array:
    """What a median filter removes from every sector's profile, where that is beyond doubt."""
    options = {"size": (1, WINDOW), "mode": "reflect"}
    # The filter spares steps, as it should, but also slopes with their stripes. So those go first.
    slopes = ndimage.median_filter(np.gradient(profiles, axis=1), **options)
    level = profiles - (np.cumsum(slopes, axis=1) - slopes / 2)
    spikes = level - ndimage.median_filter(level, **options)
    offsets = np.median(spikes, axis=0)

    # Sectors disagree where the object is rough, and the wall of a centred tube is a sharp bend.
    disagreement = np.median(np.abs(spikes - offsets), axis=0)
    bend = np.median(ndimage.morphological_gradient(slopes, **options), axis=0)
    uncertainty = np.hypot(0.5 * disagreement, 0.35 * bend)
    size = np.maximum(np.abs(offsets), 1.5 * np.median(np.abs(offsets)))
    total = np.hypot(size, uncertainty)
    trust = np.divide(size, total, out=np.zeros_like(size), where=size > 0) ** 2
    return np.asarray(trust * offsets)
