"""Write OME-TIFF that keeps an image's voxel size, axes, channels and report."""

import json
from typing import Any

import numpy as np
import tifffile

from ...core.inputs import loaded
from ..files import FilePath, check_space, replacing
from ..layer_data import REPORTS
from ..units import in_unit
from .model import KEY, PER_AXIS, Channel, ImageMetadata, ome_letters, printable

ACQUISITION_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "spinning_disk": "SpinningDiskConfocal",
    "two_photon": "MultiPhotonMicroscopy",
    "light_sheet": "SPIM",
}


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """napari's writer."""
    values = loaded(data[0] if attributes["multiscale"] else data)
    metadata = ImageMetadata.of_layer(values.shape, attributes)
    metadata.report = metadata.report or attributes.get("metadata", {}).get(REPORTS)
    write(path, values, metadata, attributes["name"])
    return [path]


def write(path: FilePath, values: Any, metadata: ImageMetadata, name: str) -> None:
    letters = ome_letters(metadata.axis_labels, metadata.shape)
    ours = {"format_version": 1, "axes": letters}
    ours |= {key: getattr(metadata, key) for key in (*PER_AXIS, "report", "contrast_limits")}
    ours["channels"] = metadata.described_channels()
    axes = "".join(sorted(letters, key="YX".find)) + "S" * metadata.rgb
    ome: Any = {"axes": axes, "Name": printable(name), "Description": json.dumps({KEY: ours})}
    if metadata.channels and (metadata.channel_axis is not None or "C" not in letters):
        ome["Channel"] = list(map(_ome_channel, metadata.channels))
    for letter, step, unit in zip(letters, metadata.scale, metadata.units, strict=True):
        if letter in "ZYX" and (size := in_unit(abs(step), unit, "µm")):
            ome[f"PhysicalSize{letter}"] = size
        elif letter == "T" and (size := in_unit(abs(step), unit, "s")):
            ome["TimeIncrement"] = size
    order = sorted(range(len(letters)), key=lambda axis: "YX".find(letters[axis]))
    values = values.transpose(*order, *range(len(order), values.ndim))
    with replacing(path) as draft:
        check_space(draft, values.nbytes)
        stored = values.astype(_storable(values.dtype), copy=False)
        photometric = "rgb" if metadata.rgb else "minisblack"
        tifffile.imwrite(draft, stored, ome=True, photometric=photometric, metadata=ome)


def _storable(dtype: np.dtype[Any]) -> Any:
    """OME has no booleans, half precision or 64-bit integers."""
    stand_ins = {"b1": np.uint8, "f2": np.float32, "i8": np.float64, "u8": np.float64}
    return stand_ins.get(dtype.str[1:], dtype)


def _ome_channel(channel: Channel) -> dict[str, Any]:
    optics, colour = channel.optics, bytes.fromhex(f"{channel.colour[1:]}ff")
    stated = {
        "Name": channel.name,
        "Color": int.from_bytes(colour, signed=True) if channel.colour else None,
        "AcquisitionMode": ACQUISITION_MODES.get(optics.get("model", "")),
        "EmissionWavelength": round(1000 * optics.get("wavelength", 0), 6),
        "ExcitationWavelength": round(1000 * optics.get("excitation_wavelength", 0), 6),
    }
    return {key: value for key, value in stated.items() if value}
