"""Any further format, through bioio, if the user has installed it with a plugin for that format."""

import importlib.util
import os
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from ..files import FilePath
from ..hdf5 import HDF5
from ..lazy import Planes
from .model import Channel, Image, ImageMetadata, labels_of

KIND = "an image that bioio knows"
HOW_TO_GET = (
    "install bioio and its plugin for the format. For most formats, that is "
    "`pip install bioio bioio-bioformats`"
)
# Some plugins claim these, which here are scans, or the text beside an image.
SCANS = (*HDF5, ".cfl", ".hdr", ".xtekct")
TEXTS = (".txt", ".csv", ".json", ".xml", ".log", ".html")


def is_known(path: FilePath) -> bool:
    name = os.fspath(path).lower()
    return not name.endswith(SCANS + TEXTS) and name.endswith(_endings())


@cache
def _endings() -> tuple[str, ...]:
    if importlib.util.find_spec("bioio") is None:
        return ()
    from bioio.plugins import get_plugins

    return tuple(f".{ending.lstrip('.').lower()}" for ending in get_plugins(use_cache=True))


def read(path: FilePath) -> list[Image]:
    import bioio

    file, images = bioio.BioImage(path), []
    for scene, name in enumerate(file.scenes):
        file.set_scene(scene)
        lengths = dict(zip(file.dims.order, file.shape, strict=True))
        planes = [each for each, length in lengths.items() if length > 1 and each not in "YXS"]
        is_rgb = lengths.get("S") in (3, 4)
        letters = [*planes, *"YX", *"S" * (lengths.get("S", 1) > 1)]
        labels = labels_of(letters[: len(letters) - is_rgb], {"M": "tile"})
        metadata = ImageMetadata.plain([lengths[each] for each in letters], labels)
        metadata.name, metadata.alpha = name, lengths.get("S") == 4
        with metadata.reading("voxel size"):
            for label, step in zip("zyx", file.physical_pixel_sizes, strict=True):
                metadata.calibrate(label, step, "µm")
        with metadata.reading("step along t"):
            if "t" in labels and (interval := getattr(file, "time_interval", None)):
                seconds = interval.total_seconds() if hasattr(interval, "days") else interval
                metadata.calibrate("t", seconds, "s")
        with metadata.reading("channels"):
            # bioio makes up names such as "Channel:0:1" where the file has none.
            names = ("" if each.startswith("Channel:") else each for each in file.channel_names)
            metadata.set_channels(list(map(Channel, names)))
        decode = partial(_decode, scene, "".join(letters))
        images.append(
            Image(Planes(path, KIND, metadata.shape, file.dtype, len(planes), decode), metadata)
        )
    return images


def _decode(scene: int, letters: str, path: str, places: list[Any]) -> Iterator[Any]:
    import bioio

    file = bioio.BioImage(path)
    file.set_scene(scene)
    # In one go, since a plugin's chunk is often a whole stack.
    box = tuple(slice(low, high + 1) for low, high in zip(places[0], places[-1], strict=True))
    values = np.asarray(file.get_image_dask_data(letters)[box].compute(scheduler="synchronous"))
    yield from values.reshape(len(places), -1)
