"""The coil maps: the caller's, or estimated from wherever k-space is fully sampled."""

import itertools
from typing import Any

import numpy as np
from scipy import fft

from ...core import Array, report_progress
from ...operators.coils import Encoding
from ...operators.sampling import CartesianGrid, Trajectory, centred
from ...penalties.smooth import Tikhonov
from ...solvers.nonlinear_cg import Continuation, PenaltyTerm, SmoothProblem, nonlinear_cg
from .acquisition import Acquisition, finite_array, packed_space
from .espirit import espirit

WIDEST, NARROWEST = 24, 8  # samples across the calibration region


def check_maps(maps: Any, scan: Acquisition) -> Array:
    """As (coils, batch or 1, z, y, x)."""
    values, coils = finite_array(maps, "maps"), len(scan.data)
    fitting = [(coils, *scan.shape), (coils, *scan.space)]
    fits = any(_longer(values.shape) == _longer(shape) for shape in fitting)
    if not fits:
        hint = " Is the coil axis first in both?" * (sorted(values.shape) == sorted(fitting[0]))
        hint += " Give one set, as ecalib -m1 makes." * (values.ndim > len(fitting[0]))
        raise ValueError(
            f"maps has shape {values.shape}, but kspace has {coils} coil(s) and images of shape "
            f"{scan.shape}. Give maps of shape {fitting[0]}.{hint}"
        )
    if not values.any():
        raise ValueError("maps is zero everywhere. Give the coils' sensitivities, or none.")
    return values.reshape(coils, -1, *scan.packed_shape[1:])


def _longer(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length > 1]


def estimate_maps(
    scan: Acquisition, calibration: Array | None, sigma: float, pooled: bool
) -> Array:
    """One set for each slice, or if ``pooled``, one for all frames together.

    ``calibration`` is a separate scan of the centre, as (coils, batch or 1, z, y, x).
    """
    space = scan.packed_shape[1:]
    if len(scan.data) == 1:
        return np.ones((1, 1, *space), scan.data.dtype)
    if calibration is not None:
        data, sampled = calibration, (calibration != 0).any(axis=0)
        sigma *= min(float(np.abs(data).max()), 1)  # in case it was scanned at a lower gain
    elif isinstance(scan.sampling, CartesianGrid):
        data, sampled = scan.data, scan.sampling.mask
    else:
        data = _grid_centre(scan, scan.sampling, pooled)
        sampled, sigma = np.ones(data.shape[1:], bool), 0.0
    if pooled:
        counts = sampled.sum(axis=0, keepdims=True)
        data, sampled = data.sum(axis=1, keepdims=True) / np.float32(counts.clip(1)), counts > 0
    maps = np.zeros((*data.shape[:2], *space), scan.data.dtype)
    for index, mask in enumerate(sampled):
        report_progress("Estimating coil maps", index / len(sampled))
        if not mask.any():
            continue
        z, y, x = _full_centre(mask, scan)
        maps[:, index] = espirit(data[:, index, z, y, x].astype(np.complex64), space, sigma)
    if not maps.any():
        raise ValueError(
            "No coil maps fit the centre of k-space. Check that the coil axis is first and that "
            "the centre is at n // 2, or give maps."
        )
    return maps


def check_calibration(calibration: Any, scan: Acquisition) -> Array:
    values, coils = finite_array(calibration, "calibration"), len(scan.data)
    batch = values.shape[1 : -len(scan.space)]
    if (
        len(values) != coils
        or values.ndim <= len(scan.space)
        or batch not in ((), (1,), scan.shape[: scan.batched])
    ):
        raise ValueError(
            f"calibration has shape {values.shape}, but kspace has {coils} coil(s) and images of "
            f"shape {scan.shape}. Give it kspace's axes, with its centre at n // 2."
        )
    packed = values.reshape(coils, -1, *packed_space(values.shape[-len(scan.space) :]))
    return np.asarray(packed / scan.scale, np.complex64)


def _full_centre(mask: Array, scan: Acquisition) -> tuple[slice, ...]:
    """A box around the centre, grown a face at a time while it holds no gap."""
    box = [[n // 2, n // 2 + 1] for n in mask.shape]
    for _, axis, side in itertools.product(range(WIDEST), range(3), (0, 1)):
        grown = [list(ends) for ends in box]
        grown[axis][side] += 2 * side - 1
        low, high = grown[axis]
        fits = low >= 0 and high <= mask.shape[axis] and high - low <= WIDEST
        if fits and mask[tuple(slice(*ends) for ends in grown)].all():
            box = grown
    widths = [high - low for low, high in box]
    if any(width < min(NARROWEST, n) for width, n in zip(widths, mask.shape, strict=True)):
        found = " × ".join(map(str, widths[-len(scan.space) :]))
        raise ValueError(
            "There are no coil maps, and no calibration region to estimate them from: only "
            f"{found} samples around the centre are all there, and {NARROWEST} are needed each "
            f"way. Give maps or a calibration scan, or if frames sample the centre in turn, "
            f"reconstruct a dynamic series. kspace was read as {len(scan.data)} coils of shape "
            f"{scan.shape}; if that is wrong, put the coil axis first."
        )
    return tuple(slice(*ends) for ends in box)


def _grid_centre(scan: Acquisition, sampling: Trajectory, pooled: bool) -> Array:
    """The middle of each coil's k-space on a grid, fitted to the samples near it."""
    coils, frames = scan.data.shape[:2]
    points = np.broadcast_to(sampling.points, (frames, *sampling.points.shape[1:]))
    used = np.broadcast_to(sampling.used, points.shape[:2])
    small = tuple(min(n, 2 * WIDEST) for n in scan.packed_shape[1:])
    middle = tuple(slice(max(n - WIDEST, 0) // 2, (n + WIDEST) // 2) for n in small)
    blocks = []
    for chosen in [slice(None)] if pooled else range(frames):
        where, data = points[chosen].reshape(-1, points.shape[-1]), scan.data[:, chosen]
        reach = np.abs(where) / np.divide(small, 2)[-where.shape[1] :]
        near = (reach < 1).all(axis=1) & used[chosen].ravel()
        # A sudden end to the samples would spread their image beyond its field of view.
        fade = np.prod(np.cos(np.pi * (reach[near] - 0.5).clip(0)) ** 2, axis=1, dtype=np.float32)
        centre = Trajectory(where[None, near], small)
        operator = Encoding(np.ones((1, 1, *small), data.dtype), centre)
        back = centre.adjoint(data.reshape(coils, -1)[:, near] * fade)  # The coils are its batch.
        problem = SmoothProblem(operator, back, 0.0, [PenaltyTerm(Tikhonov(), 1e-3, 1.0)])
        images = next(itertools.islice(nonlinear_cg(problem, Continuation(0, 0)), 60, None)).image
        blocks.append(centred(fft.fftn, images)[:, *middle])
    return np.stack(blocks, axis=1)
