"""The power spectrum of an image's quietest blocks, and how it grows in less quiet ones."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core import Array
from . import sampling
from .blocks import PILE_UP, Patches, brightness_bins, cut_patches, squared_frequencies

SAMPLES = 1 << 19
SIDE, DEPTH, LINE = 16, 4, 32  # of a block
FEWEST_BLOCKS = 16  # that do not overlap
GROUPS = (0.3, 0.15, 0.07)  # the share of the blocks in each group
CROWDED = 0.2  # More growth than this, and a smaller group is tried.


class QuietSpectrum(NamedTuple):
    """For each cosine coefficient of a ``box``, flattened."""

    box: tuple[int, ...]
    power: Array
    """The mean energy in the quietest blocks."""
    growth: Array
    """How much more the next quietest have."""
    busy: Array
    """How much more the busier blocks have."""
    blocks: float
    """How many independent blocks each group is worth."""
    brightness: float
    """That of a typical quiet block, to whose noise level all were scaled."""
    energies: Array
    """Of every block, quiet or not: (blocks, coefficients)."""


def quiet_spectra(data: Array, variances: Array | None) -> list[QuietSpectrum]:
    """Of ever fewer and quieter blocks of (batch, z, y, x) ``data``, until they are not crowded.

    There is none if the blocks are too few to tell.
    """
    box = _block_shape(data.shape)
    size = math.prod(box)
    count = min(SAMPLES, 4 * data.size) // size
    if size < 8 or data.size < FEWEST_BLOCKS * size:
        return []
    patches = _unspoilt(cut_patches(data, variances, (1, *box), count))
    # Blocks at random places overlap.
    independent = patches.mean.size / (1 + 0.6 * count * size / data.size)
    if independent < FEWEST_BLOCKS:
        return []
    energies = patches.energies()
    level = _relative_level(energies, patches.mean)
    energies /= level[:, None]

    # Coefficients of opposite parity are uncorrelated, whatever the noise's spectrum. So each half
    # can rank the blocks for the other, without favouring those whose noise happens to be weak.
    odd = np.indices(box).sum(axis=0).ravel() % 2 == 1
    typical, evenness = _typical_energies(energies)
    # Structure shows in the low frequencies, and most in those that scatter beyond chance.
    frequencies = squared_frequencies(box)
    low = (frequencies > 0) & (frequencies <= np.median(frequencies))
    weights = (low * np.maximum(1 - evenness, 0.02) / typical).astype(energies.dtype)
    orders = [np.argsort(energies @ (weights * half), kind="stable") for half in (~odd, odd)]

    def mean_between(start: float, stop: float) -> Array:
        ranks = slice(round(start * len(energies)), round(stop * len(energies)))
        return np.where(odd, *(energies[order[ranks]].mean(axis=0) for order in orders))

    # Smaller groups are noisier, but fit into the gaps of a crowded specimen.
    spectra = []
    for share in GROUPS:
        power = mean_between(0, share).astype(np.float64)
        growth, busy = (mean_between(n * share, (n + 1) * share) - power for n in (1, 2))
        quiet = orders[0][: round(2 * share * len(energies))]
        middle = quiet[np.argsort(patches.mean[quiet], kind="stable")[quiet.size // 2]]
        power, growth, busy = (level[middle] * each for each in (power, growth, busy))
        blocks, brightness = share * independent, float(patches.mean[middle])
        spectra.append(QuietSpectrum(box, power, growth, busy, blocks, brightness, energies))
        if growth[low].sum() < CROWDED * power[low].sum() or blocks < FEWEST_BLOCKS:
            break
    return spectra


def _typical_energies(energies: Array) -> tuple[Array, Array]:
    """A mean that resists outliers, and its ratio to the plain mean: 1 for stationary noise."""
    some = energies[:1024]
    mean = some.mean(axis=0, dtype=np.float64)
    least = 1e-9 * mean.max()
    typical = np.pi / 2 * np.sqrt(some).mean(axis=0, dtype=np.float64) ** 2
    return typical + least, typical / (mean + least)


def _relative_level(energies: Array, brightness: Array) -> Array:
    """How the noise's variance follows brightness, from the coefficients that scatter least."""
    typical, evenness = _typical_energies(energies)
    band = evenness >= np.quantile(evenness, 0.7)
    energy = energies @ (band / typical / band.sum()).astype(energies.dtype)
    points = []
    for members in brightness_bins(brightness, 8):
        lower = members & (energy <= np.median(energy[members]))
        points.append((brightness[lower].mean(), energy[lower].mean()))
    if len(points) < 2:
        return np.ones(brightness.shape, energies.dtype)
    level = np.interp(brightness, *np.transpose(points))
    return np.asarray(np.maximum(level, 1e-4 * level.max()), energies.dtype)


def _block_shape(shape: Sequence[int]) -> tuple[int, ...]:
    long = [length > 1 for length in shape[1:]]
    if sum(long) == 1:
        return tuple(min(length, LINE) for length in shape[1:])
    if all(long):
        thinnest = 1 + int(np.argmin(shape[1:])) if min(shape[2:]) < SIDE else 1
        return tuple(min(shape[a], DEPTH if a == thinnest else SIDE) for a in (1, 2, 3))
    return sampling.box_shape(shape, SIDE * SIDE)[1:]


def _unspoilt(patches: Patches) -> Patches:
    """Gaps, saturation and padding all change the spectrum. Counts of zero photons do not."""
    usable = (patches.bad <= 0.02) & (patches.filled <= PILE_UP)
    clear = usable & (patches.at_floor <= PILE_UP)
    dark = usable & ~clear
    if dark.sum() <= clear.sum():
        return patches.where(clear)
    # Dark blocks are the quieter ones, unless they hold the edge of some padding.
    spread = patches.centred.std(axis=(1, 2, 3))
    edges = clear.any() and np.median(spread[dark]) > 2 * np.median(spread[clear])
    return patches.where(clear if edges else usable)
