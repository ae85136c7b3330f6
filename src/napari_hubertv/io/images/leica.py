"""Leica's LIF: an image for each series."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from ..files import FilePath
from ..lazy import Planes
from .model import Channel, Image, ImageMetadata, labels_of
from .optics import IMMERSION_INDEX, emission_within

KIND = "a LIF file"
NAMES = {"M": "position", "λ": "emission", "Λ": "excitation", "A": "rotation", "L": "loop"}
COLOURS = {"red": "#ff0000", "green": "#00ff00", "blue": "#0000ff", "gray": "#ffffff"}
COLOURS |= {"cyan": "#00ffff", "magenta": "#ff00ff", "yellow": "#ffff00"}
PROCESSED = re.compile(r"_(Lng|ICC|SVCC|LVCC)(_|$)")  # the names that Lightning and Thunder give
DESCRIPTION = "Data/Image/ImageDescription"
AXIS_OF_ID = {"1": "x", "2": "y", "3": "z", "4": "t"}


class _Band(NamedTuple):
    """Of a channel, in nm."""

    name: str = ""
    emission: float = 0.0
    laser: float = 0.0


def read(path: FilePath) -> list[Image]:
    import liffile

    with liffile.LifFile(path) as file:
        # The others hold single photons, or a single line.
        kept = [(n, e) for n, e in enumerate(file.images) if not e.is_flim and e.ndim > 1]
        return [_image(path, number, series) for number, series in kept]


def _image(path: FilePath, number: int, series: Any) -> Image:
    letters = [letter for letter in series.dims if letter != "S"]
    labels = labels_of(letters, NAMES)
    metadata, element = ImageMetadata.plain(series.shape, labels), series.xml_element
    metadata.name = series.name
    for axis in (each.attrib for each in element.iterfind(f"{DESCRIPTION}/Dimensions/*")):
        if (label := AXIS_OF_ID.get(axis.get("DimID", ""))) in labels:
            with metadata.reading(f"step along {label}"):
                # The length is that between the first sample and the last.
                step = float(axis["Length"]) / (int(axis["NumberOfElements"]) - 1)
                metadata.calibrate(label, step, axis["Unit"])
                metadata.place(label, axis.get("Origin"), axis["Unit"])
    with metadata.reading("description of its channels"):
        metadata.set_channels(_channels(element))
    decode = partial(_decode, number, letters[:-2])
    data = Planes(path, KIND, series.shape, series.dtype, len(letters) - 2, decode)
    return Image(data, metadata)


def _decode(number: int, letters: list[str], path: str, places: list[Any]) -> Iterator[Any]:
    import liffile

    with liffile.LifFile(path) as file:
        for place in places:
            yield file.images[number].frame(**dict(zip(letters, place, strict=True)))


def _channels(element: Any) -> list[Channel]:
    looks = element.findall(f"{DESCRIPTION}/Channels/ChannelDescription")
    settings = "Data/Image/Attachment[@Name='HardwareSetting']/ATL{}SettingDefinition"
    scanner, camera = (element.find(settings.format(kind)) for kind in ("Confocal", "Camera"))
    shared: dict[str, Any] = {}
    bands: list[_Band] = []
    reference = 0.0  # The wavelength that the pinhole's Airy units are for.
    if (stated := camera if scanner is None else scanner) is not None:
        medium = IMMERSION_INDEX.get(stated.get("Immersion", "").strip().lower())
        shared = {
            "model": "widefield" if scanner is None else "confocal",
            "numerical_aperture": float(stated.get("NumericalAperture", 0)),
            "immersion_index": float(stated.get("RefractionIndex", 0)) or medium,
            "pinhole": float(stated.get("PinholeAiry", 0)),
        }
        if stated.get("IsSTEDActive") == "1":
            shared["model"] = "sted"
        if PROCESSED.search(element.get("Name", "")):
            shared["model"] = "deconvolved"
        reference = float(stated.get("EmissionWavelengthForPinholeAiryCalculation", 0))
        bands = _camera_bands(camera) if scanner is None else _detector_bands(element, scanner)
    bands = bands if len(bands) == len(looks) else [_Band()] * len(looks)
    channels = []
    for look, band in zip(looks, bands, strict=True):
        light = {"wavelength": band.emission / 1000, "excitation_wavelength": band.laser / 1000}
        if reference and band.emission:
            light["pinhole"] = shared["pinhole"] * reference / band.emission
        colour = COLOURS.get(look.get("LUTName", "").lower(), "")
        channels.append(Channel(band.name, colour, shared | light))
    return channels


def _camera_bands(camera: Any) -> list[_Band]:
    infos = camera.findall(".//WideFieldChannelInfo")
    names = (each.get("UserDefName") or each.get("FluoCubeName", "") for each in infos)
    return list(map(_Band, names, (float(each.get("EmissionWavelength", 0)) for each in infos)))


def _detector_bands(element: Any, scanner: Any) -> list[_Band]:
    """A channel comes from each active detector, in each step of a sequential scan."""
    bands = []
    for step in element.findall("Data/Image/Attachment//LDM_Block_Sequential_List/*") or [scanner]:
        lines = (each.attrib for each in step.iterfind(".//LaserLineSetting"))
        lit = [float(line["LaserLine"]) for line in lines if float(line.get("IntensityDev", 0))]
        for detector in step.iterfind("DetectorList/Detector[@IsActive='1']"):
            path = f"Spectro/MultiBand[@Channel='{int(detector.get('Channel', 0))}']"
            found = (each.attrib for part in (step, scanner) for each in part.iterfind(path))
            band: Any = next(found, {})
            low, high = (float(band.get(key, 0)) for key in ("LeftWorld", "RightWorld"))
            laser = max((line for line in lit if line < low), default=0)
            name = band.get("DyeName") or detector.get("DyeName", "")
            bands.append(_Band(name.rpartition("/")[2], emission_within(low, high), laser))
    return bands
