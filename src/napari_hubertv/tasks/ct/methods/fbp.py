"""Filtered back projection, which for a cone is that of Feldkamp, Davis and Kress ("Practical
cone-beam algorithm", Journal of the Optical Society of America A 1(6), 1984)."""

import math
from collections.abc import Callable, Iterator
from typing import Annotated

import numpy as np
from scipy import fft

from ....core import Array, report_progress
from ....core.parameters import OneOf
from ....kernels import pool
from ....operators.divergent import DivergentProjector, Source, obliquity
from ....operators.projector import Projector
from ..geometry.field_of_view import FieldOfView, is_offset
from ..scan import Scan, arc_of, covers, view_shares
from .redundancy import offset_weights, parker_weights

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
        self._field, self._angles, self._size = field, scan.angles, size
        reach = math.ceil(field.shadow(size // 2)) + 4
        self._before = max(math.ceil(reach - center), len(self._fade))
        self._measured = slice(self._before, self._before + columns)
        self._width = self._before + max(math.ceil(center + reach), columns + len(self._fade))
        self._offsets = np.arange(self._width) - self._before - center
        self._redundancy, period, arc = None, 360 if field.source else 180, np.pi
        if is_offset(scan, center):
            self._redundancy, period = offset_weights(self._offsets + center, center, columns), 360
        elif field.source and not covers(scan.angles, 360):
            self._redundancy = parker_weights(scan.angles, field.source.fan_angles(self._offsets))
            arc = np.radians(sum(arc_of(scan.angles)[1:])) / 2
        self._shares = arc * view_shares(scan.angles, period)[:, None]
        self._length = fft.next_fast_len(2 * self._width, real=True)
        frequency = fft.rfftfreq(self._length)
        self._response = _ramp(self._length, field.source) * WINDOWS[window](frequency)
        if field.source is None:
            # Back projection interpolates twice. This leaves the usual blur of doing so once.
            self._response *= 1 + 0.35 * np.sin(np.pi * frequency) ** 4
        self._squared_taps = fft.irfft(self._response, self._length) ** 2
        self.noise_gain = math.sqrt(self._squared_taps.sum())

    def __call__(self, lines: Array, adjust: Callable[[Array, int], None] | None = None) -> Array:
        """``adjust`` may change each row's filtered views in place."""
        filtered, center = self._filter(lines, adjust), -self._offsets[0]
        geometry = (self._angles, self._width, center, self._size)
        if (source := self._field.source) is None:
            projector = Projector(*geometry)
            images = np.empty((len(lines), self._size, self._size), lines.dtype)
            for image, views in zip(images, filtered, strict=True):
                image[...] = projector.back_project(views)
            return images
        before, after, extent = 0, 0, None
        if cone := self._field.cone:
            before, after = cone.repeated_rows(self._size // 2)
            extent = cone.extent._replace(rows=range(cone.rows[0] - before, cone.rows.stop + after))
        stack = np.empty((before + len(lines) + after, len(self._angles), self._width), np.float32)
        for row, views in enumerate(filtered, before):
            stack[row] = views
        stack[:before], stack[len(stack) - after :] = stack[before], stack[-1 - after]
        images = DivergentProjector(*geometry, source, extent).back_project(stack)
        return images.astype(lines.dtype, copy=False)

    def _filter(self, lines: Array, adjust: Callable[[Array, int], None] | None) -> Iterator[Array]:
        field, shares, cosines = self._field, self._shares.astype(lines.dtype), None
        if field.source and field.source.curved:
            cosines = np.cos(field.source.fan_angles(self._offsets[None]))
        elif field.source:
            cosines = 1 / obliquity(self._offsets, field.source, field.extent)
        for row, views in enumerate(lines):
            report_progress("Filtering" if field.source else "Back projecting", row / len(lines))
            extended = self._extend(views)
            if cosines is not None:
                extended *= cosines[row if field.cone else 0]
            filtered = self._convolve(extended, self._response)
            if adjust is not None:
                adjust(filtered, row)
            filtered *= shares
            yield filtered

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


def _ramp(length: int, source: Source | None) -> Array:
    """From its samples in space. Sampling |f| instead would lose the mean (Kak and Slaney)."""
    distance = np.minimum(np.arange(length), length - np.arange(length))
    kernel = -(distance % 2) / (np.pi * np.maximum(distance, 1)) ** 2
    kernel[0] = 0.25
    if source and source.curved:
        kernel /= np.sinc(np.minimum(distance / source.distance, 3) / np.pi) ** 2
    return np.asarray(fft.rfft(kernel).real)
