"""Check k-space as the caller gave it, and bring it to one layout and to unit scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import Arguments, Array, check_memory, inputs, report_progress
from ...operators.sampling import CartesianGrid, Trajectory
from .trajectory import in_cycles

FINEST_SINGLE_PRECISION_TOL = 1e-5
COPIES = 8  # of k-space, alive at once with several coils
ONE_SIDED = (
    "The samples all lie on one side of the middle of k-space, as when a scan is stopped early. "
    "The middle holds the contrast, so the image shows little but edges."
)


@dataclass(frozen=True)
class Acquisition:
    data: Array
    """(coils, batch, z, y, x), or on a trajectory (coils, batch, samples), divided by ``scale``."""
    sampling: CartesianGrid | Trajectory
    shape: tuple[int, ...]
    """The result's, before any crop."""
    batched: bool
    scale: float
    output_type: Any
    warnings: list[str]
    crop: tuple[int, ...] | None = None
    """The lengths of the middle that is wanted of the image."""

    def cropped(self, image: Array) -> Array:
        """From the solvers' layout to the result's."""
        image = image.reshape(self.shape)
        kept = (*self.shape[: self.batched], *(self.crop or self.space))
        return image[middle_box(self.shape, kept)]

    @property
    def space(self) -> tuple[int, ...]:
        return self.shape[self.batched :]

    @property
    def image_shape(self) -> list[int] | None:
        """As the argument of that name, which only a trajectory takes."""
        return list(self.space) if isinstance(self.sampling, Trajectory) else None

    @property
    def packed_shape(self) -> tuple[int, ...]:
        return (self.data.shape[1], *packed_space(self.space))

    @property
    def density(self) -> float:
        """Samples for each pixel."""
        return float(self.sampling.kernel.mean())


def precision(tol: float) -> Any:
    return np.complex128 if 0 < tol < FINEST_SINGLE_PRECISION_TOL else np.complex64


def packed_space(lengths: tuple[int, ...]) -> tuple[int, ...]:
    """As (z, y, x), with any axis of length 1 first."""
    return (1, 1, 1, *(length for length in lengths if length > 1))[-3:]


def middle_box(shape: Sequence[int], lengths: Sequence[int]) -> tuple[slice, ...]:
    starts = (n // 2 - length // 2 for n, length in zip(shape, lengths, strict=True))
    return tuple(slice(start, start + n) for start, n in zip(starts, lengths, strict=True))


def finite_array(values: Any, name: str, nan_policy: str | None = None) -> Array:
    array = inputs.loaded(values)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} has type {array.dtype}, not numbers. Pass a complex array.")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}. Check what made it.")
    inputs.check_finite(array, name, nan_policy)
    return array


def load_kspace(kspace: Any, arguments: Arguments, batch: str | None, dtype: Any) -> Acquisition:
    """``batch`` names the axis after the coils', if there is one."""
    mask, trajectory, image_shape = map(arguments.get, ("mask", "trajectory", "image_shape"))
    report_progress("Loading k-space")
    values = finite_array(kspace, "kspace", arguments["nan_policy"])
    check_memory(COPIES * values.nbytes, "Reconstruct fewer slices or frames at a time.")
    if values.dtype.kind != "c":
        raise TypeError(
            f"kspace has type {values.dtype}, but k-space is complex. Pass real + 1j * imaginary."
        )
    warnings: list[str] = []
    if trajectory is None:
        if image_shape is not None:
            raise ValueError(
                "There is an image_shape, as for a radial or spiral scan, but no trajectory. Give "
                "the trajectory, or for samples on a grid leave image_shape out."
            )
        data, sampling, shape = _on_grid(values, mask, batch, warnings)
    elif mask is not None:
        raise ValueError("There are both a mask and a trajectory. Give only the samples to use.")
    else:
        data, sampling, shape = _on_trajectory(values, trajectory, image_shape, batch, warnings)
    peak = float(np.maximum(np.abs(data.real), np.abs(data.imag)).max())
    if not peak:
        raise ValueError("Every sample of kspace is zero, or masked out. Check the data and mask.")
    scale = math.ldexp(1.0, math.frexp(peak)[1])
    scaled = np.ascontiguousarray(data * (1 / scale), dtype)
    output_type = np.complex128 if values.dtype.itemsize > 8 else np.complex64
    batched = batch is not None
    crop = _check_crop(arguments.get("crop"), shape[batched:])
    return Acquisition(scaled, sampling, shape, batched, scale, output_type, warnings, crop)


def _check_crop(crop: Any, space: tuple[int, ...]) -> tuple[int, ...] | None:
    if crop is None:
        return None
    lengths = tuple(np.ravel(crop).tolist())
    fitting = (isinstance(k, int) and 0 < k <= n for k, n in zip(lengths, space, strict=True))
    if len(lengths) != len(space) or not all(fitting):
        raise ValueError(
            f"crop is {crop!r}. Give whole numbers, up to the image's shape of {space}."
        )
    return lengths


