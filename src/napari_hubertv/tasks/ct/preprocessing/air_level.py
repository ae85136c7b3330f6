"""Tell air whose line integrals are not zero, as when the beam has faded since the flats were
taken, from a sample that is wider than the detector."""

import numpy as np
from scipy import ndimage

from ..scan import CUT_OFF, Scan

MOST_FALL = 0.02  # of the air's level, and of the sample's height above it
MOST_SWING = 0.1  # of that height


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
    return level if fall < MOST_FALL * min(level, height) and swing < MOST_SWING * height else 0.0
