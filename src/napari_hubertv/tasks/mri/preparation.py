"""From k-space to what every solver starts from: the encoding, Aᴴb and the noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core import Arguments, Array, check_geometry
from ...kernels.vectors import dot
from ...operators.coils import Encoding
from ...solvers.driver import Iterate
from . import noise
from .acquisition import Acquisition
from .calibration import check_calibration, recentred
from .compression import compression
from .maps import check_maps, check_sharing, estimate_maps

FOLDED = (
    "The object is wider than the field of view, and this method has one set of coil maps, so the "
    "folded part may leave ghosts. Compressed sensing and CG-SENSE can use two."
)


@dataclass(frozen=True)
class PreparedKspace:
    """In the solvers' units: the maps' RMS length is 1, and so is the largest sample, about."""

    scan: Acquisition
    encoding: Encoding
    sigma: float
    least_sigma: float
    gain: float
    """What the maps were divided by."""
    extras: dict[str, Array]
    """For the caller: any estimated maps, of the coils as they were before any whitening."""

    @property
    def unit(self) -> float:
        """The result is the solver's image times this."""
        return self.scan.scale / self.gain

    @property
    def shape(self) -> tuple[int, ...]:
        return self.scan.shape

    @property
    def warnings(self) -> list[str]:
        return self.scan.warnings

    @property
    def density(self) -> float:
        return self.scan.density

    @cached_property
    def back_projection(self) -> Array:
        return self.encoding.adjoint(self.scan.data)

    @property
    def energy(self) -> float:
        return dot(self.scan.data, self.scan.data) / 2

    @property
    def support(self) -> Array | None:
        seen = self.encoding.sensitivity > 0
        return None if seen.all() else seen

    @cached_property
    def brightness(self) -> float:
        """About the image's RMS, from the multiple of Aᴴb that fits best."""
        back = self.back_projection
        squares, curvature = dot(back, back), dot(back, self.encoding.normal(back))
        size = math.prod(self.scan.packed_shape)
        return squares / curvature * math.sqrt(squares / size) if curvature > 0 else 1.0

    def resampled(self, scan: Acquisition) -> "PreparedKspace":
        return replace(self, scan=scan, encoding=Encoding(self.encoding.maps, scan.sampling))

    def scaled(self, iterate: Iterate) -> Iterate:
        """With its objective in the caller's units."""
        return iterate._replace(objective=iterate.objective * self.scan.scale * self.scan.scale)

    def describe_noise(self, image: Array) -> dict[str, Any]:
        """With the RMS of what ``image`` leaves unexplained, and of the data."""
        explained = dot(image, self.back_projection) - dot(image, self.encoding.normal(image)) / 2
        count = np.count_nonzero(self.scan.data)
        misfit = self.scan.scale * math.sqrt(2 * max(self.energy - explained, 0) / count)
        signal = self.scan.scale * math.sqrt(2 * self.energy / count)
        fit = {"misfit": misfit, "signal": signal}
        counts = {"coils": len(self.scan.data), "map_sets": len(self.encoding.sets)}
        return noise.described(self.scan, self.sigma) | fit | counts

    def render(self, image: Array) -> Array:
        """Two sets' images make one, of their joint magnitude and the first's phase."""
        if len(self.encoding.sets) > 1:
            first, second = np.split(image, 2)
            image = np.hypot(np.abs(first), np.abs(second)) * np.exp(1j * np.angle(first))
        return np.multiply(self.scan.cropped(image), self.unit, dtype=self.scan.output_type)


def check_spacing(spacing: Any, dimensions: int) -> list[float]:
    return list(check_geometry((2,) * dimensions, None, None, spacing).spacing)


def difference_scales(steps: Sequence[float], space: tuple[int, ...]) -> tuple[float, ...]:
    """For the axes that are longer than 1."""
    kept = [step for step, length in zip(steps, space, strict=True) if length > 1] or [1.0]
    return tuple(min(kept) / step for step in kept)


def prepare_kspace(
    scan: Acquisition, arguments: Arguments, *, is_series: bool = False, one_set: bool = False
) -> PreparedKspace:
    """The frames of a series share their maps. Some methods can only use ``one_set`` of them."""
    maps, calibration, noise_scan = map(arguments.get, ("maps", "calibration", "noise_scan"))
    if maps is not None and calibration is not None:
        raise ValueError("There are both maps and a calibration scan to make them from. Give one.")
    found = None if maps is None else check_maps(maps, scan)
    centre = None if calibration is None else check_calibration(calibration, scan)
    slices = None if is_series else check_sharing(arguments.get("shared_maps", False), scan)
    coils, ramp, extras = len(scan.data), None, {}
    if found is None and coils > 1:
        scan, ramp = recentred(scan)

    mixing = None if noise_scan is None else noise.whitening(noise_scan, coils)
    if mixing is not None:
        scan = replace(scan, data=noise.mix(mixing, scan.data))
    sigma, least = noise.estimate_sigmas(scan)
    unmixing = None if mixing is None else np.linalg.inv(mixing)
    if (fewer := compression(scan, arguments.get("virtual_coils"), sigma)) is not None:
        scan = replace(scan, data=noise.mix(fewer, scan.data))
        mixing = fewer if mixing is None else fewer @ mixing
        unmixing = fewer.conj().T if unmixing is None else unmixing @ fewer.conj().T
    if mixing is not None:
        found, centre = (c if c is None else noise.mix(mixing, c + 0j) for c in (found, centre))

    if found is None:
        found = real = estimate_maps(scan, centre, sigma, slices)
        if mixing is not None and unmixing is not None:
            # Unit length must hold for the real coils, or whitening would shade the image.
            real = _orthonormal(noise.mix(unmixing, found))
            found = noise.mix(mixing, real)
        if coils > 1:
            estimated = real[:, 0] if ramp is None else real[:, 0] * ramp
            shape = scan.shape if real.shape[2] > 1 else scan.space
            extras["maps"] = estimated.reshape(coils, *shape)
    if one_set and found.shape[1] > 1:
        found = found[:, :1]
        scan.warnings.append(FOLDED)
    lengths = np.sum(np.square(np.abs(found[:, 0]), dtype=float), axis=0)
    gain = math.sqrt(lengths[lengths > 0].mean())
    if found.shape[1] > 1:
        found = np.broadcast_to(found, (*found.shape[:2], *scan.packed_shape))
    first, *second = np.ascontiguousarray(found.swapaxes(0, 1) / gain, scan.data.dtype)
    encoding = Encoding(first, scan.sampling, *second)
    return PreparedKspace(scan, encoding, sigma, least, gain, extras)


def _orthonormal(maps: Array) -> Array:
    """In place, for (coils, sets, …)."""
    for index, each in enumerate(maps.swapaxes(0, 1)):
        if index:
            each -= maps[:, 0] * np.sum(maps[:, 0].conj() * each, axis=0)
        each /= np.linalg.norm(each, axis=0).clip(1e-20)
    return maps
