"""The noise's variance at each brightness, from flat blocks and from the finest grain of any."""

from typing import NamedTuple

import numpy as np

from ..core import Array
from .blocks import Blocks, Patches, brightness_bins, without_outliers
from .correlation import Correlation
from .grain import band_energies

INTENSITY_BINS = 10
INEXACTNESS = 0.03  # of any model of real noise
QUIET = 0.3  # of a bin's blocks


class Points(NamedTuple):
    level: Array
    variance: Array
    error: Array
    """Relative: chance, and structure that may have leaked into the measurement."""

    @classmethod
    def of(cls, rows: list[tuple[float, float, float]]) -> "Points":
        return cls(*np.reshape(sorted(rows), (-1, 3)).T)


def of_flat_blocks(blocks: Blocks, step: float, leakage: float) -> Points:
    """A share of ``leakage`` of a bin's excess at low frequencies may be in its high ones too.

    There are none if a bin is free of noise.
    """
    rows = []
    for members in brightness_bins(blocks.mean, INTENSITY_BINS):
        flat = blocks.where(members).noise_only(step)
        if not (variance := flat.high.mean()):
            return Points.of([])
        leak = leakage * max(flat.low.mean() / variance - 1, 0)
        error = np.sqrt(1 / (8 * flat.mean.size) + INEXACTNESS**2 + leak**2)
        rows.append((flat.mean.mean(), variance, error))
    return Points.of(rows)


def of_finest_grain(patches: Patches, correlation: Correlation, overlap: float) -> Points:
    """Each sample of the image lies in about ``overlap`` of the ``patches``."""
    energies, counts, places = band_energies(patches.centred, correlation)
    energies = energies / patches.unit[:, None].astype(np.float64)
    levels = patches.centred.reshape(len(energies), -1) @ places[:, :2] + patches.mean[:, None]
    shares, darkest = counts[:2] / counts[:2].sum(), np.quantile(patches.mean, 0.005)
    grain, rows = energies[:, :2] @ shares, []
    for members in brightness_bins(patches.mean, INTENSITY_BINS):
        members[members] = without_outliers(grain[members])
        quiet = members & (energies[:, 2] <= np.quantile(energies[members, 2], QUIET))
        # Choosing quiet blocks would hide the tails of the noise, so it is a last resort.
        for chosen in (members, quiet):
            finest, finer = energies[chosen, :2].mean(axis=0)
            chances = np.sqrt(2 * (1 + overlap / 2) / (counts[:2] * chosen.sum()))
            light = np.maximum(levels[chosen].mean(axis=0) - darkest, 1e-30)
            brighter = np.clip(light[1] / light[0], 1, 4)  # The bands weigh the samples otherwise.
            leak = max(finer / finest / brighter - 1, 0) if finest else np.inf
            if leak < 2 * INEXACTNESS + np.hypot(*chances):
                break
        if leak < np.inf:
            error = np.sqrt(chances[1] ** 2 + (2 * INEXACTNESS) ** 2 + (2 * leak) ** 2)
            rows.append((levels[chosen].mean(axis=0) @ shares, grain[chosen].mean(), error))
    return Points.of(rows)


def joined(flat: Points, grain: Points) -> Points:
    """The grain is left out if it is far weaker than flat blocks prove the noise to be."""
    if not (flat.level.size and grain.level.size):
        return flat
    best = np.argmin(flat.error)
    there = np.interp(flat.level[best], grain.level, grain.variance)
    if 2 * (1 + 3 * flat.error[best]) * there < flat.variance[best]:
        return flat
    return Points.of([*zip(*flat, strict=True), *zip(*grain, strict=True)])
