"""Image files of any format, by their names. Their values are read only when they are sliced."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...core import Array
from ...core.axes import CHANNEL, OTHER, TIME
from ..files import FilePath
from ..lazy import Entry, LookedUp, naming_damage
from . import (
    deltavision,
    file_names,
    folder,
    imaris,
    leica,
    mrc,
    ngff,
    nikon,
    npy,
    ome_zarr,
    other_formats,
    png,
    tiff,
    zeiss,
)
from .model import Image

# By ending: the reader, and what to call such a file.
FORMATS = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8", ".lsm"), (tiff.read, tiff.KIND)),
    **dict.fromkeys((".mrc", ".mrcs", ".rec", ".map", ".st"), (mrc.read, mrc.KIND)),
    ".npy": (npy.read, npy.KIND),
    ".png": (png.read, png.KIND),
    ".nd2": (nikon.read, nikon.KIND),
    ".czi": (zeiss.read, zeiss.KIND),
    ".lif": (leica.read, leica.KIND),
    ".dv": (deltavision.read, deltavision.KIND),
    ".ims": (imaris.read, imaris.KIND),
}
POSITIONS = ("position", "tile", "scene")

RAW_MRI = {".dat": "siemens_to_ismrmrd", ".7": "ge_to_ismrmrd", ".lab": "philips_to_ismrmrd"}


def is_image_file(path: FilePath) -> bool:
    return (
        os.path.isdir(path) or Path(path).suffix.lower() in FORMATS or other_formats.is_known(path)
    )


def open_file(path: FilePath) -> list[Image]:
    """Its images, as the file arranges them."""
    if not os.path.exists(path):
        raise FileNotFoundError(f"{path} does not exist. Check its name.")
    if converter := RAW_MRI.get(Path(path).suffix.lower()):
        raise ValueError(
            f"{path} is named like raw MRI data. Convert it to ISMRMRD with {converter}."
        )
    if not is_image_file(path):
        raise ValueError(
            f"{path} is not TIFF, OME-Zarr, ND2, CZI, LIF, MRC, DeltaVision, Imaris, PNG or .npy, "
            f"to judge by its name. Convert it, or {other_formats.HOW_TO_GET}."
        )
    if ome_zarr.is_store(path) or Path(path).suffix.lower() in (".zarr", ".partial"):
        read, kind = ngff.read, "an OME-Zarr image"
    elif os.path.isdir(path):
        read, kind = folder.read, "a folder of planes"
    else:
        read, kind = FORMATS.get(
            Path(path).suffix.lower(), (other_formats.read, other_formats.KIND)
        )
    with naming_damage(path, kind):
        if not (images := read(path)):
            raise ValueError("it holds no image")
    return images


def read_images(path: FilePath) -> list[Image]:
    """With an image for each stage position."""
    return [part for image in open_file(path) for part in _separated(image)]


def read_image(path: FilePath, scene: int | None = None) -> Image:
    """Of a file with several, the first is read with a warning unless one is chosen."""
    images = read_images(path)
    if (scene or 0) not in range(len(images)):
        raise ValueError(f"{path} has {len(images)} image(s). Choose one of them, counting from 0.")
    image = images[scene or 0]
    if scene is None and len(images) > 1:
        notice = f"Only the first of the file's {len(images)} images is read."
        image.metadata.warnings.append(notice)
    return image


def rearranged(path: FilePath, data: Any) -> Image | None:
    """The image, if a reader that took its planes as they come got other ``data`` from them."""
    is_folder = os.path.isdir(path) and not ome_zarr.is_store(path)
    if not (is_folder or tiff.is_scanimage(path)):
        return None
    first, *others = open_file(path)
    if others:
        raise ValueError(
            f"{path} holds {len(others) + 1} fields, which napari has made one stack of. Use the "
            "Batch widget, or open the files of one field."
        )
    files = folder.planes_in(path) if is_folder else []
    is_in_order = len(files) < 2 or file_names.arranged(files, [])[1] == files
    is_alike = first.data.shape == data.shape and first.data.dtype.kind == data.dtype.kind
    return None if is_in_order and is_alike else first


def value_calibration(path: FilePath) -> Array | None:
    """The value that each stored integer stands for, if the file states such a table."""
    data = open_file(path)[0].data
    return data.table if isinstance(data, LookedUp) else None


def _separated(image: Image) -> Iterator[Image]:
    """Other axes are split too, as far as OME has no place for them but z."""
    metadata, roles = image.metadata, image.metadata.roles
    others = [axis for axis, role in enumerate(roles) if role == OTHER]
    crowded = len(others) > (TIME not in roles) + (CHANNEL not in roles)
    split = [axis for axis in others if metadata.axis_labels[axis] in POSITIONS]
    if not (split := split or others * crowded):
        yield image
        return
    for index in range(metadata.shape[axis := split[0]]):
        name = f"{metadata.name} {metadata.axis_labels[axis]} {index}".strip()
        part = replace(metadata.at(axis, index), name=name, warnings=list(metadata.warnings))
        yield from _separated(Image(Entry(image.data, axis, index), part))
