"""DeltaVision's variant of MRC, which has channels and time, and steps in µm."""

from typing import Any

import numpy as np

from ..files import FilePath
from ..lazy import Mapped
from .model import Channel, Image, ImageMetadata
from .optics import IMMERSION_INDEX

KIND = "a DeltaVision file"
HEADER_BYTES = 1024
MARK, MARKS = slice(96, 98), {b"\xa0\xc0": "<", b"\xc0\xa0": ">"}  # -16224, in each byte order
TITLES = slice(224, HEADER_BYTES)
# The file has none. These are the usual ones, by the shortest emission of each in nm.
COLOURS = {660: "#ff00ff", 570: "#ff0000", 490: "#00ff00", 350: "#0000ff"}
SECONDS, EXCITATION = 1, 10  # among the floats of a plane's record


def is_deltavision(path: FilePath) -> bool:
    """Whatever its ending."""
    return _header(path)[MARK] in MARKS


def read(path: FilePath) -> list[Image]:
    import mrc

    with mrc.DVFile(path) as file:
        header, dtype = file.hdr, file.dtype
    lengths = {"t": header.nt or 1, "c": header.nc or 1, "z": header.nz}
    if np.prod(list(lengths.values())) != header.n_sections:
        raise ValueError("its planes do not divide into its channels and times")
    labels = [label for label in header.sequence_order.lower() if lengths[label] > 1]
    grid = [lengths[label] for label in labels]
    metadata = ImageMetadata.plain((*grid, header.height, header.width), [*labels, *"yx"])
    for label in "zyx":
        metadata.calibrate(label, getattr(header, f"d{label}"), "µm")

    def recorded(label: str, field: int) -> list[float]:
        """Along one axis, from the record that each plane may have. mrc ignores its byte order."""
        size = header.n_ints + header.n_floats
        if header.n_floats <= field or header.ext_hdr_len < 4 * size * header.n_sections:
            return [0.0] * lengths[label]
        order = MARKS[_header(path)[MARK]]
        records = np.fromfile(path, f"{order}f4", size * header.n_sections, offset=HEADER_BYTES)
        values = records[header.n_ints + field :: size].reshape(grid)
        return np.ravel(values[tuple(slice(None) if a == label else 0 for a in labels)]).tolist()

    metadata.calibrate_by_positions("t", recorded("t", SECONDS), "s")
    with metadata.reading("description of its channels"):
        shared = _objective(header.lens_num)
        if b"DECON" in _header(path)[TITLES]:  # Each step of processing adds a title.
            shared["model"] = "deconvolved"
        channels = []
        for number, excitation in enumerate(recorded("c", EXCITATION), 1):
            emission = getattr(header, f"wave{number}", 0)
            light = {"wavelength": emission / 1000, "excitation_wavelength": excitation / 1000}
            colour = next((each for low, each in COLOURS.items() if emission >= low), "")
            channels.append(Channel(f"{emission} nm" * (emission > 0), colour, shared | light))
        metadata.set_channels(channels)
    data = Mapped(path, KIND, metadata.shape, dtype, HEADER_BYTES + header.ext_hdr_len)
    return [Image(data, metadata)]


def _header(path: FilePath) -> bytes:
    with open(path, "rb") as file:
        return file.read(HEADER_BYTES)


def _objective(number: int) -> dict[str, Any]:
    """Other microscopes write this format too, but do not number their lenses."""
    from mrc.lenses import D

    if (lens := D.get(number)) is None:
        return {}
    index = IMMERSION_INDEX.get(lens.get("immersion", "").lower())
    return {"model": "widefield", "numerical_aperture": lens["lensNA"], "immersion_index": index}
