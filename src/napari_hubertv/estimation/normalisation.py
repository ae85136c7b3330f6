"""Solvers see (intensity − offset)/scale, so that float32 serves any size on any background."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..core import Array, CheckedImage
from ..kernels import pool
from ..kernels.alignment import staggered_zeros
from . import sampling


class Normalisation(NamedTuple):
    scale: float
    offset: float

    @classmethod
    def of(cls, source: CheckedImage, sigma: float = 0.0) -> "Normalisation":
        """A blank tile has no range of its own, and takes that of the whole image's noise."""
        # A power of two, so that dividing by it loses nothing.
        scale = math.ldexp(1.0, math.frexp(source.highest / 2 - source.lowest / 2 or sigma)[1])
        # The median puts the background near zero, where float32 is finest.
        median = np.median(sampling.spread(source.values).astype(np.float64))
        stored = np.result_type(source.values.dtype, np.float32).type
        return cls(scale, float(stored(median)))

    @property
    def fit_single_precision(self) -> bool:
        return 1e-30 < self.scale < 1e30

    def inward(self, intensity: float) -> float:
        return (intensity - self.offset) / self.scale

    def outward(self, level: float) -> float:
        return level * self.scale + self.offset

    def load(self, values: Array, dtype: DTypeLike) -> Array:
        """A C-ordered copy, in the solvers' units."""
        packed = staggered_zeros(values.size, dtype, 0).reshape(values.shape)
        exact = np.result_type(values.dtype, dtype)  # Subtract before any digit is dropped.

        def convert(part: slice) -> None:
            np.subtract(values[part], self.offset, out=packed[part], dtype=exact)
            packed[part] *= 1 / self.scale

        _in_threads(convert, packed)
        return packed

    def store(self, image: Array, out: Array, less: float = 0.0) -> None:
        """Write a solver's image to a view arranged like the source, ``less`` an intensity."""
        image = image.reshape(out.shape)

        def convert(part: slice) -> None:
            np.multiply(image[part], self.scale, out=out[part], dtype=out.dtype)
            out[part] += self.offset - less

        _in_threads(convert, out)


def _in_threads(work: Callable[[slice], None], array: Array) -> None:
    """Call ``work`` on slices that share out ``array``'s first axis."""
    pool.run(work, [slice(*span) for span in pool.split(len(array), array[0].size)])
