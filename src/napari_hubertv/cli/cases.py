"""From a file to a task's data, the arguments that the file implies, and the result's axes."""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_hubertv.axes import CHANNEL, SPACE, TIME
from napari_hubertv.cli.flags import FILES
from napari_hubertv.io import arrangement, cfl, hdf5, raw_mri, tomography
from napari_hubertv.io.angles import read_angles
from napari_hubertv.io.facts import Facts, in_unit
from napari_hubertv.io.images import read_image
from napari_hubertv.io.layer_data import MriScan
from napari_hubertv.result import Result
from napari_hubertv.tasks.ct.loading import check_shape, spare_axes
from napari_hubertv.tasks.inputs import loaded

HDF5 = (".h5", ".hdf5", ".hdf", ".nx", ".nxs", ".mrd")
BART = (".cfl", ".hdr")

Arguments = dict[str, Any]


class Case(NamedTuple):
    data: Any
    arguments: Arguments
    describe: Callable[[Result], Facts]
    """Its shape may unfold the result's first axis."""


class Request(NamedTuple):
    task: str
    recipe: Arguments
    """These yield to what the file says of its own geometry."""
    flags: Arguments
    scan: int | None


def open_case(path: str, request: Request) -> Case:
    suffix = Path(path).suffix.lower()
    if not os.path.exists(path):
        raise FileNotFoundError(f"{path} does not exist. Check its name; an output goes after -o.")
    if request.task == "reconstruct_ct":
        return _tomography(path, request)
    if request.task.startswith("reconstruct"):
        return _kspace(path, request) if suffix in HDF5 + BART else _series(path, request)
    return _restoration(path, request)


def _restoration(path: str, request: Request) -> Case:
    data, facts = _read(path)
    roles, arguments = facts.roles, request.recipe | _with_files(request.flags)
    if "alpha" not in request.flags:
        stated = (facts.report or {}).get("parameters", {}).get("alpha")
        has_alpha = stated or getattr(data, "has_alpha", facts.rgb and facts.shape[-1] == 4)
        place = roles[-1:] if request.task == "smooth" else roles
        arguments["alpha"] = bool(has_alpha and CHANNEL in place)
    if request.task == "smooth":
        if TIME in roles or roles[-1:] == [CHANNEL]:
            arguments.setdefault("axis", roles.index(TIME) if TIME in roles else -2)
        return Case(data, arguments, lambda _: facts)

    if request.recipe.get("axes") and not {"axes", "channel_axis"} & request.flags.keys():
        arguments |= _recipes_axes(request.recipe, facts)
    if CHANNEL in roles and ("axes" not in arguments or arguments["alpha"]):
        arguments.setdefault("channel_axis", roles.index(CHANNEL))
    channel = arguments.get("channel_axis")
    space = [
        axis
        for axis, role in enumerate(roles)
        if role == SPACE and facts.shape[axis] > 1 and channel not in (axis, axis - len(roles))
    ]
    if any(facts.axis_labels) and space:
        arguments.setdefault("axes", space)
    if "spacing" not in request.flags and set(facts.scale) != {1}:
        coupled = np.ravel(arguments.get("axes") or space)
        if all(axis in range(-len(facts.scale), len(facts.scale)) for axis in coupled):
            arguments["spacing"] = facts.spacing(coupled.tolist())
    if isinstance(psf := request.flags.get("psf"), str):
        arguments |= _psf(psf, _in_microns(facts, space), arguments, request.flags)

    def describe(result: Result) -> Facts:
        used, scale = result.report.parameters, list(facts.scale)
        for axis, step in zip(used["axes"], used["spacing"], strict=True):
            scale[axis % len(scale)] = step
        return (
            replace(facts, scale=scale)
            if set(facts.scale) == {1} or "spacing" in request.flags
            else facts
        )

    return Case(data, arguments, describe)


