"""One channel of an image as the solvers see it: normalised, mended, and with variances near 1."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...core import Array, WarmStart
from ...estimation import missing_data
from ...estimation.hot_pixels import HotPixels
from ...estimation.levels import local_levels
from ...estimation.noise_model import NoiseModel, local_variance
from ...estimation.normalisation import Normalisation
from ...estimation.stripes import clipped_samples
from ..channels import ChannelData


class WorkingCopy:
    """It keeps its corrections, to make them again if it is loaded in double precision."""

    data: Array
    """Packed."""
    flat_variances: Array | None
    """Of the data term, as `DenoisingProblem` takes them."""

    def __init__(
        self,
        given: ChannelData,
        units: Normalisation,
        weights: Array | None = None,
        typical_weight: float = 1.0,
        warm: WarmStart | None = None,
    ) -> None:
        self.source, self.missing, self.geometry, self.median = given
        self.units, self.weights, self.typical_weight = units, weights, typical_weight
        self.warm, self.strength_unit = warm, units.scale * typical_weight
        self.mean_deviation: float | None = None
        """Of the noise in the caller's units, if the data term follows that."""
        self.levels: Array | None = None
        """Packed: the noise's variance over the model's, if that is uneven."""
        self._shot_noise: NoiseModel | None = None
        self._offsets: list[Array] = []
        self._hot: HotPixels | None = None
        self.load(np.float32 if units.fit_single_precision else np.float64)

    @property
    def variances(self) -> Array | None:
        flat = self.flat_variances
        return None if flat is None else flat[:-1].reshape(self.data.shape)

    @property
    def unpacked(self) -> tuple[Array, Array | None]:
        """The data and their variances, with the axes in the image's own order."""
        view, variances = self.geometry.unpacked, self.variances
        return view(self.data), None if variances is None else view(variances)

    @property
    def is_mended(self) -> bool:
        return bool(self._offsets) or self._hot is not None

    def load(self, dtype: DTypeLike) -> None:
        self.data = self.units.load(self.source.values, dtype).reshape(self.geometry.packed_shape)
        self.subtract(self._offsets)
        self.replace(self._hot)
        self._weigh()

    def subtract(self, offsets: list[Array]) -> None:
        """They are in the caller's units, and broadcast to the image."""
        self._offsets, image = offsets, self.geometry.as_image(self.data)
        if not offsets:
            return
        plane = self.geometry.axes[-2:]
        planes = np.moveaxis(image, plane, (-2, -1))
        spread = [np.moveaxis(np.broadcast_to(e, image.shape), plane, (-2, -1)) for e in offsets]
        for place in np.ndindex(planes.shape[:-2]):
            change = sum(each[place] for each in spread) / self.units.scale
            planes[place] -= (change * ~clipped_samples(planes[place])).astype(image.dtype)

    def replace(self, hot: HotPixels | None) -> None:
        if hot is not None and hot.replacements.size:
            self._hot, self.geometry.unpacked(self.data)[hot.places] = hot, hot.replacements

    def find_levels(self, noise: NoiseModel) -> None:
        if noise.uneven:
            levels = local_levels(*self.unpacked, noise.inward(self.units))
            self.levels = np.ascontiguousarray(self.geometry.packed(levels))

    def noise_variances(self) -> Array | None:
        """Packed, and over the model's: from the weights, the gaps and the levels."""
        if self.weights is None and self.missing is None:
            return self.levels
        variances = np.ones(self.source.values.shape, np.float32)
        self._apply_weights(variances)
        variances = variances.reshape(self.data.shape)
        return variances if self.levels is None else variances * self.levels

    def follow_noise(self, noise: NoiseModel, mean_deviation: float | None = None) -> None:
        """In the data term. Both are in the caller's units; the mean is by default this image's."""
        self._shot_noise, self.mean_deviation = noise.inward(self.units), mean_deviation
        self._weigh()

    def relative_variances(self) -> Any:
        """Those that the weights stand for, arranged like the source."""
        return np.divide(self.typical_weight, self.weights, dtype=np.float64)  # type: ignore[arg-type]

    def _weigh(self) -> None:
        self.flat_variances = None
        if self.weights is None and self.missing is None and self._shot_noise is None:
            return
        self.flat_variances = np.ones(self.data.size + 1, self.data.dtype)
        variances = self.flat_variances[:-1].reshape(self.source.values.shape)
        if self._shot_noise:
            self._predict_variances(self._shot_noise, variances.reshape(self.data.shape))
            if self.levels is not None:
                variances *= self.levels.reshape(variances.shape)
            # The best strength grows with the noise's standard deviation, not with its variance.
            np.sqrt(variances, out=variances)
            if self.mean_deviation is None:
                self.mean_deviation = float(variances.mean(dtype=np.float64)) * self.units.scale
            variances /= self.mean_deviation / self.units.scale
        self._apply_weights(variances)

    def _apply_weights(self, variances: Array) -> None:
        if self.weights is not None:
            variances *= self.relative_variances()
        if self.missing is not None:
            variances[self.missing] = missing_data.VARIANCE

    def _predict_variances(self, noise: NoiseModel, out: Array) -> None:
        if self.warm and (kept := self.warm.variances) is not None and kept.dtype == out.dtype:
            out[...] = kept
            return
        local_variance(self.data, noise, out)
        if self.warm:
            self.warm.variances = out.copy()
