"""Zeiss's CZI: an image for each scene, with the tiles of a mosaic laid where the stage was."""

import itertools
import math
import struct
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple
from xml.etree import ElementTree

import imagecodecs
import numpy as np

from ..files import FilePath
from ..lazy import Planes
from .model import Channel, Image, ImageMetadata, labels_of
from .optics import IMMERSION_INDEX, model_of

KIND = "a CZI file"
NAMES = {"H": "phase", "R": "rotation", "I": "illumination", "V": "view", "B": "block"}
ZSTD, ZSTD_WITH_HEADER = 5, 6


class _Block(NamedTuple):
    number: int
    scene: int
    tile: int
    """Its M index. Where tiles overlap, the highest is on top."""
    start: dict[str, int]
    shape: dict[str, int]
    """By the letter of each axis. "0" is that of a colour's samples."""
    dtype: np.dtype[Any]


def read(path: FilePath) -> list[Image]:
    import czifile

    with czifile.CziFile(path) as file:
        root = ElementTree.fromstring(file.metadata() or "<none/>")
        scenes = defaultdict[int, list[_Block]](list)
        for number, entry in enumerate(file.subblock_directory):
            if entry.shape == entry.stored_shape:  # The others are coarser copies.
                scenes[(block := _block(number, entry)).scene].append(block)
        stamps = _time_stamps(file)
    if not scenes:
        raise ValueError("it holds only resampled blocks, as raw Airyscan and PALM files do")
    return [_scene(path, blocks, root, stamps) for _, blocks in sorted(scenes.items())]


def _block(number: int, entry: Any) -> _Block:
    """czifile was rewritten in 2026, for Python 3.12 and later."""
    letters = [*(entry.dims if hasattr(entry, "dims") else entry.axes)[:-1], "0"]
    start, shape = (dict(zip(letters, each, strict=True)) for each in (entry.start, entry.shape))
    scene: Any = getattr(entry, "scene_index", start.pop("S", 0))
    return _Block(number, scene, entry.mosaic_index or 0, start, shape, np.dtype(entry.dtype).base)


def _time_stamps(file: Any) -> Any:
    """In seconds, or none."""
    for entry in file.attachment_directory if file.header.attachment_directory_position else ():
        if entry.name == "TimeStamps":
            is_new = hasattr(entry, "read_segment_data")
            segment = entry.read_segment_data(file) if is_new else entry.data_segment()
            content = segment.data(raw=True)  # its size, the count, and the stamps
            return np.frombuffer(content, "<f8", struct.unpack_from("<i", content, 4)[0], offset=8)
    return ()


def _scene(path: FilePath, blocks: list[_Block], root: Any, stamps: Any) -> Image:
    low, lengths = {}, {}
    for letter in blocks[0].start:
        low[letter] = min(block.start[letter] for block in blocks)
        lengths[letter] = max(b.start[letter] + b.shape[letter] for b in blocks) - low[letter]
    leading = [each for each in (*NAMES, *"TCZ") if lengths.get(each, 1) > 1]
    letters = [*leading, "Y", "X", *["0"] * (lengths["0"] > 1)]
    labels = labels_of([*leading, "Y", "X"], NAMES)
    metadata = ImageMetadata.plain([lengths[each] for each in letters], labels)
    _describe(root, metadata, blocks[0].scene, low.get("C", 0), lengths.get("C", 1))
    if "T" in leading:
        _calibrate_time(root, stamps, metadata)

    planes = defaultdict[tuple[int, ...], list[Any]](list)
    for block in sorted(blocks, key=lambda block: block.tile):
        sides, corner = ([each[key] for key in letters] for each in (block.shape, block.start))
        corner = np.subtract(corner, [low[each] for each in letters]).tolist()
        for within in itertools.product(*map(range, sides[: len(leading)])):
            place = tuple(a + b for a, b in zip(corner, within, strict=False))
            planes[place].append((block, within, corner[len(leading) :][:2]))
    metadata.note_unrecorded(math.prod(metadata.shape[: len(leading)]) - len(planes))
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
                stored = [letter for letter in block.shape if letter in letters]
                values = _values(file, entry).reshape([block.shape[letter] for letter in stored])
                values = values.transpose([stored.index(letter) for letter in letters])[within]
                plane[y : y + values.shape[0], x : x + values.shape[1]] = values
            yield plane


def _values(file: Any, entry: Any) -> Any:
    if hasattr(entry, "dims"):
        return entry.read_segment_data(file).data()
    if entry.compression not in (ZSTD, ZSTD_WITH_HEADER):
        return entry.data_segment().data()
    # The old czifile lacks these two.
    content = entry.data_segment().data(raw=True)
    header = content[: content[0]] if entry.compression == ZSTD_WITH_HEADER else b""
    values = np.frombuffer(imagecodecs.zstd_decode(content[len(header) :]), np.uint8)
    if len(header) == 3 and header[1] == 1 and header[2] & 1:  # All the low bytes come first.
        values = values.reshape(2, -1).T.ravel()
    values = values.view(np.dtype(entry.dtype).base).reshape(entry.shape)
    return values[..., [2, 1, 0, 3][: entry.shape[-1]]] if entry.shape[-1] > 1 else values  # BGR


def _calibrate_time(root: Any, stamps: Any, metadata: ImageMetadata) -> None:
    """By when the frames were taken, if that is known, and else by when they were due."""
    positions = "Metadata/Information/Image/Dimensions/T/Positions"
    metadata.calibrate("t", root.findtext(f"{positions}/Interval/Increment"), "s")
    offsets = root.findtext(f"{positions}/List/Offsets", "").split()
    metadata.calibrate_by_positions("t", offsets or stamps, "s")


def _describe(root: Any, metadata: ImageMetadata, scene: int, first: int, count: int) -> None:
    image = "Metadata/Information/Image"
    for label in "zyx":
        step = root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{label.upper()}']/Value")
        metadata.calibrate(label, step, "m")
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
    index = number(root, f"{image}/ObjectiveSettings/RefractiveIndex")
    looks = root.findall("Metadata/DisplaySetting/Channels/Channel")
    channels = []
    with metadata.reading("description of its channels"):
        for place, stated in enumerate(root.iterfind(f"{image}/Dimensions/Channels/Channel")):
            kinds = (stated.findtext(key) or "" for key in ("ChannelType", "AcquisitionMode"))
            optics = {
                "model": model_of(" ".join(kinds)),
                "numerical_aperture": number(lens, "LensNA"),
                "immersion_index": index or IMMERSION_INDEX.get(medium),
                "wavelength": number(stated, "EmissionWavelength") / 1000,
                "excitation_wavelength": number(stated, "ExcitationWavelength") / 1000,
                "pinhole": number(stated, "PinholeSizeAiry"),
            }
            colours = (each.findtext("Color") for each in (*looks[place : place + 1], stated))
            colour = next(filter(None, colours), "")  # It may start with an opacity.
            channels.append(Channel(stated.get("Name", ""), colour and f"#{colour[-6:]}", optics))
        metadata.set_channels(channels[first : first + count])
