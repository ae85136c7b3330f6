"""What is known of an image's noise, and the variance that this predicts for each sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..core import Array
from ..core.measured import Size
from .correlation import WHITE, Correlation
from .normalisation import Normalisation


@dataclass(frozen=True)
class NoiseModel:
    """variance = read_noise² + gain·(intensity − offset); ``sigma`` is one level for all."""

    sigma: Size
    gain: Size = 0.0
    gain_error: Size = math.inf
    offset: float = 0.0
    read_noise: Size = 0.0
    grows_with_intensity: bool = False
    """Whether the growth is beyond what chance or texture would explain."""
    correlation: Correlation = WHITE
    undecided: bool = False
    """Whether the image has a fine grain that may as well be noise as specimen."""
    step: Size = 0.0
    """Between the values that the data were rounded to, or 0. The variance includes rounding."""
    floor: float = -math.inf
    ceiling: float = math.inf
    """The values at which the data were clipped."""
    skew: float = 0.0
    """The third moment over the variance, where the image is flat. For shot noise, one photon."""
    uneven: bool = False
    """Whether it is only the mean of a level that changes with place. See `levels`."""
    curve: tuple[tuple[float, float], ...] = ()
    """The (intensity, variance) pairs that the line was fitted to."""

    def variance_at(self, intensity: Array, least: float = 0.1) -> Array:
        """Never less than that of so many photons."""
        if not self.grows_with_intensity:
            return np.full(np.shape(intensity), self.sigma**2)
        signal = np.maximum(intensity - self.offset, self.gain * least)
        return np.asarray(self.read_noise**2 + self.gain * signal)

    @property
    def grows_steeply(self) -> bool:
        return self.grows_with_intensity and self.read_noise**2 < 0.7 * self.sigma**2

    @property
    def photon(self) -> float:
        """The size of the jumps that the noise is made of, which gives it a long upper tail."""
        return max(self.skew, self.gain * self.grows_with_intensity, 0)

    def rounding_bias(self, deviation: Array) -> Array:
        """A bound on the error of rounding that no mean removes, where the noise has that size.

        A slope with little noise is rounded to terraces. Gaussian dither damps their sawtooth by
        its Fourier transform. Counts of photons come in steps too, but were never rounded.
        """
        # Rare steps up from a flat ground are skewed as photons are, but do not grow with light.
        if self.step <= 1.5 * min(self.photon, self.gain + 2 * self.gain_error):
            return np.zeros_like(deviation)
        dither = np.maximum(np.square(deviation / self.step) - 1 / 12, 0)
        return np.asarray(self.step / 2 * np.exp(-2 * math.pi**2 * dither))

    def model(self, asked: str) -> str:
        """The model to use, short of comparing risks. Shot noise must at least grow."""
        wanted = asked == "poisson" or (asked == "auto" and self.grows_with_intensity)
        return "poisson" if wanted and self.gain > 0 else "gaussian"

    def weighs(self, asked: str) -> bool:
        """Whether a denoiser's data term follows the noise from sample to sample."""
        return self.model(asked) == "poisson" or (self.uneven and asked != "gaussian")

    def scaled(self, factor: float) -> "NoiseModel":
        """With ``factor`` times the variance."""
        sizes: Any = {name: getattr(self, name) * factor**0.5 for name in ("sigma", "read_noise")}
        sizes |= {"gain": self.gain * factor, "gain_error": self.gain_error * factor}
        curve = tuple((level, variance * factor) for level, variance in self.curve)
        return replace(self, curve=curve, **sizes)

    def transposed(self, axes: Sequence[int]) -> "NoiseModel":
        """Of the same data with z, y and x in that order."""
        return replace(self, correlation=self.correlation.transposed(axes))

    def outward(self, units: Normalisation) -> "NoiseModel":
        """In the caller's units, from the solvers'. The curve is left behind."""
        sizes = ("sigma", "gain", "gain_error", "read_noise", "step", "skew")
        changes: dict[str, Any] = {name: getattr(self, name) * units.scale for name in sizes}
        changes |= {n: units.outward(getattr(self, n)) for n in ("offset", "floor", "ceiling")}
        return replace(self, curve=(), **changes)

    def inward(self, units: Normalisation) -> "NoiseModel":
        return self.outward(Normalisation(1 / units.scale, units.inward(0)))

    def describe(self, model: str, lengths: Sequence[int]) -> dict[str, Any]:
        """For a report. ``lengths`` are those of the coupled axes."""
        found: dict[str, Any] = {"sigma": self.sigma}
        if not self.correlation.is_white:
            axes = iter(range(3 - sum(length > 1 for length in lengths), 3))
            neighbours = (
                self.correlation.along(next(axes), np.array(1)) if n > 1 else 0 for n in lengths
            )
            found["correlation"] = list(map(float, neighbours))
        if self.uneven:
            found["uneven"] = True
        if self.step:
            found["rounding"] = self.step
        if any(map(math.isfinite, limits := (self.floor, self.ceiling))):
            found["clipped"] = [each if math.isfinite(each) else None for each in limits]
        if model == "poisson" or self.grows_with_intensity:
            found |= {"gain": self.gain, "offset": self.offset, "read_noise": self.read_noise}
        return {"model": model, **found}


def local_variance(data: Array, noise: NoiseModel, out: Array) -> None:
    """Write the variance that ``noise`` predicts for each sample, from its neighbours' mean.

    The sample itself is left out: a weight that fell when its own sample happened to be bright
    would darken dim regions.
    """
    if not noise.gain:
        out[...] = noise.sigma**2
        return
    dimensions = sum(length > 1 for length in data.shape[1:])
    side = {1: 15, 2: 7, 3: 5}[dimensions]
    window = [1, *(side if length > 1 else 1 for length in data.shape[1:])]
    count = math.prod(window)
    ndimage.uniform_filter(data, window, output=out, mode="mirror")
    out *= count
    out -= data
    out *= 1 / (count - 1)
    out -= noise.offset
    # A window that caught no photon does not prove that there is no light.
    np.maximum(out, noise.gain / count, out=out)
    out *= noise.gain
    out += noise.read_noise**2


def variance_map(data: Array, noise: NoiseModel) -> Array:
    """`local_variance` in a new array, or one level for all unless the noise clearly grows."""
    variance = np.full(data.shape, noise.sigma**2, np.float32)
    if noise.grows_with_intensity:
        local_variance(data, noise, variance)
    return variance
