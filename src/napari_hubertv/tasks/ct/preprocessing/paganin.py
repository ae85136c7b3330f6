"""Phase retrieval from one distance, for a sample of one material.

D. Paganin, S. C. Mayo, T. E. Gureyev, P. R. Miller and S. W. Wilkins, "Simultaneous phase and
amplitude extraction from a single defocused image of a homogeneous object", Journal of Microscopy
206(1), 2002.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from ....core import Array, report_progress
from ....kernels import pool

WAVELENGTH_AT_1_KEV = 1.239842e-3  # µm
NEEDED = {"energy": "keV", "distance": "mm", "delta_beta": "δ/β"}
REACH = 7  # decay lengths of the filter's kernel


@dataclass(frozen=True)
class Paganin:
    energy: float
    distance: float
    delta_beta: float
    pixel_size: float
    """The width of a pixel in the sample, in µm."""

    @property
    def decay_length(self) -> float:
        """In pixels: the filter is 1/(1 + (this × radians a pixel)²)."""
        area = WAVELENGTH_AT_1_KEV / self.energy * 1e3 * self.distance * self.delta_beta
        return math.sqrt(area / (4 * math.pi)) / self.pixel_size

    def overlap(self, pixel: Sequence[float]) -> int:
        """In rows."""
        return math.ceil(REACH * self.decay_length * pixel[1] / pixel[0])

    def retrieve(self, lines: Array, pixel: Sequence[float]) -> float:
        """Filter (rows, views, columns) line integrals in place. Gives the share of the noise's
        variance that passes. The cosine transform mirrors each view at its edges."""
        y, x = (np.pi * np.arange(n) / n for n in (len(lines), lines.shape[2]))
        gains = 1 / (1 + self.decay_length**2 * ((y[:, None] * pixel[1] / pixel[0]) ** 2 + x**2))
        gains, count = gains.astype(lines.dtype)[:, None], lines.shape[1]
        how = {"axes": (0, 2), "workers": pool.thread_count(), "overwrite_x": True}
        for start in range(0, count, step := (1 << 21) // gains.size + 1):
            report_progress("Retrieving the phase", start / count)
            views = lines[:, start : start + step]
            transmitted = fft.idctn(fft.dctn(np.exp(-views), **how) * gains, **how)
            views[...] = -np.log(transmitted.clip(1e-6))
        return float(np.mean(gains**2))


def check_paganin(given: Any, pixel: Sequence[float]) -> Paganin | None:
    if given is None:
        return None
    wanted = ", ".join(f"{name} ({unit})" for name, unit in NEEDED.items())
    if not isinstance(given, Mapping) or given.keys() - {*NEEDED, "pixel_size"}:
        raise ValueError(f"paganin is {given!r}. Give a dict of {wanted}.")
    if "pixel_size" not in given and tuple(pixel) == (1, 1):
        raise ValueError("Paganin's filter needs the pixel size. Give paganin a pixel_size, in µm.")
    values = {"pixel_size": pixel[1], **given}
    for name in (*NEEDED, "pixel_size"):
        if not (
            isinstance(value := values.get(name), numbers.Real) and 0 < float(value) < math.inf
        ):
            raise ValueError(
                f"paganin's {name} is {value!r}. Give a number above 0 for each of {wanted}."
            )
    return Paganin(**{name: float(value) for name, value in values.items()})
