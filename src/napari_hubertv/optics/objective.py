"""The light around the focus of an objective. It is round, so a function of defocus and radius."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..core import Array, report_progress

RADII_AT_ONCE = 1024


@dataclass(frozen=True)
class Objective:
    """Used with the immersion medium and cover slip that it was designed for. Lengths are in µm."""

    aperture: float
    wavelength: float
    immersion_index: float
    specimen_index: float
    depth: float = 0.0
    """Of the specimen, below the cover slip."""

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.aperture

    @property
    def depth_of_focus(self) -> float:
        return 2 * self.immersion_index * self.wavelength / self.aperture**2

    @property
    def cone_slope(self) -> float:
        """How fast the disc of defocused light widens."""
        return self.aperture / (self.immersion_index**2 - self.aperture**2) ** 0.5

    def nyquist_steps(self) -> tuple[float, float]:
        """Along z and across it: half the finest period that the objective passes."""
        spread = self.immersion_index - self.aperture / self.cone_slope
        return self.wavelength / (2 * spread), self.wavelength / (4 * self.aperture)

    def intensity(self, radii: Array, defocus: Array) -> Array:
        """Gibson and Lanni's scalar model, as (defocus, radius), with defocus that of the stage."""
        wavenumber = 2 * np.pi / self.wavelength
        longest = radii.max() + np.abs(defocus).max() + self.depth
        count = 64 + min(round(1.2 * wavenumber * longest), 6000)
        nodes, weights = scipy.special.roots_legendre(count)
        sines = self.aperture * (nodes + 1) / 2  # Times the refractive index, in any medium.
        # Beyond the critical angle the root is imaginary, and the light fades with depth.
        in_sample = self.depth * np.sqrt(self.specimen_index**2 - sines**2 + 0j)
        path = in_sample + np.outer(defocus, np.sqrt(self.immersion_index**2 - sines**2))
        pupil = np.exp(1j * wavenumber * path) * (weights * sines)
        out = np.empty((len(defocus), len(radii)))
        for start in range(0, len(radii), RADII_AT_ONCE):
            report_progress("Computing the PSF", start / len(radii))
            part = slice(start, start + RADII_AT_ONCE)
            waves = scipy.special.j0(wavenumber * np.outer(sines, radii[part]))
            out[:, part] = (pupil.real @ waves) ** 2 + (pupil.imag @ waves) ** 2
        return out

    def plane_total(self) -> float:
        """The `intensity` of a whole plane, which by Parseval's theorem is the same for each."""
        sines = self.aperture * (np.arange(4096) + 0.5) / 4096
        evanescent = np.sqrt(np.maximum(sines**2 - self.specimen_index**2, 0))
        fading = 4 * np.pi / self.wavelength * evanescent
        passed = np.mean(np.exp(-self.depth * fading) * sines) * self.aperture
        return float(2 * (self.wavelength / self.aperture) ** 2 / np.pi * passed)

    def best_focus(self) -> float:
        """A mismatch of refractive indices moves the focus by about the depth times their ratio."""
        if not self.depth:
            return 0.0
        nominal = -self.depth * self.immersion_index / self.specimen_index
        trials = nominal + np.linspace(-1, 1, 1001) * (self.depth / 2 + self.depth_of_focus)
        return float(trials[np.argmax(self.intensity(np.zeros(1), trials))])
