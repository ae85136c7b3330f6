"""What OME-XML says of one image.

It is read field by field, not through a model of the schema: real files break the schema, and one
bad field must not cost the others.
"""

import json
from typing import Any
from xml.etree.ElementTree import Element

from ..units import convert
from .model import KEY, WHITE, Channel, ImageMetadata
from .optics import IMMERSION_INDEX, airy_units, model_of


def own_record(image: Element, metadata: ImageMetadata) -> dict[str, Any]:
    """Empty, unless we wrote the file."""
    if (description := image.findtext("{*}Description") or "").startswith(f'{{"{KEY}"'):
        with metadata.reading("record of how it was made"):
            return dict(json.loads(description)[KEY])
    return {}


def calibrate(image: Element, metadata: ImageMetadata) -> None:
    pixels, planes = _attributes(image, "{*}Pixels"), image.findall("{*}Pixels/{*}Plane")
    first = planes[0].attrib if planes else {}
    for letter in "ZYX":
        size, place = f"PhysicalSize{letter}", f"Position{letter}"
        metadata.calibrate(letter.lower(), pixels.get(size), pixels.get(f"{size}Unit", "µm"))
        metadata.place(letter.lower(), first.get(place), first.get(f"{place}Unit"))
    metadata.calibrate("t", pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))


def channels(root: Element, image: Element, metadata: ImageMetadata) -> list[Channel]:
    settings = _attributes(image, "{*}ObjectiveSettings")
    lenses = [each.attrib for each in root.iterfind("{*}Instrument/{*}Objective")]
    named = [lens for lens in lenses if lens.get("ID") == settings.get("ID")]
    lens = (named or (lenses if len(lenses) == 1 else [{}]))[0]

    def number(stated: dict[str, str], key: str, unit: str = "") -> float:
        with metadata.reading(key):
            value = float(stated.get(key, 0))
            return convert(value, stated.get(f"{key}Unit", unit), "µm") if unit else value
        return 0.0

    medium = (settings.get("Medium") or lens.get("Immersion") or "").lower()
    immersion = number(settings, "RefractiveIndex") or IMMERSION_INDEX.get(medium)
    objective = {"numerical_aperture": number(lens, "LensNA"), "immersion_index": immersion}
    magnification = number(lens, "CalibratedMagnification") or number(lens, "NominalMagnification")
    found = []
    for stated in (each.attrib for each in image.iterfind("{*}Pixels/{*}Channel")):
        optics: dict[str, Any] = objective | {
            "model": model_of(stated.get("AcquisitionMode")),
            "wavelength": number(stated, "EmissionWavelength", "nm"),
            "excitation_wavelength": number(stated, "ExcitationWavelength", "nm"),
        }
        optics["pinhole"] = airy_units(number(stated, "PinholeSize", "µm"), magnification, optics)
        name, colour = stated.get("Name") or stated.get("Fluor", ""), ""
        if "Color" in stated:
            with metadata.reading("colour of a channel"):
                colour = f"#{int(stated['Color']) % (1 << 32) >> 8:06x}"  # a signed RGBA
        colour = colour if name or colour != WHITE else ""  # That is only the default.
        found.append(Channel(name, colour, optics, pinhole_is_converted=True))
    return found


def _attributes(parent: Element, path: str) -> dict[str, str]:
    return {} if (element := parent.find(path)) is None else element.attrib
