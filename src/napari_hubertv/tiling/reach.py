"""How far the data bear on a voxel's result, and so how far tiles must overlap.

The constants were fitted on pollen, the generated cells and a photograph, to leave the voxels along
a seam within about 0.02 noise levels (RMS) of the whole. benchmarks/seams.py measures that.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from napari_hubertv.penalties.spec import HDTV
from napari_hubertv.result import Report
from napari_hubertv.tasks import sampling
from napari_hubertv.tiling.sources import Array

LEAST = 3  # voxels: the window that shot noise is weighed in, and the widest derivative
FARTHEST = {1: 4096, 2: 256, 3: 64}  # by the number of coupled axes


class Levels(NamedTuple):
    """Of the sample."""

    contrast: float
    weight: float
    amounts: dict[str, float]
    """The largest strength and least delta, of those that are arrays."""

    @classmethod
    def of(cls, data: Array, arrays: dict[str, Any], weights: Any) -> "Levels":
        some = sampling.spread(data, 8192).astype(complex)
        weights = arrays.get("weights", 1 if weights is None else weights)
        extremes: dict[str, Any] = {"strength": np.max, "delta": np.min}
        return cls(
            float(np.std(finite)) if (finite := some[np.isfinite(some)]).size else 0.0,
            float(np.median(sampling.spread(np.atleast_1d(weights)))),
            {name: float(pick(arrays[name])) for name, pick in extremes.items() if name in arrays},
        )


def of_penalty(settled: Report, levels: Levels, dimensions: int) -> float:
    """In voxels of the finest spacing."""
    used: dict[str, Any] = settled.parameters | levels.amounts
    strength, delta = np.divide(used["strength"], levels.weight), np.asarray(used["delta"], float)
    if not strength.any() or not dimensions:
        return 0.0
    # Where there is no noise, the seams are held to about the rounding of 8-bit data.
    sigma: Any = np.array([each["sigma"] for each in settled.noise] or 0.0)
    sigma = np.where(sigma > 0, sigma, levels.contrast / 64 or 1)
    pull = float(np.max(strength / sigma))
    degree = int(used["penalty"][4]) if used.get("penalty") in HDTV else 1
    # Total variation flattens a patch until the noise within outweighs the pull on its border.
    flat = {1: 16 + 24 * pull**2, 2: 16 * pull, 3: 14 * pull**1.3}[dimensions]
    if degree > 1:  # It bends more readily.
        flat = 3 + (2 if dimensions > 1 else 8) * pull
    # Below delta the penalty is quadratic, and its effect fades by e in every so many voxels.
    with np.errstate(divide="ignore", invalid="ignore"):
        length = float(np.nanmax(strength / delta)) ** (0.5 / degree)
    return min(flat, 2 + 5 * degree * length, FARTHEST[dimensions])


def of_blur(psf: Array) -> Array:
    """The radius, along each axis, that holds nearly all of its light."""
    radii = []
    for axis, length in enumerate(psf.shape):
        profile = np.moveaxis(psf, axis, 0).reshape(length, -1).sum(axis=1)
        outside = np.cumsum(profile + profile[::-1])[: length // 2]
        radii.append(length // 2 - np.count_nonzero(outside <= 0.02))
    return np.maximum(radii, 1)


def of_deconvolution(settled: Report, levels: Levels, radii: Array) -> list[float]:
    """A wrong guess at what lies beyond a face fades by a like factor in each radius, and has
    further to fade the further the specimen stands out from the noise."""
    sigma = min(each["effective_sigma"] for each in settled.noise)
    return list(LEAST + radii * (1.8 + 1.7 * math.log1p(levels.contrast / sigma)))
