"""One channel of a blurred image as the solver sees it: normalised, and with whatever no blurred
specimen can explain left out or mended."""

import copy
import math
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft, ndimage

from ...core import Array
from ...core.sources import Box
from ...estimation import missing_data
from ...estimation.hot_pixels import find_hot_pixels
from ...estimation.measured_noise import MeasuredNoise
from ...estimation.normalisation import Normalisation
from ...estimation.saturation import saturation_level
from ...estimation.wiener import wiener_filter
from ...kernels.splitting import AT_LEAST
from ...operators.blur import Blur, extend, padded_shape
from ...optics.preparation import spreads_light
from ...penalties.directional import DirectionalPenalty
from ..channels import ChannelData
from .richardson_lucy import richardson_lucy

# A deep PSF's start: so many steps, from a guess with this share of the light beyond the faces.
GATHERING_STEPS, BEYOND = 30, 0.05


class Floor(NamedTuple):
    """Of a specimen that is bounded below, in the solver's units."""

    lowest: float
    dark: float
    """Where there is least of it."""


class Censoring(NamedTuple):
    """How an image hides some of its samples, in the caller's units."""

    saturation: float
    padding_guess: float | None
    """The median of what was recorded, if zeros pad it."""


class Observation:
    """Its arrays are packed. Each mask is None where it would mark nothing."""

    padded: Array | None = None
    saturated: Array | None = None
    hot: Array | None = None
    estimate: Array | None = None
    seams: Array | None = None
    """The factors that the data were divided by, and the result gets back. They are not packed."""
    haze: Array | None = None
    """What was taken off the data."""

    def __init__(
        self, given: ChannelData, psf: Array, units: Normalisation, dtype: DTypeLike
    ) -> None:
        """``psf`` sums to less than 1 if it is only the core of one, whose haze is to go."""
        source, missing, self.geometry, self.median = given
        shape, self.units = self.geometry.packed_shape, units
        self.share = float(psf.sum())
        self.psf = self.geometry.packed_kernel(psf) / self.share
        self.blur = Blur(self.psf, padded_shape(shape, self.psf), dtype)
        data = units.load(source.values, dtype if units.fit_single_precision else np.float64)
        self.data, self.source = data.astype(dtype, copy=False).reshape(shape), source
        self.missing = None if missing is None else missing.reshape(shape)

    @property
    def unpacked(self) -> tuple[Array, Array | None]:
        """The data and their variances, with the axes in the image's own order."""
        missing = None if self.missing is None else self.geometry.unpacked(self.missing)
        return self.geometry.unpacked(self.data), missing_data.variances_of(missing)

    def find_censoring(self, sigma: float, saturation: float = math.inf) -> Censoring:
        """A ``saturation`` that was found before holds however few samples reach it here."""
        values, guess = self.source.values.reshape(self.data.shape), None
        if missing_data.is_padded(values, sigma):
            guess = missing_data.recorded_median(values)
        if saturation != self.source.highest:
            saturation = saturation_level(values, sigma)
        return Censoring(saturation, guess)

    def mend(self, noise: MeasuredNoise, censoring: Censoring) -> None:
        """No blurred specimen can fit a hot pixel, and the attempt would ring far around it."""
        values, unpacked = self.source.values.reshape(self.data.shape), self.geometry.unpacked
        if (guess := censoring.padding_guess) is not None:
            self.padded = missing_data.find_padding(values)
            if self.padded is not None:  # The samples beside it may be interpolated from it.
                spoilt = ndimage.maximum_filter(self.padded, (1, 3, 3, 3))
                level = self.units.inward(guess)
                self.missing = missing_data.fill_padding(self.data, spoilt, self.missing, level)
        self.saturation = censoring.saturation
        self.saturated = values >= self.saturation if self.saturation < math.inf else None
        model, spill = noise.model.inward(self.units), _spill(unpacked(self.psf[None])[0])
        # They are replaced unasked, and so have to stand out twice as far.
        hot = find_hot_pixels(unpacked(self.data), model, 2 * noise.tail, spill)
        if hot.replacements.size:
            self.hot = np.zeros(self.data.shape, bool)
            unpacked(self.hot)[hot.places], unpacked(self.data)[hot.places] = True, hot.replacements

    def remove_haze(self, haze: Array) -> None:
        """Leave the data as the core alone, scaled to sum to 1, would have given them."""
        rest = self.units._replace(offset=self.units.offset * (1 - self.share))
        self.haze = rest.load(haze, self.data.dtype).reshape(self.data.shape)
        self.data -= self.haze
        self.data /= self.share
        self.haze /= self.share

    def with_haze(self, values: Array) -> Array:
        """Values like the data, as they were before `remove_haze`."""
        return values if self.haze is None else (values + self.haze) * self.share

    def of_crops(self, light: Array, psf: Array, cut: Callable[[Array], Array]) -> "Observation":
        """Of other ``light``, at the places that ``cut`` takes. Both are as `unpacked`."""
        crops, geometry = copy.copy(self), self.geometry
        crops.missing, crops.saturated, crops.haze = (
            None if each is None else geometry.packed(cut(geometry.unpacked(each)))
            for each in (self.missing, self.saturated, self.haze)
        )
        crops.data, crops.estimate = np.ascontiguousarray(geometry.packed(light)), None
        if crops.haze is not None:
            crops.data = crops.data / self.share - crops.haze
        crops.psf, crops.blur = psf, Blur(psf, padded_shape(crops.data.shape, psf), light.dtype)
        return crops

    @property
    def padding(self) -> tuple[tuple[int, int], ...]:
        """How far the unknown reaches beyond the data, on each side."""
        spare = np.subtract(self.blur.grid.shape, self.data.shape).tolist()
        return tuple((each // 2, each - each // 2) for each in spare)

    @property
    def inside(self) -> Box:
        """Where the data lie in the unknown."""
        return tuple(slice(before, -after or None) for before, after in self.padding)

    def start(self, smoothing: float, penalty: DirectionalPenalty, floor: Floor | None) -> Array:
        """With its `padding`. It is made once, and the solver overwrites it."""
        if self.estimate is None:
            is_hazy = self._psf_is_deep and self.haze is None
            self.estimate = (
                self._gathered(floor)
                if floor and is_hazy
                else self.linear_estimate(smoothing, penalty)
            )
        return self.estimate

    def _gathered(self, floor: Floor) -> Array:
        """The data hardly tell a deep PSF's haze from light that comes from beyond the faces, so
        the solver is slow to move light across those. It is put there only as the data demand."""
        image = np.full(self.blur.grid.shape, BEYOND, self.data.dtype)
        image[self.inside] = 1
        means = (self.data - floor.dark, self.blur.forward(image)[self.inside])
        image *= np.divide(*(each.mean((1, 2, 3), keepdims=True) for each in means)).clip(0)
        image += floor.dark - floor.lowest
        steps = richardson_lucy(self.blur, self.inside, self.data - floor.lowest, image)
        next(islice(steps, GATHERING_STEPS, None))
        return image + floor.lowest

    def linear_estimate(self, smoothing: float, penalty: DirectionalPenalty) -> Array:
        """Wiener's, with its `padding`."""
        if self._psf_is_deep:  # A mirror image would shine in, and take long to fade.
            extended = np.pad(self.data, self.padding, "edge")
            return wiener_filter(extended, smoothing, self.blur, penalty)
        # The filter rings further than the blur reaches, and the solver stops before that fades.
        # So it gets more room, lest a bright face show at the opposite one.
        sides = list(zip(self.padding, self.blur.grid.shape, strict=True))
        room = tuple(fft.next_fast_len(n + 2 * b, real=True) if b else n for (_, b), n in sides)
        wider = tuple((a + b, m - n) for ((a, b), n), m in zip(sides, room, strict=True))
        extended, blur = extend(self.data, wider, self.psf), Blur(self.psf, room, self.data.dtype)
        own = (slice(b, b + n) for (_, b), n in sides)
        return np.asarray(wiener_filter(extended, smoothing, blur, penalty)[*own].copy())

    def fitted(self) -> Array:
        """What the `estimate` predicts of the data."""
        assert self.estimate is not None
        return np.ascontiguousarray(self.blur.forward(self.estimate)[self.inside])

    def is_cut_off(self, sigma: float) -> bool:
        """Whether the PSF is deep, and the first or last plane holds specimen: its data show more
        than noise of ``sigma``, and its `estimate` half as much structure as any other's."""
        if not self._psf_is_deep:
            return False
        assert self.estimate is not None
        images = (self.data, self.estimate[self.inside])
        seen, found = (self.geometry.unpacked(each).var(axis=(0, 2, 3)) for each in images)
        return bool(((seen > 2 * sigma**2) & (found > found.max() / 2))[[0, -1]].any())

    def marks(self) -> Array | None:
        """As `InverseProblem.seen`."""
        if self.missing is None and self.saturated is None:
            return None
        marks = np.ones_like(self.data)
        for where, mark in ((self.saturated, AT_LEAST), (self.missing, 0)):
            if where is not None:
                marks[where] = mark
        return marks

    @property
    def _psf_is_deep(self) -> bool:
        """Whether it reaches through half of the stack, and as much light comes from there."""
        if min(self.data.shape[1:]) == 1:
            return False
        psf = np.moveaxis(self.psf, z := self.geometry.packing.index(0), 0)
        return spreads_light(psf) and len(psf) >= self.data.shape[z + 1]


def _spill(psf: Array) -> float:
    """The mean of a (z, y, x) PSF's peak's neighbours in its plane, over that peak."""
    z, y, x = np.unravel_index(np.argmax(psf), psf.shape)
    plane = np.pad(psf[z], 1) / psf[z, y, x]
    along_y, along_x = plane[[y, y + 2], x + 1].mean(), plane[y + 1, [x, x + 2]].mean()
    return float(along_x if psf.shape[1] == 1 else (along_y + along_x) / 2)