def _on_grid(
    values: Array, mask: Any, batch: str | None, warnings: list[str]
) -> tuple[Array, Any, tuple[int, ...]]:
    given, leading = values.shape, 1 + (batch is not None)
    if len(given) > leading + 3:
        spare = inputs.spare_axes(given, leading + 2, first=leading if batch else 0)
        mask = np.squeeze(mask, spare) if np.shape(mask) == given else mask
        values = values.squeeze(spare)
    if values.ndim == leading + 1:
        values = values[None]
    if values.ndim - leading not in (2, 3):
        raise ValueError(
            f"kspace has shape {given}. Give (coils, {f'{batch}, ' * bool(batch)}[kz,] ky, kx)."
        )
    shape = values.shape[1:]
    if mask is None:
        sampled = (values != 0).any(axis=0)
    else:
        sampled = finite_array(mask, "mask") != 0
        try:
            sampled = np.broadcast_to(sampled, values.shape).any(axis=0)
        except ValueError:
            raise ValueError(
                f"mask has shape {sampled.shape}, but kspace has {given}. Give one coil's shape, "
                f"{shape}, or one that broadcasts to it."
            ) from None
    if (gaps := np.isnan(values).any(axis=0)).any() or mask is not None:
        sampled &= ~gaps
        values = np.where(sampled, values, 0)
    _check_layout(values, leading, warnings)
    if _is_one_sided(sampled, len(shape) - leading + 1):
        warnings.append(ONE_SIDED)
    packed = (shape[0] if batch else 1, *packed_space(shape[leading - 1 :]))
    return values.reshape(-1, *packed), CartesianGrid(sampled.reshape(packed)), shape


def _is_one_sided(sampled: Array, dimensions: int) -> bool:
    """Whether the samples stop short of the middle, along one of the last axes."""
    for axis in range(sampled.ndim)[-dimensions:]:
        lines = np.flatnonzero(sampled.any(axis=tuple(set(range(sampled.ndim)) - {axis})))
        if lines.size and not lines[0] <= sampled.shape[axis] // 2 <= lines[-1]:
            return True
    return False


def _check_layout(values: Array, leading: int, warnings: list[str]) -> None:
    """K-space peaks in the middle of each of its own axes, and of no other."""
    energy = np.abs(values).astype(np.float64) ** 2
    if np.count_nonzero(energy) < 100:
        return

    def share(axis: int, around: int) -> float:
        """Of the energy, in an eighth of the axis."""
        length = energy.shape[axis]
        profile = energy.sum(axis=tuple(set(range(energy.ndim)) - {axis % energy.ndim}))
        near = (around + np.arange(-(length // 16), length // 16 + 1)) % length
        return float(profile[near].sum() / profile.sum())

    middle = [share(axis, length // 2) for axis, length in enumerate(values.shape)]
    if all(values.shape[axis] >= 16 and share(axis, 0) > 0.7 for axis in (-2, -1)):
        raise ValueError(
            "kspace peaks at its corners. Move its centre to n // 2, with np.fft.fftshift."
        )
    if len(values) >= 32 and middle[0] > 0.7 and min(middle[leading:]) < 0.5:
        raise ValueError(
            f"kspace has shape {values.shape}, which was read as {len(values)} coils of shape "
            f"{values.shape[1:]}. But its first axis looks like k-space: put the coil axis first."
        )
    depth = values.shape[leading]
    flat = middle[leading] < 1.3 * (2 * (depth // 16) + 1) / depth
    if values.ndim == leading + 3 and depth > 2 and flat and min(middle[-2:]) > 0.7:
        warnings.append(
            f"The axis of length {depth} was taken for kz, but has no peak in its middle. If it "
            "holds slices, say so: multislice=True."
        )


def _on_trajectory(
    values: Array, trajectory: Any, image_shape: Any, batch: str | None, warnings: list[str]
) -> tuple[Array, Any, tuple[int, ...]]:
    points = inputs.check_image(trajectory, "trajectory").values.astype(np.float64)
    samples, dimensions = points.shape[:-1], points.shape[-1]
    leading = values.shape[: max(values.ndim - len(samples), 0)]
    is_matched = leading + samples == values.shape and len(leading) <= 1 + bool(batch)
    if dimensions not in (2, 3) or not is_matched:
        raise ValueError(
            f"trajectory has shape {points.shape}, but kspace has {values.shape}. Give the "
            "position, as ([kz,] ky, kx), of each sample of one coil."
        )
    shared = batch is None or len(leading) == 2
    count = 1 if batch is None else (leading[1] if shared else samples[0])
    points = points.reshape(1 if shared else count, -1, dimensions)
    if np.shape(image_shape) == (dimensions,) and np.abs(points).max() <= np.pi + 0.01:
        points = in_cycles(points, image_shape, None, warnings)
    reach = np.abs(points).max(axis=(0, 1))
    if reach.max() <= np.pi + 0.01:
        raise ValueError(
            f"trajectory reaches only {reach.max():.3g}. Give it in cycles across the image, from "
            "-n/2 to n/2 for an image n wide, or give image_shape."
        )
    if image_shape is None:
        reach[reach > 0.9 * reach.max()] = reach.max()  # Spokes need not end on the axes.
        image_shape = np.maximum(2 * np.ceil(reach - 1e-3), 2).astype(int)
    space = tuple(np.ravel(image_shape).tolist())
    if len(space) != dimensions or not all(isinstance(n, int) and n > 1 for n in space):
        raise ValueError(f"image_shape is {image_shape!r}. Give {dimensions} whole numbers from 2.")
    if (reach > np.multiply(space, 0.75)).any():
        raise ValueError(
            f"trajectory reaches {reach.max():.4g}, too far for an image of shape {space}. Give it "
            "in cycles across the image, from -n/2 to n/2."
        )
    shape = (count, *space) if batch else space
    values, used = values.reshape(-1, count, points.shape[1]), None
    if (gaps := np.isnan(values).any(axis=0)).any():
        values, used = np.where(gaps, 0, values), np.asarray(~gaps)
    return values, Trajectory(points, (1, *space)[-3:], used), shape
