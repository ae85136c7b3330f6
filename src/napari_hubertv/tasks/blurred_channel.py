"""One channel of a deconvolution: from the caller's array to a solver's problem, and back."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import ndimage

from napari_hubertv.monitor import announce
from napari_hubertv.operators.blur import Blur, extend, padded_shape
from napari_hubertv.penalties.directional import DirectionalPenalty
from napari_hubertv.penalties.spec import Penalty
from napari_hubertv.solvers.driver import Iterate
from napari_hubertv.solvers.majorise import InverseProblem, majorise
from napari_hubertv.solvers.shared import found
from napari_hubertv.tasks import gaps, sampling
from napari_hubertv.tasks.hot_pixels import repair_hot_pixels
from napari_hubertv.tasks.inputs import Image
from napari_hubertv.tasks.noise import estimate_noise
from napari_hubertv.tasks.units import Units
from napari_hubertv.tasks.wiener import Choice, choose_from_spectrum, wiener_filter

Array = NDArray[Any]

BLOCK_SAMPLES = 64
MOST_STRENGTH = 1e5  # of the range
DIMNESS_FLOOR = 0.15  # of the typical brightness
# The weights raise the penalty in most of the image, and the best strength and delta move by these.
ADAPTIVE_STRENGTH, ADAPTIVE_DELTA = 0.7, 2.5


class Request(NamedTuple):
    """What the caller asked for, with None for "auto"."""

    strength: float | None
    delta: float | None
    background: float | None
    nonnegative: bool | None
    noise: str
    adaptive: bool


class BlurredChannel:
    """Solvers see `Units`. Public attributes are in the caller's units."""

    def __init__(
        self,
        source: Image,
        missing: Array | None,
        shape: tuple[int, ...],
        psf: Array,
        penalty: Penalty,
        request: Request,
        dtype: DTypeLike,
    ) -> None:
        """Settle all that is automatic. ``shape`` is (batch, z, y, x), and ``psf`` (z, y, x)."""
        self._units = units = Units(source)
        data = units.load(dtype if units.fit_single_precision else np.float64)
        self._data = data.astype(dtype, copy=False).reshape(shape)
        self._psf, self._blur = psf, Blur(psf, padded_shape(shape, psf), dtype)
        self._penalty, self._adaptive = DirectionalPenalty(penalty), request.adaptive

        announce("Measuring the noise")
        self._missing = None if missing is None else missing.reshape(shape)
        noise = found("noise", lambda: estimate_noise(self._data, gaps.variances_of(self._missing)))
        self._noise, values = noise, source.values.reshape(shape)
        self._padding = gaps.find_padding(values, noise.sigma * units.scale, units.scale)
        if self._padding is not None:  # The samples beside it may be interpolated from it.
            spoilt = ndimage.maximum_filter(self._padding, (1, 3, 3, 3))
            self._missing = gaps.fill_padding(self._data, spoilt, self._missing)
        self._hot_pixels = repair_hot_pixels(self._data, psf, noise)
        self.noise_model = noise.model(request.noise)
        self._shot_noise = None
        if self.noise_model == "poisson":
            self._shot_noise = found("counts", self._count_model)

        announce("Choosing strength and delta")
        means = _block_means(self._data)
        self._choice, strength, self._first_delta = found("choice", self._choose, means)
        self.background, self._dark, self._signed = found("levels", self._levels, means, request)
        self.nonnegative = not self._signed if request.nonnegative is None else request.nonnegative
        self.strength = strength * units.scale if request.strength is None else request.strength
        if self.strength > MOST_STRENGTH * units.scale:
            raise ValueError(
                f"strength is {self.strength:g}, so far beyond the image's range that rounding "
                f"would swamp the data. Use 'auto', or under {MOST_STRENGTH * units.scale:.1g}."
            )
        self.delta = self._first_delta * units.scale if request.delta is None else request.delta

    def iterates(self) -> Iterator[Iterate]:
        """Solve. Objectives are in the caller's units; images need `write` for that."""
        scale, spare = self._units.scale, np.subtract(self._blur.grid.shape, self._data.shape)
        padding = tuple((each // 2, each - each // 2) for each in spare.tolist())
        start = extend(self._data, padding, self._psf)
        start = wiener_filter(start, self._choice.smoothing, self._blur, self._penalty)
        weights = _dimness(start, self._dark, self._signed) if self._adaptive else None
        problem = InverseProblem(
            operator=self._blur,
            data=self._data,
            penalty=DirectionalPenalty(self._penalty.spec, weights=weights),
            strength=self.strength / scale,
            delta=self.delta / scale,
            first_delta=self._first_delta,
            lower=self._units.inward(self.background) if self.nonnegative else -math.inf,
            padding=padding,
            shot_noise=self._shot_noise,
            seen=None if self._missing is None else (~self._missing).astype(start.dtype),
        )
        for iterate in majorise(problem, start):
            yield iterate._replace(objective=iterate.objective * scale * scale)

    def release(self) -> None:
        """Free the working copies, to make room for the output."""
        del self._data, self._blur

    def write(self, iterate: Iterate, out: Array) -> None:
        """Write an iterate's image, in the caller's units, to a view arranged like the source."""
        self._units.store(iterate.image, out, less=self.background)
        if self.nonnegative:
            np.maximum(out, 0, out=out)
        if self._padding is not None:
            out[self._padding.reshape(out.shape)] = 0

    def describe_noise(self) -> dict[str, Any]:
        return {
            **self._noise.describe(self.noise_model, self._units),
            "effective_sigma": self._choice.sigma * self._units.scale,
            "hot_pixels": self._hot_pixels,
            "unmeasured": 0 if self._missing is None else int(np.count_nonzero(self._missing)),
        }

    def _choose(self, means: Array) -> tuple[Choice, float, float]:
        """The spectrum's choice, and its strength and delta adjusted to the model in use."""
        sigma, strength, delta = self._noise.sigma, 1.0, 1.0
        if self._adaptive:
            strength, delta = ADAPTIVE_STRENGTH, ADAPTIVE_DELTA
        if self._shot_noise or self._noise.grows_with_intensity:
            # The specimen is noisier than the mean voxel, the more so if it is sparse.
            counts = np.maximum(means - self._count_model()[1], 0) + np.finfo(np.float32).eps
            sparsity = float(np.sqrt(np.mean(counts * counts)) / counts.mean())
            if not self._shot_noise:  # Least squares trust it too much.
                sigma = min(sigma, math.sqrt(self._noise.gain * float(counts.mean())))
                strength, delta = sparsity, 1.0
            elif not self._adaptive:  # The likelihood trusts it too little.
                strength = 1 / math.sqrt(sparsity)
        data = (
            self._data
            if self._missing is None
            else gaps.disguised(self._data, self._missing, self._noise.sigma)
        )
        choice = choose_from_spectrum(data, sigma, self._blur, self._penalty)
        return choice, strength * choice.strength, delta * choice.delta

    def _levels(self, means: Array, request: Request) -> tuple[float, float, bool]:
        """The background, the level that is dark, and whether the specimen is signed."""
        sigma, lowest, median = self._choice.sigma, float(means.min()), float(np.median(means))
        # The least of so many noisy means can lie this far below their true level.
        chance = sigma * math.sqrt(2 * math.log(means.size) * means.size / self._data.size)
        dark = min(lowest + chance / 2, median)
        background = self._units.outward(dark) if request.background is None else request.background
        # Blur cannot take a specimen of light below its background, nor can averaged noise.
        signed = bool(lowest < self._units.inward(background) - sigma - 1e-3 * np.ptp(means))
        return background, median if signed else dark, signed

    def _count_model(self) -> tuple[float, float]:
        """Read noise is taken as the shot noise of extra photons, which lowers the zero."""
        noise = self._noise
        zero = noise.offset - noise.read_noise**2 / noise.gain
        # Samples below the zero count as none, which would brighten the background if many did.
        zero = min(zero, float(np.quantile(sampling.spread(self._data, 8192), 0.002)))
        return noise.sigma**2 / noise.gain, zero


def _dimness(image: Array, dark: float, signed: bool) -> Array:
    """Weights for the penalty: 1 at the specimen's typical brightness, and more where it is dim.

    The dimmer a region of a fluorescent specimen, the less structure it can hold.
    """
    brightness = image - dark
    np.maximum(brightness, -brightness if signed else 0, out=brightness)
    typical = found("brightness", _typical_brightness, brightness)
    brightness += DIMNESS_FLOOR * typical
    return np.divide((1 + DIMNESS_FLOOR) * typical, brightness, out=brightness)


def _typical_brightness(brightness: Array) -> float:
    some = brightness.ravel()[:: brightness.size // 65536 | 1].astype(np.float64)
    return float(np.sum(some * some) / some.sum()) if some.any() else 1.0


def _block_means(data: Array) -> Array:
    box = sampling.box_shape(data.shape, BLOCK_SAMPLES)
    for axis, side in enumerate(box):
        whole = np.moveaxis(data, axis, 0)[: data.shape[axis] // side * side]
        data = np.moveaxis(whole.reshape(-1, side, *whole.shape[1:]).mean(axis=1), 0, axis)
    return data
