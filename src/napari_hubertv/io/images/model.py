"""The one model of an image, which every reader fills and every writer keeps."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ...core.axes import CHANNEL, OTHER, SPACE, TIME, guess_roles, other_axis
from ...optics.settings import NO_MODEL, ConvertedPinhole
from ..units import (
    PIXEL,
    convert,
    in_one_unit,
    in_unit,
    is_uncalibrated,
    is_unit,
    mixed_units_warnings,
)

KEY = "napari-hubertv"  # of our own JSON in a file
CHANNELS = "hubertv_channels"  # of their descriptions in a layer's metadata
WHITE = "#ffffff"
MISUNDERSTOOD = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, SyntaxError)


@dataclass
class Channel:
    name: str = ""
    colour: str = ""
    """As "#rrggbb"."""
    optics: dict[str, Any] = field(default_factory=dict)
    """What is known of the arguments of `make_psf`. Its model may also be one of `NO_MODEL`."""
    pinhole_is_converted: bool = field(default=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        self.name, self.colour = printable(self.name or ""), str(self.colour or "").lower()
        if not re.fullmatch("(#[0-9a-f]{6})?", self.colour):
            raise ValueError(f"{self.colour!r} is no colour")
        self.optics = {
            key: value if key == "model" else float(value)
            for key, value in self.optics.items()
            if value and (isinstance(value, str) if key == "model" else 0 < value < math.inf)
        }
        if self.optics.get("model") in NO_MODEL:  # Its pinhole is not a confocal's.
            self.optics.pop("pinhole", None)
        self.pinhole_is_converted &= "pinhole" in self.optics
        if self.pinhole_is_converted:
            self.optics["pinhole"] = ConvertedPinhole(self.optics["pinhole"])


@dataclass
class ImageMetadata:
    """The first four lists have an entry for every axis, less a last one of colour."""

    shape: tuple[int, ...]
    axis_labels: list[str]
    scale: list[float]
    units: list[str]
    translate: list[float]
    report: dict[str, Any] | None = None
    contrast_limits: list[float] | None = None
    channels: list[Channel] = field(default_factory=list)
    """One for each entry of the channel axis, one if there is no such axis, or none."""
    name: str = ""
    """Among the images of its file."""
    alpha: bool = False
    """Whether the last channel is opacity."""
    warnings: list[str] = field(default_factory=list)
    """What was dropped or overruled in reading it."""
    bart_axes: list[str] | None = None
    """Where a .cfl file is to have the axes, if not where their labels say."""

    @classmethod
    def plain(cls, shape: Sequence[int], labels: Sequence[str] | None = None) -> "ImageMetadata":
        labels = [""] * len(shape) if labels is None else list(map(printable, labels))
        count = len(labels)
        return cls(tuple(map(int, shape)), labels, [1.0] * count, [PIXEL] * count, [0.0] * count)

    @classmethod
    def of_layer(cls, shape: Sequence[int], settings: dict[str, Any]) -> "ImageMetadata":
        """From the arguments of napari's ``add_image``."""
        keys = ("scale", "translate", "contrast_limits")
        scale, translate, limits = (np.ravel(settings.get(key, ())).tolist() for key in keys)
        labels, units = list(settings["axis_labels"]), list(map(str, settings["units"]))
        kept, translate = settings.get("metadata", {}), translate or [0.0] * len(scale)
        report = kept.get("hubertv")
        made = cls(tuple(shape), labels, scale, units, translate, report, limits or None)
        made.restore({"channels": kept.get(CHANNELS)})
        return made

    @property
    def rgb(self) -> bool:
        return len(self.shape) > len(self.axis_labels)

    @property
    def roles(self) -> list[str]:
        """The kind of each axis: "space", "time", "channel" or "other"."""
        return guess_roles(self.axis_labels + ["colour"] * self.rgb, self.shape)

    @property
    def channel_axis(self) -> int | None:
        return self.roles.index(CHANNEL) if CHANNEL in self.roles else None

    @property
    def channel_count(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def space(self) -> list[int]:
        """The axes of space that are longer than 1."""
        return [a for a, role in enumerate(self.roles) if role == SPACE and self.shape[a] > 1]

    def spacing(self, axes: Sequence[int]) -> list[float]:
        """The scale along ``axes``, in one unit."""
        return in_one_unit([self.scale[a] for a in axes], [self.units[a] for a in axes])

    def spacing_warnings(self, axes: Sequence[int]) -> list[str]:
        labels, units = ([each[a] for a in axes] for each in (self.axis_labels, self.units))
        return mixed_units_warnings(labels, units)

    def in_microns(self, axes: Sequence[int]) -> list[Any] | None:
        sizes = [in_unit(abs(self.scale[axis]), self.units[axis], "µm") for axis in axes]
        return sizes if all(sizes) else None

    def described_channels(self) -> list[dict[str, Any]]:
        """As JSON data."""
        return [{k: v for k, v in asdict(each).items() if v is not False} for each in self.channels]

    def at(self, axis: int, index: int) -> "ImageMetadata":
        """Of one entry along an axis."""

        def rest(values: Sequence[Any]) -> Any:
            return [*values[:axis], *values[axis + 1 :]]

        channels = self.channels[index : index + 1] if axis == self.channel_axis else self.channels
        lists = {key: rest(getattr(self, key)) for key in PER_AXIS}
        return replace(self, shape=tuple(rest(self.shape)), channels=channels, **lists)

    @contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """What cannot be understood of one fact drops only that, with a warning."""
        try:
            yield
        except MISUNDERSTOOD as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)[:100]
            self.warnings.append(f"The file's {what} is left out: {cause.rstrip('.')}.")

    def calibrate(self, label: str, step: Any, unit: Any) -> None:
        """Set an axis's step, in µm or s, if the image has that axis and the file states one."""
        if label not in self.axis_labels or step is None:
            return
        axis = self.axis_labels.index(label)
        with self.reading(f"step along {label}"):
            wanted = PIXEL if is_uncalibrated(unit) else "s" if label == "t" else "µm"
            size = abs(float(step) if wanted == PIXEL else convert(step, unit, wanted))
            if not math.isfinite(size):
                raise ValueError(f"it is {size}")
            if size:  # Programs write 0 for a step that they do not know.
                self.scale[axis], self.units[axis] = size, wanted

    def calibrate_by_positions(self, label: str, positions: Any, unit: str) -> None:
        """Set an axis's step from the time or place of each of its entries, if all are stated."""
        if label not in self.axis_labels:
            return
        with self.reading(f"step along {label}"):
            steps = np.diff(np.array(positions, float))
            if 0 < len(steps) == self.shape[self.axis_labels.index(label)] - 1 and steps.any():
                self.calibrate(label, step := np.median(steps), unit)
                if np.abs(steps - step).max() > abs(step) / 2:
                    self.warnings.append(
                        f"The steps along {label} are uneven, from {np.abs(steps).min():.3g} to "
                        f"{np.abs(steps).max():.3g} {unit}. All are taken to be {abs(step):.3g}."
                    )

    def note_unrecorded(self, planes: int) -> None:
        if planes:
            self.warnings.append(f"{planes} of the file's planes were not recorded, and are black.")

    def place(self, label: str, origin: Any, unit: Any) -> None:
        """Set where a calibrated axis starts."""
        if label in self.axis_labels and origin is not None and not is_uncalibrated(unit):
            axis = self.axis_labels.index(label)
            with self.reading(f"position along {label}"):
                if self.units[axis] != PIXEL:
                    self.translate[axis] = _finite(convert(origin, unit, self.units[axis]))

    def set_channels(self, channels: list[Channel]) -> None:
        """Unless they say nothing, or describe other channels than the image has."""
        fits = len(channels) == self.channel_count and not self.rgb
        if fits and any(each != Channel() for each in channels):
            self.channels = channels

    def restore(self, ours: dict[str, Any]) -> None:
        """Take what our own record has, from any release."""
        for key, check in PER_AXIS.items():
            if ours.get(key) is not None:
                with self.reading(f"record of its {key.replace('_', ' ')}"):
                    values = [check(v) for v, _ in zip(ours[key], self.axis_labels, strict=True)]
                    setattr(self, key, values)
        if isinstance(ours.get("report"), dict):
            self.report = ours["report"]
        if ours.get("contrast_limits"):
            with self.reading("contrast"):
                low, high = map(_finite, ours["contrast_limits"])
                self.contrast_limits = [low, high] if low < high else None
        if ours.get("channels"):
            with self.reading("record of its channels"):
                self.set_channels([Channel(**each) for each in ours["channels"]])


