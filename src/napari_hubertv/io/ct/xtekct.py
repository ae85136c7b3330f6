"""Nikon's cone-beam scans: a .xtekct file of settings, beside a TIFF for each projection."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..files import read_text
from ..images import folder
from ..lazy import as_dask, naming_damage
from .model import Frames, Tomogram

SUFFIX = ".xtekct"
MICRONS = 1000  # in its unit, the millimetre


class _Settings(dict[str, str]):
    """By lower-case name. Sections only group them."""

    def number(self, name: str, default: float | None = None) -> float:
        text = self.get(name.lower(), "")
        if not text and default is not None:
            return default
        try:
            if math.isfinite(value := float(text.replace(",", "."))):
                return value
        except ValueError:
            pass
        raise ValueError(f"its {name} is {repr(text) if text else 'missing'}. Give it a number")

    def length(self, name: str) -> float:
        if (value := self.number(name)) <= 0:
            raise ValueError(f"its {name} is {value:g}. Give it a length in mm")
        return MICRONS * value


def settings_file(path: str | Path) -> Path | None:
    """``path`` itself, or the only one in that folder."""
    path = Path(path)
    found = [each for each in (path.iterdir() if path.is_dir() else [path]) if _is_one(each)]
    return found[0] if len(found) == 1 else None


def _is_one(path: Path) -> bool:
    return path.suffix.lower() == SUFFIX and not path.name.startswith(".")


def read(path: Path) -> Tomogram:
    lines = (line.partition("=") for line in read_text(path).splitlines())
    settings = _Settings({name.strip().lower(): value.strip() for name, _, value in lines})
    try:
        pixel = (settings.length("DetectorPixelSizeY"), settings.length("DetectorPixelSizeX"))
        files = _projections(path, settings)
        with naming_damage(path, "a scan"):
            images = as_dask(folder.stacked(files).data)
        steps = settings.number("AngularStep", 360 / len(files)) * np.arange(len(files))
        angles = -(settings.number("InitialAngle", 0) + steps)  # The stage turns against ours.
        cone, white = _cone(settings, images.shape[1:], pixel), settings.number("WhiteLevel", 0)
        warnings = [
            f"The file's {name} of {value:g} is not applied, so edges may be doubled."
            for name in ("ObjectTilt", "DetectorOffsetY")
            if abs(value := settings.number(name, 0)) > 0.01
        ]
        if (error := _slant_error(settings, images.shape[-1], pixel[1])) > 1:
            warnings.append(
                "The axis is far to the side of the beam, and is taken to face the detector "
                f"squarely. That blurs the rim of the field by up to {error:.0f} pixels."
            )
    except ValueError as error:
        raise ValueError(f"{path} cannot be read as a scan: {str(error).rstrip('.')}.") from error
    flats = Frames(np.full((1, *images.shape[1:]), white, np.float32), None) if white > 0 else None
    return Tomogram(path.stem, Frames(images, angles), flats, None, pixel, warnings, cone=cone)


def _projections(path: Path, settings: _Settings) -> list[Path]:
    """Those named after the scan, or if it was renamed, the longest numbered series."""
    home = path.parent / settings.get("inputfoldername", "").replace("\\", "/")
    series: dict[str, dict[int, Path]] = {}
    for file in folder.planes_in(home if home.is_dir() else path.parent):
        if numbered := re.fullmatch(r"(.*?)(\d+)", file.stem):
            series.setdefault(numbered[1], {})[int(numbered[2])] = file
    name = settings.get("name", path.stem) + settings.get("inputseparator", "_")
    found = series.get(name) or max(series.values(), key=len, default={})
    first, count = min(min(found, default=1), 1), int(settings.number("Projections", len(found)))
    wanted = range(first, first + max(count, 2))
    if missing := [number for number in wanted if number not in found]:
        raise ValueError(
            f"{len(missing)} of its {len(wanted)} projections are missing, the first being number "
            f"{missing[0]}. Put all of its TIFF files beside it"
        )
    return [found[number] for number in wanted]


def _axis_ends(settings: _Settings) -> list[float]:
    """Older files state the axis's shadow at the detector's top and bottom. In µm."""
    return [MICRONS * settings.number(f"CentreOfRotation{end}", 0) for end in ("Top", "Bottom")]


def _axis_shadow(settings: _Settings) -> float:
    """From the central ray towards higher columns, in µm."""
    gain = MICRONS * settings.length("SrcToDetector") / settings.length("SrcToObject")
    return gain * settings.number("ObjectOffsetX", sum(_axis_ends(settings)) / 2 / gain)


def _slant_error(settings: _Settings, columns: int, pitch: float) -> float:
    """In pixels, from taking the ray through the axis to be normal to the detector."""
    half_fan = columns / 2 * pitch / settings.length("SrcToDetector")
    return abs(_axis_shadow(settings)) / pitch * half_fan**2


def _cone(settings: _Settings, view: tuple[int, int], pixel: tuple[float, float]) -> dict[str, Any]:
    """The signs are those by which the Core Imaging Library reads these files."""
    (rows, columns), (top, bottom) = view, _axis_ends(settings)
    lean = math.degrees(math.atan2(bottom - top, rows * pixel[0]))
    shift = _axis_shadow(settings) - MICRONS * settings.number("DetectorOffsetX", 0)
    return {
        "source_to_axis": settings.length("SrcToObject"),
        "source_to_detector": settings.length("SrcToDetector"),
        "row_offset": (rows - 1) / 2 - rows // 2,
        "column_offset": (columns - 1) / 2 - columns // 2 + shift / pixel[1],
        "tilt": settings.number("ObjectRoll", lean),
        "reverse": "auto",  # Some scanners store their images mirrored.
    }
