"""CT scans in NeXus: NXtomo, and entries that only have its image keys and angles."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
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
# What the detector turns about to swap left and right, and to swap top and bottom.
NEXUS_FLIPS, ESRF_FLIPS = ([0, 1, 0], [1, 0, 0]), ([0, 0, 1], [0, 1, 0])
SAME_NAME = 1  # as a `_remoteness`
LEAST_DIVERGENCE = 0.5  # pixels by which the outermost rays miss parallel ones


def scans_in(group: h5py.Group) -> list[h5py.Group]:
    """A NeXus entry, or its subentries."""
    entries = (each for each in (group, *map(group.get, group)) if isinstance(each, h5py.Group))
    defined = [each for each in entries if hdf5.text(each.get("definition")) == "NXtomo"]
    if defined:
        return defined
    return [group] if any(name == "image_key" for _, name in _links(group)) else []


def read(entry: h5py.Group, name: str) -> Tomogram:
    detector, data = _largest_detector(entry, warnings := list[str]())
    if hdf5.text(entry.get("definition")) == "NXtomo":
        turning = hdf5.required(sample := _member(entry, "sample"), "rotation_angle")
    else:
        sample, turning = entry, _angles(entry, detector, len(data))
    images = _unflipped(hdf5.lazy(data), detector, _flip_axes(entry))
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


def _largest_detector(entry: h5py.Group, warnings: list[str]) -> tuple[h5py.Group, h5py.Dataset]:
    """And its frames. A sum of the images, or a monitor, may have image keys too."""
    keyed = [group for group, name in _links(entry) if name == "image_key"]
    # NXdata only links to a detector's datasets, and has none of its geometry.
    detectors = [each for each in keyed if "instrument" in each.name] or keyed
    detectors = detectors or [_member(_member(entry, "instrument"), "detector")]
    found, errors = [], {}
    for detector in detectors:
        try:
            found.append((detector, _frames(entry, detector, len(detectors) == 1)))
        except ValueError as error:
            errors[detector.name] = error
    # A detector of one column is no camera, and must not stand in for one that is missing.
    if errors and not any(frames.ndim == 3 and frames.shape[-1] > 1 for _, frames in found):
        raise next(iter(errors.values()))
    warnings += [f"The detector {name} was passed over: {error}." for name, error in errors.items()]
    return max(found, key=lambda each: math.prod(each[1].shape[1:]))


def _frames(entry: h5py.Group, detector: h5py.Group, is_alone: bool) -> h5py.Dataset:
    """A virtual dataset has a shape even if its files are missing, and is not checked here."""
    count = hdf5.required(detector, "image_key").size
    homes = [group for group, name in _links(entry) if name == "data"]
    for group in sorted(homes, key=lambda group: _remoteness(group, detector)):
        if _remoteness(group, detector) <= SAME_NAME:
            own = group.get("data")
            return own if isinstance(own, h5py.Dataset) else hdf5.required(group, "data")
        shape = list(getattr(group.get("data"), "shape", None) or ())
        if is_alone and len(shape) == 3 and shape[0] == count:
            return group["data"]
    raise _broken_link(entry, "^data$") or ValueError(
        f"it has {count} image keys, but no stack of as many frames"
    )


def _angles(entry: h5py.Group, detector: h5py.Group, count: int) -> h5py.Dataset:
    """Those that are as many as the frames, the nearest first."""
    links = sorted(_links(entry), key=lambda link: _remoteness(link[0], detector))
    for pattern in ANGLE_NAMES:
        for group, name in (link for link in links if re.search(pattern, link[1])):
            with suppress(ValueError):  # Another may do, if this one's file is missing.
                angles = hdf5.required(group, name)
                if angles.shape == (count,) and angles.dtype.kind in "iuf" and np.ptp(angles):
                    return angles
    raise _broken_link(entry, "|".join(ANGLE_NAMES)) or ValueError(
        f"it has {count} image keys, but no list of as many angles"
    )


def _remoteness(group: h5py.Group, detector: h5py.Group) -> int:
    """A detector's data are also filed under its name, and under names such as imaging_sum."""
    own, other = (each.name.rpartition("/")[2] for each in (detector, group))
    return [group == detector, other == own, other.startswith(own), True].index(True)


def _broken_link(entry: h5py.Group, pattern: str) -> ValueError | None:
    try:
        for group, name in _links(entry):
            if re.search(pattern, name):
                hdf5.optional(group, name)
    except ValueError as error:
        return error
    return None


def _flip_axes(entry: h5py.Group) -> tuple[list[int], list[int]]:
    """Until version 2 of its layout, nxtomo had ESRF's axes: x along the beam, and z upwards."""
    version = re.match(r"\d+", hdf5.text(entry.attrs.get("version")))
    is_old = version and int(version[0]) < 2 and "NeXus_Coordinate_System" not in entry.attrs
    return ESRF_FLIPS if is_old else NEXUS_FLIPS


def _unflipped(images: Any, detector: h5py.Group, axes: tuple[list[int], list[int]]) -> Any:
    """A flip is a flag, or half a turn about one of the ``axes``. One about the beam is both."""
    steps = detector.get("transformations") or {}
    half_turns = [
        np.abs(step.attrs.get("vector", ())).tolist()
        for step in map(steps.get, steps)
        if isinstance(step, h5py.Dataset)
        and hdf5.text(step.attrs.get("transformation_type")) == "rotation"
        and np.allclose(hdf5.in_unit(step, "degree", "degree") % 360, 180, atol=0.1)
    ]
    beam = np.abs(np.cross(*axes)).tolist()
    for axis, flag, about in zip((-1, -2), ("x_flipped", "y_flipped"), axes, strict=True):
        count = half_turns.count(about) + half_turns.count(beam)
        if count % 2 if count else hdf5.text(detector.get(flag)).lower() in ("true", "1"):
            images = np.flip(images, axis)
    return images


def _picked(images: Any, wanted: NDArray[np.bool_]) -> Any:
    """By a slice if possible, through which dask reads only the rows that are asked for."""
    frames = np.flatnonzero(wanted)
    return images[slice(frames[0], frames[-1] + 1) if np.ptp(frames) < len(frames) else frames]


def _member(group: h5py.Group, name: str) -> h5py.Group:
    """A NeXus group by its usual name, or else by its class."""
    members = (each for each in map(group.get, group) if each is not None)
    of_class = (e for e in members if hdf5.text(e.attrs.get("NX_class")) == f"NX{name}")
    found = [member for member in (group.get(name), *of_class) if isinstance(member, h5py.Group)]
    if not found:
        raise ValueError(f"{group.name} has no {name}")
    return found[0]
