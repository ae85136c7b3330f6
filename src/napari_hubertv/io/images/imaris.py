"""Imaris's .ims: HDF5 with a volume for each time and channel. Only its finest level is read."""

import os
import re
from datetime import datetime
from typing import Any

import h5py
import numpy as np

from ...core.sources import Box, lengths_of
from .. import hdf5
from ..files import FilePath
from ..lazy import TRUNCATED, Entry, LazyArray, naming_damage
from .model import Channel, Image, ImageMetadata
from .optics import model_of

KIND = "an Imaris file"
UNNAMED = "(name not specified)"


class _Volumes(LazyArray):
    """Along t, c, z, y and x. The stored volumes are padded to whole chunks."""

    def __init__(
        self, path: FilePath, names: dict[Any, str], shape: Any, first: h5py.Dataset
    ) -> None:
        super().__init__(shape, first.dtype.newbyteorder("="))
        self._path, self._names = os.path.abspath(path), names
        stored = first.chunks or (1, *shape[-2:])
        self.chunks = (1, 1, *map(min, stored, shape[2:]))

    def _read(self, box: Box) -> Any:
        out = np.zeros(lengths_of(box), self.dtype)
        with naming_damage(self._path, KIND), hdf5.opened(self._path) as file:
            for t, c in np.ndindex(out.shape[:2]):
                if name := self._names.get((box[0].start + t, box[1].start + c)):
                    out[t, c] = file[name][box[2:]]
        return out


def read(path: FilePath) -> list[Image]:
    with hdf5.opened(os.fspath(path)) as file:
        endings = [found[1] for name in file if (found := re.fullmatch(r"DataSet(\d*)", name))]
        return [
            _image(path, file[f"DataSet{each}/ResolutionLevel 0"], file.get(f"DataSetInfo{each}"))
            for each in sorted(endings, key=lambda ending: int(ending or 0))
        ]


def _image(path: FilePath, level: h5py.Group, info: h5py.Group | None) -> Image:
    def section(name: str) -> dict[str, str]:
        return _attributes(info[name]) if info is not None and name in info else {}

    names = {
        (int(time.split()[-1]), int(channel.split()[-1])): f"{volume.name}/Data"
        for time, channels in level.items()
        for channel, volume in channels.items()
        if "Data" in volume
    }
    first, stated = level.file[names[min(names)]], section("Image")
    own = _attributes(first.parent)
    sides = [int(own.get(f"ImageSize{letter}") or stated[letter]) for letter in "ZYX"]
    if any(np.greater(sides, first.shape)):
        raise ValueError(TRUNCATED)
    shape = (*(np.max(list(names), axis=0) + 1).tolist(), *sides)
    data: Any = _Volumes(path, names, shape, first)
    metadata = ImageMetadata.plain(shape, "tczyx")
    metadata.note_unrecorded((shape[0] * shape[1] - len(names)) * sides[0])
    unit = stated.get("Unit") or "µm"
    for number, (label, length) in enumerate(zip("xyz", sides[::-1], strict=True)):
        with metadata.reading(f"step along {label}"):
            # The extent runs between the outer faces of the first voxel and the last.
            low, high = (float(stated[f"Ext{end}{number}"]) for end in ("Min", "Max"))
            metadata.calibrate(label, step := (high - low) / length, unit)
            metadata.place(label, low + step / 2, unit)
    with metadata.reading("step along t"):
        stamps = map(section("TimeInfo").get, (f"TimePoint{t + 1}" for t in range(shape[0])))
        times = [datetime.fromisoformat(each) for each in stamps if each and shape[0] > 1]
        metadata.calibrate_by_positions("t", [(t - times[0]).total_seconds() for t in times], "s")
    with metadata.reading("description of its channels"):
        described = (section(f"Channel {c}") for c in range(shape[1]))
        metadata.set_channels([_channel(stated, each) for each in described])
    for axis in (2, 1, 0):
        if shape[axis] == 1:
            data, metadata = Entry(data, axis, 0), metadata.at(axis, 0)
    return Image(data, metadata)


def _attributes(group: h5py.Group) -> dict[str, str]:
    """Imaris stores every value as an array of single characters."""
    texts = {}
    for key, value in group.attrs.items():
        is_spelled = isinstance(value, np.ndarray) and value.dtype == "S1"
        texts[key] = hdf5.text(value.tobytes() if is_spelled else value)
    return texts


def _channel(image: dict[str, str], stated: dict[str, str]) -> Channel:
    def number(key: str) -> float:
        """It may be followed by a unit."""
        found = (re.match(r"\d*\.?\d+", each.get(key, "")) for each in (stated, image))
        return next(filter(None, (float(each[0]) for each in found if each)), 0.0)

    optics = {
        "model": model_of(stated.get("MicroscopeMode") or image.get("MicroscopeMode")),
        "numerical_aperture": number("NumericalAperture"),
        "immersion_index": number("RefractionIndexImmersion"),
        "wavelength": number("LSMEmissionWavelength") / 1000,
        "excitation_wavelength": number("LSMExcitationWavelength") / 1000,
    }
    colour = bytes(round(255 * float(each)) for each in stated.get("Color", "").split()[:3]).hex()
    return Channel(stated.get("Name", "").replace(UNNAMED, ""), colour and f"#{colour}", optics)
