"""Noise whose level changes from frame to frame, plane to plane or place to place, as it does
after a correction for bleaching, depth or uneven light, and in a mosaic.

The level is measured around each sample, so a tile or another image needs nothing from elsewhere.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..core import Array
from . import sampling
from .blocks import DISCOUNTED, MIN_BLOCKS, without_outliers
from .grain import band_energies
from .noise_model import NoiseModel

SIDE = 8  # of a block
REACH = 1.2  # blocks: the σ of the window that a level is measured in
LEVELS_REACH = round(2.5 * REACH * SIDE)  # pixels
SQUARES = 1024  # of four blocks, to decide on
# As logarithms of a ratio of variances: from the quietest squares to the noisiest, and from one
# band to the next, beyond which the grain is the specimen's.
SLIGHT, STRONG, SLOPE = 0.2, 0.9, 0.1


def allowing_for_levels(data: Array, variances: Array | None, noise: NoiseModel) -> NoiseModel:
    if not (level := _mean_uneven_level(data, variances, noise)):
        return noise
    gain = noise.gain * noise.grows_with_intensity  # The levels follow any other growth.
    return replace(noise, gain=gain, uneven=True).scaled(level)


def _mean_uneven_level(data: Array, variances: Array | None, noise: NoiseModel) -> float | None:
    """The mean variance of (batch, z, y, x) ``data`` over the model's, or None if that is even.

    Each half of a square is ranked by the other, which shares its level but not its chance. Texture
    differs from place to place too, but unlike noise it fades towards the finest band.
    """
    box = (1, 1, 2 * SIDE, 2 * SIDE)
    if not noise.sigma or min(data.shape[2:]) < 2 * SIDE:
        return None
    corners = sampling.grid(data.shape, box, SQUARES)
    squares = sampling.gather(data, box, corners)[:, 0]
    given = None if variances is None else sampling.gather(variances, box, corners)[:, 0]
    ratios, counts, usable = _block_ratios(squares, given, noise)
    ratios = ratios[usable.all(axis=(1, 2))]
    if len(ratios) < MIN_BLOCKS:
        return None
    halves = (ratios[:, 0] + ratios[:, 1, ::-1]) / 2  # The two diagonals.
    grain = halves[..., :3] @ counts[:3] / counts[:3].sum()
    ranked = halves.reshape(-1, len(counts))[np.argsort(grain[:, ::-1], axis=None), :3]
    for share in (3, 12):  # The noisier part may be small.
        ends = (ranked[: len(ranked) // 3], ranked[-(len(ranked) // share) :])
        groups = [each[without_outliers(each[:, :2].sum(axis=1))] + 1e-12 for each in ends]
        quiet, noisy = means = np.array([each.mean(axis=0) for each in groups])
        errors = [each.std(axis=0) / each.mean(axis=0) / len(each) ** 0.5 for each in groups]
        slopes = np.abs(np.log(means[:, 1] / means[:, 0]))
        chances = [
            np.diff(g[:, :2] / m[:2]).std() / len(g) ** 0.5
            for g, m in zip(groups, means, strict=True)
        ]
        fine, middle = np.average(means[:, :2], 1, counts[:2]), noisy[2] - quiet[2]
        rise = math.log(fine[1] / fine[0]) - 2 * math.hypot(errors[0][1], errors[1][1])
        # A slight rise has to be white in the middle band too, which a busy specimen fills.
        # Nor can it be told from a specimen's own grain where the noise has little that is fine.
        is_smooth = noise.correlation.cosine_variances(box[1:]).min() < 0.5
        is_plain = middle < math.exp(3 * SLOPE) * (fine[1] - fine[0]) and not is_smooth
        least = SLIGHT if is_plain else STRONG
        if rise > least and np.all(slopes < SLOPE + np.multiply(chances, (2, 1))):
            return float(halves[..., :2].mean())
    return None


def with_levels(data: Array, variances: Array | None, noise: NoiseModel) -> Any:
    """The ``variances`` times the local levels, if the noise is uneven."""
    if not noise.uneven:
        return variances
    levels = local_levels(data, variances, noise)
    return levels if variances is None else levels * variances


def local_levels(data: Array, variances: Array | None, noise: NoiseModel) -> Array:
    """For each sample of (batch, z, y, x) ``data``, the noise's variance over the model's."""
    if min(data.shape[2:]) < SIDE:
        return np.ones(data.shape, np.float32)
    step, parts = max((1 << 19) // math.prod(data.shape[2:]), 1), []
    for frame, start in np.ndindex(len(data), math.ceil(data.shape[1] / step)):
        part = np.s_[frame, start * step : (start + 1) * step]
        parts.append(
            _block_ratios(data[part], None if variances is None else variances[part], noise)
        )
    ratios, usable = (np.concatenate([part[index] for part in parts]) for index in (0, 2))
    grid, own = _smoothed(ratios, parts[0][1], usable)
    # That window blurs steps and steep slopes. The planes of a stack share those, so what it
    # missed can be found in a narrower one.
    shape = (*data.shape[:2], *grid.shape[1:])
    widths = (0, 0, REACH, REACH) if data.shape[1] < 4 else (0, 3, REACH / 2, REACH / 2)
    missed, weights = (
        ndimage.gaussian_filter(np.float32(each).reshape(shape), widths, mode="nearest") + 1e-3
        for each in (usable * own / grid, usable)
    )
    logarithms = np.log(grid.reshape(shape) * missed / weights + 1e-6)
    down, across = (_interpolation(length) for length in data.shape[2:])
    levels = down @ logarithms @ across.T
    return np.asarray(np.exp(levels, out=levels))


def as_blocks(planes: Array) -> Array:
    """(planes, rows, columns, `SIDE`, `SIDE`), less what is left over."""
    rows, columns = planes.shape[1] // SIDE, planes.shape[2] // SIDE
    whole = planes[:, : rows * SIDE, : columns * SIDE]
    return whole.reshape(len(planes), rows, SIDE, columns, SIDE).swapaxes(2, 3)


def _block_ratios(
    planes: Array, variances: Array | None, noise: NoiseModel
) -> tuple[Array, Array, Array]:
    """Each block's energy in each band over the model's variance, the bands' degrees of freedom,
    and whether the block is free of padding and saturation."""
    grid = as_blocks(planes)
    blocks = np.array(grid, np.float32, order="C").reshape(-1, 1, SIDE, SIDE)
    means = blocks.mean(axis=(1, 2, 3))
    repeats = np.mean(blocks[..., 1:] == blocks[..., :-1], axis=(1, 2, 3))
    blocks -= means[:, None, None, None]
    energies, counts, _ = band_energies(blocks, noise.correlation)
    expected = noise.variance_at(means, 1 / SIDE**2).reshape(grid.shape[:3])
    usable = repeats.reshape(expected.shape) < (1 if noise.step > noise.sigma / 4 else 0.25)
    if variances is not None:
        usable &= as_blocks(variances).max(axis=(-2, -1)) <= DISCOUNTED
        expected = expected * as_blocks(variances).mean(axis=(-2, -1))
    return energies.reshape(*expected.shape, -1) / expected[..., None], counts, usable


def _smoothed(ratios: Array, counts: Array, usable: Array) -> tuple[Array, Array]:
    """The finest band's mean nearby, with each coarser band as far as it agrees with that. And the
    same mixture of each block's own bands."""

    def blurred(values: Array) -> Array:
        return np.asarray(ndimage.gaussian_filter(values, REACH, mode="constant", axes=(1, 2)))

    share = blurred(usable.astype(np.float32)) + 1e-3  # Far from any block, the model stands.
    bands = (blurred(ratios * usable[..., None]) + 1e-3) / share[..., None]
    blocks = 4 * math.pi * REACH**2 * share
    level, own, count = bands[..., 0], ratios[..., 0], counts[0] + 0 * blocks
    for index, more in enumerate(counts[1:], 1):
        chance = np.sqrt(2 / blocks * (1 / count + 1 / more))
        say = more / (1 + (np.clip(bands[..., index] / level - 1, 0, 1e3) / chance / 2.5) ** 6)
        level = (count * level + say * bands[..., index]) / (count + say)
        own, count = (count * own + say * ratios[..., index]) / (count + say), count + say
    return level.astype(np.float32), own.astype(np.float32)


def _interpolation(length: int) -> Array:
    """The matrix from the blocks along an axis to its samples. It goes on a little at the ends."""
    count = length // SIDE
    if count == 1:
        return np.ones((length, 1), np.float32)
    places = np.minimum((np.arange(length) + 0.5) / SIDE - 0.5, count - 0.5)
    left, matrix = np.clip(places, 0, count - 2).astype(int), np.zeros((length, count), np.float32)
    matrix[np.arange(length), left] = left + 1 - places
    matrix[np.arange(length), left + 1] = places - left
    return matrix
