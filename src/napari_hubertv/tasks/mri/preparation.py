"""From k-space to what every solver starts from: the encoding, Aᴴb and the noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core import Array, check_geometry
from ...kernels.vectors import dot
from ...operators.coils import Encoding
from ...solvers.driver import Iterate
from . import maps as coil_maps
from . import noise
from .acquisition import Acquisition


@dataclass(frozen=True)
class PreparedKspace:
    """In the solvers' units: the maps' RMS length is 1, and so is the largest sample, about."""

    scan: Acquisition
    encoding: Encoding
    sigma: float
    least_sigma: float
    gain: float
    """What the maps were divided by."""
    estimated_maps: Array | None
    """For the caller, of the coils as they were before any whitening."""

    @property
    def unit(self) -> float:
        """The result is the solver's image times this."""
        return self.scan.scale / self.gain

    @property
    def shape(self) -> tuple[int, ...]:
        return self.scan.shape

    @property
    def doubts(self) -> list[str]:
        return self.scan.doubts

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
        return squares / curvature * math.sqrt(squares / back.size) if curvature > 0 else 1.0

    def resampled(self, scan: Acquisition) -> "PreparedKspace":
        return replace(self, scan=scan, encoding=Encoding(self.encoding.maps, scan.sampling))

    def scaled(self, iterate: Iterate) -> Iterate:
        """With its objective in the caller's units."""
        return iterate._replace(objective=iterate.objective * self.scan.scale * self.scan.scale)

    def describe_noise(self) -> dict[str, Any]:
        sigma = self.sigma * self.scan.scale
        return {"model": "gaussian", "sigma": sigma, "acceleration": 1 / self.density}

    def render(self, image: Array) -> Array:
        return np.multiply(image.reshape(self.scan.shape), self.unit, dtype=self.scan.output_type)


def check_spacing(spacing: Any, dimensions: int) -> list[float]:
    return list(check_geometry((2,) * dimensions, None, None, spacing).spacing)


def difference_scales(steps: Sequence[float], space: tuple[int, ...]) -> tuple[float, ...]:
    """For the axes that are longer than 1."""
    kept = [step for step, length in zip(steps, space, strict=True) if length > 1] or [1.0]
    return tuple(min(kept) / step for step in kept)


def prepare_kspace(
    scan: Acquisition, maps: Any, calibration: Any, noise_scan: Any, pooled: bool
) -> PreparedKspace:
    if maps is not None and calibration is not None:
        raise ValueError("There are both maps and a calibration scan to make them from. Give one.")
    found = None if maps is None else coil_maps.check_maps(maps, scan)
    centre = None if calibration is None else coil_maps.check_calibration(calibration, scan)
    whitening = None if noise_scan is None else noise.whitening(noise_scan, len(scan.data))
    if whitening is not None:
        scan = replace(scan, data=noise.mix(whitening, scan.data))
        found, centre = (c if c is None else noise.mix(whitening, c + 0j) for c in (found, centre))
    (sigma, least), estimated = noise.estimate_sigmas(scan), None
    if found is None:
        found = estimated = coil_maps.estimate_maps(scan, centre, sigma, pooled)
        if whitening is not None:
            # Unit length must hold for the real coils, or whitening would shade the image.
            estimated = noise.mix(np.linalg.inv(whitening), found)
            estimated /= np.linalg.norm(estimated, axis=0).clip(1e-20)
            found = noise.mix(whitening, estimated)
        if len(found) == 1:
            estimated = None
        else:
            estimated = estimated.reshape(
                len(found), *(scan.shape if found.shape[1] > 1 else scan.space)
            )
    lengths = np.sum(np.square(np.abs(found), dtype=float), axis=0)
    gain = math.sqrt(lengths[lengths > 0].mean())
    encoding = Encoding(np.ascontiguousarray(found / gain, scan.data.dtype), scan.sampling)
    return PreparedKspace(scan, encoding, sigma, least, gain, estimated)
