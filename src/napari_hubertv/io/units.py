"""Units as files spell them, through pint."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import pint

PIXEL = "pixel"
"""The unit of an axis whose step is not known."""
_UNCALIBRATED = ("", "pixel", "pixels", "px", "reference frame", "frame", "frames")


def is_uncalibrated(unit: Any) -> bool:
    return unit is None or str(unit).strip().lower() in _UNCALIBRATED


def is_unit(name: Any) -> bool:
    """Only a name will do, as pint would evaluate an expression."""
    if not (isinstance(name, str) and re.fullmatch(r"[^\W\d]{1,40}|°", name)):
        return False
    return name == "°" or bool(pint.get_application_registry().parse_unit_name(name))


def spelling(stated: str, like: str) -> str:
    """pint's name for a ``stated`` unit, which must measure what the unit ``like`` does."""
    unescaped = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), stated)
    name = unicodedata.normalize("NFC", unescaped).strip().rstrip(".").replace("ngström", "ngstrom")
    for each in (name, name.lower(), name.lower().replace("å", "a")):
        if is_unit(each) and pint.Unit(each).is_compatible_with(like):
            return each
    raise ValueError(f"{stated!r} cannot be converted to {like}")


def convert(size: Any, stated: str, wanted: str) -> float:
    quantity = pint.get_application_registry().Quantity(float(size), spelling(stated, wanted))
    return float(quantity.to(wanted).magnitude)


def in_unit(size: float, unit: str, wanted: str) -> float | None:
    """None if it cannot be converted."""
    try:
        return convert(size, unit, wanted)
    except ValueError:
        return None


def in_one_unit(sizes: Sequence[float], units: Sequence[Any]) -> list[float]:
    """A step that is no length, beside others that are, is taken to be the shortest of them."""
    sizes, units = [abs(float(size)) for size in sizes], list(map(str, units))
    lengths = [unit for unit in units if in_unit(1, unit, "m")]
    if not lengths:
        return sizes
    stated = [in_unit(size, unit, lengths[-1]) for size, unit in zip(sizes, units, strict=True)]
    return [step or min(filter(None, stated)) for step in stated]


def mixed_units_warnings(labels: Sequence[str], units: Sequence[Any]) -> list[str]:
    """For axes that are restored together."""
    if not any(in_unit(1, str(unit), "m") for unit in units):
        return []
    unknown = [label for label, unit in zip(labels, units, strict=True) if is_uncalibrated(unit)]
    if set(unknown) == {"y", "x"}:
        return [
            "The size of the pixels is not known, and is taken to be the step between the planes. "
            "Give the voxel size."
        ]
    return [
        f"The step along {label or 'one axis'} is not known, and is taken to be that of the "
        "pixels. Give the voxel size."
        for label in unknown
    ]
