"""Tell air whose line integrals are not zero, as when the beam has faded since the flats were
taken, from a sample that is wider than the detector."""

import numpy as np
from scipy import ndimage

from ..scan import CUT_OFF, Scan

MOST_FALL = 0.02  # of the air's level, and of the sample's height above it
MOST_SWING = 0.1  # of that height
HIGHEST = 2  # such heights. Above that, a wide tube is as likely.


def air_level(scan: Scan) -> float:
    """0 unless the views would pass for cut off, but end in a shoulder of air on both sides. A wide
    sample's views instead fall on towards the ends, or change there as it turns."""
    if min(scan.edge_levels) <= CUT_OFF / 2 or max(scan.edge_levels) <= CUT_OFF:
        return 0.0
    views = scan.sample().lines.mean(axis=0, dtype=float)
    if (width := views.shape[1] // 16) < 2:
        return 0.0
    # As (end, outer or inner band, view).
    ends = np.array([views[:, : 2 * width], views[:, : -2 * width - 1 : -1]])
    bands = np.median(ends.reshape(2, len(views), 2, width), axis=-1).swapaxes(1, 2)
    level = float(bands[:, 1].mean())
    height = ndimage.uniform_filter1d(views, width).max(axis=1).mean() - level
    falls = bands[:, 1] - bands[:, 0]
    fall = (falls.mean(axis=1) - 3 * falls.std(axis=1) / len(views) ** 0.5).max()
    swing = ndimage.uniform_filter1d(bands, 5).std()
    smooth = ndimage.uniform_filter(scan.sample().lines, (1, 9, width), float)
    lowest = float(np.clip(np.quantile(smooth, 0.02), 0, level))
    is_even = max(swing, (level - lowest) / 2) < MOST_SWING * height
    is_air = is_even and fall < MOST_FALL * min(level, height) and level < HIGHEST * height
    # Too much would hide faint matter below zero, so the air's unevenness is left as a margin.
    return max(2 * lowest - level, 0.0) if is_air else 0.0
