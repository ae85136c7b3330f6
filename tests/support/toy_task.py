"""A whole task in one file: a moving mean."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import ndimage

from napari_hubertv.core import History, Solution, Task, check_geometry, inputs
from napari_hubertv.core.parameters import ArrayArgument
from napari_hubertv.estimation.removed_part import plain_removed_part
from napari_hubertv.tasks.image_tiling import ImageTiling


def moving_mean(
    context,
    /,
    image,
    *,
    radius: int = 1,
    border: Literal["reflect", "nearest"] = "reflect",
    negate: bool = False,
    weights: ArrayArgument | None = None,
    spacing: Sequence[float] | None = None,
    axes: Sequence[int] | None = None,
    channel_axis: int | None = None,
    alpha: bool = False,
):
    """Average each sample with its neighbours.

    Parameters
    ----------
    radius : int
        How many neighbours count on each side.
    """
    values = inputs.check_image(image, "image").values.astype(np.float32)
    geometry = check_geometry(values.shape, axes, channel_axis, spacing, alpha)
    if values.min() < -100:
        context.warnings.append("Some values are very low.")
    values *= (-1 if negate else 1) * (
        1 if weights is None else inputs.real_array(weights, "weights")
    )
    mean = ndimage.uniform_filter(values, 2 * radius + 1, mode=border, axes=geometry.axes)
    return Solution(mean, "box", History([0.0]), geometry.describe())


class MeanTiling(ImageTiling):
    def __init__(self, data, arguments):
        super().__init__(data, arguments)
        self._adopt_axes()
        self._follow("weights", self.shape, "sample")

    def footprint(self, lengths, used):
        return 16 * math.prod(lengths)

    def overlap(self, sampled):
        return self._spread([sampled.parameters["radius"]] * len(self.geometry.axes))


MOVING_MEAN = Task(
    function=moving_mean,
    command="mean",
    summary="average each sample with its neighbours",
    suffix="averaged",
    tiling=MeanTiling,
    removed_part=plain_removed_part,
)
