"""Give back to dim spots the light that a filter took from them.

A Wiener filter shrinks whatever is rare and near the noise. But where a matched filter shows beyond
doubt that the data have a spot, least squares gives its brightness without that bias.
"""

import math

import numpy as np
from scipy import ndimage

from ..core import Array
from ..kernels.spots import fit_spots, keep_peaks
from .aggregation import FilteringProblem, OnProgress, outer

WIDTHS = (1.2, 2.2)  # the σ of the spots that are looked for, in voxels
# In standard deviations. Gaussian noise has such a peak once in a few million samples.
SIGNIFICANCE = 5.0
LONE_SAMPLE = 3.0  # standard deviations: no one sample counts for more towards a spot
FITS = (1, 1.5)  # in widths. The wider fit gathers the light of a spot of another shape.
# So many widths from a spot, all around, its score has fallen to this share. The peaks of a fibre
# or of a bright patch are only those of its noise.
ISOLATION, FALL = 2.5, 0.5


def restore_spots(problem: FilteringProblem, image: Array, on_progress: OnProgress) -> Array:
    """A copy of ``image`` that agrees with the data on the brightness of each spot."""
    found = []
    for done, width in enumerate(WIDTHS):
        on_progress(done / len(WIDTHS))
        found.append(_find_spots(problem, image, width))
    removed = np.subtract(problem.data, image, dtype=np.float32, order="C")
    for width, places in zip(WIDTHS, found, strict=True):
        for factor in FITS:
            fit_spots(removed, places, _profile(factor * width))
    return np.subtract(problem.data, removed, out=removed)


def _profile(width: float) -> Array:
    radius = math.ceil(2.7 * width)
    return np.exp(-0.5 * (np.arange(-radius, radius + 1, dtype=np.float32) / width) ** 2)


def _find_spots(problem: FilteringProblem, image: Array, width: float) -> Array:
    """The (batch, z, y, x) place of each, as a row."""
    axes = [axis for axis in (1, 2, 3) if image.shape[axis] > 1]
    deviation = np.sqrt(problem.variance, dtype=np.float32)
    score = np.subtract(problem.data, image, dtype=np.float32, order="C")
    score /= deviation
    np.clip(score, -LONE_SAMPLE, LONE_SAMPLE, out=score)
    score *= deviation
    score += image
    background = deviation  # It is made anew below, which spares a copy of the volume.
    score -= ndimage.uniform_filter(image, 2 * round(5 * width) + 1, background, axes=axes)
    profile = _profile(width)
    for axis in axes:  # Mirrored noise would look twice as strong at a face.
        ndimage.correlate1d(score, profile, axis, score, mode="constant")

    threshold = SIGNIFICANCE * math.sqrt(max(problem.shrinkage, 1))
    level, lean = _moments(problem, profile, axes)
    # Shot noise is skewed: this is the first term of the Cornish-Fisher expansion.
    least = np.sqrt(problem.variance, out=background)
    least *= threshold * level
    least += problem.skew * lean * (threshold**2 - 1) / 6
    marks = np.greater(score, least, order="C")
    keep_peaks(score, marks, _sphere(1, axes), 1.0)
    keep_peaks(score, marks, _sphere(ISOLATION * width, axes), FALL)
    return np.ascontiguousarray(np.argwhere(marks))


def _moments(problem: FilteringProblem, profile: Array, axes: list[int]) -> tuple[float, float]:
    """What the matched filter multiplies the noise's standard deviation by, and its skew."""
    overlap = np.correlate(profile, profile, "full")[profile.size - 1 :]
    overlap[1:] *= 2  # for the negative lags
    overlaps = outer([overlap if axis in axes else np.ones(1) for axis in (1, 2, 3)])
    variance = float(np.sum(overlaps * problem.covariance(overlaps.shape)))
    return math.sqrt(variance), np.sum(profile**3) ** len(axes) * variance / overlaps.flat[0] ** 2


def _sphere(radius: float, axes: list[int]) -> Array:
    """The (z, y, x) steps along those axes that are about ``radius`` long."""
    most = math.ceil(radius)
    ranges = [range(-most, most + 1) if axis in axes else [0] for axis in (1, 2, 3)]
    steps = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, 3)
    lengths = np.linalg.norm(steps, axis=1)
    return steps[(radius - 0.25 < lengths) & (lengths < radius + 0.75)]
