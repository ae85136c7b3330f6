"""What a task measured of an image, a frozen dataclass for each channel, to and from JSON data."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar

import numpy as np
from annotated_types import Ge, Gt

FORMAT_VERSION = 1

Channel = TypeVar("Channel")
Size = Annotated[float, Ge(0)]
Positive = Annotated[float, Gt(0)]
Conditions = dict[str, bool | str | float | list[float]]
"""The settings that something was measured for."""


def as_json(channels: Sequence[Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "channels": _plain(channels)}


def from_json(stored: Any, kind: type[Channel]) -> list[Channel]:
    """None gives no channels."""
    if stored is None:
        return []
    remedy = "Give report.parameters['measured'] of a run of this task, or leave it out."
    if not isinstance(stored, Mapping) or "format_version" not in stored:
        raise ValueError(f"measured is not what a run has measured. {remedy}")
    if stored["format_version"] != FORMAT_VERSION:
        raise ValueError(
            f"measured is in format {stored['format_version']!r}, and this release reads format "
            f"{FORMAT_VERSION}. Upgrade napari-hubertv, or leave it out."
        )
    try:
        return list(_reader(list[kind]).validate_python(stored.get("channels")))  # type: ignore[valid-type]
    except ValueError as error:
        fault = error.errors()[0]  # type: ignore[attr-defined]
        place = "/".join(map(str, ("channels", *fault["loc"])))
        raise ValueError(f"measured is faulty at {place}: {fault['msg']}. {remedy}") from None


def are_alike(first: Conditions, second: Conditions) -> bool:
    """Numbers may differ a little, as voxel sizes do from file to file."""

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, str) or isinstance(b, str) or np.shape(a) != np.shape(b):
            return bool(a == b)
        return np.allclose(a, b, rtol=0.05, atol=0)

    return first.keys() == second.keys() and all(same(first[key], second[key]) for key in first)


@functools.cache
def _reader(kind: Any) -> Any:
    from pydantic import ConfigDict, TypeAdapter  # Most runs have no use for it.

    return TypeAdapter(kind, config=ConfigDict(allow_inf_nan=False, extra="forbid"))


def _plain(value: Any) -> Any:
    """Fields at their defaults are left out, which is the only place for an infinite value."""
    if dataclasses.is_dataclass(value):
        fields = ((each, getattr(value, each.name)) for each in dataclasses.fields(value))
        return {each.name: _plain(item) for each, item in fields if item != each.default}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value
