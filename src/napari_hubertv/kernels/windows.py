"""Take tapered windows from a flat image, each as a row, and add estimates of them back."""

import numpy as np

from .block_matching import Indices
from .jit import Reals, kernel


@kernel(vectorised=True)
def gather(
    image: Reals, corners: Indices, offsets: Indices, window: Reals, means: Reals, out: Reals
) -> None:
    """Each window's samples, less their weighted mean, times the window."""
    energy = np.float32(0)
    for taper in window:
        energy += taper * taper
    for place, corner in enumerate(corners):
        for voxel in range(len(offsets)):
            out[place, voxel] = image[corner + offsets[voxel]]
        mean = np.float32(0)
        for voxel in range(len(offsets)):
            mean += window[voxel] * window[voxel] * out[place, voxel]
        means[place] = mean = mean / energy
        for voxel in range(len(offsets)):
            out[place, voxel] = (out[place, voxel] - mean) * window[voxel]


@kernel(vectorised=True)
def scatter(
    filtered: Reals,
    corners: Indices,
    offsets: Indices,
    window: Reals,
    means: Reals,
    weights: Reals,
    sums: Reals,
) -> None:
    """Add to each voxel's ``sums``: of its weighted estimates, and of their weights."""
    for place, corner in enumerate(corners):
        for voxel in range(len(offsets)):
            index, share = corner + offsets[voxel], weights[place] * window[voxel]
            sums[index, 0] += share * (filtered[place, voxel] + means[place] * window[voxel])
            sums[index, 1] += share * window[voxel]
