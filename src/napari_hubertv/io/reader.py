"""The reader that napari calls for HDF5 files, which it tells apart by their content."""

import os
import uuid
from collections.abc import Callable, Sequence
from typing import Any

from napari_hubertv.io import hdf5
from napari_hubertv.io.tomography import Tomogram, find_scans, read_scans

LayerData = tuple[Any, dict[str, Any], str]


def reader_for(path: str | Sequence[str]) -> Callable[[str], list[LayerData]] | None:
    """None for a file of another kind, which another plugin may know."""
    if not isinstance(path, str | os.PathLike):
        return None
    try:
        with hdf5.opened(os.fspath(path)) as file:
            return _read if any(find_scans(file)) else None
    except OSError:
        return _read  # which says what is wrong with the file


def _read(path: str) -> list[LayerData]:
    return [layer for scan in read_scans(os.fspath(path)) for layer in scan_layers(scan)]


def scan_layers(scan: Tomogram) -> list[LayerData]:
    """The projections come last, so that napari selects them."""
    layers: list[LayerData] = []
    identity = uuid.uuid4().hex
    for role in ("darks", "flats", "projections"):
        if (frames := getattr(scan, role)) is None:
            continue
        settings = {
            "name": scan.name if role == "projections" else f"{scan.name} {role}",
            "visible": role == "projections",
            "rgb": False,
            "axis_labels": ("angle", "y", "x"),
            "metadata": {"angles": frames.angles, "ct_role": role, "ct_scan": identity},
        }
        if scan.pixel_size:
            # A step of angle is no length, but napari needs each axis's units to agree with the
            # reconstruction's.
            settings |= {"scale": (scan.pixel_size[0], *scan.pixel_size), "units": ("µm",) * 3}
        layers.append((frames.images, settings, "image"))
    return layers
