"""Check a scan as the caller gave it, and bring it to clean line integrals."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....core import Arguments, Array, inputs, report_progress
from ..geometry.binning import bin_pixels, bin_weights
from ..scan import Scan
from . import counts, open_beam


def spare_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Those of length 1, but for one of rows between the views and the detector."""
    ones = [axis for axis, length in enumerate(shape) if length == 1]
    longer = [axis for axis, length in enumerate(shape) if length > 1]
    rows = [axis for axis in ones if len(longer) == 2 and longer[0] < axis < longer[1]][:1]
    return tuple(axis for axis in ones if axis not in rows) if len(longer) > 1 else ()


def check_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Less its spare axes."""
    shape = tuple(length for axis, length in enumerate(shape) if axis not in spare_axes(shape))
    if len(shape) not in (2, 3) or 0 in shape or shape[-1] < 2:
        raise ValueError(
            f"sinogram has shape {shape}. Give (angles, detector) or (angles, rows, detector), "
            "with a detector of at least 2 pixels."
        )
    return shape


def check_angles(angles: ArrayLike, shape: tuple[int, ...]) -> Array:
    values = inputs.real_array(angles, "angles").astype(np.float64)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError("angles must be a list of finite numbers: the degrees of each view.")
    if len(values) != shape[0]:
        remedy = "Give one for each view."
        if len(values) in shape:
            remedy = (
                f"Axis {shape.index(len(values))} has that many: if it holds the views, as in "
                "scikit-image's sinograms, make it the first."
            )
        raise ValueError(
            f"There are {len(values)} angles, but {shape[0]} views in a sinogram of shape "
            f"{shape}. {remedy}"
        )
    if np.ptp(values) == 0:
        raise ValueError(f"All angles are {values[0]:g}°. Give views from at least two directions.")
    if np.ptp(values) <= 2 * np.pi + 0.01:
        raise ValueError(
            f"The angles span only {np.ptp(values):.3g}, which looks like radians. Give degrees: "
            "multiply them by 180/π, or on the command line give --radians."
        )
    return values


class LoadedScan(NamedTuple):
    scan: Scan
    """In arrays of its own."""
    described: dict[str, Any]
    """The optional arrays, as a report gives them."""
    open_beam: float | None
    """The level of the air, if it stands in for flats."""
    likeness: open_beam.Likeness
    """To counts, unless flats or darks settle that."""


def load_scan(
    sinogram: Any, angles: Array, given: Arguments, is_slab: bool = False, air: float | None = None
) -> LoadedScan:
    """``air`` is the whole scan's `open_beam`."""
    report_progress("Loading the scan")
    values = inputs.real_array(sinogram, "sinogram")
    weights, flats, darks = (given[name] for name in ("weights", "flats", "darks"))
    if spare := spare_axes(values.shape):
        if np.ndim(weights) == values.ndim:
            spread = inputs.check_broadcast(np.asarray(weights), "weights", values.shape, "sample")
            weights = spread.squeeze(spare)
        values = values.squeeze(spare)
    data, dtype = _by_row(values), inputs.output_type(values.dtype)
    is_automatic, likeness = isinstance(flats, str), open_beam.Likeness()
    if air is None and darks is None and (is_automatic or (flats is None and not is_slab)):
        likeness = open_beam.likeness_to_counts(data)
    if is_automatic:
        inputs.check_choice(flats, "flats", ("auto",))
        flats, air = _flats_from_air(data, air, darks is not None or likeness.is_likely)
        flats = flats if np.ndim(flats) == 0 else np.reshape(flats, values.shape[1:])
    factor, nan_policy = given.get("binning", 1), given["nan_policy"]
    if darks is not None and flats is None:
        raise ValueError("There are darks, but no flats. Give the open beam's images or its level.")
    used = {"weights": weights, "flats": flats, "darks": darks}
    used = {key: v if v is None else inputs.real_array(v, key) for key, v in used.items()}
    if weights is not None:
        weights = bin_weights(_by_row(_check_weights(used["weights"], values.shape)), factor)
    data = bin_pixels(data, factor, dtype)

    if flats is None:
        lines = np.array(data, dtype, order="C")
        weights = None if weights is None else np.array(weights, dtype, order="C")
        measured = lines if weights is None else lines[weights > 0]
        inputs.check_finite(measured, "sinogram", nan_policy)
        if nan_policy == "omit" and (gaps := np.isnan(lines)).any():
            weights = np.where(gaps, 0, 1 if weights is None else weights).astype(dtype)
    else:
        flat = bin_pixels(_mean_frame(used["flats"], "flats", values.shape), factor, float)
        dark = bin_pixels(_mean_frame(used["darks"], "darks", values.shape), factor, float)
        lines, detected = counts.take_logarithm(data, flat, dark, dtype)
        weights = detected if weights is None else (weights * (detected > 0)).astype(dtype, "C")
    if weights is not None:
        if not weights.any() and is_slab:
            lines[...], weights[...] = 0, 1  # A slab of dead rows is empty, as in the whole scan.
        if not weights.any():
            raise ValueError("No sample has a weight or a count above zero. Check what was given.")
        counts.fill_unmeasured(lines, weights)
    described = {name: inputs.describe(v) for name, v in used.items()}
    described |= {"flats": "auto"} if is_automatic and np.ndim(flats) else {}
    return LoadedScan(Scan(lines, weights, angles), described, air, likeness)


def _flats_from_air(data: Array, air: float | None, are_counts: bool) -> tuple[Any, float | None]:
    """None for line integrals, a number for an even beam, or else an image; and the air's level."""
    if air is None:
        if not are_counts:
            return None, None
        air, some = open_beam.beam_level(data), data[:: max(len(data) // 16, 1)]
        has_air = open_beam.has_air_on_both_sides(data)
        if not has_air or open_beam.is_even(open_beam.beam_profile(some, air)):
            return air, air
    return open_beam.beam_profile(data, air), air


def _by_row(values: Array) -> Array:
    return values[None] if values.ndim == 2 else values.swapaxes(0, 1)


def _check_weights(weights: Array, shape: tuple[int, ...]) -> Array:
    if wrong := np.count_nonzero(~(np.isfinite(weights) & (weights >= 0))):
        raise ValueError(
            f"weights must be finite and not negative, but {wrong} of them are not. "
            "To leave a sample out, give it a weight of 0."
        )
    return inputs.check_broadcast(weights, "weights", shape, "sample of the sinogram")


def check_frames(frames: Array, name: str, shape: tuple[int, ...]) -> Array:
    frames = frames.squeeze(inputs.spare_axes(frames.shape, len(shape)))
    if frames.shape not in ((), shape[1:], (len(frames) if frames.size > 1 else 1, *shape[1:])):
        raise ValueError(
            f"{name} has shape {frames.shape}, but a view has shape {shape[1:]}. Give one such "
            "image, several along a first axis, or one number."
        )
    return frames


def _mean_frame(frames: Array | None, name: str, shape: tuple[int, ...]) -> Array:
    """As (rows, columns)."""
    frame = np.zeros(()) if frames is None else check_frames(frames, name, shape)
    if frame.ndim == len(shape):
        with np.errstate(invalid="ignore"):
            frame = frame.mean(axis=0, dtype=np.float64)
    return np.broadcast_to(frame.astype(np.float64), shape[1:]).reshape(-1, shape[-1])
