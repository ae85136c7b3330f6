"""How readily faint spots are given back, from a sample of the image."""

import math

from ..core import Array
from ..refinement.aggregation import FilteringProblem
from ..refinement.spot_fitting import even_odds
from . import sampling
from .noise_model import NoiseModel, variance_map

SAMPLES = 1 << 20


def even_odds_of(data: Array, noise: NoiseModel, relative: Array | None) -> float:
    """`even_odds` for (batch, z, y, x) ``data``, with variances ``relative`` to the model's."""
    if data.size > SAMPLES:
        box = sampling.box_shape(data.shape, SAMPLES // 8)
        corners = sampling.grid(data.shape, box, SAMPLES // math.prod(box))
        data = sampling.gather(data, box, corners)
        relative = None if relative is None else sampling.gather(relative, box, corners)
    variance = variance_map(data, noise)
    variance *= 1 if relative is None else relative
    return even_odds(FilteringProblem(data, variance, noise.correlation, skew=noise.photon))
