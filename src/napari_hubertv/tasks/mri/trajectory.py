"""The unit of a trajectory, which no format states."""

from collections.abc import Sequence

import numpy as np

from ...core import Array

FAR_OUT = 1.5  # times too long or too short


def in_cycles(
    points: Array, shape: Sequence[int], voxel_mm: Sequence[float] | None, warnings: list[str]
) -> Array:
    """In cycles across the image, from whichever unit brings it nearest to k-space's edge."""
    lengths = np.array(shape[-points.shape[-1] :], float)
    factors = {"cycles across the image": lengths**0, "cycles a pixel": lengths}
    factors["radians a pixel"] = lengths / (2 * np.pi)
    if voxel_mm:
        factors["cycles a metre"] = lengths * voxel_mm[-len(lengths) :] / 1000
        factors["radians a metre"] = factors["cycles a metre"] / (2 * np.pi)
    reach = np.abs(points).reshape(-1, len(lengths)).max(axis=0).clip(1e-30)
    fills = {unit: float(np.max(2 * reach * each / lengths)) for unit, each in factors.items()}
    unit = min(fills, key=lambda unit: round(abs(np.log(fills[unit])), 1))
    if not 1 / FAR_OUT < fills[unit] < FAR_OUT:
        warnings.append(
            f"The trajectory was taken to be in {unit}, but then reaches {fills[unit]:.0%} of the "
            "way to k-space's edge. If the image has the wrong size, rescale the trajectory."
        )
    return np.asarray(points * factors[unit], np.result_type(points, np.float32))
