"""CT scans in the Data Exchange layout of HDF5, as the APS and others write it."""

import re

import dask.array as da
import h5py
import numpy as np

from .. import hdf5
from . import model
from .model import Frames, Tomogram

ACQUISITION, INSTRUMENT = "process/acquisition", "measurement/instrument"
RESOLUTIONS = [f"{INSTRUMENT}/{each}objective/resolution" for each in ("detection_system/", "")]
ENERGIES = [f"{INSTRUMENT}/{each}/energy" for each in ("monochromator", "source")]
DISTANCES = [
    f"{INSTRUMENT}/camera_motor_stack/setup/camera_distance",
    f"{INSTRUMENT}/detector_motor_stack/setup/z",
]


def is_scan(group: h5py.Group, name: str) -> bool:
    return bool(re.fullmatch(r"exchange(_?\d+)?", name) and group.get("data", getlink=True))


def read(group: h5py.Group, name: str) -> Tomogram:
    file, warnings = group.file, list[str]()
    axes = hdf5.text(hdf5.required(group, "data").attrs.get("axes")) or "theta:y:x"
    axes = _whole_axes(axes, group["data"].ndim)
    projections = _frames(group, "data", "theta", axes, warnings)
    if projections.angles is None:
        planned = _planned_angles(file, len(projections.images), warnings)
        projections = projections._replace(angles=planned)
    frame = projections.images.shape[1:]
    flats, darks = (_fields(group, kind, axes, frame) for kind in ("white", "dark"))
    size = model.pixel_size(file, [f"{INSTRUMENT}/detector/actual_pixel_size_{{}}"], "m")
    size = size or model.pixel_size(file, RESOLUTIONS, "µm")
    beamline = model.beamline(file, ENERGIES, DISTANCES, "mm")
    return Tomogram(name, projections, flats, darks, size, warnings, beamline)


def _whole_axes(axes: str, ndim: int) -> str:
    """Some files name only the axis that turns."""
    return axes + (":y:x" if ndim == 3 else ":x") if re.fullmatch(r"\w\w+", axes) else axes


def _planned_angles(file: h5py.File, views: int, warnings: list[str]) -> np.ndarray:
    """A scan that was cut short has no angles, and only the first of its planned views."""
    keys = ("rotation_start", "rotation_step", "num_angles")
    start, step, planned = (hdf5.optional(file, f"{ACQUISITION}/rotation/{key}") for key in keys)
    if start is None or step is None or not np.any(step[()]):
        warnings.append("The file has no angles, so they are taken to run evenly from 0° to 180°.")
        return np.linspace(0, 180, views)
    first, each = (hdf5.in_unit(dataset, "degree", "degree")[0] for dataset in (start, step))
    count = views if planned is None else int(np.ravel(planned)[0])
    warnings.append(
        f"The file has no recorded angles, so the planned ones are used: from {first:g}° in "
        f"steps of {each:g}°."
        + (f" It has {views} views of the {count} that were planned." if count != views else "")
    )
    return np.asarray(first + each * np.arange(views))


def _fields(group: h5py.Group, kind: str, axes: str, view: tuple[int, ...]) -> Frames | None:
    """Flats or darks. One image of zeros stands for none, and the file may then state a level."""
    if (stored := hdf5.optional(group, f"data_{kind}")) is not None:
        # If they state no axes, they have the default ones or else the data's.
        usual = "theta:y:x" if stored.shape[1:] == view else axes
        frames = _frames(group, f"data_{kind}", f"theta_{kind}", usual, [])
        if len(frames.images) > 1 or np.any(stored[()]):
            return frames
    word = "flat" if kind == "white" else kind
    groups = (f"{ACQUISITION}/{word}_fields", f"{INSTRUMENT}/detector")
    paths = [f"{group}/{word}_field_value" for group in groups]
    stated = (hdf5.optional(group.file, path) for path in paths)
    level = next((float(np.ravel(each)[0]) for each in stated if each is not None), 0)
    return Frames(da.full((1, *view), level, dtype=np.float32), None) if level else None


def _frames(
    group: h5py.Group, name: str, angles_name: str, usual_axes: str, warnings: list[str]
) -> Frames:
    dataset = group[name]
    stated = _whole_axes(hdf5.text(dataset.attrs.get("axes")), dataset.ndim)
    images = hdf5.lazy(dataset)
    if dataset.ndim == 2 and name != "data" and group["data"].ndim == 3:  # One image.
        images, stated = images[None], ""
        usual_axes = "theta:" + ":".join(a for a in usual_axes.split(":") if a in ("y", "x"))
    axes = [axis.strip() for axis in re.split("[:,]", (stated or usual_axes).lower())]
    axes = ["y" if axis == "z" else axis for axis in axes]  # The height, by either name.
    if images.ndim == 2 and "y" not in axes:  # One sinogram.
        images, axes = images[None], ["y", *axes]
    turning = [axis for axis in axes if axis not in ("y", "x")]
    if images.ndim != 3 or sorted(axes) != sorted([*turning[:1], "x", "y"]) or not turning:
        raise ValueError(
            f"{dataset.name} has shape {dataset.shape} and axes {':'.join(axes)}, rather than "
            "theta, y and x in some order"
        )
    # dask reads only the rows that are asked for, but not from behind a transpose.
    if (order := [axes.index(axis) for axis in (*turning, "y", "x")]) != [0, 1, 2]:
        images = images.transpose(order)
    found = hdf5.optional(group, angles_name if turning[0] == "theta" else turning[0])
    found = hdf5.optional(group, angles_name) if found is None else found
    return Frames(images, None if found is None else model.degrees(found, warnings))
