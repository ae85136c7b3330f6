"""OME-TIFF that keeps a layer's voxel size, axes and report, and those facts from any TIFF."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pint
import tifffile

from napari_hubertv.axes import CHANNEL, SPACE, TIME, guess_roles
from napari_hubertv.io.files import replacing

KEY = "napari-hubertv"  # of the JSON in an OME image's description
MICRONS = {"nm": 1e-3, "µm": 1, "μm": 1, "um": 1, "micron": 1, "microns": 1, "mm": 1e3, "cm": 1e4}
MICRONS |= {"\\u00B5m": 1, "m": 1e6, "Å": 1e-4}


@dataclass
class Facts:
    """Each list has an entry for every axis of the file's first series, less any of colour."""

    shape: tuple[int, ...]
    axis_labels: list[str]
    scale: list[float]
    units: list[str]
    translate: list[float] = field(default_factory=list)
    report: dict[str, Any] | None = None
    contrast_limits: list[float] | None = None


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """napari's writer."""
    values = np.asarray(data[0] if attributes["multiscale"] else data)
    labels, units = list(attributes["axis_labels"]), [str(unit) for unit in attributes["units"]]
    letters = _letters(labels, values.shape[: len(labels)])
    ours = {
        "format_version": 1,
        "axes": letters,
        "axis_labels": labels,
        "units": units,
        **{
            key: np.ravel(attributes[key]).tolist()
            for key in ("scale", "translate", "contrast_limits")
        },
        "report": attributes["metadata"].get("hubertv"),
    }
    metadata = {
        "axes": "".join(sorted(letters, key="YX".find)) + "S" * attributes["rgb"],
        # tifffile takes text that already holds an entity for escaped, so "&" is left out.
        "Name": re.sub("[\0-\x1f]", " ", attributes["name"]).replace("&", "+"),
        "Description": re.sub("[&<>]", lambda m: f"\\u{ord(m[0]):04x}", json.dumps({KEY: ours})),
    }
    for letter, step, unit in zip(letters, attributes["scale"], units, strict=True):
        size = pint.get_application_registry().Quantity(abs(float(step)), unit)
        if letter in "ZYX" and size.is_compatible_with("µm"):
            metadata |= {f"PhysicalSize{letter}": size.to("µm").magnitude}
        elif letter == "T" and size.is_compatible_with("s"):
            metadata |= {"TimeIncrement": size.to("s").magnitude}
    order = sorted(range(len(letters)), key=lambda axis: "YX".find(letters[axis]))
    values = values.transpose(*order, *range(len(order), values.ndim))
    with replacing(path) as draft:
        tifffile.imwrite(
            draft,
            values.astype(_storable(values.dtype), copy=False),
            ome=True,
            photometric="rgb" if attributes["rgb"] else "minisblack",
            metadata=metadata,
        )
    return [path]


def _storable(dtype: np.dtype[Any]) -> Any:
    """OME has no booleans, half precision or 64-bit integers."""
    return {"b1": np.uint8, "f2": np.float32, "i8": np.float64, "u8": np.float64}.get(
        dtype.str[1:], dtype
    )


def _letters(labels: Sequence[str], shape: Sequence[int]) -> str:
    """OME's name for each axis. Those with no name of their own take one that is left."""
    if len(labels) > 5:
        raise ValueError(f"OME-TIFF has five axes, and the layer {len(labels)}. Split it first.")
    roles, free = guess_roles(labels, [2] * len(shape)), list("XYZTC")
    letters: dict[int, str] = {}
    for wanted, role in (("XYZ", SPACE), ("T", TIME), ("C", CHANNEL), ("XYZTC", None)):
        for axis in reversed(range(len(roles))):
            choices = [letter for letter in wanted if letter in free]
            if choices and axis not in letters and role in (None, roles[axis]):
                free.remove(letters.setdefault(axis, choices[0]))
    if "Y" in free:  # As in a kymograph. Every file needs a Y.
        letters[max(axis for axis in letters if letters[axis] != "X")] = "Y"
    return "".join(letters[axis] for axis in range(len(roles)))


def read_facts(path: str | os.PathLike[str]) -> Facts | None:
    """None unless it is an OME or ImageJ file. A damaged description is as good as none."""
    try:
        with tifffile.TiffFile(path) as file:
            if not (file.is_ome or file.is_imagej):
                return None
            series = file.series[0]
            letters = series.axes.removesuffix("S")
            sizes, ours = (
                _from_ome(file.ome_metadata) if file.is_ome else (_from_imagej(file), None)
            )
        if letters == "CYX" and series.shape[0] > 6 and not ours:
            letters = "ZYX"  # Programs often write a plain stack as so many channels.
        facts = Facts(
            series.shape,
            [letter.lower() if letter in "TZCYX" else "" for letter in letters],
            [sizes.get(letter, 1.0) for letter in letters],
            ["µm" if letter in sizes else "pixel" for letter in letters],
        )
        if ours:
            places = [ours["axes"].index(letter) for letter in letters]
            for key in ("axis_labels", "scale", "units", "translate"):
                setattr(facts, key, [ours[key][place] for place in places])
            facts.report, facts.contrast_limits = ours["report"], ours["contrast_limits"]
    except (OSError, ValueError, LookupError, TypeError, ArithmeticError, ElementTree.ParseError):
        return None
    return facts


def _from_ome(xml: Any) -> tuple[dict[str, float], Any]:
    root = ElementTree.fromstring(xml)
    pixels = next(root.iterfind("{*}Image/{*}Pixels"), root)
    sizes = {
        letter: float(size) * MICRONS[pixels.get(f"PhysicalSize{letter}Unit", "µm")]
        for letter in "ZYX"
        if (size := pixels.get(f"PhysicalSize{letter}")) and float(size) > 0
    }
    description = root.findtext("{*}Image/{*}Description") or ""
    return sizes, json.loads(description)[KEY] if description.startswith(f'{{"{KEY}"') else None


def _from_imagej(file: tifffile.TiffFile) -> dict[str, float]:
    facts, sizes = file.imagej_metadata or {}, {}
    if (unit := facts.get("unit")) not in MICRONS:
        return {}
    for letter in "YX":
        pixels, length = file.pages.first.tags[f"{letter}Resolution"].value
        sizes[letter] = length / pixels * MICRONS[facts.get(f"{letter.lower()}unit", unit)]
    # ImageJ leaves out a spacing of 1.
    sizes["Z"] = (abs(float(facts.get("spacing", 1))) or 1) * MICRONS[facts.get("zunit", unit)]
    return sizes