@dataclass(frozen=True)
class Image:
    """An image or a scan from a file."""

    data: Any = field(repr=False)
    metadata: ImageMetadata
    arguments: dict[str, Any] = field(default_factory=dict, repr=False)
    """What the file says that a task takes, by that task's names."""


def labels_of(letters: Iterable[str], names: Mapping[str, str]) -> list[str]:
    """For a format's letters. It has these ``names`` for axes other than T, C, Z, Y and X."""
    return [a.lower() if a in [*"TCZYX"] else other_axis(names.get(a, a)) for a in letters]


def hex_colour(rgb: Sequence[int]) -> str:
    """Of the first three, from 0 to 255."""
    return "#" + bytes(rgb[:3]).hex()


def printable(text: Any) -> str:
    """Without what XML cannot hold, or a label cannot show."""
    return re.sub("[\0-\x1f\ud800-\udfff\ufffe\uffff]", " ", str(text))


def _finite(value: Any) -> float:
    if not abs(number := float(value)) < 1e300:
        raise ValueError(f"{number} is not finite")
    return number


def _step(value: Any) -> float:
    if not (step := _finite(value)):
        raise ValueError("a step is 0")
    return step


def _unit(name: Any) -> str:
    if not is_unit(name):
        raise ValueError(f"{name!r} is no unit")
    return str(name)


PER_AXIS = {"axis_labels": printable, "scale": _step, "units": _unit, "translate": _finite}
"""The lists that have an entry for each axis, with the check of one."""


def ome_letters(labels: Sequence[str], shape: Sequence[int]) -> str:
    """OME's name for each axis. Those with no name of their own take one that is left."""
    if not 2 <= len(labels) <= 5:
        raise ValueError(
            f"OME has two to five axes, and this {len(labels)}. Split it, or use .npy."
        )
    roles, free = guess_roles(labels, [2] * len(labels)), list("XYZTC")
    if len(labels) > 3 and shape[len(labels) - 1] == 1 and not any(labels):
        roles = [*guess_roles(labels[:-1], [2] * len(labels)), CHANNEL]
    letters: dict[int, str] = {}
    for wanted, role in (
        ("XYZ", SPACE),
        ("T", TIME),
        ("C", CHANNEL),
        ("TC", OTHER),
        ("XYZTC", None),
    ):
        for axis in reversed(range(len(roles))):
            choices = [letter for letter in wanted if letter in free]
            if choices and axis not in letters and role in (None, roles[axis]):
                free.remove(letters.setdefault(axis, choices[0]))
    for needed in "XY":  # As in a kymograph. Every file needs both.
        if needed in free:
            letters[max(axis for axis in letters if letters[axis] not in "XY")] = needed
    return "".join(letters[axis] for axis in range(len(roles)))
