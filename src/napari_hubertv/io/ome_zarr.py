"""OME-Zarr: version 0.4 is written, which the most programs read, and 0.4 and 0.5 are read."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pint

from .metadata import KEY, ImageMetadata, in_unit, ome_letters

ORDER = "TCZYX"
KINDS = {"T": "time", "C": "channel"}
COARSEST = 512  # pixels along y and x
UNITS = {
    "space": ("angstrom", "nanometer", "micrometer", "millimeter", "centimeter", "meter"),
    "time": ("microsecond", "millisecond", "second", "minute", "hour", "day"),
}


def library() -> Any:
    try:
        import zarr
    except ImportError:
        raise ValueError(
            "OME-Zarr needs the zarr package. Install it, or this package's 'large' extra."
        ) from None
    return zarr


def is_store(path: str | os.PathLike[str]) -> bool:
    return any(Path(path, name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


class Pyramid:
    """The levels that an image is stored as. The format fixes the order of its axes."""

    def __init__(self, metadata: ImageMetadata) -> None:
        extra = int(metadata.rgb)
        labels = metadata.axis_labels + ["colour"] * extra
        letters = ome_letters(labels)
        self.order = sorted(range(len(letters)), key=lambda axis: ORDER.index(letters[axis]))
        """The image's axis for each stored one."""
        self.letters = "".join(self.arranged(letters))
        self._metadata = replace(
            metadata,
            axis_labels=self.arranged(labels),
            scale=self.arranged(metadata.scale + [1.0] * extra),
            units=self.arranged(metadata.units + ["pixel"] * extra),
            translate=self.arranged([*metadata.translate, *[0.0] * len(letters)]),
        )
        self.shapes = [tuple(self.arranged(metadata.shape))]
        self.halvings: list[tuple[int, ...]] = []
        """What each level's lengths are divided by to give the next."""
        space = [axis for axis, letter in enumerate(self.letters) if letter in "ZYX"]
        sizes = np.array(self._metadata.spacing(space))
        while max(self.shapes[-1][-2:]) > COARSEST and len(self.shapes) < 10:
            # Planes that are far apart are merged only once the pixels have grown as large.
            halved = [
                axis in space and length > 1 and (axis in space[-2:] or sizes[0] < 1.5 * sizes[-1])
                for axis, length in enumerate(self.shapes[-1])
            ]
            self.halvings.append(tuple(1 + int(each) for each in halved))
            self.shapes.append(tuple(np.floor_divide(self.shapes[-1], self.halvings[-1]).tolist()))
            sizes *= np.take(self.halvings[-1], space)

    def arranged(self, values: Sequence[Any]) -> list[Any]:
        return [values[axis] for axis in self.order]

    def attributes(self, name: str, report: dict[str, Any]) -> dict[str, Any]:
        metadata, axes = self._metadata, []
        scale, shift = np.array(metadata.scale, float), np.array(metadata.translate, float)
        for axis, (letter, unit) in enumerate(zip(self.letters, metadata.units, strict=True)):
            axes.append({"name": letter.lower(), "type": (kind := KINDS.get(letter, "space"))})
            stated, known = str(pint.Unit(unit)), UNITS.get(kind, ())
            if stated in known:
                axes[-1]["unit"] = stated
            elif known and (factor := in_unit(1, unit, known[2])):
                axes[-1]["unit"] = known[2]
                scale[axis], shift[axis] = factor * scale[axis], factor * shift[axis]
        datasets = []
        for level, factors in enumerate(np.cumprod([[1] * len(axes), *self.halvings], axis=0)):
            moves = {"scale": scale * factors, "translation": shift + scale * (factors - 1) / 2}
            steps = [{"type": key, key: values.tolist()} for key, values in moves.items()]
            datasets.append({"path": str(level), "coordinateTransformations": steps})
        image = {"version": "0.4", "name": name, "type": "mean", "axes": axes, "datasets": datasets}
        ours = {"format_version": 1, "report": report, "contrast_limits": metadata.contrast_limits}
        return {"multiscales": [image], KEY: ours}


def read(path: str | os.PathLike[str]) -> tuple[list[Any], ImageMetadata]:
    """Its levels, not yet loaded. A plain zarr array is one level, with no metadata."""
    zarr = library()
    if str(path).rstrip("/\\").endswith(".partial"):
        raise ValueError(f"{path} is unfinished. Run what made it again, and it will resume.")
    try:
        found = zarr.open(os.path.abspath(path), mode="r")
        if isinstance(found, zarr.Array):
            return [found], ImageMetadata.plain(found.shape)
        if "bioformats2raw.layout" in found.attrs.get("ome", found.attrs):
            found = found["0"]
        return _levels(found)
    except (OSError, ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{path} cannot be read as an OME-Zarr image: {cause}. Choose the folder of one image."
        ) from None


def _levels(group: Any) -> tuple[list[Any], ImageMetadata]:
    image = group.attrs.get("ome", group.attrs)["multiscales"][0]
    levels = [group[dataset["path"]] for dataset in image["datasets"]]
    metadata = ImageMetadata.plain(levels[0].shape)
    stated = image.get("axes") or ORDER.lower()[-len(metadata.shape) :]
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in stated]
    letters = {"time": "t", "channel": "c"}
    metadata.axis_labels = [letters.get(axis.get("type", ""), str(axis["name"])) for axis in axes]
    known = [unit for units in UNITS.values() for unit in units]
    metadata.units = [axis["unit"] if axis.get("unit") in known else "pixel" for axis in axes]
    scale, shift = np.ones(len(metadata.shape)), np.zeros(len(metadata.shape))
    for holder in (image["datasets"][0], image):
        for step in holder.get("coordinateTransformations") or ():
            factors = np.array(step.get("scale", 1), float)
            scale, shift = scale * factors, shift * factors + step.get("translation", 0)
    if len(axes) != len(metadata.shape) or {scale.shape, shift.shape} != {(len(axes),)}:
        raise ValueError("its axes or voxel size do not fit its array")
    metadata.scale, metadata.translate = scale.tolist(), shift.tolist()
    ours = group.attrs.get(KEY, {})
    metadata.report, metadata.contrast_limits = ours.get("report"), ours.get("contrast_limits")
    return levels, metadata.checked()
