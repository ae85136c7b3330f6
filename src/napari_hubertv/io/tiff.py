"""OME-TIFF that keeps a layer's voxel size, axes and report, and those metadata from any TIFF."""

import json
import math
import os
import re
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..core.inputs import loaded
from .files import check_space, replacing
from .metadata import KEY, ImageMetadata, in_unit, ome_letters

MICRONS = {"nm": 1e-3, "µm": 1, "μm": 1, "um": 1, "micron": 1, "microns": 1, "mm": 1e3, "cm": 1e4}
MICRONS |= {"\\u00B5m": 1, "m": 1e6, "Å": 1e-4}
SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "msec": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600}


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """napari's writer."""
    values = loaded(data[0] if attributes["multiscale"] else data)
    write(path, values, ImageMetadata.of_layer(values.shape, attributes), attributes["name"])
    return [path]


def write(path: str | os.PathLike[str], values: Any, metadata: ImageMetadata, name: str) -> None:
    letters = ome_letters(metadata.axis_labels)
    ours = {"format_version": 1, "axes": letters, **vars(metadata)}
    ours["translate"] = metadata.translate or [0.0] * len(letters)
    del ours["shape"]
    ome: dict[str, Any] = {
        "axes": "".join(sorted(letters, key="YX".find)) + "S" * metadata.rgb,
        "Name": re.sub("[\0-\x1f\ud800-\udfff\ufffe\uffff]", " ", name),  # XML cannot hold these.
        "Description": json.dumps({KEY: ours}),
    }
    for letter, step, unit in zip(letters, metadata.scale, metadata.units, strict=True):
        if letter in "ZYX" and (size := in_unit(abs(step), unit, "µm")):
            ome[f"PhysicalSize{letter}"] = size
        elif letter == "T" and (size := in_unit(abs(step), unit, "s")):
            ome["TimeIncrement"] = size
    order = sorted(range(len(letters)), key=lambda axis: "YX".find(letters[axis]))
    values = values.transpose(*order, *range(len(order), values.ndim))
    with replacing(path) as draft:
        check_space(draft, values.nbytes)
        tifffile.imwrite(
            draft,
            values.astype(_storable(values.dtype), copy=False),
            ome=True,
            photometric="rgb" if metadata.rgb else "minisblack",
            metadata=ome,
        )


def _storable(dtype: np.dtype[Any]) -> Any:
    """OME has no booleans, half precision or 64-bit integers."""
    return {"b1": np.uint8, "f2": np.float32, "i8": np.float64, "u8": np.float64}.get(
        dtype.str[1:], dtype
    )


def whole_series(file: tifffile.TiffFile) -> Any:
    """The first series. tifffile would give what is left of a truncated file, or zeros."""
    if not file.series:
        raise ValueError("it holds no image")
    series = file.series[0]
    if series.dataoffset is not None:
        whole = series.dataoffset + series.nbytes <= file.filehandle.size
    else:
        last: Any = series[-1]
        whole = (
            last and last.dataoffsets[-1] + last.databytecounts[-1] <= last.parent.filehandle.size
        )
    if series.kind in ("generic", "uniform"):  # Only the last page's link tells of lost pages.
        file.filehandle.seek(file.pages.next_page_offset or 0)
        whole = whole and not any(file.filehandle.read(file.tiff.offsetsize))
    claimed = max(
        (file.imagej_metadata or {}).get("images", 1) * series.keyframe.size,
        math.prod((file.shaped_metadata or [{}])[0].get("shape", [1])),
    )
    if not whole or claimed > series.size:
        raise ValueError("it is shorter than its header says")
    return series


def is_rgb(series: Any) -> bool:
    return bool(series.axes.endswith("S") and series.shape[-1] in (3, 4))


def read_metadata(path: str | os.PathLike[str]) -> ImageMetadata | None:
    """None unless it is an OME or ImageJ file. A damaged description is as good as none."""
    try:
        with tifffile.TiffFile(path) as file:
            if not (file.is_ome or file.is_imagej):
                return None
            series = file.series[0]
            letters = series.axes.removesuffix("S" * is_rgb(series)).replace("S", "C")
            coloured = (file.imagej_metadata or {}).get("mode") in ("composite", "color")
            coloured |= bool(re.search(r"<Channel [^>]*Name=", file.ome_metadata or ""))
            sizes, ours = (
                _from_ome(file.ome_metadata) if file.is_ome else (_from_imagej(file), None)
            )
        if letters == "CYX" and series.shape[0] > 6 and not (ours or coloured):
            letters = "ZYX"  # Programs often write a plain stack as so many channels.
        metadata = ImageMetadata(
            series.shape,
            [letter.lower() if letter in "TZCYX" else "" for letter in letters],
            [sizes.get(letter, 1.0) for letter in letters],
            [
                ("s" if letter == "T" else "µm") if letter in sizes else "pixel"
                for letter in letters
            ],
        )
        if ours:
            places = [ours["axes"].index(letter) for letter in letters]
            for key in ("axis_labels", "scale", "units", "translate"):
                setattr(metadata, key, [ours[key][place] for place in places])
            metadata.report, metadata.contrast_limits = ours["report"], ours["contrast_limits"]
        return metadata.checked()
    except Exception:  # A damaged file can trip tifffile anywhere.
        return None


def _from_ome(xml: Any) -> tuple[dict[str, float], Any]:
    root = ElementTree.fromstring(xml)
    pixels = next(root.iterfind("{*}Image/{*}Pixels"), root)
    sizes = {
        letter: float(size) * MICRONS[pixels.get(f"PhysicalSize{letter}Unit", "µm")]
        for letter in "ZYX"
        if (size := pixels.get(f"PhysicalSize{letter}")) and float(size) > 0
    }
    if float(step := pixels.get("TimeIncrement", 0)) > 0:
        sizes["T"] = float(step) * SECONDS[pixels.get("TimeIncrementUnit", "s")]
    description = root.findtext("{*}Image/{*}Description") or ""
    return sizes, json.loads(description)[KEY] if description.startswith(f'{{"{KEY}"') else None


def _from_imagej(file: tifffile.TiffFile) -> dict[str, float]:
    imagej, sizes = file.imagej_metadata or {}, {}
    if imagej.get("finterval", 0) > 0 and imagej.get("tunit", "s") in SECONDS:
        sizes["T"] = imagej["finterval"] * SECONDS[imagej.get("tunit", "s")]
    if (unit := imagej.get("unit")) not in MICRONS:
        return sizes
    for letter in "YX":
        pixels, length = file.pages.first.tags[f"{letter}Resolution"].value
        sizes[letter] = length / pixels * MICRONS[imagej.get(f"{letter.lower()}unit", unit)]
    # ImageJ leaves out a spacing of 1.
    sizes["Z"] = (abs(float(imagej.get("spacing", 1))) or 1) * MICRONS[imagej.get("zunit", unit)]
    return sizes
