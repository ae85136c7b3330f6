"""What Micro-Manager adds to a TIFF. Its NDTiff keeps most facts with each plane."""

import json
import os
from typing import Any

import tifffile

from ..files import FilePath
from .model import Channel, ImageMetadata


def describe(summary: dict[str, Any], metadata: ImageMetadata) -> None:
    metadata.calibrate("t", summary.get("Interval_ms"), "ms")
    for label, key in (("z", "z-step_um"), ("y", "PixelSize_um"), ("x", "PixelSize_um")):
        metadata.calibrate(label, summary.get(key), "µm")
    if not metadata.channels:
        with metadata.reading("channels"):
            metadata.set_channels([Channel(name) for name in summary.get("ChNames") or ()])


def describe_ndtiff(path: FilePath, metadata: ImageMetadata) -> None:
    folder = os.path.dirname(path)
    entries = list(tifffile.read_ndtiff_index(os.path.join(folder, "NDTiff.index")))

    def along(axis: str) -> dict[Any, Any]:
        """The planes that differ from the first only along that axis, as they were taken."""
        rest = entries[0][0] | {axis: None}
        return {each[0].get(axis): each for each in entries if each[0] | {axis: None} == rest}

    def tags(entry: Any) -> dict[str, Any]:
        name, offset, size = entry[1], entry[7], entry[8]
        with open(os.path.join(folder, name), "rb") as file:
            file.seek(offset)
            return dict(json.loads(file.read(size)))

    if all(isinstance(name, str) for name in along("channel")):
        metadata.set_channels([Channel(name) for name in along("channel")])
    facts = (("z", "z", "ZPosition_um_Intended", "µm"), ("t", "time", "ElapsedTime-ms", "ms"))
    for label, axis, key, unit in facts:
        if label in metadata.axis_labels:
            with metadata.reading(f"step along {label}"):
                planes = (tags(entry) for _, entry in sorted(along(axis).items()))
                metadata.calibrate_by_positions(label, [p[key] for p in planes if key in p], unit)
