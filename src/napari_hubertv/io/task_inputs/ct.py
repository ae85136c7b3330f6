"""A scan, or a sinogram in an image file, as a task's input."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core import Arguments, Result
from ...tasks.ct.geometry.scan_geometry import voxel_size
from ...tasks.ct.preprocessing.loading import check_shape, spare_axes
from ..ct import scan_folder, xtekct
from ..ct.angles import for_views, read_angles
from ..ct.reading import read_ct_scans
from ..hdf5 import HDF5
from ..images.model import ImageMetadata
from ..units import in_unit
from .base import GivenArguments, TaskInput, chosen_scan, read_array, warn, with_files

USUAL: Arguments = {"center": "auto", "flats": "auto", "size": "auto"}


def as_one_scan(paths: list[str], given: GivenArguments) -> list[str]:
    """The folder, in place of the projections that a wildcard found in it. Numbered sinograms stay
    apart: only they come with angles on the command line, and with nothing beside them."""
    files = {Path(each).absolute() for each in paths}
    if (
        len(files) < 3
        or len(folders := {file.parent for file in files}) > 1
        or not (folder := folders.pop()).is_dir()
    ):
        return paths
    found = scan_folder.find_files(folder)
    if not found.projections or not files >= set(found.projections):
        return paths
    angles = given.flags.get("angles", given.recipe.get("angles"))
    if isinstance(angles, str) and Path(angles).is_file():
        angles = for_views(read_angles(angles), len(found.projections), [])
    is_scan = found.flats or angles is None or np.size(angles) == len(found.projections)
    return [str(Path(paths[0]).parent)] if is_scan else paths


def open_sinogram(path: str, given: GivenArguments) -> TaskInput:
    stated: Arguments = {}
    beamline: Any = {}
    if scan_folder.is_plain_folder(path) or Path(path).suffix.lower() in (*HDF5, xtekct.SUFFIX):
        own_angles = "angles" not in given.flags
        scans = read_ct_scans(path, own_angles)
        scan = chosen_scan(scans, path, given.scan, "Data Exchange or NXtomo")
        data, unit = scan.projections.images, "µm" if scan.pixel_size else "pixel"
        stated, beamline = scan.arguments(), scan.beamline
        for text in scan.warnings:
            if own_angles or "angles" not in text:
                warn(text)
    else:
        data, metadata = read_array(path, given)
        spare = spare_axes(metadata.shape)
        _, *detector = (axis for axis in range(len(metadata.scale)) if axis not in spare)
        unit = metadata.units[detector[-1]] if detector else "pixel"
        if {metadata.scale[axis] for axis in detector} - {1}:
            stated = {"pixel_size": metadata.spacing(detector)}

    arguments = USUAL | given.recipe | stated | with_files(given)
    if "cone" in stated:
        if isinstance(changes := given.flags.get("cone"), dict):
            arguments["cone"] = stated["cone"] | changes
        arguments["cone" if given.flags.get("fan") else "fan"] = None
    if isinstance(angles := arguments.get("angles"), str):
        arguments["angles"] = _angles(angles, check_shape(data.shape)[0])
    elif angles is None:
        raise ValueError(f"{path} holds no angles. Give --angles a text file, or a range: 0:180.")
    if given.radians:
        arguments["angles"] = np.degrees(arguments["angles"])
    if isinstance(paganin := arguments.get("paganin"), dict):
        pixel = stated.get("pixel_size", [0])[-1] * ("pixel_size" not in given.flags)
        size = in_unit(pixel, unit, "µm")
        of_file = dict(beamline) | ({"pixel_size": size} if size else {})
        arguments["paganin"] = of_file | paganin if "paganin" in given.flags else paganin | of_file

    def describe(result: Result) -> ImageMetadata:
        used, count = result.report.parameters, len(result.image.shape)
        scale = voxel_size(used)[-count:]
        plain = ImageMetadata.plain(result.image.shape, "zyx"[-count:])
        return replace(plain, scale=scale, units=[unit] * count)

    return TaskInput(data, arguments, describe)


def _angles(text: str, views: int) -> Any:
    try:
        first, end = map(float, text.split(":"))
    except ValueError:
        angles = for_views(read_angles(text), views, warnings := list[str]())
        warn(*warnings)
        return angles
    return np.linspace(first, end, views, endpoint=False)
