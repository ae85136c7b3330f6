"""How noise is correlated between samples: a sum of a few separable autocorrelations."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from annotated_types import Ge, Le
from scipy import fft, ndimage

from ..core import Array
from ..core.measured import Size


@dataclass(frozen=True)
class Profile:
    """An autocorrelation along one axis."""

    shape: Literal["white", "gaussian", "exponential", "binomial", "constant"] = "white"
    length: Annotated[float, Ge(0), Le(100)] = 0.0
    """In samples: the σ of a Gaussian kernel, the decay length, or a binomial kernel's order."""

    def at(self, lags: Array) -> Array:
        """Its values at whole, non-negative ``lags``."""
        if self.shape == "white":
            return np.asarray(lags == 0, float)
        if self.shape == "constant":
            return np.ones(lags.shape)
        if self.shape == "exponential":
            return np.asarray(np.exp(-lags / self.length))
        if self.shape == "gaussian":
            radius = round(4 * self.length)
            kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) / self.length) ** 2)
        else:
            kernel = functools.reduce(np.convolve, [np.ones(2)] * round(self.length))
        values = np.append(np.correlate(kernel, kernel, "full")[kernel.size - 1 :], 0)
        return np.asarray(values[np.minimum(lags, kernel.size)] / values[0])

    def cosine_variances(self, length: int) -> Array:
        """The variance of each orthonormal DCT-II coefficient of ``length`` samples."""
        lags = np.arange(length)
        values = self.at(lags)
        variances = 2 * fft.rfft(values * (length - lags), 2 * length).real[:length] - length
        sines = -fft.rfft(values, 2 * length).imag[1:length]
        variances[1:] -= 2 * sines / np.sin(np.pi * lags[1:] / length)
        return np.asarray(np.maximum(variances / length, 0))


Profiles = tuple[Profile, Profile, Profile]
"""Along z, y and x."""
UNCORRELATED: Profiles = (Profile(), Profile(), Profile())


@dataclass(frozen=True)
class Correlation:
    """Independent components, each with its share of the variance. The default is white noise."""

    components: tuple[tuple[Size, Profiles], ...] = ((1.0, UNCORRELATED),)

    @property
    def is_white(self) -> bool:
        return all(profiles == UNCORRELATED for _, profiles in self.components)

    def transposed(self, axes: Sequence[int]) -> "Correlation":
        z, y, x = axes
        return Correlation(tuple((share, (p[z], p[y], p[x])) for share, p in self.components))

    def along(self, axis: int, lags: Array) -> Array:
        """The correlation of samples that lie ``lags`` apart along ``axis`` of (z, y, x)."""
        return np.asarray(sum(share * each[axis].at(lags) for share, each in self.components))

    def tabulated(self, along: Callable[[Profile, int], Array], box: Sequence[int]) -> Array:
        """What is separable for each component, from its values ``along`` each side of a box."""
        total = np.zeros(box)
        for share, profiles in self.components:
            z, y, x = map(along, profiles, box)
            total += share * z[:, None, None] * y[:, None] * x
        return total

    def within(self, box: Sequence[int]) -> Array:
        """The correlation at each (z, y, x) lag that a box holds."""
        return self.tabulated(lambda profile, length: profile.at(np.arange(length)), box)

    def variance_of(self, weights: Sequence[Array]) -> float:
        """Of a sum of samples, each times its ``weights`` along z, y and x."""
        overlaps = [np.correlate(each, each, "full") for each in weights]
        lags = [np.abs(np.arange(each.size) - each.size // 2) for each in overlaps]
        return sum(
            share * math.prod(o @ p.at(k) for o, p, k in zip(overlaps, profiles, lags, strict=True))
            for share, profiles in self.components
        )

    def cosine_variances(self, box: Sequence[int]) -> Array:
        """The variance of each cosine coefficient of a (z, y, x) box. Their mean is 1."""
        return self.tabulated(Profile.cosine_variances, box)

    def power(self, frequencies: Sequence[Array]) -> Array:
        """The spectrum on a grid of (z, y, x) frequencies in radians a sample. White noise has 1.

        Its resolution is that of 32 samples, so that offsets of whole lines have a finite power.
        """
        grid = np.pi * np.arange(32) / 32
        total: Any = 0
        for share, profiles in self.components:
            part: Any = np.float32(share)
            for profile, angles in zip(profiles, np.ix_(*frequencies), strict=True):
                if profile.shape != "white":
                    folded = np.abs((angles + np.pi) % (2 * np.pi) - np.pi)
                    values = np.interp(folded, grid, profile.cosine_variances(grid.size))
                    part = part * values.astype(np.float32)
            total = total + part
        return np.asarray(total)

    def apply(self, values: Array) -> Array:
        """Multiply each entry of (batch, z, y, x) ``values`` by the correlation matrix."""
        total = np.zeros_like(values)
        for share, profiles in self.components:
            part = values
            for axis, profile in enumerate(profiles, 1):
                half = profile.at(np.arange(values.shape[axis]))
                half = half[half > 1e-3]
                if half.size > 1:
                    kernel = np.r_[half[:0:-1], half]
                    part = ndimage.correlate1d(part, kernel, axis, mode="constant")
            total += share * part
        return total


WHITE = Correlation()
