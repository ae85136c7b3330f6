"""A folder with a file for each plane. The numbers in their names give the axes."""

import itertools
import math
import os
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
from ..lazy import Planes, UnreadableError, naming_damage
from . import png, tiff
from .model import PER_AXIS, Image, ImageMetadata

ENDINGS = (".tif", ".tiff", ".png")
# The letters before a number in a name.
LABELS = dict.fromkeys(("t", "tp", "time", "frame"), "t")
LABELS |= dict.fromkeys(("z", "slice", "plane"), "z")
LABELS |= dict.fromkeys(("c", "ch", "channel", "w"), "c")
LABELS |= dict.fromkeys(("p", "pos", "position", "xy", "tile"), "position")


def read(path: str | os.PathLike[str]) -> list[Image]:
    if not (files := planes_in(path)):
        raise UnreadableError(
            f"{path} is not OME-Zarr, and holds no TIFF or PNG files. Choose another folder."
        )
    if len(files) == 1 or _is_a_set(files[0]):
        return _open(files[0])
    return [stacked(files)]


def planes_in(folder: str | os.PathLike[str]) -> list[Path]:
    """In natural order."""
    files = (each for each in Path(folder).absolute().iterdir() if not each.name.startswith("."))
    return list(natsorted((f for f in files if f.suffix.lower() in ENDINGS), alg=ns.IGNORECASE))


def stacked(files: Sequence[Path]) -> Image:
    first = _open(files[0])[0]
    plane, warnings = first.metadata, list[str]()
    axes, files = _arranged(files, warnings)
    taken = {*plane.axis_labels, *["z"] * (len(plane.space) > 2), *["c"] * plane.rgb}
    labels = []
    for label, _ in axes:
        label = label or ("z" if len(axes) == 1 else "")
        labels.append(label if label and label not in taken else other_axis("file"))
        taken.add(label)
    outer = ImageMetadata.plain([length for _, length in axes], labels)
    if files[0].suffix.lower() != ".png":
        tiff.calibrate_stack(files[0], outer)
    lists = {key: getattr(outer, key) + getattr(plane, key) for key in PER_AXIS}
    if not any(plane.axis_labels) and len(plane.axis_labels) == 2:
        lists["axis_labels"][-2:] = "yx"
    metadata = replace(plane, shape=outer.shape + plane.shape, report=None, name="", **lists)
    metadata.warnings += warnings
    if "c" in labels:  # The first file describes only its own.
        metadata.channels = []
    decode = partial(_decode, np.array(files).reshape(outer.shape), plane.shape, first.data.dtype)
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


def _arranged(
    files: Sequence[Path], warnings: list[str]
) -> tuple[list[tuple[str, int]], list[Path]]:
    """The label and length of each axis, and the files in C order along them."""
    pieces = [re.split(r"(\d+)", file.stem.lower()) for file in files]
    if len({tuple(each[::2]) for each in pieces}) == 1:
        numbers = [[int(number) for number in each[1::2]] for each in pieces]
        values = [sorted(set(column)) for column in zip(*numbers, strict=True)]
        varying = [place for place, each in enumerate(values) if len(each) > 1]
        words = (re.findall("[a-z]*(?=[^a-z]*$)", pieces[0][2 * at])[0] for at in varying)
        labels = [LABELS.get(word, "") for word in words]
        if varying and math.prod(len(values[place]) for place in varying) == len(files):
            for place in varying:
                if len({b - a for a, b in itertools.pairwise(values[place])}) > 1:
                    warnings.append("The files' numbers have gaps. Check that no plane is missing.")
            order = sorted(range(len(files)), key=numbers.__getitem__)
            lengths = [len(values[place]) for place in varying]
            return list(zip(labels, lengths, strict=True)), [files[index] for index in order]
        if sum(map(bool, labels)) > 1:
            raise UnreadableError(
                f"The files in {files[0].parent} do not have every combination of "
                f"{' and '.join(filter(None, labels))}. Complete them, or move the odd ones away."
            )
    warnings.append(
        f"The files' names differ in more than one number. They are taken for planes, from "
        f"{files[0].name} to {files[-1].name}. If they are channels or separate images, give them "
        "one by one."
    )
    return [("", len(files))], list(files)


def _decode(files: Any, shape: Any, dtype: Any, _folder: str, places: list[Any]) -> Iterator[Any]:
    for place in places:
        data = _open(files[place])[0].data
        if (data.shape, data.dtype) != (shape, dtype):
            raise UnreadableError(
                f"{files[place]} is {data.dtype} of shape {data.shape}, but the first plane is "
                f"{dtype} of shape {shape}. Move it out of the folder."
            )
        yield np.asarray(data)
