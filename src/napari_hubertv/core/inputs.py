"""Checks of what callers pass in. Each error names the cause and the remedy."""

import math
import numbers
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .memory import check_memory

EXPECTED_ERRORS = (ValueError, TypeError, FloatingPointError, OSError)
"""Those whose messages are written for the user."""


class CheckedImage(NamedTuple):
    """An array that `check_image` has passed, with its range."""

    values: Array
    lowest: float
    highest: float

    @property
    def output_type(self) -> type[np.floating[Any]]:
        return output_type(self.values.dtype)

    @property
    def span(self) -> float:
        return self.highest - self.lowest

    def rounding(self, extra: float = 0.0) -> float:
        """How far storing a result can move it, with ``extra`` relative error on top."""
        relative = 2 * float(np.finfo(self.output_type).eps) + extra
        return float(relative * max(abs(self.lowest), abs(self.highest)))


def output_type(source: np.dtype[Any]) -> type[np.floating[Any]]:
    return np.float64 if source.kind == "f" and source.itemsize >= 8 else np.float32


def check_image(image: ArrayLike, name: str, nan_policy: str | None = None) -> CheckedImage:
    """A real, non-empty array, not copied, with its range. Omitted NaN is left to `fill_nan`."""
    values = real_array(image, name)
    if values.ndim == 0:
        raise ValueError(f"{name} is a single number. Pass an array with at least one axis.")
    if values.size == 0:
        raise ValueError(
            f"{name} is empty: its shape is {values.shape}. Check the crop or slice that made it."
        )
    lowest, highest = float(values.min()), float(values.max())
    if not (math.isfinite(lowest) and math.isfinite(highest)):
        check_finite(values, name, nan_policy)
    return CheckedImage(values, lowest, highest)


def check_finite(values: Array, name: str, nan_policy: str | None = None) -> None:
    """A policy of None is for an argument that can have no missing samples."""
    if np.isfinite(values).all():
        return
    nans = 0 if nan_policy == "omit" else np.count_nonzero(np.isnan(values))
    counts = {"NaN": nans, "infinite": np.count_nonzero(np.isinf(values))}
    if found := " and ".join(f"{count} {kind}" for kind, count in counts.items() if count):
        remedy = "Replace them with finite ones first."
        if nan_policy is not None:
            remedy = "Replace the infinite ones with NaN. " * bool(counts["infinite"]) + (
                "To treat NaN as missing, give nan_policy='omit', or in napari set 'NaN values' "
                "under Expert settings."
            )
        raise ValueError(f"{name} holds {found} value(s). {remedy}")


def check_choice(value: Any, name: str, choices: Collection[Any]) -> Any:
    value = value.item() if isinstance(value, np.bool_ | np.str_) else value
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(map(repr, choices)).replace("True, False", "True or False")
        raise ValueError(f"{name} is {value!r}. Use one of {listed}.")
    return value


def check_axis(axis: object, name: str, ndim: int) -> int:
    if not is_integer(axis) or not -ndim <= axis < ndim:  # type: ignore[operator]
        raise ValueError(
            f"{name} is {axis!r}, but the array has {ndim} axes. "
            f"Use a whole number from {-ndim} to {ndim - 1}."
        )
    return int(axis) % ndim  # type: ignore[call-overload]


def check_amount(value: ArrayLike | str, name: str, signed: bool = False) -> Array | None:
    """None for "auto", else finite values, which are not negative unless ``signed``."""
    remedy = f"Use 'auto' or a number{'' if signed else ' from 0'}."
    if isinstance(value, str) or value is None:
        if value == "auto":
            return None
        raise ValueError(f"{name} is {value!r}. {remedy}")
    values = real_array(value, name).astype(np.float64, copy=False)
    wrong = ~(np.isfinite(values) & ((values >= 0) | signed))
    if wrong.any():
        needed = "finite" if signed else "finite and not negative"
        raise ValueError(f"{name} must be {needed}, but holds {values[wrong][0]}. {remedy}")
    return values


def check_numbers(**values: Any) -> list[float | None]:
    return [check_number(value, name) for name, value in values.items()]


