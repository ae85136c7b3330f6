"""Find the column that the rotation axis projects to.

A view half a turn on is the mirror image about that column. Scans that hold such pairs compare
them. Half turns are judged at the seam with their own mirror image, and shorter scans by how
their centre of mass swings.
"""

import numpy as np
from scipy import fft, ndimage

from ....core import Array
from ..scan import CUT_OFF, SMALL_GAP, Scan, gaps, interpolate_views, widest_step

LEAK = 0.05  # of the mass


def find_center(scan: Scan) -> float | None:
    """None if the views cannot tell."""
    lines, columns = scan.sample().lines.astype(np.float64), scan.lines.shape[-1]
    if columns < 8 or not np.ptp(lines):
        return float(columns // 2)
    directions, _, steps = gaps(scan.angles, 360)
    step = min(widest_step(steps), 45)
    opposite = (scan.angles + 180) % 360
    paired = steps[np.searchsorted(directions, opposite, "right") - 1] <= step
    if paired.mean() > 0.15 and paired.sum() > 2:
        mirrors = interpolate_views(lines, scan.angles, opposite[paired])
        center = _match_mirrors(lines[:, paired], mirrors, 0.05)
        return _on_detector(center, columns)

    short = steps.max() - 180
    order = np.argsort((scan.angles - directions[(steps.argmax() + 1) % len(steps)] + 1e-3) % 360)
    lines, angles = lines[:, order], np.unwrap(scan.angles[order], period=360)
    if max(scan.edge_levels) > CUT_OFF and short < 2 * SMALL_GAP:
        center = _close_seam_of_part(lines, angles)
    elif short <= step:
        center = _close_seam(lines, angles, 2, 0.4)
    else:
        center = _follow_mass(lines, angles)
        # That needs all of the mass in every view.
        masses = lines.sum(axis=(0, 2))
        is_whole = max(scan.edge_levels) <= CUT_OFF and masses.std() < LEAK * abs(masses.mean())
        if not (is_whole and abs(center / columns - 0.5) < 0.4):
            return None
    return _on_detector(center, columns)


def _on_detector(center: float, columns: int) -> float:
    return round(float(np.clip(center, 0, columns - 1)), 2)


def _match_mirrors(views: Array, mirrors: Array, least_overlap: float) -> float:
    """Where they differ least, relative to how much they vary where they overlap."""
    columns = views.shape[-1]
    a, b = (ndimage.gaussian_filter1d(v.reshape(-1, columns), 1.0) for v in (views, mirrors))

    def overlap(first: Array, second: Array) -> Array:
        """For each 2·centre, the sum of first[j]·second[2·centre − j]."""
        spectra = fft.rfft(first, 2 * columns) * fft.rfft(second, 2 * columns)
        return np.asarray(fft.irfft(spectra.sum(axis=0))[:-1])

    ones = np.ones((1, columns))
    count = overlap(ones, ones).round()
    energy = overlap((a * a + b * b).sum(axis=0, keepdims=True), ones)
    spread = energy - overlap((a + b).sum(axis=0, keepdims=True), ones) ** 2 / (2 * len(a) * count)
    # Nothing but air in the overlap matches perfectly, and must not win.
    air = 1e-3 * count * spread.max() / columns
    score = (energy - 2 * overlap(a, b) + air) / (spread + air)
    return _lowest(score, count >= max(least_overlap * columns, 4)) / 2


def _close_seam_of_part(lines: Array, angles: Array) -> float:
    """For views that are cut off, whose coarse shapes would draw the seam's best match to the
    detector's middle: a rough centre first, and then only what lies evenly around it."""
    last = np.abs(angles - angles[0] - 180).argmin()
    rough = _match_mirrors(lines[:, :1], lines[:, last : last + 1], 0.5)
    half = int(min(rough, lines.shape[-1] - 1 - rough))
    if half < 8:
        return rough
    first = round(rough) - half
    return first + _close_seam(lines[..., first : first + 2 * half + 1], angles, 0, 0.05)


def _close_seam(lines: Array, angles: Array, tilt: float, reach: float) -> float:
    """Where the full turn made by mirroring is smoothest.

    An object of radius r has no angular harmonic above 2π·f·r at frequency f, but a jump at the
    seam has. Their energy depends on the centre only through a correlation, which one FFT gives.
    ``tilt`` favours coarse shapes, which stand out best from noise. The centre is sought within
    ``reach`` widths of the middle. The angles ascend.
    """
    columns, views = lines.shape[-1], int(np.sum(angles - angles[0] < 179.99))
    wanted = np.minimum(angles[0] + np.arange(views) * 180 / views, angles[-1])
    # Slopes, unlike the views themselves, can be padded with zeros when the object is too wide.
    slopes = np.diff(interpolate_views(lines, angles, wanted))
    length = 8 * columns  # Resolves an eighth of a column.
    frequency = fft.rfftfreq(2 * columns)[1:]
    harmonic = fft.fftfreq(2 * views, 1 / (2 * views)).round()[:, None]
    outside = np.abs(harmonic) > np.pi * frequency * columns + 1
    total = np.zeros(len(frequency), complex)
    for row in slopes:
        spectrum = fft.fft(fft.rfft(row, 2 * columns)[:, 1:], 2 * views, axis=0)
        reflected = np.roll(spectrum[::-1], 1, axis=0)
        total -= np.sum(outside * (-1.0) ** harmonic * spectrum * reflected, axis=0)
    score = fft.irfft(np.append(0, total / frequency**tilt), length)
    center = np.arange(length) / 8 + 0.5  # A slope lies between two columns.
    return _lowest(score, np.abs(center / columns - 0.5) < reach) / 8 + 0.5


def _follow_mass(lines: Array, angles: Array) -> float:
    """The centre of mass moves on a sinusoid around the axis."""
    views, radians = lines.sum(axis=0), np.radians(angles)
    edge = max(views.shape[1] // 32, 1)
    views -= min(np.median(views[:, :edge]), np.median(views[:, -edge:]))  # the level of air
    basis = np.stack([np.ones_like(radians), np.cos(radians), np.sin(radians)], axis=1)
    moments = views @ np.arange(views.shape[1])
    return float(np.linalg.lstsq(basis * views.sum(axis=1, keepdims=True), moments)[0][0])


def _lowest(score: Array, allowed: Array) -> float:
    """The index of the least allowed score, refined by a parabola."""
    best = int(np.argmin(np.where(allowed, score, np.inf)))
    before, at, after = score[best - 1 : best + 2]
    curvature = before - 2 * at + after
    return best + (float(np.clip((before - after) / (2 * curvature), -1, 1)) if curvature else 0)
