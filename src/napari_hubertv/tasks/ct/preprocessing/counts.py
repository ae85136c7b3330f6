"""From a detector's raw counts to line integrals and their weights."""

import numpy as np
from numpy.typing import DTypeLike
from scipy import ndimage

from ....core import Array, report_progress

DEAD = 0.01  # of the typical response to the open beam
LEAST_TRANSMISSION = 1e-6
RING = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)


def take_logarithm(
    counts: Array, flat: Array, dark: Array, dtype: DTypeLike
) -> tuple[Array, Array]:
    """−log of the transmission, and the counts above dark, to which its precision is proportional.

    ``flat`` and ``dark`` are (rows, columns). Faulty pixels and lost values get a weight of zero.
    """
    beam = flat - dark
    lit = np.isfinite(beam) & (beam > 0)
    if lit.mean() < 0.25:
        raise ValueError(
            "The flats are no brighter than the darks. Check that they are not swapped: flats show "
            "the beam without the sample, and darks no beam."
        )
    lit &= beam > DEAD * np.median(beam[lit])
    lines, weights = np.empty(counts.shape, dtype), np.empty(counts.shape, dtype)
    for row, views in enumerate(counts):
        report_progress("Taking the logarithm", row / len(counts))
        with np.errstate(invalid="ignore"):
            signal = views - dark[row]
        measured = np.isfinite(signal) & lit[row]
        positive = measured & (signal > 0)
        level = np.where(lit[row], beam[row], 1)
        measured &= ~_faulty(np.where(positive, signal, 0), level)
        # No photon at all is taken for half of the least that was seen.
        least = signal.min(where=positive, initial=level.max()) / 2
        signal = np.where(positive, signal, least).clip(LEAST_TRANSMISSION * level)
        lines[row], weights[row] = np.log(level / signal), signal * measured
    return lines, weights


def _faulty(signal: Array, beam: Array) -> Array:
    """Where a row's views hold what no sample explains. Weights make bright faults the worst."""
    dark, varies = signal == 0, np.pad(np.ptp(signal, axis=0) > 0, 1)
    stuck = dark.all(axis=0) | (~varies[1:-1] & varies[:-2] & varies[2:])
    faulty = stuck | dark.all(axis=1, keepdims=True)

    gain, transmitted = _gain(signal), signal / beam

    def margin(level: Array) -> Array:
        return np.asarray(6 * np.sqrt(gain * level) + 6 * gain + 0.01 * beam)

    beside = np.pad(signal, ((0, 0), (1, 1)), "reflect")
    dimmer = np.minimum(beside[:, :-2], beside[:, 2:])
    faulty |= dark & (dimmer > margin(dimmer))
    # A stray photon that hits the sensor lights one pixel of one view.
    around = beam * ndimage.maximum_filter(transmitted, footprint=RING, mode="mirror")
    faulty |= signal > 1.25 * around + margin(around)
    air = beam * max(float(np.quantile(transmitted[::4], 0.9)), 1)
    return np.asarray(faulty | (signal > 2 * air + margin(air)))


def _gain(signal: Array) -> float:
    """About what one photon counts for, from the median of variance over level."""
    first = signal[:, :-1][:: len(signal) // 32 + 1]
    second = signal[:, 1:][:: len(signal) // 32 + 1]
    lit = first + second > 0
    ratios = (first - second)[lit] ** 2 / (first + second)[lit]
    return float(np.median(ratios) / 0.455) if ratios.size else 0.0


def fill_unmeasured(lines: Array, weights: Array) -> None:
    """Interpolate the samples of weight zero, in place: along the detector, or else the angles."""
    for views, measured in zip(lines, (each > 0 for each in weights), strict=True):
        if measured.all():
            continue
        _fill_rows(views, measured)
        if not (seen := measured.any(axis=1)).all():
            _fill_rows(views.T, np.broadcast_to(seen, views.T.shape))


def _fill_rows(rows: Array, measured: Array) -> None:
    for index in np.flatnonzero(~measured.all(axis=1)):
        have, lack = np.flatnonzero(measured[index]), np.flatnonzero(~measured[index])
        rows[index, lack] = np.interp(lack, have, rows[index, have]) if have.size else 0
