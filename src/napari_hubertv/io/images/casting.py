"""A result in another number type: rounded and clipped, but never rescaled."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core import Array, Report, Result

TYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64")


def output_type(asked: Any, source: Any = None) -> np.dtype[Any] | None:
    """``asked`` is a type, "same" for that of the ``source``, or None for the result's own."""
    if asked is None:
        return None
    if isinstance(asked, str) and asked == "same" and source is not None:
        same = np.dtype(source)
        return np.dtype(same.name if same.name in TYPES else f"f{8 if same.itemsize > 2 else 4}")
    try:
        if (name := np.dtype(asked).name) in TYPES:
            return np.dtype(name)
    except TypeError:
        pass
    raise ValueError(f"dtype is {asked!r}. Use one of {', '.join(TYPES)}.")


def cast(values: Array, dtype: np.dtype[Any] | None) -> tuple[Array, int]:
    """And how many samples were beyond the type's range."""
    if dtype is None or dtype == values.dtype:
        return values, 0
    if values.dtype.kind == "c":
        raise ValueError(f"A complex result cannot be {dtype}. Leave the type as it is.")
    limits: Any = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    out, clipped, flat = np.empty(values.shape, dtype), 0, values.reshape(-1)
    for start in range(0, flat.size, step := 1 << 18):
        part = flat[start : start + step].astype(np.float64)  # float32 has no 2³¹ − 1.
        part = part if dtype.kind == "f" else np.rint(part)
        kept = np.clip(part, limits.min, limits.max)
        clipped += int(np.count_nonzero(kept != part))
        out.reshape(-1)[start : start + step] = kept
    return out, clipped


def cast_result(result: Result, dtype: np.dtype[Any] | None) -> Result:
    image, clipped = cast(result.image, dtype)
    return replace(result, image=image, report=noting_clipped(result.report, clipped, dtype))


def noting_clipped(report: Report, clipped: int, dtype: np.dtype[Any] | None) -> Report:
    text = (
        f"{clipped} samples were beyond the range of {dtype}, and were clipped. float32 keeps them."
    )
    return replace(report, warnings=[*report.warnings, text]) if clipped else report
