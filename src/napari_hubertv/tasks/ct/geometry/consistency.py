"""Test a scan's geometry on its own views, with no reconstruction."""

import math

import numpy as np
from numpy.polynomial import Legendre

from ....core import Array
from ..scan import Scan

TRIED_VIEWS, BINS = 128, 24
ALIKE, UNLIKE = 0.2, 1.0  # radians between views
ORDERS = 6
CLEARLY_BETTER = 0.5  # of the energy that a parallel beam leaves unexplained


def are_radians(scan: Scan) -> bool:
    """Whether the views repeat after 2π. Each is compared with one that it must be like if the
    angles are radians, and with one that it must be more like if they are degrees."""
    angles, pairs = scan.angles, []
    for view in range(0, len(angles), len(angles) // TRIED_VIEWS + 1):
        as_radians, as_degrees = (_apart(angles - angles[view], turn) for turn in (2 * np.pi, 360))
        rival = np.where(as_radians > UNLIKE, as_degrees, np.inf).argmin()
        is_farther = _apart(as_degrees, 180) > 2 * as_degrees[rival]  # Opposite views can be alike.
        twin = np.where(is_farther, as_radians, np.inf).argmin()
        if is_farther[twin] and as_radians[twin] < ALIKE < as_radians[rival]:
            pairs.append((view, twin, rival))
    if not pairs:
        return False
    lines = scan.sample().lines
    starts = np.unique(np.arange(BINS) * lines.shape[-1] // BINS)
    own, twins, rivals = (
        np.add.reduceat(lines[:, at], starts, -1, float) for at in np.array(pairs).T
    )
    chance = math.exp(-10 / math.sqrt(own[0].size))  # Five standard errors, if all is noise.
    rounding = 1e-9 * np.sum(own**2)
    return bool(np.sum((own - twins) ** 2) + rounding < chance * np.sum((own - rivals) ** 2))


def _apart(differences: Array, period: float) -> Array:
    return np.asarray(np.abs((differences + period / 2) % period - period / 2))


def fan_displacement(scan: Scan, center: float) -> float:
    """About how many pixels a fan misplaces the sample's rim by, if the scan is taken for parallel.
    It is 0 unless a fan explains the views clearly better.

    The nth moment of any object's parallel views p(θ, t) has only the harmonics n, n − 2, … in θ
    (the conditions of Helgason and Ludwig). To first order, a source at D adds −t / D · ∂p/∂θ, and
    a wrong centre a multiple of ∂p/∂t. What breaks the conditions is regressed on those two.
    """
    lines, angles = scan.sample().lines, np.radians(scan.angles)
    reach = max(center, lines.shape[-1] - 1 - center)
    places = (np.arange(lines.shape[-1]) - center) / reach
    terms = []
    for order in range(1, min(ORDERS, len(angles) // 4) + 1):
        weight = Legendre.basis(order) * math.sqrt(2 * order + 1)  # Each has the same noise.
        own, following = (range(2 - n % 2, n + 1, 2) for n in (order, order + 1))
        # Differences between views would be mostly noise, so the next moment's fit is derived.
        next_moments = (lines @ (places * weight(places))).T
        series = np.linalg.lstsq(_harmonics(angles, following), next_moments)[0]
        turning = _harmonics(angles, following, derivative=True) @ series
        parts = ((lines @ weight(places)).T, (lines @ weight.deriv()(places)).T, turning)
        terms.append([_unexplained(part, _harmonics(angles, own)).ravel() for part in parts])
    if not terms:
        return 0.0
    misfit, shifting, turning = np.concatenate(terms, axis=1)
    misfit, turning = (_unexplained(each, shifting[:, None]) for each in (misfit, turning))
    if not (misfit @ turning) ** 2 > (1 - CLEARLY_BETTER) * (misfit @ misfit) * (turning @ turning):
        return 0.0
    profile = np.abs(lines.mean(axis=(0, 1), dtype=float))
    squared_radius = 4 * np.average(places**2, weights=profile)  # as of an even disc
    return float(abs(misfit @ turning) / (turning @ turning) * reach * squared_radius / 2)


def _harmonics(angles: Array, numbers: range, derivative: bool = False) -> Array:
    """As columns. The constant is always there, since stripes and an uneven beam add to it."""
    waves = np.exp(1j * angles[:, None] * numbers) * (1j * np.array(numbers)) ** derivative
    return np.column_stack([np.full(len(angles), not derivative), waves.real, waves.imag])


def _unexplained(values: Array, basis: Array) -> Array:
    return np.asarray(values - basis @ np.linalg.lstsq(basis, values)[0])
