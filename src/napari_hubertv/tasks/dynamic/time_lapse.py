"""A real series for `reconstruct_dynamic`, which sees it as MRI that needs no encoding."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...core import Array, check_memory, inputs, report_progress
from ...core.check import Check, judged
from ...estimation import missing_data
from ...estimation.check import Comparison, examine
from ...estimation.levels import allowing_for_levels, with_levels
from ...estimation.noise import estimate_noise
from ...estimation.noise_model import NoiseModel
from ...estimation.normalisation import Normalisation
from ...estimation.stripes import find_stripes
from ...kernels.vectors import dot
from ...operators.coils import Masking
from ...solvers.driver import Iterate

COPIES = 14  # of the series, alive at once


class Anscombe:
    """The square root that makes shot noise even, at the noise's own ``sigma``. It keeps 0 at 0."""

    def __init__(self, noise: NoiseModel) -> None:
        self._gain, self._sigma = noise.gain, noise.sigma
        # The count at an intensity of 0, with read noise as extra photons.
        self._base = (noise.read_noise / noise.gain) ** 2 - noise.offset / noise.gain
        self._zero = 2 * math.sqrt(max(self._base + 3 / 8, 0))

    def forward(self, values: Array) -> Array:
        roots = 2 * np.sqrt(np.maximum(values / self._gain + (self._base + 3 / 8), 0))
        return np.asarray((roots - self._zero) * self._sigma)

    def inverse(self, values: Array) -> Array:
        """The mean count whose roots have this mean, by Mäkitalo and Foi's approximation."""
        roots = np.maximum(values / self._sigma + self._zero, math.sqrt(1.5))
        small = math.sqrt(1.5) * (0.25 / roots + 0.625 / roots**3) - 1.375 / roots**2
        return np.asarray((roots**2 / 4 + small - (1 / 8 + self._base)) * self._gain)


class TimeLapse:
    """Its attributes are those of `PreparedKspace`. The series' median is taken off, so that a
    camera's offset does not count towards its rank."""

    density, gain, support = 1.0, 1.0, None

    def __init__(self, series: Array, noise: str, dtype: DTypeLike, nan_policy: str) -> None:
        self._given_shape = series.shape
        series = series.squeeze(inputs.spare_axes(series.shape, 3))
        source = inputs.check_image(series, "The time-lapse", nan_policy)
        self.shape, self._output_type = source.values.shape, source.output_type
        if len(self.shape) not in (3, 4):
            raise ValueError(f"The time-lapse has shape {self.shape}. Give (frames, [z,] y, x).")
        check_memory(COPIES * np.dtype(dtype).itemsize * source.values.size, "Crop it.")
        median = missing_data.median_of(source.values)
        source, missing = missing_data.fill_nan(source, range(series.ndim), median)
        self._source = source
        self._units = Normalisation.of(source)
        self.unit = self._units.scale
        packed_shape = (len(series), *(1, *self.shape[1:])[-3:])
        self.back_projection = self._units.load(source.values, dtype).reshape(packed_shape)
        report_progress("Measuring the noise")
        # Time stands in for depth, so that noise is told from detail that stays.
        missing = None if missing is None else missing.reshape(self.back_projection.shape)
        planes = np.ascontiguousarray(self.back_projection.swapaxes(0, 1))
        gaps = None if missing is None else missing.swapaxes(0, 1)
        self._noise = estimate_noise(planes, missing_data.variances_of(gaps))
        del planes
        values, sigma = source.values.reshape(self.back_projection.shape), self._noise.sigma
        is_padded = missing_data.is_padded(values, sigma * self.unit)
        self._padding = missing_data.find_padding(values) if is_padded else None
        self.warnings = [each.warning for each in find_stripes(self.back_projection)]
        if self._padding is not None:
            self.warnings.append(missing_data.PADDED)
            level = self._units.inward(missing_data.recorded_median(values))
            missing = missing_data.fill_padding(self.back_projection, self._padding, missing, level)
        self.sigma, self.noise_model = self._noise.sigma, self._noise.model(noise)
        if self.noise_model == "poisson":
            self._root = Anscombe(self._noise)
            self.back_projection = self._root.forward(self.back_projection)
        self._missing = missing
        self.encoding = Masking(None if missing is None else ~missing)
        self.back_projection = self.encoding.normal(self.back_projection)
        self.energy = dot(self.back_projection, self.back_projection) / 2
        self.brightness = math.sqrt(2 * self.energy / source.values.size) or 1.0

    def scaled(self, iterate: Iterate) -> Iterate:
        return iterate._replace(objective=iterate.objective * self.unit * self.unit)

    def render(self, image: Array) -> Array:
        if self.noise_model == "poisson":
            image = self._root.inverse(image)
        self._units.store(image, out := np.empty(self.shape, self._output_type))
        if self._padding is not None:
            out[self._padding.reshape(self.shape)] = 0
        return out.reshape(self._given_shape)

    def check(self, result: Array, smoothing: float) -> list[Check]:
        """Of what `render` gave. Time stands in for depth, so that a short event is found."""
        shape = self.back_projection.shape
        data = self._units.load(self._source.values, float).reshape(shape).swapaxes(0, 1)
        fitted = self._units.load(result, float).reshape(shape).swapaxes(0, 1)
        gaps = None if self._missing is None else self._missing.swapaxes(0, 1)
        variances = missing_data.variances_of(gaps)
        noise = allowing_for_levels(data, variances, self._noise)
        variances = with_levels(data, variances, noise)

        def locate(place: Array) -> Array:
            flat = np.ravel_multi_index(tuple(place[[1, 0, 2, 3]]), shape)
            return np.array(np.unravel_index(flat, self._given_shape))

        comparison = Comparison(data, fitted, noise, variances, smoothing=smoothing)
        return [judged(examine(comparison, locate), self.unit)]

    def describe_noise(self, _image: Array) -> dict[str, Any]:
        # With a third axis of space, that was the batch.
        lengths = (self.shape[0], *self.shape[-2:])
        return self._noise.outward(self._units).describe(self.noise_model, lengths)
