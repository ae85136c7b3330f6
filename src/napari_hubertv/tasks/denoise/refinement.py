"""The second stage: filter the measured data locally, with the first's result as the pilot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le
from scipy import ndimage

from ...core import Array
from ...core.geometry import box_shape
from ...core.measured import Positive
from ...estimation.noise_model import NoiseModel
from ...refinement.aggregation import FilteringProblem, OnProgress
from ...refinement.events import give_back_events
from ...refinement.movie import filtered_movies
from ...refinement.spot_fitting import give_back
from ...refinement.still import filtered_stills

# Of the data's range. Float32 would round fainter noise away, or round as much in.
FAINTEST_NOISE = 1e-6


@dataclass(frozen=True)
class Blend:
    """A share of another image. A Gaussian blur is hard to beat on a smooth specimen in strong
    noise. And grain that is finer than correlated noise can be, is the specimen's."""

    source: Literal["data", "result", "grain"]
    width: Annotated[float, Ge(0), Le(16)]
    """In voxels of the finest spacing."""
    share: Annotated[float, Ge(0), Le(1)]

    def target(self, problem: FilteringProblem, image: Array, scales: Sequence[float]) -> Array:
        data = problem.data
        if self.source == "grain":
            grain, smoothed = data - image, problem.correlation.apply
            total = smoothed(np.ones_like(image[:1]))
            for _ in range(3):
                grain -= smoothed(grain) / total
            return np.asarray(grain + image)
        widths = [0, *(self.width * scale for scale in scales)]
        source = data if self.source == "data" else image
        return np.asarray(ndimage.gaussian_filter(source, widths, truncate=3, output=np.float32))


@dataclass(frozen=True)
class Refining:
    """What gave the refined result the least estimated error."""

    shrinkage: Positive
    """The filters assume this many times the noise's variance."""
    blends: tuple[Blend, ...]
    even_odds: Positive
    """The score at which half of a spot is given back."""


def filtering_problem(
    data: Array, pilot: Array, noise: NoiseModel, variances: Array | None, levels: Array | None
) -> FilteringProblem:
    """Arrays are (batch, z, y, x), and ``data`` and ``variances`` may be overwritten.

    ``variances`` are relative ones from weights, and ``levels`` those of uneven noise.
    """
    variance = _noise_variance(data, pilot, noise, variances)
    variance = variance if levels is None else variance * levels
    return FilteringProblem(data, variance, noise.correlation, skew=noise.photon)


def refine(
    problem: FilteringProblem,
    pilot: Array,
    how: Refining,
    smoothing: float,
    scales: Sequence[float],
    on_progress: OnProgress,
) -> Array:
    """``smoothing`` is 1 at the automatic strength, and ``scales`` are the penalty's (z, y, x)."""
    # The pilot has already moved with the strength, so the filters need to move less.
    more = float(np.clip(smoothing, 1e-12, 1e12) ** 0.5)
    problem = problem._replace(shrinkage=more * how.shrinkage)
    run = filtered_stills if problem.time is None else filtered_movies
    image = run(problem, pilot, lambda done: on_progress(0.9 * done))
    for blend in how.blends:
        change = blend.target(problem, image, scales)
        change -= image
        change *= blend.share * min(smoothing, 1 / smoothing if blend.source != "result" else 1)
        image += change
        del change
    if problem.time:
        give_back_events(problem, image)
    odds = how.even_odds * max(more, 1) ** 0.5
    return give_back(problem, image, odds, lambda done: on_progress(0.9 + 0.1 * done))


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
