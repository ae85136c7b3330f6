"""K-space, or a time-lapse, as a task's input."""

from pathlib import Path
from typing import Any

import numpy as np

from ...core import Result, inputs
from ...core.axes import CHANNEL, OTHER, TIME
from ...core.inputs import loaded
from ...tasks.mri.trajectory import in_cycles
from ..hdf5 import HDF5
from ..images.model import ImageMetadata
from ..mri import arrangement, cfl
from ..mri.model import MriScan
from ..mri.reading import read_mri_scans
from .base import BART, GivenArguments, TaskInput, chosen_scan, read_array, warn, with_files

FOLLOWING = ("noise_scan", "trajectory", "calibration", "maps", "mask")
"""The arguments whose axes are arranged as those of k-space are."""


def open_kspace(path: str, given: GivenArguments) -> TaskInput:
    return (_kspace if Path(path).suffix.lower() in HDF5 + BART else _series)(path, given)


def _series(path: str, given: GivenArguments) -> TaskInput:
    """K-space in the order that the functions take, or a real time-lapse."""
    data, metadata = read_array(path, given)
    values, arguments = loaded(data), given.recipe | with_files(given)
    dynamic = given.task.over_time
    is_images = dynamic and values.dtype.kind != "c"
    if is_images and ({CHANNEL, OTHER} & {*metadata.roles} or TIME in metadata.roles[1:]):
        raise ValueError(
            f"{path} has the axes {', '.join(metadata.axis_labels)}. Give one channel, time first."
        )
    if is_images and set(metadata.scale) != {1} and "spacing" not in given.flags:
        arguments["spacing"] = metadata.spacing(range(1, values.ndim))
    if is_images:
        return TaskInput(values, arguments, lambda _: metadata)
    return TaskInput(values, arguments, lambda result: _of_scan(result, ["t"] * dynamic, (), None))


def series_in(path: str) -> list[MriScan]:
    """Each slice or echo of a file's dynamic scans."""
    found = []
    for scan in _scans(path) if Path(path).suffix.lower() in HDF5 + BART else []:
        values, labels = scan.kspace
        roles = arrangement.guess_roles(labels, dynamic=True)
        spare = [axis for axis, role in enumerate(roles) if role == arrangement.ONE]
        for place in np.ndindex(*(values.shape[axis] for axis in spare)):
            found.append(scan._replace(picked=dict(zip(spare, place, strict=True))))
    return found


def _scans(path: str) -> list[MriScan]:
    if Path(path).suffix.lower() in BART:
        return [MriScan("", cfl.read(path))]
    return read_mri_scans(path)


def _kspace(path: str, given: GivenArguments) -> TaskInput:
    dynamic = given.task.over_time
    scan = given.image or chosen_scan(
        series_in(path) if dynamic else _scans(path), path, given.scan, "fastMRI or ISMRMRD"
    )
    values, labels = scan.kspace
    roles = arrangement.guess_roles(labels, dynamic)
    if dynamic and arrangement.TIME not in roles:
        raise ValueError(f"{path} has the axes {', '.join(labels)}. Give a scan over time.")
    arrange = arrangement.Arrangement.by_roles(values.shape, roles, dict(scan.picked))
    flags, warnings = with_files(given), list(scan.warnings)
    if "trajectory" in flags and scan.image_shape and "image_shape" not in flags:
        points = inputs.real_array(flags["trajectory"], "trajectory")
        flags["trajectory"] = in_cycles(points, scan.image_shape, scan.voxel_size, warnings)
    stated = scan.arguments() | ({} if dynamic else arrange.batch_arguments())
    if "image_shape" in flags:
        stated.pop("crop", None)
    if "maps" in flags:
        stated.pop("calibration", None)
    warn(*warnings)
    arguments = dict(given.recipe)
    for name, value in (stated | flags).items():
        follows = name in FOLLOWING and np.ndim(value)
        arguments[name] = arrange.companion(name, value) if follows else value

    def describe(result: Result) -> ImageMetadata:
        names = [labels[axis] for axis in arrange.batch]
        metadata = _of_scan(result, names, arrange.batch_shape, scan.voxel_size)
        if Path(path).suffix.lower() in BART and arguments.get("trajectory") is None:
            metadata.bart_axes = names + [labels[axis] for axis in arrange.space]
        return metadata

    return TaskInput(arrange(values), arguments, describe)


def _of_scan(
    result: Result, names: list[str], batch: tuple[int, ...], voxel_size: Any
) -> ImageMetadata:
    steps = result.report.parameters["spacing"]
    shape = (*batch, *result.image.shape[bool(batch) :])
    extra = len(shape) - len(steps)
    names = names or ["slice"] * extra
    metadata = ImageMetadata.plain(shape)
    metadata.axis_labels, metadata.scale[extra:] = [*names, *"zyx"[-len(steps) :]], steps
    if voxel_size:
        metadata.units[extra:] = ["mm"] * len(steps)
        if "slice" in names and len(voxel_size) > len(steps):
            axis = names.index("slice")
            metadata.scale[axis], metadata.units[axis] = voxel_size[0], "mm"
    return metadata
