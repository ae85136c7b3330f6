"""Turn each view so that the rotation axis runs along a column."""

import math
from dataclasses import replace

import numpy as np

from ....core import Array, report_progress
from ..scan import Scan
from .cone import ConeDetector


def untilt(scan: Scan, rows: Array, detector: ConeDetector, sideways_only: bool) -> Scan:
    """In place, about the midplane's middle column. ``rows`` are the numbers of the scan's rows.

    A rotation is a shift of each row and then one of each column, with a slight change of scale
    (Catmull and Smith, 1980). Rows that are not neighbours can only be shifted sideways.
    """
    sin, cos = math.sin(math.radians(detector.tilt)), math.cos(math.radians(detector.tilt))
    middle = (detector.shape[1] - 1) / 2
    across, heights = np.arange(detector.shape[1]) - middle, rows - detector.midplane
    sideways = middle + (across + sin * detector.aspect * heights[:, None]) / cos
    upwards = cos * heights - sin / detector.aspect * across[:, None] - heights[0]
    for values, cubic in ((scan.lines, True), (scan.weights, False)):
        if values is None:
            continue
        for row, views in enumerate(values):
            report_progress("Undoing the tilt", row / len(values))
            views[...] = _resampled(views.T, sideways[row], cubic).T
        for column in range(0 if sideways_only else len(across)):
            pile = values[..., column]
            pile[...] = _resampled(np.ascontiguousarray(pile), upwards[column], cubic)
    return replace(scan)  # without what it had cached of the tilted views


def _resampled(values: Array, positions: Array, cubic: bool) -> Array:
    """Along the first axis. Keys's cubic keeps edges sharp, and a line keeps weights positive."""
    before = np.floor(positions).astype(int)
    t = (positions - before).astype(values.dtype)[:, None]
    taps = {0: 1 - t, 1: t}
    if cubic:
        bend = t * (1 - t) / 2
        taps = {-1: (t - 1) * bend, 0: 1 - t + (2 - 3 * t) * bend}
        taps |= {1: t + (3 * t - 1) * bend, 2: -t * bend}
    terms = (tap * values.take(before + k, axis=0, mode="clip") for k, tap in taps.items())
    return np.asarray(sum(terms))