def _recipes_axes(recipe: Arguments, facts: Facts) -> Arguments:
    """They are numbers, which in a file of another layout would mean other axes."""
    roles, axes = facts.roles, np.ravel(recipe["axes"]).tolist()
    space = [axis for axis, role in enumerate(roles) if role == SPACE]
    channel = roles.index(CHANNEL) if CHANNEL in roles else None
    if channel in (None, recipe.get("channel_axis")) and {*space[-1:]} <= {
        *axes,
        recipe.get("channel_axis"),
    }:
        return {}
    if (channel is None and not any(facts.axis_labels)) or len(space) < len(axes):
        warnings.warn(
            f"The recipe couples the axes {axes}, of {len(roles)}. Check that.", stacklevel=1
        )
        return {}
    warnings.warn(
        f"The recipe is for other axes. It couples this file's {space[-len(axes) :]}.", stacklevel=1
    )
    return {"axes": space[-len(axes) :], "channel_axis": channel}


def _psf(path: str, image_size: Any, arguments: Arguments, flags: Arguments) -> Arguments:
    """With its voxel size, if both files state theirs."""
    data, facts = _read(path)
    psf: Any = loaded(data)
    if CHANNEL in facts.roles:
        psf = list(np.moveaxis(psf, facts.roles.index(CHANNEL), 0))
    size = _in_microns(facts, [axis for axis, role in enumerate(facts.roles) if role == SPACE])
    if not (size and image_size) or {"spacing", "psf_spacing"} & flags.keys():
        return {"psf": psf}
    count = len(np.ravel(arguments.get("axes") or image_size))
    return {"psf": psf, "spacing": image_size[-count:], "psf_spacing": size}


def _in_microns(facts: Facts, axes: list[int]) -> list[Any] | None:
    sizes = [in_unit(abs(facts.scale[axis]), facts.units[axis], "µm") for axis in axes]
    return sizes if all(sizes) else None


def _tomography(path: str, request: Request) -> Case:
    stated: Arguments = {}
    usual: Arguments = {}
    if Path(path).suffix.lower() in HDF5:
        scan = _chosen(tomography.read_scans(path), path, request.scan, "Data Exchange or NXtomo")
        data, unit = scan.projections.images, "µm" if scan.pixel_size else "pixel"
        stated = {"angles": scan.projections.angles, "pixel_size": scan.pixel_size}
        stated |= {name: (f := getattr(scan, name)) and f.images for name in ("flats", "darks")}
        usual = {"center": "auto", "flats": "auto"}
    else:
        data, facts = _read(path)
        _, *detector = (a for a in range(len(facts.scale)) if a not in spare_axes(facts.shape))
        unit = facts.units[detector[-1]] if detector else "pixel"
        if {facts.scale[axis] for axis in detector} - {1}:
            stated = {"pixel_size": facts.spacing(detector)}
    stated = {name: value for name, value in stated.items() if value is not None}
    arguments = usual | request.recipe | stated | _with_files(request.flags)
    if isinstance(angles := arguments.get("angles"), str):
        arguments["angles"] = _angles(angles, check_shape(data.shape)[0])
    elif angles is None:
        raise ValueError(f"{path} holds no angles. Give --angles a text file, or a range: 0:180.")

    def describe(result: Result) -> Facts:
        used, count = result.report.parameters, len(result.image.shape)
        fan, (height, width) = used["fan"], used["pixel_size"]
        shrink = fan["source_to_axis"] / fan["source_to_detector"] if fan else 1
        scale = [shrink * step for step in (height, width, width)[-count:]]
        return Facts(result.image.shape, list("zyx"[-count:]), scale, [unit] * count)

    return Case(data, arguments, describe)


def _angles(text: str, views: int) -> Any:
    try:
        first, end = map(float, text.split(":"))
    except ValueError:
        return read_angles(text)
    return np.linspace(first, end, views, endpoint=False)


def _series(path: str, request: Request) -> Case:
    """K-space in the order that the functions take, or a real time-lapse."""
    data, facts = _read(path)
    values, arguments = loaded(data), request.recipe | _with_files(request.flags)
    is_images = values.dtype.kind != "c" and request.task == "reconstruct_dynamic"
    if is_images and (CHANNEL in facts.roles or TIME in facts.roles[1:]):
        raise ValueError(
            f"{path} has the axes {', '.join(facts.axis_labels)}. Give one channel, time first."
        )
    if is_images and set(facts.scale) != {1} and "spacing" not in request.flags:
        arguments["spacing"] = facts.spacing(range(1, values.ndim))
    return Case(values, arguments, lambda r: facts if is_images else _of_scan(r, [], (), None))


