"""TIFF of every kind. tifffile arranges the planes, and each program's module describes them."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...core.axes import other_axis
from ..files import FilePath
from ..lazy import TRUNCATED, Mapped, Planes, UnreadableError
from . import imagej, lsm, metamorph, micromanager, ome_xml, scanimage
from .model import PER_AXIS, Channel, Image, ImageMetadata

KIND = "a TIFF file"
LABELS = {letter: letter.lower() for letter in "TZCYX"} | {"S": "c", "R": "position", "M": "tile"}
LABELS |= {"Q": "", "I": ""}  # tifffile's letters for an axis that the file does not name
SIDE_PICTURES = ("thumbnail", "label", "macro", "overview")
MOST_PLAIN_CHANNELS = 6


def read(path: FilePath) -> list[Image]:
    with tifffile.TiffFile(path) as file:
        _check_not_zeroed(file)
        if file.is_scanimage and not (file.is_ome or file.is_imagej):
            _check_whole(path, file, tifffile.TiffPageSeries(file.pages[-1:], kind=""), None)
            return [scanimage.read(path)]
        root, images = None, []
        if file.is_ome:
            with (whole := ImageMetadata.plain(())).reading("OME description"):
                root = ElementTree.fromstring(file.ome_metadata or "")
        for index, series in enumerate(file.series):
            if index and (series.keyframe.is_reduced or series.name.lower() in SIDE_PICTURES):
                continue
            _check_whole(path, file, series, root)
            metadata = _describe(file, index, root)
            metadata.warnings += whole.warnings if file.is_ome else []
            data = _array(path, file, index)
            if series.kind == "imagej":
                data = imagej.calibrated_values(data, file.imagej_metadata or {}, metadata)
            images.append(Image(data, metadata))
        return images


def is_scanimage(path: FilePath) -> bool:
    with suppress(OSError, ValueError), tifffile.TiffFile(path) as file:
        return bool(file.is_scanimage)
    return False


def files_of_set(path: FilePath) -> set[str]:
    """All the files that hold its planes."""
    with tifffile.TiffFile(path) as file:
        pages = (page for series in file.series if series.is_multifile for page in series)
        return {file.filehandle.path, *(page.parent.filehandle.path for page in pages if page)}


def _array(path: FilePath, file: tifffile.TiffFile, index: int) -> Any:
    series = file.series[index]
    if series.dataoffset is not None and series.keyframe.parent is file:
        dtype = np.dtype(series.dtype).newbyteorder(file.byteorder)
        return Mapped(path, KIND, series.shape, dtype, series.dataoffset)
    counts = [math.prod(series.shape[:axes]) for axes in range(series.ndim + 1)]
    # Pages that do not divide the shape are read as one plane.
    leading = counts.index(len(series)) if len(series) in counts else 0
    decode = partial(_decode, index, series.shape[:leading])
    return Planes(path, KIND, series.shape, series.dtype, leading, decode)


def _decode(index: int, grid: tuple[int, ...], path: str, places: list[Any]) -> Iterator[Any]:
    with tifffile.TiffFile(path) as file:
        series = file.series[index]
        for place in places:
            if not grid:
                yield series.asarray()
                continue
            page: Any = series[int(np.ravel_multi_index(place, grid))]
            if not page.parent.filehandle.closed:
                yield page.asarray()
                continue
            page.parent.filehandle.open()  # another file of a set
            with page.parent.filehandle:
                yield page.asarray()


def _check_not_zeroed(file: tifffile.TiffFile) -> None:
    """A copy that was cut short can leave a file of its full size, which ends in zeros.

    tifffile takes them for a last page with no tags, or for an empty description.
    """
    handle, layout, first = file.filehandle, file.tiff, file.pages.first

    def are_zeros(end: int, size: int) -> bool:
        handle.seek(max(end - size, 0))
        return not any(handle.read(size))

    # A page ends with its last tag and the link to the next. It starts with the count of its tags.
    link, start = file.pages.next_page_offset or 0, file.pages[-1].offset
    is_blank = link == start + layout.tagnosize or are_zeros(link, layout.tagsize)
    # An OME description may be the only thing after the pixels.
    tag = first.tags.get("ImageDescription")
    if tag and first.offset < min(first.dataoffsets) < tag.valueoffset and not file.is_ome:
        is_cut = tag.count > 64 and are_zeros(tag.valueoffset + tag.count, 4)
        is_blank |= is_cut and (not tag.value or "<OME" in tag.value)
    if is_blank:
        raise ValueError("it is damaged, and holds zeros in place of its last part")


def _check_whole(path: FilePath, file: tifffile.TiffFile, series: Any, root: Any) -> None:
    """tifffile would give what is left of a truncated file, or zeros."""
    if series.dataoffset is not None:
        whole = series.dataoffset + series.nbytes <= series.keyframe.parent.filehandle.size
    elif series.is_multifile or series.kind in ("ome", "mmstack"):
        whole = all(map(_is_whole_page, series))
    else:
        whole = _is_whole_page(series[-1])
    if not whole and root is not None:
        named = {each.get("FileName") for each in root.iterfind(".//{*}UUID")} - {None}
        beside = [os.path.join(os.path.dirname(path), name) for name in sorted(named)]
        if len(named) > 1 and (absent := [each for each in beside if not os.path.exists(each)]):
            raise UnreadableError(
                f"{path} is one of a set of files, of which {absent[0]} is missing. Put it back."
            )
    if series.kind in ("generic", "uniform"):  # Only the last page's link tells of lost pages.
        file.filehandle.seek(file.pages.next_page_offset or 0)
        whole = whole and not any(file.filehandle.read(file.tiff.offsetsize))
    claimed = 0
    if series is file.series[0] and not file.is_ome:
        by_imagej = (file.imagej_metadata or {}).get("images", 1) * series.keyframe.size
        claimed = max(by_imagej, math.prod((file.shaped_metadata or [{}])[0].get("shape", [1])))
    if not whole or claimed > series.size:
        raise ValueError(TRUNCATED)


def _is_whole_page(page: Any) -> bool:
    if page is None:
        return False
    return bool(page.dataoffsets[-1] + page.databytecounts[-1] <= page.parent.filehandle.size)


def _describe(file: tifffile.TiffFile, index: int, root: Any) -> ImageMetadata:
    series = file.series[index]
    rgb = series.axes.endswith("S") and series.shape[-1] in (3, 4)
    letters = series.axes.removesuffix("S" * rgb)
    metadata = ImageMetadata.plain(series.shape, _labels(file, letters))
    metadata.alpha = any(kind in (1, 2) for kind in series.keyframe.extrasamples[-1:])
    if "S" in letters and "C" in letters:  # Samples, beside channels
        metadata.axis_labels[letters.index("S")] = other_axis("sample")
    if root is not None and (images := root.findall("{*}Image")):
        named = [each for each in images if each.get("Name") == series.name]
        image = named[0] if len(named) == 1 else images[min(index, len(images) - 1)]
        ours, metadata.name = ome_xml.own_record(image, metadata), series.name
        channels = ome_xml.channels(root, image, metadata)
        _doubt_channels(metadata, bool(ours) or any(each != Channel() for each in channels))
        ome_xml.calibrate(image, metadata)
        metadata.set_channels(channels)
        metadata.restore(_in_stored_order(ours, letters.replace("S", "C"), metadata))
    elif file.is_imagej:
        stated = file.imagej_metadata or {}
        _doubt_channels(metadata, stated.get("mode") in ("composite", "color") or "LUTs" in stated)
        imagej.describe(stated, file.pages.first.tags, metadata)
    elif file.is_lsm:
        lsm.describe(file.lsm_metadata or {}, metadata)
    elif file.is_metaseries:
        metamorph.describe(file.metaseries_metadata or {}, metadata)
    if file.is_micromanager and set(metadata.scale) == {1}:
        micromanager.describe((file.micromanager_metadata or {}).get("Summary") or {}, metadata)
    if series.kind == "ndtiff":
        micromanager.describe_ndtiff(file.filehandle.path, metadata)
    return metadata


def _labels(file: tifffile.TiffFile, letters: str) -> list[str]:
    """The plane's axes are named only if the file is of a kind that names its axes."""
    names = LABELS | ({"P": "position"} if file.is_lsm else {})
    if not (file.is_ome or file.is_imagej or set(letters) - set("QIYXS")):
        names |= {"Y": "", "X": ""}
    if file.is_ome:  # There, such an axis is one that the file calls "other".
        names |= {"Q": "other"}
    described = tifffile.TIFF.AXES_NAMES
    return [names.get(each, other_axis(described.get(each, each))) for each in letters]


