"""Zeiss's CZI: an image for each scene, with the tiles of a mosaic laid where the stage was."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ...core.axes import other_axis
from ..lazy import Path, Planes
from .model import Channel, Image, ImageMetadata
from .optics import IMMERSION_INDEX, model_of

KIND = "a CZI file"
LABELS = {letter: letter.lower() for letter in "TZC"}
NAMES = {"H": "phase", "R": "rotation", "I": "illumination", "V": "view", "B": "block"}


class _Block(NamedTuple):
    number: int
    scene: int
    start: dict[str, int]
    shape: dict[str, int]
    """By the letter of each axis. "0" is that of a colour's samples."""
    dtype: np.dtype[Any]


def read(path: Path) -> list[Image]:
    import czifile

    with czifile.CziFile(path) as file:
        root = ElementTree.fromstring(file.metadata() or "<none/>")
        scenes = defaultdict[int, list[_Block]](list)
        for number, entry in enumerate(file.subblock_directory):
            if entry.shape == entry.stored_shape:  # The others are coarser copies.
                scenes[(block := _block(number, entry)).scene].append(block)
    if not scenes:
        raise ValueError("it holds only resampled blocks, as raw Airyscan and PALM files do")
    return [_scene(path, blocks, root) for _, blocks in sorted(scenes.items())]


def _block(number: int, entry: Any) -> _Block:
    """czifile was rewritten in 2026, for Python 3.12 and later."""
    letters = [*(entry.dims if hasattr(entry, "dims") else entry.axes)[:-1], "0"]
    start, shape = (dict(zip(letters, each, strict=True)) for each in (entry.start, entry.shape))
    scene: Any = getattr(entry, "scene_index", start.pop("S", 0))
    return _Block(number, scene, start, shape, np.dtype(entry.dtype).base)


def _scene(path: Path, blocks: list[_Block], root: Any) -> Image:
    low, lengths = {}, {}
    for letter in blocks[0].start:
        low[letter] = min(block.start[letter] for block in blocks)
        lengths[letter] = max(b.start[letter] + b.shape[letter] for b in blocks) - low[letter]
    leading = [each for each in (*NAMES, *"TCZ") if lengths.get(each, 1) > 1]
    letters = [*leading, "Y", "X", *["0"] * (lengths["0"] > 1)]
    labels = [LABELS.get(each) or other_axis(NAMES[each]) for each in leading]
    metadata = ImageMetadata.plain([lengths[each] for each in letters], [*labels, "y", "x"])
    _describe(root, metadata, blocks[0].scene, low.get("C", 0), lengths.get("C", 1))

    planes = defaultdict[tuple[int, ...], list[Any]](list)
    for block in blocks:
        sides, corner = ([each[key] for key in letters] for each in (block.shape, block.start))
        corner = np.subtract(corner, [low[each] for each in letters]).tolist()
        for within in itertools.product(*map(range, sides[: len(leading)])):
            place = tuple(a + b for a, b in zip(corner, within, strict=False))
            planes[place].append((block, within, corner[len(leading) :][:2]))
    if missing := np.prod(metadata.shape[: len(leading)], dtype=int) - len(planes):
        metadata.warnings.append(
            f"{missing} of the file's planes were not recorded, and are black."
        )
    dtype = np.result_type(*{block.dtype for block in blocks})
    decode = partial(_decode, dict(planes), letters, metadata.shape[len(leading) :], dtype)
    return Image(Planes(path, KIND, metadata.shape, dtype, len(leading), decode), metadata)


def _decode(
    planes: Any, letters: list[str], shape: Any, dtype: Any, path: str, places: list[Any]
) -> Iterator[Any]:
    import czifile

    with czifile.CziFile(path) as file:
        for place in places:
            plane = np.zeros(shape, dtype)
            for block, within, (y, x) in planes.get(place, ()):
                entry = file.subblock_directory[block.number]
                is_new = hasattr(entry, "dims")  # czifile has changed its interface.
                segment = entry.read_segment_data(file) if is_new else entry.data_segment()
                stored = [letter for letter in block.shape if letter in letters]
                values = segment.data().reshape([block.shape[letter] for letter in stored])
                values = values.transpose([stored.index(letter) for letter in letters])[within]
                plane[y : y + values.shape[0], x : x + values.shape[1]] = values
            yield plane


def _describe(root: Any, metadata: ImageMetadata, scene: int, first: int, count: int) -> None:
    image = "Metadata/Information/Image"
    for label in "zyx":
        step = root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{label.upper()}']/Value")
        metadata.calibrate(label, step, "m")
    metadata.calibrate(
        "t", root.findtext(f"{image}/Dimensions/T/Positions/Interval/Increment"), "s"
    )
    named = root.find(f"{image}/Dimensions/S/Scenes/Scene[@Index='{scene}']")
    metadata.name = "" if named is None else named.get("Name", "")

    def number(parent: Any, key: str) -> float:
        with metadata.reading(key):
            return 0.0 if parent is None else float(parent.findtext(key) or 0)
        return 0.0

    lenses = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    used = {each.get("Id") for each in root.iterfind(f"{image}/ObjectiveSettings/ObjectiveRef")}
    lens = next((each for each in lenses if each.get("Id") in used or len(lenses) == 1), None)
    medium = "" if lens is None else lens.findtext("Immersion", "").lower()
    index = number(root, f"{image}/ObjectiveSettings/RefractiveIndex") or IMMERSION_INDEX.get(
        medium
    )
    looks = root.findall("Metadata/DisplaySetting/Channels/Channel")
    channels = []
    with metadata.reading("description of its channels"):
        for place, stated in enumerate(root.iterfind(f"{image}/Dimensions/Channels/Channel")):
            kinds = (stated.findtext(key) or "" for key in ("ChannelType", "AcquisitionMode"))
            optics = {
                "model": model_of(" ".join(kinds)),
                "numerical_aperture": number(lens, "LensNA"),
                "immersion_index": index,
                "wavelength": number(stated, "EmissionWavelength") / 1000,
                "excitation_wavelength": number(stated, "ExcitationWavelength") / 1000,
                "pinhole": number(stated, "PinholeSizeAiry"),
            }
            colours = (each.findtext("Color") for each in (*looks[place : place + 1], stated))
            colour = next(filter(None, colours), "")  # It may start with an opacity.
            channels.append(Channel(stated.get("Name", ""), colour and f"#{colour[-6:]}", optics))
        metadata.set_channels(channels[first : first + count])
