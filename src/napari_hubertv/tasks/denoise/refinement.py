"""The second stage: filter the measured data locally, with the first's result as the pilot."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import ndimage

from ...core import Array
from ...estimation.noise import NoiseModel
from ...estimation.sampling import box_shape
from ...refinement.aggregation import FilteringProblem, OnProgress
from ...refinement.nonlocal_bayes import nonlocal_bayes
from ...refinement.spot_fitting import restore_spots
from ...refinement.windowed_wiener import window_shape, windowed_wiener

# The voxels of a block in each pass of non-local Bayes, by how many axes are coupled. Volumes gain
# from further passes, as each has a better pilot than the last.
PASSES = {1: (), 2: (64,), 3: (125, 125, 64)}
# Of the data's range. Float32 would round fainter noise away, or round as much in.
FAINTEST_NOISE = 1e-6


def refine(
    data: Array,
    pilot: Array,
    noise: NoiseModel,
    variances: Array | None,
    smoothing: float,
    origin: tuple[int, ...],
    on_progress: OnProgress,
) -> Array:
    """Arrays are (batch, z, y, x), and ``data`` and ``variances`` may be overwritten.

    ``variances`` are relative ones, from weights. ``smoothing`` is 1 at the automatic strength.
    """
    variance = _noise_variance(data, pilot, noise, variances)
    # The pilot has already moved with the strength, so the filters need to move less.
    shrinkage = float(np.clip(smoothing, 1e-12, 1e12) ** 0.5)
    skew = max(noise.skew, noise.gain if noise.grows_with_intensity else 0)
    problem = FilteringProblem(data, variance, noise.correlation.within, shrinkage, skew, origin)
    stages: list[Callable[..., Array]] = [windowed_wiener]
    for done, voxels in enumerate(PASSES[sum(length > 1 for length in data.shape[1:])]):
        _, z, y, x = box_shape(data.shape, voxels)
        stages.append(partial(nonlocal_bayes, block=(z, y, x), shift=2 * done))
    stages.append(restore_spots)

    def advance(done: int, fraction: float) -> None:
        on_progress((done + fraction) / len(stages))

    for done, stage in enumerate(stages):
        pilot = stage(problem, pilot, partial(advance, done))
    return pilot


def refinement_overlap(lengths: Sequence[int]) -> list[int]:
    """How far along each coupled axis the data have a noticeable bearing on a voxel's result."""
    return [max(side, 12) for side in window_shape(lengths)]


def _noise_variance(data: Array, pilot: Array, noise: NoiseModel, variances: Array | None) -> Array:
    """In each sample. The filters take it as even within a block, so a sample that is trusted less
    than its neighbours is first drawn towards the pilot, until it is no noisier than they are."""
    if variances is None and not noise.grows_with_intensity:
        return np.broadcast_to(np.float32(noise.sigma**2), data.shape)
    variance = noise.variance_at(pilot).astype(np.float32, copy=False)
    if variances is not None:
        weights = np.reciprocal(np.clip(variances, 1e-6, 1e6, out=variances), out=variances)
        window = [side | 1 for side in box_shape(data.shape, 125)]
        usual = ndimage.uniform_filter(weights, window, mode="mirror")
        np.maximum(usual, weights, out=usual)
        variance /= usual
        weights /= usual
        data -= pilot
        data *= weights
        data += pilot
    return variance
