"""What a Zeiss LSM adds to a TIFF."""

import re
from collections.abc import Iterator
from typing import Any

from .model import Channel, ImageMetadata, hex_colour
from .optics import IMMERSION_INDEX, airy_units, emission_within

# As in "C-Apochromat 40x/1.2 W Korr". Zeiss names no medium for a dry objective.
OBJECTIVE = re.compile(r"(\d+(?:\.\d+)?) ?x ?/ ?(\d[.,]\d+)")
MEDIA = {"oil": "oil", "w": "water", "water": "water", "glyc": "glycerol", "sil": "silicone"}
LONGEST_SINGLE_PHOTON = 700  # nm


def describe(stated: dict[str, Any], metadata: ImageMetadata) -> None:
    metadata.calibrate("t", stated.get("TimeIntervall"), "s")
    if not stated.get("TimeIntervall"):  # It was to go as fast as it could.
        metadata.calibrate_by_positions("t", stated.get("TimeStamps", ()), "s")
    for label in "zyx":
        metadata.calibrate(label, stated.get(f"VoxelSize{label.upper()}"), "m")
    optics: list[dict[str, Any]] = []
    with metadata.reading("optics"):
        optics = _optics(stated.get("ScanInformation") or {}, metadata.channel_count)
    with metadata.reading("channels"):
        look = stated.get("ChannelColors") or {"ColorNames": (), "Colors": ()}
        pairs = list(zip(look["ColorNames"], look["Colors"], strict=False))
        channels = [
            Channel(name, hex_colour(rgb), each, pinhole_is_converted=True)
            for (name, rgb), each in zip(pairs, optics or [{}] * len(pairs), strict=False)
        ]
        metadata.set_channels(channels)


def _optics(scan: dict[str, Any], count: int) -> list[dict[str, Any]]:
    if not (found := OBJECTIVE.search(name := scan.get("Objective", ""))):
        return []
    magnification, aperture = float(found[1]), float(found[2].replace(",", "."))
    words = re.findall("[a-z]+", name.lower())
    is_dry = aperture < 1 and "imm" not in words
    medium = next((MEDIA[word] for word in words if word in MEDIA), "air" * is_dry)
    objective = {"numerical_aperture": aperture, "immersion_index": IMMERSION_INDEX.get(medium)}
    tracks = [track for track in scan.get("Tracks", ()) if track.get("Acquire")]
    detected = [each for track in tracks for each in _detected(track, objective, magnification)]
    return detected if len(detected) == count else [objective] * count


def _detected(
    track: dict[str, Any], objective: dict[str, Any], magnification: float
) -> Iterator[dict[str, Any]]:
    """A channel comes from each active detector of a track."""
    lit = (each for each in track.get("IlluminationChannels", ()) if each.get("Aquire"))  # sic
    lasers = [each["Wavelength"] for each in lit]
    for detector in (each for each in track.get("DetectionChannels", ()) if each.get("Acquire")):
        if detector.get("ChannelName") == "ChD":  # transmitted light, which is the laser's own
            yield objective | {"wavelength": max(lasers, default=0) / 1000}
            continue
        # Older scanners have glass filters, with names such as "BP 505-550" and "LP 560".
        band = [float(each) for each in re.findall(r"\d{3}", detector.get("FilterName", ""))]
        band = band or [detector.get(f"SpiWavelength{end}", 0) for end in ("Start", "Stop")]
        emission = emission_within(*band[:2])
        laser = max((each for each in lasers if each < emission), default=0)
        is_two_photon = not laser and max(lasers, default=0) > LONGEST_SINGLE_PHOTON
        optics: dict[str, Any] = objective | {
            "model": "two_photon" if is_two_photon else "confocal",
            "wavelength": emission / 1000,
            "excitation_wavelength": (max(lasers) if is_two_photon else laser) / 1000,
        }
        diameter = detector.get("PinholeDiameter", 0)
        yield optics | {"pinhole": airy_units(diameter, magnification, optics)}
