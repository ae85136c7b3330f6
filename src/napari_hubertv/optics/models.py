"""Computed point spread functions, on an image's voxel grid. Each sums to 1.

``shape`` and ``spacing`` are the image's, for (y, x) or (z, y, x). Lengths are in µm. Planes
run from the cover slip into the specimen.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal, special

from ..core import Array, report_progress

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
LARGEST_RADIUS = 96  # voxels; it bounds the padding that deconvolution needs
RADIAL_SAMPLES = 32  # in each Airy radius


@dataclass(frozen=True)
class Microscope:
    """An objective used with the immersion medium and cover slip that it was designed for."""

    aperture: float
    wavelength: float
    immersion_index: float
    sample_index: float
    depth: float = 0.0
    """Of the specimen, below the cover slip."""

    def __post_init__(self) -> None:
        if not 0 < self.aperture < self.immersion_index:
            raise ValueError(
                f"The NA is {self.aperture:g}, but cannot reach the immersion medium's refractive "
                f"index, {self.immersion_index:g}. Check both: air is 1, water 1.33, oil 1.515."
            )

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.aperture

    @property
    def depth_of_focus(self) -> float:
        return 2 * self.immersion_index * self.wavelength / self.aperture**2

    def intensity(self, radii: Array, defocus: Array) -> Array:
        """Gibson and Lanni's scalar model, as (defocus, radius), with defocus that of the stage."""
        wavenumber = 2 * np.pi / self.wavelength
        longest = radii.max() + np.abs(defocus).max() + self.depth
        nodes, weights = special.roots_legendre(64 + min(round(2 * wavenumber * longest), 4000))
        sines = self.aperture * (nodes + 1) / 2  # Times the refractive index, in any medium.
        # Beyond the critical angle the root is imaginary, and the light fades with depth.
        in_sample = self.depth * np.sqrt(self.sample_index**2 - sines**2 + 0j)
        path = in_sample + np.outer(defocus, np.sqrt(self.immersion_index**2 - sines**2))
        pupil = np.exp(1j * wavenumber * path) * (weights * sines)
        return np.asarray(np.abs(pupil @ special.j0(wavenumber * np.outer(sines, radii))) ** 2)

    def best_focus(self) -> float:
        """A mismatch of refractive indices moves the focus by about the depth times their ratio."""
        nominal = -self.depth * self.immersion_index / self.sample_index
        trials = nominal + np.linspace(-1, 1, 1001) * (self.depth / 2 + self.depth_of_focus)
        return float(trials[np.argmax(self.intensity(np.zeros(1), trials))])


def gaussian_psf(shape: Sequence[int], widths: Sequence[float]) -> Array:
    """``widths`` are at half maximum, in voxels."""
    profiles = []
    for length, width in zip(shape, widths, strict=True):
        sigma = width / FWHM_PER_SIGMA
        radius = min(math.ceil(4 * sigma), length - 1)
        profiles.append(np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2))
    psf = functools.reduce(np.multiply.outer, profiles)
    return np.asarray(psf / psf.sum())


def widefield_psf(shape: Sequence[int], spacing: Sequence[float], scope: Microscope) -> Array:
    height = 3 * scope.depth_of_focus + scope.depth / 4 if len(shape) == 3 else 0.0
    slope = min(math.tan(math.asin(scope.aperture / scope.immersion_index)), 1.5)
    grid = _OversampledGrid(
        shape, spacing, height, 6 * scope.airy_radius + slope * height, scope.airy_radius
    )
    return grid.bin(grid.planes(scope, scope.best_focus()))


def confocal_psf(
    shape: Sequence[int],
    spacing: Sequence[float],
    emission: Microscope,
    excitation: Microscope,
    pinhole: float,
) -> Array:
    """The excitation's PSF times the light that passes a ``pinhole``, given in Airy units."""
    airy = emission.airy_radius
    height = (1.5 + pinhole) * emission.depth_of_focus + emission.depth / 4
    grid = _OversampledGrid(shape, spacing, height, (4 + 2 * pinhole) * airy, airy)
    # A soft edge, one fine sample wide, gives the hole its true area.
    hole = np.clip((pinhole * airy - grid.radii) / max(grid.fine_steps) + 0.5, 0, 1)
    focus = emission.best_focus()
    pairs = zip(grid.planes(excitation, focus), grid.planes(emission, focus), strict=True)
    return grid.bin(lit * signal.fftconvolve(seen, hole, "same").clip(0) for lit, seen in pairs)


class _OversampledGrid:
    """Planes that are sampled finely enough for the light on each pixel to be summed."""

    def __init__(
        self,
        shape: Sequence[int],
        spacing: Sequence[float],
        height: float,
        radius: float,
        airy: float,
    ) -> None:
        self._flat, self._airy = len(shape) == 2, airy
        if max(spacing[-2:]) > 20 * airy:
            raise ValueError(
                f"A pixel of {max(spacing[-2:]):g} µm is far wider than the PSF, whose radius is "
                f"{airy:.2g} µm. Give the pixel size in the specimen, in µm."
            )
        extents = zip((1, *shape)[-3:], (1.0, *spacing)[-3:], (height, radius, radius), strict=True)
        z, *lateral = (
            (min(math.ceil(extent / step), length - 1, LARGEST_RADIUS), step)
            for length, step, extent in extents
        )
        self._defocus = np.arange(-z[0], z[0] + 1) * z[1]
        self._factor = max(3, math.ceil(6 * max(spacing[-2:]) / airy) | 1)
        self.fine_steps = [step / self._factor for _, step in lateral]
        counts = [radius * self._factor + self._factor // 2 for radius, _ in lateral]
        y, x = (
            np.arange(-n, n + 1) * step for n, step in zip(counts, self.fine_steps, strict=True)
        )
        self.radii = np.hypot(y[:, None], x)

    def planes(self, scope: Microscope, focus: float) -> Iterator[Array]:
        count = math.ceil(RADIAL_SAMPLES * self.radii.max() / self._airy) + 2
        radii = np.linspace(0, self.radii.max(), count)
        for index, profile in enumerate(scope.intensity(radii, focus - self._defocus)):
            report_progress("Computing the PSF", index / self._defocus.size)
            yield np.interp(self.radii, radii, profile)

    def bin(self, planes: Iterable[Array]) -> Array:
        factor = self._factor
        psf = np.array(
            [p.reshape(-1, factor, p.shape[1] // factor, factor).sum((1, 3)) for p in planes]
        )
        return np.asarray((psf[0] if self._flat else psf) / psf.sum())
