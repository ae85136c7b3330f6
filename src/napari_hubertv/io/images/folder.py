"""A folder with a file for each plane. The numbers in their names give the axes."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from natsort import natsorted, ns

from ...core.axes import other_axis
from ..files import FilePath
from ..lazy import Planes, UnreadableError, naming_damage
from ..units import PIXEL
from . import file_names, png, tiff
from .model import PER_AXIS, Channel, Image, ImageMetadata

ENDINGS = (".tif", ".tiff", ".png")
THUMBNAIL = re.compile(r"_thumb([\da-f]{8}-[-\da-f]+)?(_[st]\d+)*$", re.IGNORECASE)  # MetaMorph's


def read(path: FilePath) -> list[Image]:
    if not (files := planes_in(path)):
        raise UnreadableError(
            f"{path} is not OME-Zarr, and holds no TIFF or PNG files. Choose another folder."
        )
    if len(files) == 1 or _is_a_set(files[0]):
        return _open(files[0])
    images, failures = [], {}
    for name, own in file_names.by_field(files).items():
        try:
            image = stacked(own) if len(own) > 1 else _open(own[0])[0]
        except UnreadableError as error:  # One broken field must not cost a whole plate.
            failures[name] = error
        else:
            image.metadata.name = name
            images.append(image)
    if not images:
        raise next(iter(failures.values()))
    images[0].metadata.warnings += [f"{name} is left out. {why}" for name, why in failures.items()]
    return images


def planes_in(folder: FilePath) -> list[Path]:
    """In natural order."""
    files = (each for each in Path(folder).absolute().iterdir() if not each.name.startswith("."))
    planes = (f for f in files if f.suffix.lower() in ENDINGS and not THUMBNAIL.search(f.stem))
    return list(natsorted(planes, alg=ns.IGNORECASE))


def stacked(files: Sequence[Path]) -> Image:
    warnings = list[str]()
    axes, files = file_names.arranged(files, warnings)
    first = _open(files[0])[0]
    plane = first.metadata
    taken = {*plane.axis_labels, *["z"] * (len(plane.space) > 2), *["c"] * plane.rgb}
    # Movies that are only numbered were taken one after another, and not one above another.
    unnamed = "z" if len(axes) == 1 and "t" not in taken else ""
    labels = []
    for axis in axes:
        label = "position" if axis.label in file_names.PLACES else axis.label or unnamed
        labels.append(label if label and label not in taken else other_axis("file"))
        taken.add(label)
    outer = ImageMetadata.plain([axis.length for axis in axes], labels)
    for label, axis in zip(labels, axes, strict=True):
        if axis.unit:
            outer.calibrate(label, np.median(np.diff(axis.positions)), axis.unit)
    if files[0].suffix.lower() != ".png" and set(outer.units) == {PIXEL}:
        tiff.calibrate_stack(files[0], outer)
    lists = {key: getattr(outer, key) + getattr(plane, key) for key in PER_AXIS}
    if not any(plane.axis_labels) and len(plane.axis_labels) == 2:
        lists["axis_labels"][-2:] = "yx"
    metadata = replace(plane, shape=outer.shape + plane.shape, report=None, name="", **lists)
    metadata.warnings += warnings
    grid = np.array(files).reshape(outer.shape)
    if "c" in labels:  # Each file describes only its own.
        own = grid[tuple(slice(None) if label == "c" else 0 for label in labels)]
        metadata.channels = []
        metadata.set_channels([(_open(f)[0].metadata.channels or [Channel()])[0] for f in own])
    decode = partial(_decode, grid, plane.shape, first.data.dtype)
    data = Planes(files[0].parent, "a stack", metadata.shape, first.data.dtype, len(axes), decode)
    return Image(data, metadata)


def _open(file: Path) -> list[Image]:
    module = png if file.suffix.lower() == ".png" else tiff
    with naming_damage(file, module.KIND):
        return list(module.read(file))


def _is_a_set(file: Path) -> bool:
    """An OME-TIFF that names the other files knows their order better than their names do."""
    if file.suffix.lower() == ".png":
        return False
    _open(file)  # It names a damaged or missing file.
    with tifffile.TiffFile(file) as opened:
        return any(series.is_multifile for series in opened.series)


def _decode(files: Any, shape: Any, dtype: Any, _folder: str, places: list[Any]) -> Iterator[Any]:
    for place in places:
        data = _open(files[place])[0].data
        if (data.shape, data.dtype) != (shape, dtype):
            raise UnreadableError(
                f"{files[place]} is {data.dtype} of shape {data.shape}, but the first plane is "
                f"{dtype} of shape {shape}. Move it out of the folder."
            )
        yield np.asarray(data)