def _doubt_channels(metadata: ImageMetadata, described: bool) -> None:
    """Programs often write a plain stack as so many channels."""
    many = metadata.axis_labels == list("cyx") and metadata.shape[0] > MOST_PLAIN_CHANNELS
    if many and not described:
        metadata.axis_labels[0] = "z"
        metadata.warnings.append(
            f"The file calls its {metadata.shape[0]} planes channels, but describes none of them, "
            "so they are taken for z. If they are channels, say so (--channel-axis 0)."
        )


def _in_stored_order(ours: dict[str, Any], letters: str, metadata: ImageMetadata) -> dict[str, Any]:
    """Our record lists the layer's axes, with those of length 1, which tifffile drops."""
    arranged = ours | dict.fromkeys(PER_AXIS)
    for key in PER_AXIS.keys() & ours.keys():
        with metadata.reading(f"record of its {key.replace('_', ' ')}"):
            arranged[key] = [ours[key][ours["axes"].index(letter)] for letter in letters]
    return arranged


def calibrate_stack(path: FilePath, metadata: ImageMetadata) -> None:
    """A plane that was saved from a stack may still state the stack's steps."""
    with tifffile.TiffFile(path) as file, metadata.reading("step between planes"):
        if file.is_ome:
            described = ElementTree.fromstring(file.ome_metadata or "").findall("{*}Image")[0]
            ome_xml.calibrate(described, metadata)
        elif stated := file.imagej_metadata:
            imagej.calibrate_between_planes(stated, metadata)
