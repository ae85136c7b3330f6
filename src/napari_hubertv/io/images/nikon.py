"""Nikon's ND2."""

import math
import os
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..files import FilePath
from ..lazy import Planes
from ..units import PIXEL
from .model import Channel, Image, ImageMetadata, hex_colour, labels_of
from .optics import airy_units, model_of

KIND = "an ND2 file"
WITHIN_A_FRAME = "CYXS"


def read(path: FilePath) -> list[Image]:
    import nd2

    with nd2.ND2File(path) as file:
        letters, shape = list(file.sizes), tuple(file.sizes.values())
        labels = labels_of((each for each in letters if each != "S"), {"P": "position"})
        metadata = ImageMetadata.plain(shape, labels)
        with metadata.reading("voxel size"):
            _calibrate(file, metadata)
        with metadata.reading("description of its channels"):
            metadata.set_channels(list(map(_channel, file.metadata.channels or ())))
        leading = sum(letter not in WITHIN_A_FRAME for letter in letters)
        missing = _missing_frames(file, math.prod(shape[:leading]))
        metadata.note_unrecorded(len(missing) * metadata.channel_count)
        if "T" in letters and metadata.units[letters.index("T")] == PIXEL and not missing:
            with metadata.reading("step along t"):
                _calibrate_by_stamps(file, shape[:leading], letters.index("T"), metadata)
        decode = partial(_decode, shape[:leading], missing)
        return [Image(Planes(path, KIND, shape, file.dtype, leading, decode), metadata)]


def _missing_frames(file: Any, count: int) -> set[int]:
    """nd2 gives zeros for a frame that the file's index lacks, and has no public way to tell."""
    offsets = getattr(getattr(file, "_rdr", None), "_frame_offsets", None)
    if offsets is None:
        return set(range(file.attributes.sequenceCount, count))
    size = os.path.getsize(file.path)
    return {frame for frame in range(count) if offsets.get(frame, size) >= size}


def _decode(
    grid: tuple[int, ...], missing: set[int], path: str, places: list[Any]
) -> Iterator[Any]:
    import nd2

    with nd2.ND2File(path) as file:
        for place in places:
            if (frame := int(np.ravel_multi_index(place, grid)) if grid else 0) in missing:
                yield np.zeros(file.shape[len(grid) :], file.dtype)
            else:  # A copy, since the frame is a view of a mapping that closes with the file.
                yield np.array(file.read_frame(frame))


def _calibrate_by_stamps(file: Any, grid: Any, axis: int, metadata: ImageMetadata) -> None:
    """A series that ran as fast as it could states no period."""
    if not file.is_legacy:
        frames = np.arange(grid[axis]) * math.prod(grid[axis + 1 :])
        stamps = (file.frame_metadata(int(frame)).channels[0].time for frame in frames)
        metadata.calibrate_by_positions("t", [each.relativeTimeMs / 1000 for each in stamps], "s")


def _calibrate(file: Any, metadata: ImageMetadata) -> None:
    volume = file.metadata.channels[0].volume
    for label, is_stated, step in zip(
        "xyz", volume.axesCalibrated, volume.axesCalibration, strict=True
    ):
        metadata.calibrate(label, step if is_stated else None, "µm")
    for loop in file.experiment:
        if loop.type == "TimeLoop":
            period = loop.parameters.periodDiff.avg or loop.parameters.periodMs
            metadata.calibrate("t", period, "ms")
        elif loop.type == "NETimeLoop" and len(periods := loop.parameters.periods) == 1:
            metadata.calibrate("t", periods[0].periodDiff.avg or periods[0].periodMs, "ms")


def _channel(stated: Any) -> Channel:
    channel, scope = stated.channel, stated.microscope
    flags = scope.modalityFlags
    is_plain_camera = "fluorescence" in flags and set(flags) <= {"fluorescence", "camera"}
    optics = {
        "model": model_of(" ".join(flags)) or ("widefield" if is_plain_camera else None),
        "numerical_aperture": scope.objectiveNumericalAperture,
        "immersion_index": scope.immersionRefractiveIndex,
        "wavelength": (channel.emissionLambdaNm or 0) / 1000,
        "excitation_wavelength": (channel.excitationLambdaNm or 0) / 1000,
    }
    magnification = scope.objectiveMagnification or 0
    optics["pinhole"] = airy_units(scope.pinholeDiameterUm, magnification, optics)
    return Channel(channel.name, hex_colour(channel.color), optics, pinhole_is_converted=True)
