"""Filtered back projection."""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np
from scipy import fft

from ...core import Array, report_progress
from ...core.parameters import OneOf
from ...kernels import pool
from ...operators.projector import Projector
from .field_of_view import FieldOfView, is_offset
from .scan import Scan, view_shares

WINDOWS: dict[str, Callable[[Array], Array]] = {
    "ramp": np.ones_like,
    "shepp-logan": np.sinc,
    "cosine": lambda f: np.cos(np.pi * f),
    "hamming": lambda f: 0.54 + 0.46 * np.cos(2 * np.pi * f),
    "hann": lambda f: 0.5 + 0.5 * np.cos(2 * np.pi * f),
}
"""Of the frequency in cycles a pixel."""
Window = Annotated[str, OneOf(WINDOWS.keys)]


class Fbp:
    """The steps of FBP for one geometry."""

    def __init__(self, scan: Scan, field: FieldOfView, window: str, size: int) -> None:
        columns, center, pad = field.columns, field.center, field.pad
        self._fade = np.cos(np.linspace(0, np.pi / 2, round(pad * columns) + 2)[1:-1])
        reach = size // 2 + 4
        self._before = max(math.ceil(reach - center), len(self._fade))
        self._measured = slice(self._before, self._before + columns)
        self._width = self._before + max(math.ceil(center + reach), columns + len(self._fade))
        self._projector = Projector(scan.angles, self._width, center + self._before, size)
        self._redundancy = None
        if is_offset(scan, center):
            self._redundancy = _redundancy(np.arange(self._width) - self._before, center, columns)
        period = 180 if self._redundancy is None else 360
        self._shares = np.pi * view_shares(scan.angles, period)[:, None]
        self._length = fft.next_fast_len(2 * self._width, real=True)
        frequency = fft.rfftfreq(self._length)
        # Back projection interpolates twice. This leaves the usual blur of doing so once.
        sharpening = 1 + 0.35 * np.sin(np.pi * frequency) ** 4
        self._response = _ramp(self._length) * WINDOWS[window](frequency) * sharpening
        self._squared_taps = fft.irfft(self._response, self._length) ** 2
        self.noise_gain = math.sqrt(self._squared_taps.sum())

    def __call__(self, lines: Array, adjust: Callable[[Array, int], None] | None = None) -> Array:
        """``adjust`` may change each row's filtered views in place."""
        images = np.empty((len(lines), *[self._projector.size] * 2), lines.dtype)
        for row, views in enumerate(lines):
            report_progress("Back projecting", row / len(lines))
            filtered = self._convolve(self._extend(views), self._response)
            if adjust is not None:
                adjust(filtered, row)
            filtered *= self._shares.astype(lines.dtype)
            images[row] = self._projector.back_project(filtered)
        return images

    def filtered_variances(self, variances: Array) -> Array:
        """What the filter makes of independent errors in one row's views."""
        squares = fft.rfft(self._squared_taps).real
        beyond = (self._before, self._width - self._measured.stop)
        return self._convolve(np.pad(variances, ((0, 0), beyond), "edge"), squares)

    def _extend(self, views: Array) -> Array:
        """A view that ends abruptly would leave a bright rim, so it is faded out instead."""
        extended = np.zeros((len(views), self._width), views.dtype)
        start, stop, count = self._measured.start, self._measured.stop, len(self._fade)
        extended[:, start:stop] = views
        extended[:, start - count : start] = views[:, :1] * self._fade[::-1]
        extended[:, stop : stop + count] = views[:, -1:] * self._fade
        if self._redundancy is not None:
            extended *= self._redundancy
        return extended

    def _convolve(self, views: Array, response: Array) -> Array:
        workers = len(pool.split(views.size, 1))
        spectra = fft.rfft(views, self._length, workers=workers)
        spectra *= response.astype(views.dtype)
        return np.asarray(fft.irfft(spectra, self._length, workers=workers)[:, : self._width])


def _ramp(length: int) -> Array:
    """From its samples in space. Sampling |f| instead would lose the mean (Kak and Slaney)."""
    distance = np.minimum(np.arange(length), length - np.arange(length))
    kernel = -(distance % 2) / (np.pi * np.maximum(distance, 1)) ** 2
    kernel[0] = 0.25
    return np.asarray(fft.rfft(kernel).real)


def _redundancy(column: Array, center: float, columns: int) -> Array:
    """1 for rays that a full turn measures twice and 2 for the rest, with smooth changes."""
    short, long = sorted((center, columns - 1 - center))
    outward = (column - center) * (1 if 2 * center < columns - 1 else -1)
    width = max(min(short, long - short), 1e-6)
    blend = np.sin(np.pi / 2 * np.clip((np.abs(outward) - short) / width + 1, 0, 1)) ** 2
    return np.asarray(1 + np.sign(outward) * blend)
