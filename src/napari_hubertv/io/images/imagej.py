"""What ImageJ adds to a TIFF: steps, colours, a calibration of the values, and the Info."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from ..lazy import LookedUp
from .model import Channel, ImageMetadata, hex_colour
from .optics import IMMERSION_INDEX, model_of

# By ImageJ's number for each, as functions of the stored value and the coefficients.
VALUE_FUNCTIONS: dict[int, Any] = {
    **dict.fromkeys(range(4), np.polynomial.polynomial.polyval),
    4: lambda x, c: c[0] * np.exp(c[1] * x),
    5: lambda x, c: c[0] * x ** c[1],
}
NO_FUNCTION = 20
# The ends of the keys under which Bio-Formats copies them from CZI, LIF and ND2 files.
APERTURE = re.compile(r"(LensNA|Numerical ?Aperture|dObjectiveNA)$")
INDEX = re.compile(r"(Refracti(ve|on) ?Index|dRefractIndex1)$")
ZEISS_CHANNEL = "Information|Image|Channel|"


def calibrated_values(data: Any, stated: dict[str, Any], metadata: ImageMetadata) -> Any:
    """The values that ImageJ shows. It has no signed integers, and calibrates unsigned ones."""
    if stated.get("cf", NO_FUNCTION) == NO_FUNCTION or data.dtype.kind != "u" or metadata.rgb:
        return data
    with metadata.reading("calibration of its values"), np.errstate(all="raise", under="ignore"):
        if stated["cf"] not in VALUE_FUNCTIONS or data.dtype.itemsize > 2 or "c1" not in stated:
            raise ValueError("it is no polynomial, exponential or power")
        coefficients = [float(stated[key]) for n in range(5) if (key := f"c{n}") in stated]
        stored = np.arange(np.iinfo(data.dtype).max + 1.0)
        table = VALUE_FUNCTIONS[stated["cf"]](stored, coefficients)
        table = np.maximum(table, 0) if stated.get("zeroclip") else table
        is_signed = np.array_equal(table, np.clip(table.round(), -(1 << 15), (1 << 15) - 1))
        return LookedUp(data, table.astype(np.int16 if is_signed else np.float32))
    return data


def calibrate_between_planes(stated: dict[str, Any], metadata: ImageMetadata) -> None:
    metadata.calibrate("t", stated.get("finterval"), stated.get("tunit", "s"))
    metadata.calibrate("z", stated.get("spacing"), stated.get("zunit", stated.get("unit")))


def describe(stated: dict[str, Any], tags: Any, metadata: ImageMetadata) -> None:
    # ImageJ leaves out a spacing of 1.
    calibrate_between_planes(stated | {"spacing": stated.get("spacing") or 1}, metadata)
    unit = stated.get("unit")
    for label in "yx":
        with metadata.reading(f"step along {label}"):
            pixels, length = tags.valueof(f"{label.upper()}Resolution", (1, 1))
            if unit is not None:
                metadata.calibrate(label, length / pixels, stated.get(f"{label}unit", unit))
    for axis, label in enumerate(metadata.axis_labels):
        if origin := stated.get(f"{label}origin"):  # the pixel at which the coordinate is 0
            with metadata.reading(f"position along {label}"):
                metadata.place(label, -origin * metadata.scale[axis], metadata.units[axis])
    channels = [Channel() for _ in range(metadata.channel_count)]
    with metadata.reading("description of its channels"):
        channels = _channels_of_info(stated, len(channels))
    with metadata.reading("colours"):
        if len(tables := np.reshape(stated.get("LUTs", ()), (-1, 3, 256))) == len(channels):
            for channel, table in zip(channels, tables, strict=True):
                channel.colour = hex_colour(table[:, -1].tolist())
    metadata.set_channels(channels)


def _channels_of_info(stated: dict[str, Any], count: int) -> list[Channel]:
    """The Info describes the file that was imported, whose channels may since have been split."""
    info = defaultdict[str, list[str]](list)
    lines = re.findall(r"^ ?(.+?)(?: #(\d+))? = (.*?)\s*$", str(stated.get("Info", "")), re.M)
    for key, _, value in sorted(lines, key=lambda line: int(line[1] or 0)):
        info[key].append(value)
    medium = _agreed(info, re.compile(r"Objective\|Immersion$")).lower()
    objective = {
        "numerical_aperture": float(_agreed(info, APERTURE) or 0),
        "immersion_index": float(_agreed(info, INDEX) or 0) or IMMERSION_INDEX.get(medium),
    }
    imported = _zeiss_channels(info, int(next(iter(info["SizeC"]), 0)))
    # Each plane keeps a label such as "c:2/3 z:1/45", wherever it is moved to.
    labels = np.ravel(stated.get("Labels", ()))[:count]
    origins = [int(found[1]) - 1 for each in labels if (found := re.match(r"c:(\d+)/", each))]
    if len(origins) != count:
        origins = list(range(count)) if count == len(imported) else [-1] * count
    own = (imported[n] if n in range(len(imported)) else {} for n in origins)
    return [
        Channel(each.get("name", ""), optics=objective | each.get("optics", {})) for each in own
    ]


def _agreed(info: dict[str, list[str]], key: re.Pattern[str]) -> str:
    """Empty unless there is one value. The Info may list every series, or every objective."""
    found = {value for name, values in info.items() if key.search(name) for value in values}
    return found.pop() if len(found) == 1 else ""


def _zeiss_channels(info: dict[str, list[str]], count: int) -> list[dict[str, Any]]:
    modes = info[f"{ZEISS_CHANNEL}AcquisitionMode"]
    scanned = [n for n, mode in enumerate(modes) if mode.startswith("LaserScanning")]

    def by_channel(key: str) -> dict[int, str]:
        """Values are numbered without gaps, so a short list does not say whose they are. It can
        be placed only if it is as long as that of the scanned channels, which always have them."""
        values = info[ZEISS_CHANNEL + key]
        owners = range(count) if len(values) == count else scanned * (len(modes) == count)
        return dict(zip(owners, values, strict=True)) if len(owners) == len(values) else {}

    keys = ("Name", "ChannelType", "AcquisitionMode", "EmissionWavelength", "ExcitationWavelength")
    names, kinds, ways, emission, laser, pinhole = map(by_channel, (*keys, "PinholeSizeAiry"))
    channels = []
    for n in range(count):
        optics = {
            "model": (model := model_of(f"{kinds.get(n, '')} {ways.get(n, '')}")),
            "wavelength": float(emission.get(n, 0)) / 1000,
            "excitation_wavelength": float(laser.get(n, 0)) / 1000,
            "pinhole": float(pinhole.get(n, 0)) * (model != "widefield"),
        }
        channels.append({"name": names.get(n, ""), "optics": optics})
    return channels
