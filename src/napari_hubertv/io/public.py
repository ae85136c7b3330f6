"""Any file that the command line reads, as one `Image`."""

import os
from dataclasses import replace
from pathlib import Path

from ..core.inputs import loaded
from .ct import scan_folder, xtekct
from .ct.model import Tomogram
from .ct.reading import read_ct_scans
from .files import FilePath
from .hdf5 import HDF5
from .images.model import Image, ImageMetadata
from .images.reading import read_image
from .lazy import as_dask
from .mri.arrangement import Arrangement, guess_roles
from .mri.model import MriScan
from .mri.reading import read_mri_scans
from .task_inputs.base import BART, chosen_scan, read_bart


def read_any(path: FilePath, scene: int | None, lazy: bool) -> Image:
    name, suffix = os.fspath(path), Path(path).suffix.lower()
    is_folder = scan_folder.is_plain_folder(path) and scan_folder.find_files(path).are_a_scan
    if is_folder or xtekct.settings_file(name) or (suffix in HDF5 and os.path.exists(path)):
        image = _read_scan(name, scene)
    else:
        image = read_bart(name) if suffix in BART else _with_geometry(read_image(path, scene))
    if not lazy:
        return replace(image, data=loaded(image.data))
    return image if hasattr(image.data, "dask") else replace(image, data=as_dask(image.data))


def _with_geometry(image: Image) -> Image:
    metadata, space = image.metadata, image.metadata.space
    metadata.warnings += metadata.spacing_warnings(space)
    geometry = {"axes": space, "spacing": metadata.spacing(space)} if space else {}
    channels = {"channel_axis": metadata.channel_axis, "alpha": metadata.alpha}
    return replace(image, arguments=geometry | channels)


def _read_scan(path: str, scene: int | None) -> Image:
    is_hdf5 = Path(path).suffix.lower() in HDF5 and os.path.isfile(path)
    scans = (is_hdf5 and read_mri_scans(path)) or read_ct_scans(path)
    scan = chosen_scan(scans, path, scene, "Data Exchange, NXtomo, fastMRI or ISMRMRD")
    return _of_kspace(scan) if isinstance(scan, MriScan) else _of_projections(scan)


def _of_projections(scan: Tomogram) -> Image:
    data = scan.projections.images
    metadata = replace(ImageMetadata.plain(data.shape, ("angle", "y", "x")), name=scan.name)
    metadata.warnings += scan.warnings
    for label, step in zip("yx", scan.pixel_size or (), strict=False):
        metadata.calibrate(label, step, "µm")
    return Image(data, metadata, scan.arguments())


def _of_kspace(scan: MriScan) -> Image:
    """The steps along k-space's axes are those of its image."""
    (data, labels), arguments = scan.kspace, scan.arguments()
    metadata = replace(ImageMetadata.plain(data.shape, labels), name=scan.name)
    metadata.warnings += scan.warnings
    for axis, step in enumerate(scan.steps(labels) if scan.voxel_size else ()):
        if labels[axis] in ("slice", "kz", "ky", "kx"):
            metadata.scale[axis], metadata.units[axis] = step, "mm"
    arrange = Arrangement.by_roles(data.shape, guess_roles(labels, dynamic=False), {})
    if len(arrange.batch) == 1 and labels[arrange.batch[0]] in ("slice", "echo", "set"):
        arguments |= arrange.batch_arguments()
    return Image(data, metadata, arguments)
