"""A real series for `reconstruct_dynamic`, which sees it as MRI that needs no encoding."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_hubertv.kernels.vectors import dot
from napari_hubertv.monitor import announce
from napari_hubertv.operators.coils import Identity
from napari_hubertv.solvers.driver import Iterate
from napari_hubertv.tasks import inputs
from napari_hubertv.tasks.noise import estimate_noise
from napari_hubertv.tasks.units import Units

Array = NDArray[Any]

COPIES = 14  # of the series, alive at once


class TimeLapse:
    """Its attributes are those of `mri.setup.Setup`. The series' median is taken off, so that a
    camera's offset does not count towards its rank."""

    encoding, density, gain, support, estimated_maps = Identity(), 1.0, 1.0, None, None

    def __init__(self, series: Array, dtype: DTypeLike) -> None:
        source = inputs.check_image(series, "The time-lapse")
        self.shape, self._output_type = source.values.shape, source.output_type
        if len(self.shape) not in (3, 4):
            raise ValueError(f"The time-lapse has shape {self.shape}. Give (frames, [z,] y, x).")
        inputs.check_memory(COPIES * np.dtype(dtype).itemsize * source.values.size, "Crop it.")
        self._units = Units(source)
        self.unit = self._units.scale
        self.back_projection = self._units.load(dtype).reshape(
            len(series), *(1, *self.shape[1:])[-3:]
        )
        self.energy = dot(self.back_projection, self.back_projection) / 2
        self.brightness = math.sqrt(2 * self.energy / source.values.size) or 1.0
        announce("Measuring the noise")
        # Time stands in for depth, so that noise is told from detail that stays.
        by_plane = np.ascontiguousarray(self.back_projection.swapaxes(0, 1))
        self.sigma = estimate_noise(by_plane).sigma

    def scaled(self, iterate: Iterate) -> Iterate:
        return iterate._replace(objective=iterate.objective * self.unit * self.unit)

    def render(self, image: Array) -> Array:
        self._units.store(image, out := np.empty(self.shape, self._output_type))
        return out

    def describe_noise(self) -> dict[str, Any]:
        return {"model": "gaussian", "sigma": self.sigma * self.unit}
