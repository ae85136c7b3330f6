"""An image file as a task's input."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core import Arguments, Result
from ...core.axes import CHANNEL, OTHER, SPACE, TIME, optical_axis
from ...core.inputs import check_axis
from ..channel_reports import PER_CHANNEL
from ..images.model import ImageMetadata
from ..units import PIXEL
from .base import GivenArguments, TaskInput, read_array, warn, with_files
from .psf import psf_arguments


def open_image(path: str, given: GivenArguments) -> TaskInput:
    data, metadata = read_array(path, given)
    roles, arguments = metadata.roles, given.recipe | with_files(given)
    takes, by_lines = given.task.parameters, "axis" in given.task.parameters
    if "alpha" in takes and "alpha" not in given.flags:
        stated = (metadata.report or {}).get("parameters", {}).get("alpha")
        has_alpha = stated or metadata.alpha
        place = roles[-1:] if by_lines else roles
        arguments["alpha"] = bool(has_alpha and CHANNEL in place)
    if by_lines and (TIME in roles or roles[-1:] == [CHANNEL]):
        arguments.setdefault("axis", roles.index(TIME) if TIME in roles else -2)
    if by_lines:
        arguments |= _along_channels(given, metadata)
    if not takes.keys() >= {"axes", "channel_axis", "spacing", "alpha"}:
        return TaskInput(data, arguments, lambda _: metadata)

    if given.recipe.get("axes") and not {"axes", "channel_axis"} & given.flags.keys():
        arguments |= _recipes_axes(given.recipe, metadata)
    if CHANNEL in roles and ("axes" not in arguments or arguments["alpha"]):
        arguments.setdefault("channel_axis", roles.index(CHANNEL))
    channel = arguments.get("channel_axis")
    if (
        isinstance(strengths := given.recipe.get("strength"), list)
        and channel == metadata.channel_axis
    ):
        _check_channels(len(strengths), metadata, arguments["alpha"])
    if arguments.get("time_axis") is not None:
        arguments["time_axis"] = _time_axis(arguments, "time_axis" in given.flags, metadata)
    taken = [channel, arguments.get("time_axis")]
    longer = (axis for axis, length in enumerate(metadata.shape) if length > 1)
    space = [
        a for a in longer if roles[a] == SPACE and a not in taken and a - len(roles) not in taken
    ]
    if any(metadata.axis_labels) and space:
        arguments.setdefault("axes", space)
    if "spacing" not in given.flags and set(metadata.scale) != {1}:
        coupled = np.ravel(arguments.get("axes") or space)
        if all(axis in range(-len(metadata.scale), len(metadata.scale)) for axis in coupled):
            arguments["spacing"] = metadata.spacing(coupled.tolist())
            warn(*metadata.spacing_warnings(coupled.tolist()))
    if "psf" in takes:
        if "z_axis" not in given.flags and any(metadata.axis_labels):
            arguments["z_axis"] = optical_axis(metadata.axis_labels)
        arguments |= psf_arguments(given, metadata, arguments)
    return TaskInput(
        data, arguments, partial(_described, metadata, space, "spacing" in given.flags)
    )


def _described(
    source: ImageMetadata, space: list[int], is_spacing_given: bool, result: Result
) -> ImageMetadata:
    """The source's axes, but for the roles and the voxel size that flags or a recipe gave them."""
    used, roles = result.report.parameters, source.roles
    labels, scale, units = list(source.axis_labels), list(source.scale), list(source.units)
    if (axis := used["channel_axis"]) is not None and CHANNEL not in roles and roles[axis] == SPACE:
        labels[axis], scale[axis], units[axis] = "c", 1.0, PIXEL
    if (time := used.get("time_axis")) is not None and roles[time] == SPACE:
        labels[time], scale[time], units[time] = "t", 1.0, PIXEL
    if is_spacing_given or set(source.scale) == {1}:
        for axis, step in zip(used["axes"], used["spacing"], strict=True):
            scale[axis % len(scale)] = step
            if roles[axis] == SPACE and space:  # The flag's numbers are all in one unit.
                units[axis % len(scale)] = source.units[space[-1]]
    return replace(source, axis_labels=labels, scale=scale, units=units)


def _along_channels(given: GivenArguments, metadata: ImageMetadata) -> Arguments:
    """A recipe's amounts for each channel, for a task that takes them only as an array."""
    amounts = {k: v for k, v in given.recipe.items() if k in PER_CHANNEL and k not in given.flags}
    moved: Arguments = {}
    for name, values in amounts.items():
        if np.ndim(values) > 1 and np.size(values) == max(np.shape(values)):
            _check_channels(np.size(values), metadata)
            axis = metadata.channel_axis
            moved[name] = np.reshape(
                values, [-1 if a == axis else 1 for a in range(len(metadata.shape))]
            )
    return moved


def _check_channels(wanted: int, metadata: ImageMetadata, alpha: bool = False) -> None:
    count = 1 if metadata.channel_axis is None else metadata.channel_count - alpha
    if wanted not in (1, count):
        raise ValueError(
            f"The recipe is for {wanted} channels, and the file has {count}. Make a recipe from a "
            "file like this one, or use one that adapts to each image."
        )


def _time_axis(arguments: Arguments, is_flag: bool, metadata: ImageMetadata) -> Any:
    """A flag without a number means the file's. So does a recipe, if the file names its axes."""
    asked, roles = arguments["time_axis"], metadata.roles
    if is_flag and asked is not True and asked != "auto":
        return asked
    if TIME in roles and roles.index(TIME) not in np.ravel(arguments.get("axes", ())):
        return roles.index(TIME)
    if is_flag:
        raise ValueError("The file names no axis of time. Give its number, as in --time-axis 0.")
    if not any(metadata.axis_labels):
        return asked
    warn("The recipe shares between frames, and this file has no axis of time.")
    return None


def _recipes_axes(recipe: Arguments, metadata: ImageMetadata) -> Arguments:
    """They are numbers, which in a file of another layout would mean other axes."""
    roles, axes = metadata.roles, np.ravel(recipe["axes"]).tolist()
    axes = [check_axis(a, "An entry of axes", len(roles)) if a < 0 else a for a in axes]
    space = [axis for axis, role in enumerate(roles) if role == SPACE]
    channel, asked = metadata.channel_axis, recipe.get("channel_axis")
    is_labelled, has_all = any(metadata.axis_labels), max(*axes, asked or 0) < len(roles)
    if has_all and not any(roles[axis] == OTHER for axis in axes):
        has_channels_there = asked == channel or (channel is None and not is_labelled)
        if has_channels_there and {*space[-1:]} <= {*axes, asked}:
            return {}
    if not space or (has_all and channel is None and not is_labelled):
        warn(f"The recipe couples the axes {axes}, of {len(roles)}. Check that.")
        return {}
    names = [metadata.axis_labels[axis] or str(axis) for axis in space[-len(axes) :]]
    warn(f"The recipe is for other axes. It couples this file's {', '.join(names)}.")
    coupled, spacing = space[-len(axes) :], recipe.get("spacing")
    return {
        "axes": coupled,
        "channel_axis": channel,
        "spacing": spacing and spacing[-len(coupled) :],
    }