def listed_numbers(given: Any) -> list[float]:
    """Empty, unless it is a number or a list of them."""
    try:
        return [float(value) for value in np.ravel(given)]
    except (TypeError, ValueError):
        return []


def check_number(value: Any, name: str, signed: bool = False) -> float | None:
    """One number, or None for "auto"."""
    values = check_amount(value, name, signed)
    if values is not None and values.size != 1:
        raise ValueError(f"{name} has {values.size} values. Use 'auto' or one number.")
    return None if values is None else float(values.item())


def spare_axes(shape: Sequence[int], most: int, first: int = 0) -> tuple[int, ...]:
    """The axes of length 1, from ``first`` on, that are to go so that at most ``most`` are left."""
    ones = [axis for axis in (*range(first, len(shape)), *range(first)) if shape[axis] == 1]
    return tuple(sorted(ones[: max(len(shape) - most, 0)]))


def check_per_channel(
    value: Any, name: str, count: int, signed: bool = False
) -> list[float | None]:
    """An amount for each channel, or None for "auto"."""
    values = check_amount(value, name, signed)
    if values is None:
        return [None] * count
    if values.shape not in ((), (1,), (count,)):
        raise ValueError(
            f"{name} has shape {values.shape}, but the image has {count} channel(s). "
            "Give one number, or one for each entry along the channel axis."
        )
    return list(np.broadcast_to(values, count).tolist())


def check_weights(weights: ArrayLike) -> Array:
    values = real_array(weights, "weights")
    wrong = ~(np.isfinite(values) & (values > 0))
    if wrong.any():
        raise ValueError(
            f"weights must be finite and positive, but {wrong.sum()} of them are not, such as "
            f"{values[wrong][0]}. To discount a sample, give it a small positive weight."
        )
    return values


def check_broadcast(values: Array, name: str, shape: tuple[int, ...], each: str) -> Array:
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {values.shape}, but needs a value for each {each}. "
            f"Give an array that broadcasts to {shape}."
        ) from None


def check_bounds(bounds: Any) -> tuple[float, float]:
    if bounds is None:
        return -math.inf, math.inf
    try:
        lower, upper = bounds
        lower = -math.inf if lower is None else float(lower)
        upper = math.inf if upper is None else float(upper)
    except (TypeError, ValueError):
        lower = upper = math.nan
    if not (lower <= upper and lower < math.inf and upper > -math.inf):
        raise ValueError(
            f"bounds is {bounds!r}. Use (lower, upper) with lower ≤ upper, and None for no limit: "
            "(0, None) forbids negative values."
        )
    return lower, upper


def describe(values: Array | float | None) -> Any:
    """A parameter for the report: a number as it is, an array by its shape and range."""
    if values is None:
        return None
    if np.ndim(values) == 0:
        return float(values)
    array = np.abs(values) if np.iscomplexobj(values) else np.asarray(values)
    if array.size == 0:
        return {"shape": list(array.shape), "min": None, "max": None}
    return {"shape": list(array.shape), "min": float(array.min()), "max": float(array.max())}


def is_description(value: object) -> bool:
    """Whether it is what `describe` makes of an array."""
    return isinstance(value, dict) and "shape" in value


def is_integer(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def loaded(values: Any) -> Array:
    """As a NumPy array. A lazy one is read, unless that would exhaust the memory."""
    if hasattr(values, "array_keys"):
        raise TypeError(
            "This is a Zarr group, not an array. Pass one of its levels, such as ['0']."
        )
    if not isinstance(values, np.ndarray) and hasattr(values, "shape") and hasattr(values, "dtype"):
        size = math.prod(values.shape) * getattr(values.dtype, "itemsize", 8)
        check_memory(2 * size, "Crop the image, or use a coarser level of it.")
    return np.asarray(values)


def real_array(values: ArrayLike | str, name: str) -> Array:
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values. Fill them first, with its .filled() method.")
    array = loaded(values)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex. Pass its magnitude, or its two parts one at a time.")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} has type {array.dtype}, not numbers. Pass real numbers.")
    return array
