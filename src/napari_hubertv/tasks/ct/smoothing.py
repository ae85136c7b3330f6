"""FBP with Xu's weighted Huber smoothing of each view, before or after the ramp filter."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_hubertv.solvers.exact import solve_lines
from napari_hubertv.tasks.ct.fbp import Fbp
from napari_hubertv.tasks.ct.levels import Levels
from napari_hubertv.tasks.ct.scan import Scan

Array = NDArray[Any]

WEIGHT_BLUR = 3.0  # Weights from noisy counts follow the noise, and would bias each view's level.
LEAST_WEIGHT = 1e-3  # of the typical one


class SmoothedFbp:
    def __init__(
        self,
        scan: Scan,
        fbp: Fbp,
        stage: str,
        levels: Levels,
        strength: float | None,
        delta: float | None,
    ) -> None:
        self._scan, self._fbp, self._stage, self._typical = scan, fbp, stage, levels.weight
        usual = levels.smoothing(stage, fbp.noise_gain if stage == "after" else 1.0)
        self.strength = usual[0] if strength is None else strength
        self.delta = usual[1] if delta is None else delta
        self.objective = 0.0

    def run(self) -> Array:
        """This overwrites the scan's lines."""
        lines = self._scan.lines
        if self._stage == "after":
            return self._fbp(lines, self._smooth)
        for row, views in enumerate(lines):
            self._smooth(views, row)
        return self._fbp(lines)

    def _smooth(self, views: Array, row: int) -> None:
        weights = None
        if self._scan.weights is not None:
            weights = ndimage.gaussian_filter(self._scan.weights[row], WEIGHT_BLUR, output=float)
            weights = np.maximum(weights, LEAST_WEIGHT * self._typical)
            if self._stage == "after":
                weights = self._fbp.noise_gain**2 / self._fbp.filtered_variances(1 / weights)
        amounts = (self.strength, self.delta)
        self.objective += solve_lines(views.copy(), weights, *amounts, views, stage="Smoothing")
