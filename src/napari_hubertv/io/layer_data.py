"""Files as napari's layer data. A complex array cannot be a layer, so one shows its magnitude and
keeps the array itself in its metadata."""

import uuid
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core.axes import CHANNEL
from .channel_reports import report_of_channel
from .ct.model import Tomogram
from .images.model import CHANNELS, PER_AXIS, WHITE, Channel, Image, ImageMetadata
from .lazy import as_dask
from .mri.model import MriScan

LayerData = tuple[Any, dict[str, Any], str]

ROLE, SCAN = "hubertv_role", "hubertv_scan"
"""Metadata that says what a layer is, and which layers belong together."""
ADOPTED, WARNINGS = "hubertv_file_read", "hubertv_file_warnings"
"""That a layer has been given what its file says, and the warnings from reading that."""
PLACE = "hubertv_channel_of"
"""A `ChannelPlace`, as a dict."""
REPORTS = "hubertv_reports"
"""For a layer whose channels have a report each, and none in common."""
BEAMLINE, CONE = "hubertv_beamline", "hubertv_cone"
MRI_GEOMETRY = ("image_shape", "crop", "voxel_size")
SCAN_ROLES = (None, "projections", "kspace")
"""A layer of any other role only serves another."""
DECADES = 4  # of k-space's magnitude that are shown
FALLBACK_COLOURS = ("#ff00ff", "#00ff00", "#00ffff", "#ffff00", "#ff0000", "#0000ff")


class ChannelPlace(NamedTuple):
    """Which channel of which image a layer shows."""

    image: str
    """The same for all of its channels."""
    axis: int
    number: int
    channels: int
    ndim: int
    """The layer's. napari copies metadata to the stacks and projections that it makes of one."""
    run: str = ""
    """The same for the results that were made together."""

    @classmethod
    def of(cls, metadata: dict[str, Any]) -> "ChannelPlace | None":
        return cls(**metadata[PLACE]) if PLACE in metadata else None


def image_layers(image: Image, name: str) -> list[LayerData]:
    """A layer for each channel."""
    data, metadata, layers = as_dask(image.data), image.metadata, []
    axis = None if metadata.rgb else metadata.channel_axis
    identity, colours = uuid.uuid4().hex, channel_colours(metadata)
    for index in range(1 if axis is None else metadata.shape[axis]):
        part = metadata if axis is None else metadata.at(axis, index)
        channel = part.channels[0] if part.channels else Channel()
        settings = {key: getattr(part, key) for key in PER_AXIS} | {"rgb": part.rgb}
        settings["name"] = name if axis is None else f"{name} {channel.name or index}"
        record = layer_record(part) if axis is None else channel_record(metadata, index, identity)
        settings["metadata"] = {ADOPTED: True, **record}
        if axis is not None:
            settings |= {"blending": "additive", "colormap": colormap_of(colours[index])}
        values = data if axis is None else data[*[slice(None)] * axis, index]
        layers.append((values, settings | contrast_of(values, part), "image"))
    return layers


def channel_colours(metadata: ImageMetadata) -> list[str]:
    """As "#rrggbb". If the file tells none apart, they get colours that do."""
    count = metadata.channel_count
    stated = [each.colour.replace("#000000", "") or WHITE for each in metadata.channels]
    if count == 1 or set(stated) - {WHITE}:
        return stated or [WHITE]
    return [FALLBACK_COLOURS[index % len(FALLBACK_COLOURS)] for index in range(count)]


def contrast_of(values: Any, metadata: ImageMetadata) -> dict[str, Any]:
    """From planes all through the stack. napari would look at too few of a lazy one."""
    leading = values.shape[: len(metadata.axis_labels) - 2]
    places = {tuple(int(share * n) for n in leading) for share in np.arange(0.1, 1, 0.1)}
    planes = np.nan_to_num([np.asarray(values[place]) for place in places])
    low, high = float(planes.min()), float(planes.max())
    return {"contrast_limits": (low, high)} if low < high and not metadata.rgb else {}


def layer_record(metadata: ImageMetadata) -> dict[str, Any]:
    """What a layer has no attribute for."""
    channels = metadata.described_channels()
    is_shared = "task" in (metadata.report or ())
    kept = {
        "hubertv" if is_shared else REPORTS: metadata.report,
        CHANNELS: channels,
        WARNINGS: metadata.warnings,
    }
    return {key: value for key, value in kept.items() if value}


