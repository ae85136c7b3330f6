"""Small blocks of an image, and how much noise and structure each holds.

After Ponomarenko: the low frequencies of a block's cosine transform show whether it is flat, and
its high ones measure the noise. For Gaussian noise the two are independent, so choosing flat
blocks does not bias the measurement.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..core import Array
from . import sampling
from .correlation import WHITE, Correlation
from .grain import transformed

MAX_BLOCKS = 4096
MIN_BLOCKS = 24
DISCOUNTED = 30
"""A sample with this many times the typical variance is taken as marked bad, not as noisy."""
WHITE_ENOUGH = 1.1
PILE_UP = 0.05  # More of a block than this at the lowest or highest value means clipping.


class Patches(NamedTuple):
    """Boxes cut from an image. Every field has one entry for each."""

    centred: Array  # (count, z, y, x), less their means
    mean: Array
    unit: Array  # The mean of the given variances.
    bad: Array  # The share of samples that are marked bad.
    repeats: Array  # The share of samples that equal the one before.
    at_floor: Array  # The share at the lowest value of any box.
    filled: Array  # The share at the highest, or at that of padding above the lowest.

    def where(self, chosen: Array) -> "Patches":
        return self if chosen.all() else Patches(*(values[chosen] for values in self))

    def energies(self) -> Array:
        """The squared cosine coefficients, (count, samples), in units of the given variances."""
        box, dtype = self.centred.shape[1:], self.centred.dtype
        cosines = [fft.dct(np.eye(n, dtype=dtype), norm="ortho") for n in box]
        spectrum = transformed(self.centred, cosines)
        return np.asarray(spectrum * spectrum / self.unit[:, None])


class Blocks(NamedTuple):
    mean: Array
    low: Array  # The mean energy of the low frequencies, less the constant one.
    high: Array
    third_moment: Array
    repeats: Array
    at_floor: Array
    filled: Array

    def where(self, chosen: Array) -> "Blocks":
        return Blocks(*(values[chosen] for values in self))

    def flat(self) -> "Blocks":
        """Those whose low frequencies are as weak as noise alone, or else the flattest few.

        Noise with a long tail raises both bands together, and its quieter blocks would understate
        it. So if the blocks are white taken together, all of them count.
        """
        usual = self.where(without_outliers(self.high))
        if usual.low.sum() <= WHITE_ENOUGH * usual.high.sum():
            return usual
        order = np.argsort(self.low, kind="stable")
        variance = np.cumsum(self.high[order]) / np.arange(1, order.size + 1)
        white = np.flatnonzero(self.low[order] <= variance)
        fewest = max(order.size // 32, min(MIN_BLOCKS, order.size // 2 + 1))
        return self.where(order[: max(fewest, white[-1] + 1 if white.size else 0)])

    def noise_only(self, step: float) -> "Blocks":
        """The flat ones, unless rounding to ``step`` has made the noise a matter of rare jumps.

        Those raise low and high frequencies together, so the flattest blocks are just the ones that
        missed them. Blocks that did not are told from structure by being white.
        """
        flat = self.flat()
        if flat.high.mean() > (step / 2) ** 2:
            return flat
        even = self.where(self.low < 2 * self.high)
        if 4 * even.mean.size < self.mean.size:
            return flat
        missed = even.high.mean() - flat.high.mean()
        return even if missed > max(even.low.mean() - even.high.mean(), 0) else flat


def without_outliers(energies: Array) -> Array:
    """A mask that leaves out blocks with a hot pixel, but keeps the tail of the noise."""
    return np.asarray(energies <= 3 * np.quantile(energies, 0.8))


def typical_variance(sample: Array) -> float:
    """The mean of those variances that describe noise, rather than mark a sample as bad."""
    return float(sample[sample <= DISCOUNTED * np.quantile(sample, 0.1)].mean())


def cut_patches(data: Array, variances: Array | None, box: Sequence[int], count: int) -> Patches:
    """Boxes from all over (batch, z, y, x) ``data``, leaving out the constant ones.

    The typical value of ``variances`` must be 1.
    """
    corners = sampling.scatter(data.shape, box, count)
    samples = sampling.gather(data, box, corners).reshape(count, -1)
    size = samples.shape[1]
    good, unit = np.full(count, size), np.ones(count, samples.dtype)
    if variances is not None:
        local = sampling.gather(variances, box, corners).reshape(count, -1)
        trusted = local <= DISCOUNTED
        good, unit = trusted.sum(axis=1), (local * trusted).mean(axis=1)
        # In a flat block, a bad sample set to the mean of the rest adds no energy.
        filler = (samples * trusted).sum(axis=1) / np.maximum(good, 1)
        samples = np.where(trusted, samples, filler[:, None])

    repeats = _share(samples[:, 1:] == samples[:, :-1])
    floor, filled = samples == samples.min(), samples == samples.max()
    if (repeats == 1).any():  # Padding need not be the lowest value, if the data are signed.
        filled |= ~floor & (samples == np.quantile(samples[repeats == 1, 0], 0.5, method="lower"))
    mean = samples.mean(axis=1)
    centred = (samples - mean[:, None]).reshape(count, *box[1:])
    patches = Patches(centred, mean, unit, 1 - good / size, repeats, _share(floor), _share(filled))
    return patches.where((good >= min(4, size)) & (repeats < 1))


def _share(marks: Array) -> Array:
    return np.asarray(np.einsum("ij->i", marks.view(np.uint8), dtype=np.int32) / marks.shape[1])


def small_patches(data: Array, variances: Array | None, most: int = MAX_BLOCKS) -> Patches:
    """Of about 64 samples: small enough to fit between the structures of most specimens."""
    on_a_line = sum(length > 1 for length in data.shape[1:]) == 1
    # A short curve has no room for long blocks between its steps.
    box = sampling.box_shape(data.shape, (16 if data.size > 128 else 6) if on_a_line else 64)
    return cut_patches(data, variances, box, min(most, 16 * data.size // math.prod(box)))


def deep_patches(data: Array, variances: Array | None) -> tuple[Patches, float]:
    """Wide enough for high differences, and a few planes or frames deep, since what neighbours
    share is not noise. With them comes how many of them hold each sample."""
    axis = 1 if data.shape[1] > 1 else 0
    box = [1, 1, min(data.shape[2], 8), min(data.shape[3], 8 if data.shape[2] > 1 else 16)]
    box[axis] = min(data.shape[axis], 3)
    count = min(MAX_BLOCKS, 8 * data.size // math.prod(box))
    if axis == 0:
        data, box = data.swapaxes(0, 1), [1, box[0], *box[2:]]
        variances = None if variances is None else variances.swapaxes(0, 1)
    return cut_patches(data, variances, box, count), count * math.prod(box) / data.size


def brightness_bins(brightness: Array, count: int) -> list[Array]:
    """A mask for each bin that has enough members, from dark to bright."""
    # Narrower bins towards the dark end, where most of a fluorescence image lies.
    darkest, brightest = np.quantile(brightness, (0.005, 0.995))
    edges = darkest + (brightest - darkest) * np.linspace(0, 1, count + 1)[1:-1] ** 1.5
    labels = np.digitize(brightness, edges)
    masks = (labels == label for label in range(count))
    return [mask for mask in masks if mask.sum() >= MIN_BLOCKS // 2]


def squared_frequencies(box: Sequence[int]) -> Array:
    """Of each cosine coefficient, flattened, as finite differences see them."""
    angles = (np.pi * k / (2 * n) for k, n in zip(np.indices(box), box, strict=True))
    return np.ravel(sum(np.sin(angle) ** 2 for angle in angles)).round(9)


def measure_blocks(patches: Patches, correlation: Correlation = WHITE) -> Blocks:
    """Noise with that ``correlation`` has its variance as the energy of both bands."""
    box = patches.centred.shape[1:]
    size = math.prod(box)
    expected = correlation.cosine_variances(box).ravel()
    # "High" frequencies are those at which the noise stands out most from a specimen. For white
    # noise they are half of them; correlated noise may be strong in only a few.
    prominence = squared_frequencies(box) ** 3 * expected
    _, *order = np.argsort(prominence, kind="stable")
    lows, highs = order[: len(order) // 2], order[len(order) // 2 :]
    bands = np.zeros((size, 2), patches.centred.dtype)
    # Where there is next to no noise, an error of the model must not be amplified.
    bands[lows, 0] = 1 / np.maximum(expected[lows], 0.2)
    bands[highs, 1] = 1 / np.maximum(expected[highs], expected[highs[-1:]] / 10)
    bands /= np.maximum(expected @ bands, 1e-30)
    low, high = (patches.energies() @ bands).T

    centred = patches.centred.reshape(-1, size)
    unbiased = size / max(1, (size - 1) * (size - 2))
    third_moment = np.einsum("ij,ij->i", centred * centred, centred) * unbiased
    measures = (patches.mean, low, high, third_moment, *patches[-3:])
    return Blocks(*(values.astype(np.float64) for values in measures))
