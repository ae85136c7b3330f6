"""The fully sampled middle of k-space that coil maps are made from: found, gridded or inferred."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft, ndimage, spatial

from ...core import Array
from ...kernels.vectors import dot
from ...operators.coils import Encoding
from ...operators.sampling import SPACE, CartesianGrid, Sampling, Trajectory, centred
from ...penalties.smooth import Tikhonov
from ...solvers.nonlinear_cg import Continuation, PenaltyTerm, SmoothProblem, nonlinear_cg
from .acquisition import Acquisition, finite_array, middle_box, packed_space
from .nlinv import nlinv

WIDEST, NARROWEST = 24, 8  # samples across the calibration region
OFF_CENTRE = 5  # samples by which a peak may miss the middle
WIDEST_GAP = 0.75  # from a grid point to the nearest sample. A spiral at Nyquist's rate has 0.5.


def check_calibration(calibration: Any, scan: Acquisition) -> Array:
    """As (coils, batch or 1, z, y, x), with its peak in the middle."""
    values, coils = finite_array(calibration, "calibration"), len(scan.data)
    batch = values.shape[1 : -len(scan.space)]
    is_batch_right = batch in ((), (1,), scan.shape[: scan.batched])
    if len(values) != coils or values.ndim <= len(scan.space) or not is_batch_right:
        raise ValueError(
            f"calibration has shape {values.shape}, but kspace has {coils} coil(s) and images of "
            f"shape {scan.shape}. Give it kspace's axes, with its centre at n // 2."
        )
    packed = values.reshape(coils, -1, *packed_space(values.shape[-len(scan.space) :]))
    packed = np.asarray(packed / scan.scale, np.complex64)
    return np.roll(packed, np.negative(_peak_offset(packed)), SPACE)


def recentred(scan: Acquisition) -> tuple[Acquisition, Array | None]:
    """The scan with its peak in the middle, and the phase ramp that this took off the coils."""
    if not isinstance(scan.sampling, CartesianGrid) or not any(offset := _peak_offset(scan.data)):
        return scan, None
    scan.warnings.append(
        f"K-space peaks at {list(offset[-len(scan.space) :])} samples from its middle, as if its "
        "header had the wrong centre. The coil maps were calibrated at the peak."
    )
    data, mask = (np.roll(a, np.negative(offset), SPACE) for a in (scan.data, scan.sampling.mask))
    places = np.ix_(*((np.arange(n) - n // 2) / n for n in data.shape[2:]))
    ramp = np.exp(2j * np.pi * sum(k * x for k, x in zip(offset, places, strict=True)))
    return replace(scan, data=data, sampling=CartesianGrid(mask)), ramp.astype(data.dtype)


def _peak_offset(data: Array) -> tuple[int, ...]:
    """Zeros, unless the middle is clearly not where the signal is. A lone spike is no peak."""
    energy = sum(np.sum(np.abs(coil) ** 2, axis=0) for coil in data)
    sizes = ndimage.uniform_filter(np.asarray(energy) ** 0.25, 5, mode="wrap")
    peak, middle = np.unravel_index(sizes.argmax(), sizes.shape), [n // 2 for n in sizes.shape]
    offset = tuple(np.subtract(peak, middle).tolist())
    is_off = max(map(abs, offset)) > OFF_CENTRE and sizes[peak] > 1.5 * sizes[*middle]
    return offset if is_off and sizes[peak] > 3 * np.median(sizes[sizes > 0]) else (0, 0, 0)


def full_centre(mask: Array) -> tuple[slice, ...] | None:
    """A box around the centre, grown a face at a time while it holds no gap. None if too small."""
    box = [[n // 2, n // 2 + 1] for n in mask.shape]
    for _, axis, side in itertools.product(range(WIDEST), range(3), (0, 1)):
        grown = [list(ends) for ends in box]
        grown[axis][side] += 2 * side - 1
        low, high = grown[axis]
        fits = low >= 0 and high <= mask.shape[axis] and high - low <= WIDEST
        if fits and mask[tuple(slice(*ends) for ends in grown)].all():
            box = grown
    if any(high - low < min(NARROWEST, n) for (low, high), n in zip(box, mask.shape, strict=True)):
        return None
    return tuple(slice(*ends) for ends in box)


def inferred_centre(data: Array, mask: Array) -> Array | None:
    """For one slice's (coils, z, y, x) on a grid. None if its samples all lie on a coarser one,
    since folded maps would then fit as well as the true ones."""
    small = _small_shape(mask.shape)
    box = middle_box(mask.shape, small)
    spread = np.abs(fft.fftn(mask[box])).ravel()
    if spread[1:].max() >= 0.99 * spread[0]:
        return None
    reach = np.ix_(*(np.abs(np.arange(n) - n // 2) / (n / 2) for n in small))
    by_axis = zip(reach, small, mask.shape, strict=True)
    fade = [_fade(each) if n < whole else 1 for each, n, whole in by_axis]
    grid = CartesianGrid(mask[box][None])
    return _jointly(grid, grid.adjoint(data[:, *box] * fade[0] * fade[1] * fade[2]))


def gridded_centre(data: Array, points: Array, shape: tuple[int, ...]) -> Array:
    """The middle of each coil's k-space on a grid, fitted to the (coils, samples) near it."""
    small = _small_shape(shape)
    halves = np.divide(small, 2)[-points.shape[1] :]
    near = (np.abs(points) < halves).all(axis=1)
    fade = np.prod(_fade(np.abs(points[near]) / halves), axis=1)
    centre = Trajectory(points[None, near], small)
    back = centre.adjoint(data[:, near] * fade)  # The coils are its batch.
    if _has_gaps(points[near], halves / 2):
        return _jointly(centre, back)
    return _calibration_of(coil_images(centre, back))


def coil_images(sampling: Sampling, back: Array) -> Array:
    """Each of a batch on its own, by least squares."""
    operator = Encoding(np.ones((1, 1, *back.shape[1:]), back.dtype), sampling)
    problem = SmoothProblem(operator, back, 0.0, [PenaltyTerm(Tikhonov(), 1e-3, 1.0)])
    return next(itertools.islice(nonlinear_cg(problem, Continuation(0, 0)), 60, None)).image


def _has_gaps(points: Array, radii: Array) -> bool:
    grid = np.array(list(itertools.product(*(np.arange(-r, r + 1) for r in radii))))
    inside = grid[np.linalg.norm(grid / radii, axis=1) < 1]
    return bool(np.quantile(spatial.KDTree(points).query(inside)[0], 0.95) > WIDEST_GAP)


def _jointly(sampling: Sampling, back: Array) -> Array:
    operator = Encoding(np.ones((1, 1, *back.shape[1:]), np.complex64), sampling)
    back = np.ascontiguousarray(back, np.complex64)
    gain = dot(back, operator.normal(back)) / dot(back, back)
    return _calibration_of(nlinv(back / gain, lambda views: operator.normal(views) / gain))


def _calibration_of(images: Array) -> Array:
    shape = images.shape[1:]
    return centred(fft.fftn, images)[:, *middle_box(shape, [min(n, WIDEST) for n in shape])]


def _small_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(min(n, 2 * WIDEST) for n in shape)


def _fade(reach: Array) -> Array:
    """A sudden end to the samples would spread their image beyond its field of view."""
    return np.asarray(np.cos(np.pi * (reach - 0.5).clip(0)) ** 2, np.float32)
