"""OME-Zarr (NGFF) up to version 0.6: images, plates and series of them, and plain Zarr arrays."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ...core.axes import SPACE, guess_roles, other_axis
from ..files import FilePath
from ..lazy import UnreadableError
from ..units import is_uncalibrated, spelling
from . import ome_zarr
from .model import KEY, MISUNDERSTOOD, Channel, Image, ImageMetadata

NEWEST = (0, 6)
LABELS = {"time": "t", "channel": "c"}


def read(path: FilePath) -> list[Image]:
    return [Image(levels[0], metadata) for levels, metadata in read_pyramids(path)]


def read_pyramids(path: FilePath) -> list[tuple[list[Any], ImageMetadata]]:
    """The levels of each image, not yet loaded."""
    try:
        zarr = ome_zarr.library()
    except ValueError as error:
        raise UnreadableError(error) from None
    if str(path).rstrip("/\\").endswith(".partial"):
        raise UnreadableError(f"{path} is unfinished. Run what made it again, and it will resume.")
    found = zarr.open(os.path.abspath(path), mode="r")
    if isinstance(found, zarr.Array):
        names = getattr(found.metadata, "dimension_names", None)
        names = names or found.attrs.get("_ARRAY_DIMENSIONS") or [""] * found.ndim
        labels = [name or "" for name, _ in zip(names, found.shape, strict=True)]
        return [([found], ImageMetadata.plain(found.shape, labels))]
    try:
        return [_pyramid(group, name, path) for name, group in _images(found, "")]
    except KeyError as error:
        raise ValueError(f"it has no {error}") from None


def _ome(group: Any) -> dict[str, Any]:
    return dict(group.attrs.get("ome", group.attrs))


def _images(group: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Those of a plate are named after their wells."""
    stated = _ome(group)
    if "plate" in stated or "well" in stated:
        members = stated["plate"]["wells"] if "plate" in stated else stated["well"]["images"]
        for member in members:
            yield from _images(group[member["path"]], f"{name}/{member['path']}".lstrip("/"))
    elif "bioformats2raw.layout" in stated and "multiscales" not in stated:
        listed = _ome(group["OME"]).get("series") if "OME" in group else None
        numbered = sorted(filter(str.isdecimal, group.group_keys()), key=int)
        yield from (("", group[key]) for key in listed or numbered)
    else:
        yield name, group


def _pyramid(group: Any, name: str, path: FilePath) -> tuple[list[Any], ImageMetadata]:
    stated = _ome(group)
    image = stated["multiscales"][0]
    version = str(stated.get("version", image.get("version", "")))
    if tuple(map(int, re.findall(r"\d+", version)[:2])) > NEWEST:
        raise UnreadableError(
            f"{path} is OME-Zarr {version}, and {'.'.join(map(str, NEWEST))} is the newest that is "
            "read. Update this package, or convert the file."
        )
    levels = [group[dataset["path"]] for dataset in image["datasets"]]
    shape, steps = levels[0].shape, image["datasets"][0].get("coordinateTransformations") or []
    if systems := image.get("coordinateSystems"):
        output = _system_name(steps[0].get("output")) if steps else None
        system = next((each for each in systems if each["name"] == output), systems[0])
        further, axes = _further_steps(image, system)
        steps = [*steps, *further]
    else:
        axes = image.get("axes") or ome_zarr.ORDER.lower()[-len(shape) :]
        steps = [*steps, *(image.get("coordinateTransformations") or ())]
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
    if len(axes) != len(shape):
        raise ValueError("its axes do not fit its array")
    metadata = ImageMetadata.plain(shape, list(map(_label, axes)))
    metadata.name = name
    with metadata.reading("voxel size"):
        _calibrate(metadata, axes, *_scale_and_shift(steps, len(shape)))
    with metadata.reading("description of its channels"):
        looks = stated.get("omero", {}).get("channels", ())
        colours = [f"#{each['color'].lstrip('#')[:6]}" if "color" in each else "" for each in looks]
        metadata.set_channels(list(map(Channel, (each.get("label") for each in looks), colours)))
    with metadata.reading("record of how it was made"):
        metadata.restore(group.attrs.get(KEY, {}))
    return levels, metadata


def _system_name(reference: Any) -> str | None:
    """None for a system of another image."""
    if isinstance(reference, dict):
        return None if reference.get("path") else reference.get("name")
    return reference


def _further_steps(image: dict[str, Any], system: dict[str, Any]) -> tuple[list[Any], Any]:
    """Those for the whole multiscale that lead on from a system, and the axes that they end in.

    Only scales and shifts are followed. Other transforms place the image among others.
    """
    systems, steps = {each["name"]: each for each in image["coordinateSystems"]}, []
    remaining, seen = list(image.get("coordinateTransformations") or ()), {system["name"]}

    def leads_on(step: dict[str, Any]) -> bool:
        start, end = (_system_name(step.get(key, system["name"])) for key in ("input", "output"))
        is_new = end == start or end not in seen
        if start != system["name"] or end not in systems or not is_new:
            return False
        with suppress(*MISUNDERSTOOD):
            _scale_and_shift([step], len(system["axes"]))
            return len(systems[end]["axes"]) == len(system["axes"])
        return False

    while step := next(filter(leads_on, remaining), None):
        remaining.remove(step)
        steps.append(step)
        system = systems[_system_name(step.get("output", system["name"]))]
        seen.add(system["name"])
    return steps, system["axes"]


def _label(axis: dict[str, Any]) -> str:
    name, kind = str(axis["name"]), axis.get("type")
    if kind == "space":
        return name if guess_roles([name], [2]) == [SPACE] else f"space ({name})"
    if kind is None and (name.lower() in ("x", "y", "z") or guess_roles([name], [2]) != [SPACE]):
        return name
    return LABELS.get(kind or "") or other_axis(name)


def _scale_and_shift(steps: list[Any], count: int) -> tuple[Any, Any]:
    scale, shift = np.ones(count), np.zeros(count)
    for step in steps:
        if (kind := step["type"]) == "sequence":
            factors, moves = _scale_and_shift(step["transformations"], count)
        elif kind in ("scale", "translation", "identity") and "path" not in step:
            factors, moves = step.get("scale", [1] * count), step.get("translation", [0] * count)
        else:
            raise ValueError(f"its transform is of the kind {kind!r}")
        factors, moves = (np.array(each, float).reshape(count) for each in (factors, moves))
        scale, shift = scale * factors, shift * factors + moves
    return scale, shift


def _calibrate(metadata: ImageMetadata, axes: list[Any], scale: Any, shift: Any) -> None:
    for axis, (label, stated) in enumerate(zip(metadata.axis_labels, axes, strict=True)):
        with metadata.reading(f"step along {label}"):
            if not (scale[axis] and np.isfinite([scale[axis], shift[axis]]).all()):
                if metadata.shape[axis] == 1:
                    continue
                raise ValueError(f"it is {scale[axis]}")
            metadata.scale[axis], metadata.translate[axis] = float(scale[axis]), float(shift[axis])
        with metadata.reading(f"unit along {label}"):
            like = "s" if label == "t" else "m" if metadata.roles[axis] == SPACE else None
            if like and scale[axis] and not is_uncalibrated(stated.get("unit")):
                metadata.units[axis] = spelling(stated["unit"], like)
