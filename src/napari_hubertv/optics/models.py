"""Computed point spread functions, on an image's voxel grid. Each sums to 1."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..core import Array, inputs
from ..estimation.measurements import FWHM_PER_SIGMA
from . import radial
from .settings import Optics, along_zyx

LEFT_OUT = 0.002  # of the light that could reach the image: in further planes, and again sideways
MOST_REACH, MOST_AREA = 5_000, 2_000_000  # Airy radii, and those times the planes
RINGS = 30  # Airy radii around the cone of light, which hold all but 0.6 % of a plane in focus


def gaussian_psf(shape: Sequence[int], widths: Sequence[float]) -> Array:
    """``widths`` are at half maximum, in voxels."""
    profiles = []
    for length, width in zip(shape, widths, strict=True):
        sigma = width / FWHM_PER_SIGMA
        radius = min(math.ceil(4 * sigma), length - 1)
        profiles.append(np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2))
    psf = functools.reduce(np.multiply.outer, profiles)
    return np.asarray(psf / psf.sum())


def optical_psf(
    shape: Sequence[int], spacing: Sequence[float], optics: Optics, z_axis: int | None = None
) -> Array:
    """For an image of that ``shape``: from any of its voxels, the PSF reaches any other. Without a
    ``z_axis``, the axes are the last of z, y and x."""
    is_matched = np.ndim(shape) == np.ndim(spacing) == 1 and len(shape) == len(spacing) > 1
    if z_axis is not None and is_matched:
        z_axis = inputs.check_axis(z_axis, "z_axis", len(shape))
        psf = optical_psf(along_zyx(shape, z_axis, 1), along_zyx(spacing, z_axis), optics)
        return np.moveaxis(psf if len(shape) == 3 else psf[:, 0], 0, z_axis)
    lengths, steps = _checked_grid(shape, spacing, optics)
    objective, pixel = optics.objective(), steps[1:]
    airy = objective.airy_radius
    farthest = abs(steps[0]) * (lengths[0] - 1) + optics.depth / 4
    cone = objective.cone_slope * farthest + RINGS * airy
    across = math.hypot(*(length * step for length, step in zip(lengths[1:], pixel, strict=True)))
    hole = optics.pinhole * airy if "pinhole" in optics.described() else 0.0
    cell = optics.pinhole_spacing * hole * 1.05 if optics.model == "spinning_disk" else 0.0
    reach = min(cone, across) + max(hole, cell)
    if reach / airy > MOST_REACH or lengths[0] * (reach / airy + 32) > MOST_AREA:
        raise ValueError(
            f"The PSF would reach {reach / airy:.0f} Airy radii, over {lengths[0]} planes. "
            f"The limits are {MOST_REACH:,}, and {MOST_AREA:,} for their product. Check the shape "
            "and the voxel size, or take fewer planes."
        )
    radii = radial.sample_radii(reach, airy)
    defocus = np.arange(1 - lengths[0], lengths[0]) * steps[0]
    profiles = _profiles(optics, radii, objective.best_focus() - defocus, hole, cell)

    light = radial.enclosed(profiles, radii)
    outer = np.cumsum(light[:, -1] + light[::-1, -1])[: lengths[0] - 1]
    dropped = int(np.sum(outer <= LEFT_OUT * light[:, -1].sum()))
    radius = radii[np.searchsorted(light.sum(axis=0), (1 - LEFT_OUT) * light[:, -1].sum())]
    plane = zip(lengths[1:], pixel, strict=True)
    halves = [min(math.ceil(radius / step), n - 1) for n, step in plane]
    psf = radial.on_voxels(profiles[dropped : len(profiles) - dropped], radii, halves, pixel, airy)
    psf /= psf.sum(dtype=np.float64)
    return psf[0] if len(shape) == 2 else psf


def _profiles(optics: Optics, radii: Array, defocus: Array, hole: float, cell: float) -> Array:
    """``hole`` is a pinhole's radius in the specimen, and ``cell`` that of a disc with the area
    that each hole of a hexagonal array has to itself."""
    objective = optics.objective()
    seen = objective.intensity(radii, defocus)
    if optics.model == "two_photon":
        return seen**2
    if optics.model == "light_sheet":
        heights = (defocus - defocus.mean()) * FWHM_PER_SIGMA / optics.sheet_thickness
        return np.asarray(seen * np.exp(-0.5 * heights**2)[:, None])
    if optics.model == "widefield":
        return seen
    passed = radial.through_disc(seen, radii, hole)
    if cell:  # Light that falls beyond its own cell passes as much as the disk is open.
        stray = objective.plane_total() - radial.through_disc(seen, radii, cell)
        passed += (hole / cell) ** 2 * np.maximum(stray, 0)
    return np.asarray(optics.objective(exciting=True).intensity(radii, defocus) * passed)


def _checked_grid(
    shape: Sequence[int], spacing: Sequence[float], optics: Optics
) -> tuple[list[int], list[float]]:
    """Along z, y and x."""
    is_list = np.ndim(shape) == 1 and len(shape) in (2, 3)
    if not is_list or not all(inputs.is_integer(n) and n > 0 for n in shape):
        raise ValueError(f"shape is {shape!r}. Give the image's lengths along (z, y, x) or (y, x).")
    steps = inputs.listed_numbers(spacing)
    is_sized = len(steps) == len(shape) and all(0 < abs(step) < math.inf for step in steps)
    if not is_sized or min(steps[-2:]) < 0:
        raise ValueError(
            f"spacing is {spacing!r}. Give the voxel size in µm along {len(shape)} axes."
        )
    if max(steps[-2:]) > 20 * (airy := optics.objective().airy_radius):
        raise ValueError(
            f"A pixel of {max(steps[-2:]):g} µm is far wider than the PSF, whose radius is "
            f"{airy:.2g} µm. Give the pixel size in the specimen, in µm."
        )
    return [1, *map(int, shape)][-3:], [1.0, *steps][-3:]