def _kspace(path: str, request: Request) -> Case:
    if Path(path).suffix.lower() in BART:
        scan = MriScan("", cfl.read(path))
    else:
        with hdf5.opened(path) as file:
            known = raw_mri.holds_kspace(file)
        scans = raw_mri.read_scans(path) if known else []
        scan = _chosen(scans, path, request.scan, "fastMRI or ISMRMRD")
    (values, labels), dynamic = scan.kspace, request.task == "reconstruct_dynamic"
    roles = np.array(arrangement.guess_roles(labels, dynamic, True, True))
    if arrangement.ONE in roles or (dynamic and arrangement.TIME not in roles):
        raise ValueError(f"{path} has the axes {', '.join(labels)}. Give one slice, over time.")
    coil, batch, space = (
        np.flatnonzero(np.isin(roles, kinds)).tolist()
        for kinds in (arrangement.COIL, [arrangement.TIME, arrangement.SEPARATE], arrangement.SPACE)
    )
    arrange = arrangement.Arrangement(values.shape, coil, batch, space, {})
    stated = {
        "noise_scan": scan.noise,
        "trajectory": scan.trajectory,
        "calibration": scan.calibration and scan.calibration.values,
    }
    given = {name: value for name, value in stated.items() if value is not None}
    given |= _with_files(request.flags)
    arguments = request.recipe | ({} if dynamic else {"multislice": bool(batch)})
    if scan.image_shape:
        arguments["image_shape"] = scan.image_shape
    if scan.voxel_size and "trajectory" not in given:
        arguments["spacing"] = list(scan.voxel_size[-len(space) :])
    for name, value in given.items():
        follows = name in (*stated, "maps", "mask") and np.ndim(value)
        arguments[name] = arrange.companion(name, value) if follows else value
    names = [labels[axis] for axis in batch]
    return Case(
        arrange(values),
        arguments,
        lambda result: _of_scan(result, names, arrange.batch_shape, scan.voxel_size),
    )


def _of_scan(result: Result, names: list[str], batch: tuple[int, ...], voxel_size: Any) -> Facts:
    steps = result.report.parameters["spacing"]
    shape = (*batch, *result.image.shape[bool(batch) :])
    extra = len(shape) - len(steps)
    names = names or ["t" if result.report.task == "reconstruct_dynamic" else "slice"] * extra
    facts = Facts.plain(shape)
    facts.axis_labels, facts.scale[extra:] = [*names, *"zyx"[-len(steps) :]], steps
    if voxel_size:
        facts.units[extra:] = ["mm"] * len(steps)
        if names[-1:] == ["slice"] and len(voxel_size) > len(steps):
            facts.scale[extra - 1], facts.units[extra - 1] = voxel_size[0], "mm"
    return facts


def _chosen(scans: list[Any], path: str, index: int | None, kinds: str) -> Any:
    if not scans:
        raise ValueError(f"{path} is an HDF5 file of another kind. Choose a {kinds} scan.")
    if (index is None and len(scans) > 1) or (index or 0) not in range(len(scans)):
        raise ValueError(f"{path} has {len(scans)} scan(s). Choose one with --scan, from 0.")
    return scans[index or 0]


def _read(path: str) -> tuple[Any, Facts]:
    if Path(path).suffix.lower() not in BART:
        return read_image(path)
    _, settings, _ = cfl.read_layer(path)
    values = settings["metadata"].get("complex", settings["metadata"].get("trajectory"))
    facts = Facts.plain(values.shape)
    return values, replace(facts, axis_labels=list(settings.get("axis_labels", facts.axis_labels)))


def _with_files(flags: Arguments) -> Arguments:
    def names_file(name: str, value: Any) -> bool:
        plain = name in ("psf", "angles") or not isinstance(value, str) or value == "auto"
        return not plain and (name in FILES or (name in ("strength", "delta") and "." in value))

    return {name: _read(v)[0] if names_file(name, v) else v for name, v in flags.items()}
