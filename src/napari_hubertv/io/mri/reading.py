"""The MRI scans in a file, whatever its layout."""

from pathlib import Path
from xml.etree import ElementTree

import h5py

from .. import hdf5
from . import fastmri, ismrmrd
from .model import MriScan


def holds_kspace(file: h5py.File) -> bool:
    return isinstance(file.get("kspace"), h5py.Dataset) or any(ismrmrd.scans_in(file))


def read_mri_scans(path: str) -> list[MriScan]:
    with hdf5.opened(path) as file:
        if not holds_kspace(file):
            return []
        groups, name = list(ismrmrd.scans_in(file)), Path(path).stem
        try:
            if not groups:
                return [fastmri.read(file, name)]
            return [ismrmrd.read(g, name + f" {g.name[1:]}" * (len(groups) > 1)) for g in groups]
        except (ValueError, ElementTree.ParseError) as error:
            raise ValueError(f"{path} cannot be read as k-space: {error}.") from error