def channel_record(whole: ImageMetadata, index: int, identity: str) -> dict[str, Any]:
    """The same, for the layer of one channel. ``identity`` ties it to the others."""
    axis = whole.roles.index(CHANNEL)
    report = report_of_channel(whole.report, axis, index, count := whole.shape[axis])
    record = layer_record(replace(whole.at(axis, index), report=report))
    return record | {
        PLACE: ChannelPlace(identity, axis, index, count, len(whole.shape) - 1)._asdict()
    }


def colormap_of(colour: str) -> str:
    return "gray" if colour == WHITE else colour


def ct_layers(scan: Tomogram) -> list[LayerData]:
    """The projections come last, so that napari selects them."""
    layers: list[LayerData] = []
    identity = uuid.uuid4().hex
    for role in ("darks", "flats", "projections"):
        if (frames := getattr(scan, role)) is None:
            continue
        kept = {"angles": frames.angles, ROLE: role, SCAN: identity, WARNINGS: list(scan.warnings)}
        kept |= {BEAMLINE: dict(scan.beamline), CONE: scan.cone and dict(scan.cone)}
        name = scan.name if role == "projections" else f"{scan.name} {role}"
        settings = {"name": name, "visible": role == "projections", "metadata": kept}
        settings |= {"rgb": False, "axis_labels": ("angle", "y", "x")}
        if scan.pixel_size:
            # A step of angle is no length, but napari needs each axis's units to agree with the
            # reconstruction's.
            settings |= {"scale": (scan.pixel_size[0], *scan.pixel_size), "units": ("µm",) * 3}
        layers.append((frames.images, settings, "image"))
    return layers


def mri_layers(scan: MriScan) -> list[LayerData]:
    """K-space comes last. Its scale is that of its image, which has the same grid."""
    found = {
        "noise": None if scan.noise is None else complex_layer(scan.noise, ("coil", "sample")),
        "trajectory": None if scan.trajectory is None else trajectory_layer(scan.trajectory),
        "calibration": scan.calibration and complex_layer(*scan.calibration, kspace=True),
        "kspace": complex_layer(*scan.kspace, kspace=True),
    }
    layers, identity = [], uuid.uuid4().hex
    for role, layer in found.items():
        if layer is None:
            continue
        data, settings, _ = layer
        settings["name"] = scan.name if role == "kspace" else f"{scan.name} {role}"
        settings["visible"] = role == "kspace"
        settings["metadata"] |= {ROLE: role, SCAN: identity, WARNINGS: list(scan.warnings)}
        settings["metadata"] |= {key: getattr(scan, key) for key in MRI_GEOMETRY}
        if scan.voxel_size:
            steps = scan.steps(settings.get("axis_labels", [""] * data.ndim))
            settings |= {"scale": tuple(steps), "units": ("mm",) * data.ndim}
        layers.append(layer)
    return layers


def complex_layer(values: Any, axes: Sequence[str] | None, kspace: bool = False) -> LayerData:
    """K-space is shown as decades of magnitude, with its peak at DECADES."""
    shown = np.abs(values)
    settings = {"rgb": False, "metadata": {"complex": values}, "axis_labels": axes}
    if kspace:
        # Of lazy data, only the middle plane is read.
        middle = (n // 2 for n in shown.shape[:-2])
        part = shown if isinstance(shown, np.ndarray) else shown[*middle]
        peak = np.max(np.nan_to_num(np.asarray(part), posinf=0)) or np.float32(1)
        shown = np.log10(np.maximum(shown / peak * 10**DECADES, 1)).astype(np.float32)
        settings["contrast_limits"] = (0, DECADES)
    return shown, {key: value for key, value in settings.items() if value is not None}, "image"


def trajectory_layer(points: Any) -> LayerData:
    return points, {"rgb": False, "metadata": {"trajectory": points, ROLE: "trajectory"}}, "image"


def looks_like_kspace(values: Any) -> bool:
    """Whether it has one sharp peak, in the middle of its last axis."""
    sizes = np.nan_to_num(np.abs(values), posinf=0)
    if not sizes.any():
        return False
    energy = np.square(sizes / sizes.max()).reshape(-1, sizes.shape[-1]).sum(axis=0)
    middle = np.abs(np.arange(len(energy)) - len(energy) // 2) <= max(len(energy) / 16, 1)
    is_central = energy[middle].sum() > energy.sum() / 2
    return bool(is_central and sizes.max() > 8 * sizes[sizes > 0].mean())
