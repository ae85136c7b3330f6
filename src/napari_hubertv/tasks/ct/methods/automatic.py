"""A first look at a scan, and the strengths that follow from it.

The constants, here and in each penalty's ``ct``, were fitted on phantoms, photographs and cells,
from 24 to 240 views and from 300 to a million photons. They act on ratios, so they hold in any
units.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ....core import Array
from ....penalties.base import Penalty
from ..geometry.field_of_view import FieldOfView
from ..noise import SinogramNoise
from ..scan import Scan
from .fbp import Fbp

SMOOTHING = {"before": 4.0, "after": 2.8}
TOLERANCE = 0.8  # of the noise, some of which any fit absorbs


@dataclass(frozen=True)
class AutomaticParameters:
    """For pixels 1 wide, in the sinogram's units."""

    noise: SinogramNoise
    weight: float
    views: int
    brightness: float
    """The typical level of what is not air."""

    @classmethod
    def of(cls, scan: Scan, field: FieldOfView, noise: SinogramNoise) -> "AutomaticParameters":
        sizes = np.abs(rough_images(scan.sample(), field.row_by_row), dtype=float)
        brightness = float(np.square(sizes).sum() / sizes.sum()) if sizes.any() else 1.0
        return cls(noise, scan.typical_weight, len(scan.angles), brightness)

    def strength(self, penalty: Penalty, sigma: float | None = None) -> float:
        sigma = self.noise.effective_sigma if sigma is None else sigma
        assert penalty.ct
        factor = penalty.ct.strength * self._grain(sigma) ** 0.12
        if len(penalty.scales) == 3:
            factor *= penalty.ct.coupled ** min(penalty.scales[0], 1) / penalty.scales[-1]
        return float(factor * sigma * math.sqrt(self.views * self.weight))

    def delta(self, penalty: Penalty, sigma: float | None = None) -> float:
        sigma = self.noise.effective_sigma if sigma is None else sigma
        assert penalty.ct
        return penalty.ct.delta * self.brightness * math.sqrt(self._grain(sigma))

    def smoothing(self, stage: str, gain: float) -> tuple[float, float]:
        """Strength and delta for views whose noise a filter has multiplied by ``gain``.

        Back projection averages the views, so they need far less than they would on their own.
        """
        sigma = self.noise.effective_sigma
        delta = gain * sigma / math.sqrt(self.weight)
        return SMOOTHING[stage] * self._grain(sigma) * delta * self.weight, delta

    def _grain(self, sigma: float) -> float:
        """About the noise of an FBP image, as a fraction of its brightness."""
        return sigma / math.sqrt(self.views * self.weight) / self.brightness


def rough_images(scan: Scan, field: FieldOfView) -> Array:
    """A blurred FBP of the whole field."""
    images = Fbp(scan, field, "hann", field.solved_size)(scan.lines)
    return np.asarray(ndimage.gaussian_filter(images, (0, 1, 1), truncate=2, output=images))
