"""Small blocks of an image, and how much noise and structure each holds.

After Ponomarenko: the low frequencies of a block's cosine transform show whether it is flat, and
its high ones measure the noise. For Gaussian noise the two are independent, so choosing flat
blocks does not bias the measurement.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..core import Array
from . import sampling

MAX_BLOCKS = 4096
MIN_BLOCKS = 24
DISCOUNTED = 30
"""A sample with this many times the typical variance is taken as marked bad, not as noisy."""


class Blocks(NamedTuple):
    mean: Array
    low: Array  # The mean energy of the low frequencies, less the constant one.
    high: Array
    third_moment: Array
    repeats: Array  # The share of samples that equal the one before.
    at_floor: Array  # The share at the lowest value of any block.
    filled: Array  # The share at the highest, or at that of padding above the lowest.

    def where(self, chosen: Array) -> "Blocks":
        return Blocks(*(values[chosen] for values in self))

    def flat(self) -> "Blocks":
        """Those whose low frequencies are as weak as noise alone, or else the flattest few."""
        order = np.argsort(self.low, kind="stable")
        variance = np.cumsum(self.high[order]) / np.arange(1, order.size + 1)
        white = np.flatnonzero(self.low[order] <= variance)
        fewest = max(order.size // 32, min(MIN_BLOCKS, order.size // 2 + 1))
        return self.where(order[: max(fewest, white[-1] + 1 if white.size else 0)])


def typical_variance(variances: Array) -> float:
    """The mean of those variances that describe noise, rather than mark a sample as bad."""
    some = sampling.spread(variances, 8192).astype(np.float64)
    return float(some[some <= DISCOUNTED * np.quantile(some, 0.1)].mean())


def measure_blocks(data: Array, variances: Array | None) -> Blocks:
    """Measure blocks from all over (batch, ...) ``data``, leaving out the constant ones.

    Energies are in units of ``variances``, whose typical value must be 1.
    """
    on_a_line = sum(length > 1 for length in data.shape[1:]) == 1
    # A short curve has no room for long blocks between its steps.
    box = sampling.box_shape(data.shape, (16 if data.size > 128 else 6) if on_a_line else 64)
    count = min(MAX_BLOCKS, 16 * data.size // math.prod(box))
    corners = sampling.scatter(data.shape, box, count)
    samples = sampling.gather(data, box, corners).reshape(count, -1)
    usable, unit = np.ones(count, bool), np.ones(count)
    if variances is not None:
        local = sampling.gather(variances, box, corners).reshape(count, -1)
        trusted = local <= DISCOUNTED
        # In a flat block, a bad sample set to the mean of the rest adds no energy.
        filler = (samples * trusted).sum(axis=1) / np.maximum(trusted.sum(axis=1), 1)
        samples = np.where(trusted, samples, filler[:, None])
        usable, unit = (
            trusted.sum(axis=1) >= min(4, trusted.shape[1]),
            (local * trusted).mean(axis=1),
        )

    repeats = (samples[:, 1:] == samples[:, :-1]).mean(axis=1)
    floor, filled = samples == samples.min(), samples == samples.max()
    if (repeats == 1).any():  # Padding need not be the lowest value, if the data are signed.
        filled |= ~floor & (samples == np.quantile(samples[repeats == 1, 0], 0.5, method="lower"))
    mean = samples.mean(axis=1)
    centred = samples - mean[:, None]
    size = samples.shape[1]
    unbiased = size / max(1, (size - 1) * (size - 2))
    third_moment = (centred * centred * centred).sum(axis=1) * unbiased
    low, high = (energy / np.where(usable, unit, 1) for energy in _band_energies(centred, box))
    measures = (mean, low, high, third_moment, repeats, floor.mean(axis=1), filled.mean(axis=1))
    return Blocks(*(values.astype(np.float64) for values in measures)).where(usable & (repeats < 1))


def _band_energies(centred: Array, box: tuple[int, ...]) -> tuple[Array, Array]:
    axes = [axis for axis, length in enumerate(box) if length > 1]
    spectrum = fft.dctn(centred.reshape(-1, *box[1:]), axes=axes, norm="ortho")
    energy = spectrum.reshape(centred.shape) ** 2
    angles = (np.pi * k / (2 * n) for k, n in zip(np.indices(box), box, strict=True))
    frequency = np.ravel(sum(np.sin(angle) ** 2 for angle in angles))
    _, *order = np.argsort(frequency.round(9), kind="stable")
    low, high = order[: len(order) // 2], order[len(order) // 2 :]
    return energy[:, low].sum(axis=1) / max(1, len(low)), energy[:, high].mean(axis=1)
