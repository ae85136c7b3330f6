"""The noise of one image as a recipe keeps it, and whether another image has that noise."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..core import Array, CheckedImage
from ..core.measured import Positive, Size
from ..refinement.aggregation import Timeline
from .blocks import measure_blocks, small_patches
from .hot_pixels import heavy_tail
from .levels import allowing_for_levels
from .noise import estimate_noise
from .noise_model import NoiseModel
from .normalisation import Normalisation
from .persistence import noise_in_time
from .registration import noise_if_registered

FEW_BLOCKS = 512
CLEARLY = 2  # times the variance


def measure_noise_model(data: Array, variances: Array | None) -> NoiseModel:
    """`estimate_noise`, allowing for registered frames and for an uneven level."""
    model = estimate_noise(data, variances)
    if variances is None and (mean := noise_if_registered(data)):
        return replace(mean, floor=model.floor, ceiling=model.ceiling, skew=model.skew)
    return allowing_for_levels(data, variances, model)


@dataclass(frozen=True)
class MeasuredNoise:
    model: NoiseModel
    """In the caller's units."""
    terciles: tuple[Size, Size]
    """Of the fine grain of that image's blocks, over the model's variance."""
    tail: Size = math.inf
    """From `heavy_tail`."""
    persistence: tuple[Positive, ...] = ()
    """From frame to frame, as `Timeline` has it."""

    @classmethod
    def of(
        cls, data: Array, variances: Array | None, units: Normalisation, frames: int = 1
    ) -> "MeasuredNoise":
        """``data`` are (batch, z, y, x) in the solvers' ``units``, in movies of ``frames``."""
        movies = data.reshape(-1, frames, *data.shape[1:])
        model, lasting = noise_in_time(movies, measure_noise_model(data, variances))
        terciles = _terciles(data, variances, model)
        return cls(model.outward(units), terciles, heavy_tail(data, model), lasting)

    def timeline(self, frames: int, start: int = 0) -> Timeline | None:
        """None if so many frames have nearly the same noise, so that sharing gains nothing."""
        time = Timeline(frames, start, self.persistence)
        return time if time.variance_of_means(np.array(frames)) < 3 / 4 else None

    def is_out_of_scale(self, image: CheckedImage) -> bool:
        """So far that single precision cannot hold both."""
        span, sigma = image.span, self.model.sigma
        return span > 0 < sigma and not 1e-12 * span < sigma < 1e6 * span

    def misfit(
        self, data: Array, variances: Array | None, units: Normalisation, data_term: str
    ) -> list[str]:
        """A warning if most of another image is clearly noisier than this one was, or quieter."""
        grows = self.model.grows_with_intensity or data_term == "poisson"
        model = replace(self.model.inward(units), grows_with_intensity=grows)
        (low, high), usual = _terciles(data, variances, model), self.terciles[0]
        if self.model.sigma == 0:
            found = "noise, and the recipe's image had none" * (estimate_noise(data).sigma > 0)
        elif low > CLEARLY * usual > 0 or high < usual / CLEARLY:
            ratio = math.sqrt((low + high) / sum(self.terciles))
            found = f"about {ratio:.2g} times the noise of the image that the recipe was made on"
        else:
            found = ""
        return [
            f"This image has {found}, so it is smoothed too much or too little. If the two were "
            "not recorded alike, use a recipe that adapts to each image, or in Python leave out "
            "measured, strength and delta."
        ] * bool(found)


def _terciles(data: Array, variances: Array | None, model: NoiseModel) -> tuple[float, float]:
    """They are quick to find, and hold some texture too. So they are compared with each other."""
    blocks = measure_blocks(small_patches(data, variances, FEW_BLOCKS), model.correlation)
    if model.sigma == 0 or not blocks.mean.size:
        return 0.0, 0.0
    low, high = np.quantile(blocks.high / model.variance_at(blocks.mean), (1 / 3, 2 / 3))
    return float(low), float(high)
