"""CT scans in NeXus: NXtomo, and entries that only have its image keys and angles."""

import re
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from .. import hdf5
from . import model
from .model import Frames, Tomogram

PROJECTION, FLAT, DARK = range(3)  # NXtomo's image keys
ENERGIES = [
    "beam/incident_energy",
    "instrument/beam/incident_energy",
    "instrument/monochromator/energy",
]
ANGLE_NAMES = ("rotation_angle", "theta", "angle", "rot")  # from the surest
LEAST_DIVERGENCE = 0.5  # pixels by which the outermost rays miss parallel ones


def scans_in(group: h5py.Group) -> list[h5py.Group]:
    """A NeXus entry, or its subentries."""
    entries = (each for each in (group, *map(group.get, group)) if isinstance(each, h5py.Group))
    defined = [each for each in entries if hdf5.text(each.get("definition")) == "NXtomo"]
    if defined:
        return defined
    return [group] if any(name == "image_key" for _, name in _links(group)) else []


def read(entry: h5py.Group, name: str) -> Tomogram:
    if hdf5.text(entry.get("definition")) == "NXtomo":
        detector = _member(_member(entry, "instrument"), "detector", "image_key")
        data, sample = hdf5.required(detector, "data"), _member(entry, "sample")
        turning = hdf5.required(sample, "rotation_angle")
    else:
        detector, sample = next(each for each, link in _links(entry) if link == "image_key"), entry
        data, turning = _search(entry, detector)
    images, warnings = _unflipped(hdf5.lazy(data), detector), list[str]()
    # Where it is present, image_key_control also marks the frames taken only for alignment.
    control = hdf5.optional(detector, "image_key_control")
    keys = np.ravel(control or hdf5.required(detector, "image_key"))
    angles = model.degrees(turning, warnings)
    if images.ndim != 3 or not len(images) == len(keys) == len(angles):
        raise ValueError(
            f"it has images of shape {images.shape}, {len(keys)} image keys and {len(angles)} "
            "angles, rather than a key and an angle for each frame"
        )
    present = {key: keys == key for key in (PROJECTION, FLAT, DARK) if key in keys}
    frames = {key: Frames(_picked(images, at), angles[at]) for key, at in present.items()}
    projections, flats, darks = map(frames.get, (PROJECTION, FLAT, DARK))
    if projections is None:
        raise ValueError("no frame is marked as a projection")
    # The detector's own pixels are those before any magnification.
    in_sample = model.pixel_size(sample, ["{}_pixel_size"], "unknown")
    in_sample = in_sample or model.pixel_size(detector, ["{}_magnified_pixel_size"], "unknown")
    size, cone = in_sample or model.pixel_size(detector, ["{}_pixel_size"], "unknown"), None
    if size and (distances := _distances(entry, detector)):
        size, cone = _beam(size, bool(in_sample), *distances, images.shape[-1])
    beamline = model.beamline(detector, [], ["distance"], "unknown")
    beamline |= model.beamline(entry, ENERGIES, ["sample/propagation_distance"], "unknown")
    return Tomogram(name, projections, flats, darks, size, warnings, beamline, cone)


def _distances(entry: h5py.Group, detector: h5py.Group) -> tuple[float, float] | None:
    """From the source to the sample and to the detector, in µm. NeXus counts from the sample, so
    the source's distance may be negative."""
    try:
        source = _member(_member(entry, "instrument"), "source")
        distances = (hdf5.in_unit(each["distance"], "µm", "unknown") for each in (source, detector))
        before, behind = (abs(float(each[0])) for each in distances)
    except (ValueError, TypeError, LookupError):
        return None
    return (before, before + behind) if before > 0 and np.isfinite(before + behind) else None


def _beam(
    size: tuple[float, float], is_in_sample: bool, near: float, far: float, columns: int
) -> tuple[tuple[float, float], dict[str, float] | None]:
    """The pixel size and the cone. A synchrotron's source is too far away for that to show."""
    height, width = size if is_in_sample else (size[0] * near / far, size[1] * near / far)
    if (columns / 2) ** 2 * width / near < LEAST_DIVERGENCE:
        return (height, width), None
    on_detector = (height * far / near, width * far / near)
    return on_detector, {"source_to_axis": near, "source_to_detector": far}


def _links(group: h5py.Group, depth: int = 3) -> Iterator[tuple[h5py.Group, str]]:
    """Each name with its group. h5py's own walk would not follow links to other files."""
    for name in group:
        if depth and isinstance(member := group.get(name), h5py.Group):
            yield from _links(member, depth - 1)
        else:
            yield group, name


def _search(entry: h5py.Group, detector: h5py.Group) -> tuple[h5py.Dataset, h5py.Dataset]:
    """The frames and the angles are those that are as many as the keys, the nearest first."""
    count = hdf5.required(detector, "image_key").size
    links = sorted(_links(entry), key=lambda link: link[0] != detector)

    def first(pattern: str, ndim: int) -> Any:
        found = (hdf5.optional(group, name) for group, name in links if re.search(pattern, name))
        present = (each for each in found if each is not None)
        return next((e for e in present if (e.ndim, *e.shape[:1]) == (ndim, count)), None)

    if (data := first("^data$", 3)) is None:
        raise ValueError(f"it has {count} image keys, but no stack of as many frames")
    for pattern in ANGLE_NAMES:
        if (angles := first(pattern, 1)) is not None and np.ptp(angles):
            return data, angles
    raise ValueError(f"it has {count} image keys, but no list of as many angles")


def _unflipped(images: Any, detector: h5py.Group) -> Any:
    """A flip is a flag, or half a turn about the detector's other axis."""
    steps = detector.get("transformations") or {}
    half_turns = [
        np.abs(step.attrs.get("vector", ())).tolist()
        for step in map(steps.get, steps)
        if isinstance(step, h5py.Dataset)
        and hdf5.text(step.attrs.get("transformation_type")) == "rotation"
        and np.allclose(hdf5.in_unit(step, "degree", "degree") % 360, 180, atol=0.1)
    ]
    for axis, flag, about in ((-1, "x_flipped", [0, 1, 0]), (-2, "y_flipped", [1, 0, 0])):
        count = half_turns.count(about) + half_turns.count([0, 0, 1])
        if count % 2 if count else hdf5.text(detector.get(flag)).lower() in ("true", "1"):
            images = np.flip(images, axis)
    return images


def _picked(images: Any, wanted: NDArray[np.bool_]) -> Any:
    """By a slice if possible, through which dask reads only the rows that are asked for."""
    frames = np.flatnonzero(wanted)
    return images[slice(frames[0], frames[-1] + 1) if np.ptp(frames) < len(frames) else frames]


def _member(group: h5py.Group, name: str, preferably_with: str = "") -> h5py.Group:
    """A NeXus group by its usual name, or else by its class."""
    members = (each for each in map(group.get, group) if each is not None)
    of_class = (e for e in members if hdf5.text(e.attrs.get("NX_class")) == f"NX{name}")
    found = [member for member in (group.get(name), *of_class) if isinstance(member, h5py.Group)]
    if not found:
        raise ValueError(f"{group.name} has no {name}")
    return max(found, key=lambda member: preferably_with in list(member))
