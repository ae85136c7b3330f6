"""The CT scans in a file or a folder, whatever their layout."""

from pathlib import Path

import h5py

from .. import hdf5
from . import data_exchange, nexus, scan_folder, xtekct
from .model import Tomogram


def find_scans(file: h5py.File) -> list[h5py.Group]:
    """The groups that each hold a scan."""
    groups = {name: each for name in file if isinstance(each := file.get(name), h5py.Group)}
    exchanges = [group for name, group in groups.items() if data_exchange.is_scan(group, name)]
    others = (group for group in groups.values() if group not in exchanges)
    return exchanges + [entry for group in others for entry in nexus.scans_in(group)]


def read_ct_scans(path: str, with_angles: bool = True) -> list[Tomogram]:
    """``with_angles`` is whether a folder's angle list is read."""
    if settings := xtekct.settings_file(path):
        return [xtekct.read(settings)]
    if Path(path).is_dir():
        return [scan_folder.read_scan(path, with_angles)]
    with hdf5.opened(path) as file:
        groups, scans = find_scans(file), []
        for group in groups:
            name = Path(path).stem + (f" {group.name[1:]}" if len(groups) > 1 else "")
            layout = data_exchange if data_exchange.is_scan(group, group.name[1:]) else nexus
            try:
                scans.append(layout.read(group, name))
            except (ValueError, TypeError) as error:
                raise ValueError(f"{path} cannot be read as a scan: {error}.") from error
        return scans
