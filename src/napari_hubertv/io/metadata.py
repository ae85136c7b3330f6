"""What an image file says of its array, beside the values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pint

from ..core.axes import CHANNEL, SPACE, TIME, guess_roles

KEY = "napari-hubertv"  # of our own JSON in a file


@dataclass
class ImageMetadata:
    """Each list has an entry for every axis, less a last one of colour."""

    shape: tuple[int, ...]
    axis_labels: list[str]
    scale: list[float]
    units: list[str]
    translate: list[float] = field(default_factory=list)
    report: dict[str, Any] | None = None
    contrast_limits: list[float] | None = None

    @classmethod
    def plain(cls, shape: Sequence[int]) -> "ImageMetadata":
        return cls(tuple(shape), [""] * len(shape), [1.0] * len(shape), ["pixel"] * len(shape))

    @classmethod
    def of_layer(cls, shape: Sequence[int], settings: dict[str, Any]) -> "ImageMetadata":
        """From the arguments of napari's ``add_image``."""
        scale, translate, limits = (
            np.ravel(settings.get(key, ())).tolist()
            for key in ("scale", "translate", "contrast_limits")
        )
        labels, units = list(settings["axis_labels"]), list(map(str, settings["units"]))
        report = settings.get("metadata", {}).get("hubertv")
        return cls(tuple(shape), labels, scale, units, translate, report, limits or None)

    def checked(self) -> "ImageMetadata":
        """For those that a file states. Any that would trip a viewer is a ValueError."""
        self.scale, self.translate = (
            list(map(float, each)) for each in (self.scale, self.translate)
        )
        if not (np.isfinite(self.scale + self.translate).all() and all(self.scale)):
            raise ValueError("its voxel size is not finite")
        if not all(map(_is_unit, self.units)):
            raise ValueError("its units are unknown")
        self.axis_labels = list(map(str, self.axis_labels))
        if not isinstance(self.report, dict):
            self.report = None
        limits = self.contrast_limits
        numbers = isinstance(limits, list) and all(isinstance(n, int | float) for n in limits)
        if not (limits and numbers and len(limits) == 2 and -1e300 < limits[0] < limits[1] < 1e300):
            self.contrast_limits = None
        return self

    @property
    def rgb(self) -> bool:
        return len(self.shape) > len(self.axis_labels)

    @property
    def roles(self) -> list[str]:
        return guess_roles(self.axis_labels + ["colour"] * self.rgb, self.shape)

    def spacing(self, axes: Sequence[int]) -> list[float]:
        """The scale along ``axes``, in one unit if theirs can be converted."""
        quantity = pint.get_application_registry().Quantity
        return in_one_unit([quantity(abs(self.scale[axis]), self.units[axis]) for axis in axes])


def in_one_unit(steps: list[Any]) -> list[float]:
    """In that of the last of these quantities, if all can be converted to it."""
    if all(step.is_compatible_with(steps[-1]) for step in steps):
        steps = [step.to(steps[-1].units) for step in steps]
    return [float(step.magnitude) for step in steps]


def _is_unit(name: str) -> bool:
    """Only a name will do, as pint would evaluate an expression."""
    registry = pint.get_application_registry()
    return bool(re.fullmatch(r"[^\W\d]{1,40}", name) and registry.parse_unit_name(name))


def in_unit(size: float, unit: str, wanted: str) -> float | None:
    """None if it cannot be converted."""
    quantity = pint.get_application_registry().Quantity(float(size), unit)
    return float(quantity.to(wanted).magnitude) if quantity.is_compatible_with(wanted) else None


def ome_letters(labels: Sequence[str]) -> str:
    """OME's name for each axis. Those with no name of their own take one that is left."""
    if not 2 <= len(labels) <= 5:
        raise ValueError(
            f"OME has two to five axes, and this {len(labels)}. Split it, or use .npy."
        )
    roles, free = guess_roles(labels, [2] * len(labels)), list("XYZTC")
    letters: dict[int, str] = {}
    for wanted, role in (("XYZ", SPACE), ("T", TIME), ("C", CHANNEL), ("XYZTC", None)):
        for axis in reversed(range(len(roles))):
            choices = [letter for letter in wanted if letter in free]
            if choices and axis not in letters and role in (None, roles[axis]):
                free.remove(letters.setdefault(axis, choices[0]))
    if "Y" in free:  # As in a kymograph. Every file needs a Y.
        letters[max(axis for axis in letters if letters[axis] != "X")] = "Y"
    return "".join(letters[axis] for axis in range(len(roles)))
