"""The readers that napari calls. HDF5 layouts are told apart by their content."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from . import hdf5
from .ct.reading import find_scans, read_ct_scans
from .images.reading import read_images
from .layer_data import (
    LayerData,
    complex_layer,
    ct_layers,
    image_layers,
    looks_like_kspace,
    mri_layers,
)
from .mri import cfl
from .mri.reading import holds_kspace, read_mri_scans

Reader = Callable[[str], list[LayerData]]


def reader_for(path: str | Sequence[str]) -> Reader | None:
    """None for a file of another kind, which another plugin may know."""
    if not isinstance(path, str | os.PathLike):
        return None
    try:
        with hdf5.opened(os.fspath(path)) as file:
            if find_scans(file):
                return _read_ct
            return _read_mri if holds_kspace(file) else None
    except OSError:
        return _read_ct  # which says what is wrong with the file


def cfl_reader_for(path: str | Sequence[str]) -> Reader | None:
    """Other formats end in .hdr too, so that needs its .cfl."""
    if not isinstance(path, str | os.PathLike) or not cfl.pair(path)[1].exists():
        return None
    return lambda path: [cfl.read_layer(path)]


def xtekct_reader_for(path: str | Sequence[str]) -> Reader | None:
    return _read_ct if isinstance(path, str | os.PathLike) else None


def microscope_reader_for(path: str | Sequence[str]) -> Reader | None:
    return _read_microscope if isinstance(path, str | os.PathLike) else None


def _read_microscope(path: str) -> list[LayerData]:
    """Of several scenes, only the first is shown."""
    images, layers = read_images(path), []
    for number, image in enumerate(images):
        name = Path(path).stem + f" {image.metadata.name or number}" * (len(images) > 1)
        for data, more, kind in image_layers(image, name):
            layers.append((data, more | {"visible": not number}, kind))
    return layers


def read_npy(path: str | Path) -> LayerData:
    """napari's own reader claims .npy, but cannot show a complex one."""
    try:
        values = np.load(path, allow_pickle=False)
    except (OSError, ValueError, EOFError, MemoryError) as error:
        raise ValueError(f"{path} cannot be read: {error}. Choose a complete .npy file.") from None
    if not isinstance(values, np.ndarray) or values.dtype.kind != "c" or values.ndim < 2:
        raise ValueError(f"{path} holds no complex image. Open real arrays with File > Open.")
    data, settings, kind = complex_layer(values, None, looks_like_kspace(values))
    return data, {**settings, "name": Path(path).stem}, kind


def _read_ct(path: str) -> list[LayerData]:
    return [layer for scan in read_ct_scans(os.fspath(path)) for layer in ct_layers(scan)]


def _read_mri(path: str) -> list[LayerData]:
    return [layer for scan in read_mri_scans(os.fspath(path)) for layer in mri_layers(scan)]
