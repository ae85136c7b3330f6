"""FBP with Xu's weighted Huber smoothing of each view, before or after the ramp filter."""

import numpy as np
from scipy import ndimage

from ....core import Array
from ....solvers.exact_1d import solve_lines
from ..options import MethodSettings
from ..scan import Scan
from .automatic import AutomaticParameters
from .fbp import Fbp

WEIGHT_BLUR = 3.0  # Weights from noisy counts follow the noise, and would bias each view's level.
LEAST_WEIGHT = 1e-3  # of the typical one


def smoothed_fbp(
    scan: Scan, fbp: Fbp, method: MethodSettings, automatic: AutomaticParameters
) -> tuple[Array, float, float, float]:
    """The images, the smoothing's objective, its strength and delta. This overwrites the lines."""
    after, objectives = method.smoothing == "after", []
    usual = automatic.smoothing(str(method.smoothing), fbp.noise_gain if after else 1.0)
    strength = usual[0] if method.strength is None else method.strength
    delta = usual[1] if method.delta is None else method.delta

    def smooth(views: Array, row: int) -> None:
        weights = None
        if scan.weights is not None:
            weights = ndimage.gaussian_filter(scan.weights[row], WEIGHT_BLUR, output=float)
            weights = np.maximum(weights, LEAST_WEIGHT * automatic.weight)
            if after:
                weights = fbp.noise_gain**2 / fbp.filtered_variances(1 / weights)
        objectives.append(solve_lines(views.copy(), weights, strength, delta, views, "Smoothing"))

    for row, views in enumerate(() if after else scan.lines):
        smooth(views, row)
    return fbp(scan.lines, smooth if after else None), sum(objectives), strength, delta
