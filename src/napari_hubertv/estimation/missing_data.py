"""Samples that were not measured: NaN, and the zeros that deskewing or a mask leaves.

Solvers give them next to no weight, but start from a guess at them, as do the automatic choices.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from ..core import Array, CheckedImage
from . import sampling

VARIANCE = 1e3  # of a guess, in the noise's
# A guess is a blend of means over these windows, each of which counts only where the smaller ones
# are empty. So it is local, and a tile's is the whole volume's.
WINDOWS, FADING = (3, 7, 15), 0.01
FADE = 2.0  # voxels
LEAST_PADDING = 0.005  # of the samples
RUN = 7  # zeros in a line, which counts of photons seldom have unless they are all low
LEAST_STEP = 2  # noise levels
PADDED = "The zeros around the image were taken for padding. They were not fitted, and stay zero."


def median_of(values: Array) -> float:
    """Of a sample of those that are not NaN."""
    for some in (sampling.spread(np.atleast_1d(values)), values):
        if (present := some[~np.isnan(some)]).size:
            return float(np.median(present.astype(np.float64)))
    raise ValueError("The image, or one of its channels, is NaN throughout. Check what made it.")


def fill_nan(
    source: CheckedImage, axes: Sequence[int], median: float
) -> tuple[CheckedImage, Array | None]:
    """The image with a guess in place of each NaN, and where those are, if anywhere."""
    if not math.isnan(source.lowest):
        return source, None
    gaps = np.isnan(source.values)
    filled = source.values.astype(np.result_type(source.values.dtype, np.float32))
    _guess(filled, gaps, axes, np.float64(median))
    return CheckedImage(filled, float(filled.min()), float(filled.max())), gaps


def _guess(values: Array, gaps: Array, axes: Sequence[int], level: Any) -> None:
    """Overwrite the gaps: from their neighbours along ``axes``, or far from any with ``level``."""
    excess = np.where(gaps, 0, values - level).astype(np.result_type(values.dtype.type, np.float32))
    present, total, weight = np.float32(~gaps), 0.0, FADING ** len(WINDOWS)
    for rank, side in enumerate(WINDOWS):
        near, share = (ndimage.uniform_filter(a, side, axes=axes)[gaps] for a in (excess, present))
        total, weight = total + FADING**rank * near, weight + FADING**rank * share
    values[gaps] = level + total / weight


def inpainted_with_noise(data: Array, gaps: Array, sigma: float) -> Array:
    """A copy of (batch, z, y, x) ``data`` for its spectrum, in which the guesses' edges would pass
    for detail and their calm would hide the noise. So it fades into a blur with noise added."""
    widths = (0, *[FADE] * 3)
    inside = ndimage.gaussian_filter(np.float32(~gaps), widths)
    # Scattered gaps leave over half of their surroundings, and are not faded.
    kept = np.clip(3 * inside - 1.5, 0, 1)
    grain = np.random.default_rng(0).standard_normal(data.shape, np.float32)
    grain *= sigma * np.sqrt(1 - kept * kept * ~gaps)
    return np.asarray(kept * data + (1 - kept) * ndimage.gaussian_filter(data, widths) + grain)


def variances_of(gaps: Array | None) -> Array | None:
    return None if gaps is None else np.where(gaps, np.float32(VARIANCE), np.float32(1))


def find_padding(values: Array) -> Array | None:
    """Where (batch, z, y, x) ``values`` were padded, given that the whole image `is_padded`."""
    if not (runs := _long_runs(zeros := values == 0)).any():
        return None
    # With the tips of wedges and holes. Lone zeros are counts of no photons.
    return np.asarray(zeros & ndimage.maximum_filter(runs, (1, 5, 5, 5)))


def _long_runs(zeros: Array) -> Array:
    """Those that lie in a line of `RUN` along some axis."""
    runs = np.zeros(zeros.shape, bool)
    for axis in (axis for axis in (1, 2, 3) if zeros.shape[axis] >= RUN and zeros.any()):
        middles = ndimage.minimum_filter1d(zeros, RUN, axis, mode="constant")
        runs |= ndimage.maximum_filter1d(middles, RUN, axis)
    return runs


def recorded_median(values: Array) -> float:
    """Of an image that `is_padded`."""
    return float(np.median(values[values != 0][::7]))


def fill_padding(data: Array, padding: Array, missing: Array | None, median: float) -> Array:
    """Guess at it. Returns all that is now missing."""
    _guess(data, gaps := padding if missing is None else padding | missing, (1, 2, 3), median)
    return np.asarray(gaps)


def is_padded(values: Array, sigma: float) -> bool:
    """Whether (batch, z, y, x) ``values``, of that noise, were padded or masked with zeros.

    A background can be zero too. But padding ends in a cliff, which no blur leaves, and what lies
    beyond that is broad and noisy.
    """
    zeros = values == 0
    if sigma == 0 or zeros.mean() < LEAST_PADDING:
        return False
    runs, pairs = _long_runs(zeros), [np.empty((3, 0))]
    for axis in (axis for axis in (1, 2, 3) if zeros.shape[axis] > RUN + 1):
        flat, lines = (np.moveaxis(each, axis, -1) for each in (runs, values))
        for way in (np.s_[..., :], np.s_[..., ::-1]):
            # Interpolation leaves the first sample only part of the way up.
            edges = flat[way][..., : -RUN - 1] & ~flat[way][..., 1:-RUN]
            beyond = (lines[way][..., at:][..., : edges.shape[-1]] for at in (2, 3, RUN + 1))
            pairs.append(np.array([each[edges] for each in beyond]))
    second, third, deep = np.concatenate(pairs, axis=1, dtype=float)
    if not second.size or np.mean(deep != 0) < 0.5 or not np.ptp(deep[deep != 0]):
        return False
    least = max(LEAST_STEP * sigma, 4 * abs(np.median(third - second)))
    return bool(abs(np.median(second)) > least)
