"""A first look at a scan, and the strengths that follow from it.

The constants were fitted on phantoms, photographs and cells, from 24 to 240 views and from 300 to
a million photons. They act on ratios, so they hold in any units.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_hubertv.penalties.spec import Penalty
from napari_hubertv.tasks.ct.fbp import Fbp
from napari_hubertv.tasks.ct.field import Field
from napari_hubertv.tasks.ct.noise import Noise
from napari_hubertv.tasks.ct.scan import Scan

Array = NDArray[Any]

ROWS = 8
STRENGTH = {"tv": 1.2, "huber": 0.9, "hdtv2": 1.1}
"""In units of the noise of one pixel's back projection."""
COUPLED = {"tv": 0.75, "huber": 0.65, "hdtv2": 0.85}
DELTA = {"tv": 0.03, "huber": 0.03, "hdtv2": 0.05}
SMOOTHING = {"before": 4.0, "after": 2.8}
TOLERANCE = 0.8  # of the noise, some of which any fit absorbs


class Levels:
    """For pixels 1 wide, in the sinogram's units."""

    def __init__(self, scan: Scan, field: Field, noise: Noise) -> None:
        self.noise, self.weight, self._views = noise, scan.typical_weight, len(scan.angles)
        sample = scan.sample(ROWS)
        sizes = np.abs(rough_images(sample, field), dtype=float)
        self.brightness = float(np.square(sizes).sum() / sizes.sum()) if sizes.any() else 1.0
        """The typical level of what is not air."""

    def strength(self, penalty: Penalty, sigma: float | None = None) -> float:
        sigma = self.noise.effective_sigma if sigma is None else sigma
        factor = STRENGTH[penalty.name] * self._grain(sigma) ** 0.12
        if len(penalty.scales) == 3:
            factor *= COUPLED[penalty.name] ** min(penalty.scales[0], 1) / penalty.scales[-1]
        return float(factor * sigma * math.sqrt(self._views * self.weight))

    def delta(self, penalty: Penalty, sigma: float | None = None) -> float:
        sigma = self.noise.effective_sigma if sigma is None else sigma
        return DELTA[penalty.name] * self.brightness * math.sqrt(self._grain(sigma))

    def smoothing(self, stage: str, gain: float) -> tuple[float, float]:
        """Strength and delta for views whose noise a filter has multiplied by ``gain``.

        Back projection averages the views, so they need far less than they would on their own.
        """
        sigma = self.noise.effective_sigma
        delta = gain * sigma / math.sqrt(self.weight)
        return SMOOTHING[stage] * self._grain(sigma) * delta * self.weight, delta

    def _grain(self, sigma: float) -> float:
        """About the noise of an FBP image, as a fraction of its brightness."""
        return sigma / math.sqrt(self._views * self.weight) / self.brightness


def rough_images(scan: Scan, field: Field) -> Array:
    """A blurred FBP of the whole field."""
    images = Fbp(scan, field, "hann", field.solved_size)(scan.lines)
    return np.asarray(ndimage.gaussian_filter(images, (0, 1, 1), truncate=2, output=images))
