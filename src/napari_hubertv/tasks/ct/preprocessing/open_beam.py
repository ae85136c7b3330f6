"""Tell counts from line integrals, and find the open beam where no flats were taken.

Arrays are (rows, views, columns).
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ....core import Array

EMPTY = 0.15  # of the peak. Line integrals fall below this beside the object, and counts do not.
NOTHING = 0.02  # of the peak. One such end is enough, as in a half acquisition.
DIMMEST_AIR = 0.7  # of the brighter side's
TOUCHING, MOST_BULGE = 0.01, 1.15
FEWEST_COUNTS, MOST_LINE_INTEGRAL = 20, 1000  # The latter may be in pixels.
TRANSMITTED = (0.6, 1.25)  # by air, whose flats may be off
LEVEL = 0.02  # of the object's depth, between neighbouring columns of air
EVEN = 0.03  # A beam that varies less than this counts as even.


class Likeness(NamedTuple):
    """Of a scan to raw counts or transmission, in which matter is darker than air."""

    is_possible: bool = False
    is_likely: bool = False
    is_clear: bool = False


def likeness_to_counts(scan: Array) -> Likeness:
    """A wide tube's line integrals have the shape of a wide rod's counts, and a wide rod with pores
    that of counts in an uneven beam. Only their values, or air at an end, can tell them apart."""
    views = _some_rows(scan)
    profile = views.mean(axis=(0, 1), dtype=float)
    ends = _ends(profile)
    darkest, brightest = np.quantile(profile, (0.05, 0.95))
    is_blank = ends.max() <= 0 or brightest - darkest <= 1e-6 * brightest or len(profile) < 8
    if is_blank or ends.max() <= EMPTY * brightest or ends.min() <= NOTHING * brightest:
        return Likeness()
    air = ends.max()
    depth, hump = air - darkest, max(brightest - air, 0)
    is_hollow = depth > 3 * hump
    if not (is_hollow or _dips_from_a_still_beam(views, profile)):
        return Likeness()
    if air > MOST_LINE_INTEGRAL or np.array_equal(views, views.round()):
        return Likeness(True, True, True)
    if TRANSMITTED[1] < air < FEWEST_COUNTS:
        return Likeness()
    inwards = views.mean(axis=0, dtype=float)[:, :: 1 if ends[0] > ends[1] else -1]
    edge = max(len(profile) // 64, 2)
    outer, inner = inwards[:, :edge], inwards[:, edge : 2 * edge]
    unevenness = max(abs(np.median(outer) - np.median(inner)), np.median(_swing(outer)) / 4)
    has_air = unevenness < LEVEL * depth and depth > 8 * hump
    is_near_one = TRANSMITTED[0] < air < TRANSMITTED[1] and hump < 0.1 * air
    is_likely = has_air or is_near_one or (is_hollow and air < TRANSMITTED[1])
    return Likeness(True, bool(is_likely), bool(has_air))


def _dips_from_a_still_beam(views: Array, profile: Array) -> bool:
    """An uneven beam can outweigh a faint object. But the beam stands still while the object turns,
    and leaves each column now and then to come back to the level of air."""
    ends = _ends(profile)
    smooth = ndimage.uniform_filter(views.astype(float), (1, 3, 3))
    low, middle, high = np.quantile(smooth, (0.03, 0.5, 0.97), axis=1)
    moving = (high - low).mean(axis=0)
    has_air = _ends(moving).min() < 0.3 * np.quantile(moving, 0.9) and ends.min() > ends.max() / 2
    dips = np.sum(middle - low) > np.sum(high - middle)
    return bool(has_air and (dips or ends.min() > np.median(profile)))


def beam_level(scan: Array) -> float:
    return float(_ends(_some_rows(scan).mean(axis=(0, 1), dtype=float)).max())


def beam_profile(scan: Array, level: float) -> Array:
    """As (rows, columns): in each row that has air on both sides, the brightest that each column
    gets, and across the columns that the object never leaves, a bridge. Elsewhere ``level``."""
    beam = np.full((len(scan), scan.shape[-1]), level)
    for row, views in zip(beam, scan, strict=True):
        views = np.nan_to_num(views.astype(float), nan=0, posinf=0, neginf=0)
        # Over a few views, so that the brightest is not just the noise's peak.
        calm = ndimage.uniform_filter1d(views, min(9, len(views)), axis=0)
        top, ends = np.quantile(calm, 0.9, axis=0), _ends(views.mean(axis=0))
        if ends.min() > DIMMEST_AIR * ends.max() and ends.max() > DIMMEST_AIR * level:
            row[:], lit = _envelope(ndimage.median_filter(top, 5, mode="nearest").clip(level / 100))
            row *= np.quantile((views.mean(axis=0) / row)[lit], 0.75)
    return beam


def has_air_on_both_sides(scan: Array) -> bool:
    """Air, unlike an object's edge, stays as it is while the object turns, but for its noise."""
    views = np.nan_to_num(scan[:: max(len(scan) // 8, 1)].mean(axis=0, dtype=float))
    edge = max(views.shape[1] // 32, 1)
    levels = np.array([views[:, :edge].mean(axis=1), views[:, -edge:].mean(axis=1)])
    is_still = _swing(levels.T).max() <= 0.25 * np.quantile(_swing(views), 0.9)
    return bool(is_still and levels.mean(axis=1).min() > DIMMEST_AIR * levels.mean(axis=1).max())


def _some_rows(scan: Array) -> Array:
    return np.nan_to_num(scan[:: max(len(scan) // 8, 1)], nan=0, posinf=0, neginf=0)


def _swing(views: Array) -> Array:
    """How much each column varies over the views, less what is noise."""
    noise = np.mean(np.diff(views, axis=0) ** 2, axis=0) / 2
    excess = views.var(axis=0) - (1 + 3 / len(views) ** 0.5) * noise
    return np.asarray(np.sqrt(np.maximum(excess, 0)))


def is_even(beam: Array) -> bool:
    return bool(np.ptp(np.quantile(beam, (0.02, 0.98))) < EVEN * np.median(beam))


def _ends(profile: Array) -> Array:
    edge = max(len(profile) // 16, 1)
    return np.array([np.median(profile[:edge]), np.median(profile[-edge:])])


def _envelope(values: Array) -> tuple[Array, Array]:
    """A curve above them that bends across gaps as it does elsewhere, and where they touch it."""
    places, trend = np.linspace(-1, 1, len(values)), np.ones(len(values))
    for _ in range(3):
        envelope = trend * _upper_hull(values / trend)
        lit = values >= (1 - TOUCHING) * envelope
        if lit.sum() < 6:
            break
        trend = np.polyval(np.polyfit(places[lit], values[lit], 2), places).clip(envelope.min() / 2)
    return np.minimum(envelope, MOST_BULGE * values.max()), lit


def _upper_hull(values: Array) -> Array:
    """The least concave curve above them. A beam is brightest in its middle, and matter darkens."""
    corners: list[int] = []
    for place, value in enumerate(values):
        while len(corners) > 1:
            a, b = corners[-2:]
            if (values[b] - values[a]) * (place - a) > (value - values[a]) * (b - a):
                break
            corners.pop()
        corners.append(place)
    return np.asarray(np.interp(np.arange(len(values)), corners, values[corners]))
