"""The PSF of a deconvolution: from a file of its own, or from the optics."""

from typing import Any

import numpy as np

from ...core import Arguments
from ...core.axes import SPACE
from ...core.inputs import loaded
from ...optics.settings import (
    CONVERTED_PINHOLE,
    NAMES,
    NO_MODEL,
    ONE_FOR_ALL,
    for_each_channel,
    missing_optics,
    needed_optics,
    no_model_message,
)
from ...tasks.deconvolve import processed_warnings
from ..images.model import Channel, ImageMetadata
from .base import GivenArguments, read_array, warn


def psf_arguments(given: GivenArguments, image: ImageMetadata, arguments: Arguments) -> Arguments:
    """``arguments`` are all the others, as they stand."""
    axis = arguments.get("channel_axis")
    is_axis = axis in range(-len(image.shape), len(image.shape))
    count = image.shape[axis] - bool(arguments.get("alpha")) if axis is not None and is_axis else 1
    given_axes = np.ravel(arguments.get("axes") or image.space).tolist()
    axes = [each for each in given_axes if each in range(-len(image.scale), len(image.scale))]
    size = None if "spacing" in given.flags else image.in_microns(axes)
    warn(*processed_warnings(image.report, "the file that it was made from"))
    if "psf" not in given.flags:
        if not (
            size
            or "spacing" in given.flags
            or (given.recipe.get("spacing") and set(image.scale) == {1})
        ):
            raise ValueError("The file does not give its whole voxel size. Give --spacing, in µm.")
        return {"psf": _optics(given, image, count)} | ({"spacing": size} if size else {})
    if given.optics:
        raise ValueError("Both a PSF and optics are given. Leave out one or the other.")
    data, metadata = read_array(str(given.flags["psf"]))
    psf: Any = loaded(data)
    if metadata.channel_axis is not None:
        psf = list(np.moveaxis(psf, metadata.channel_axis, 0))
    elif count > 1 and psf.ndim <= len(axes):
        warn(ONE_FOR_ALL)
    own = metadata.in_microns([axis for axis, role in enumerate(metadata.roles) if role == SPACE])
    if not (own and size) or "psf_spacing" in given.flags:
        return {"psf": psf}
    return {"psf": psf, "spacing": size, "psf_spacing": own}


def _optics(given: GivenArguments, image: ImageMetadata, count: int) -> list[dict[str, Any]]:
    """Flags come before a recipe, and that before the file."""
    stated = [channel.optics for channel in image.channels]
    stated = stated if len(stated) == count else [{}] * count
    kept = given.recipe.get("psf") or [{}]
    kept = [kept] if isinstance(kept, dict) else kept
    if not (isinstance(kept, list) and all(isinstance(each, dict) for each in kept)):
        raise ValueError(
            f"The recipe's psf is {kept!r}, and not the optics. Remove it, and give --psf."
        )
    if len(kept) not in (1, count):
        raise ValueError(
            f"The recipe has optics for {len(kept)} channels, and the file has {count}."
        )
    flags = for_each_channel(given.optics, count)
    optics = [a | b | c for a, b, c in zip(stated, kept * (count // len(kept)), flags, strict=True)]
    for each, own in zip(optics, image.channels, strict=False):
        if each.get("model") in NO_MODEL:
            raise ValueError(no_model_message(each["model"]))
        warn(*_overruled(own.optics, each, given.optics))
        # A recipe that was made from this file repeats the value, without its mark.
        is_repeated = own.pinhole_is_converted and each.get("pinhole") == own.optics["pinhole"]
        if is_repeated and "pinhole" in needed_optics(each):
            warn(CONVERTED_PINHOLE)
    lacking = {name for each in optics for name in missing_optics(each)}
    if missing := [flag_of(name) for name in NAMES if name in lacking]:
        raise ValueError(
            f"The file does not give all of its optics. Give {', '.join(missing)}, or --psf."
        )
    if unknown := [index for index, each in enumerate(optics) if "model" not in each]:
        warn(_taken_for_widefield(unknown, count, image.channels))
    if count > 1 and all(each == optics[0] for each in optics):
        warn(ONE_FOR_ALL)
    return optics


def _taken_for_widefield(unknown: list[int], count: int, channels: list[Channel]) -> str:
    if len(unknown) == count:
        return "The kind of microscope is not known, and is taken to be widefield. Give --model."
    names = [each.name for each in channels] if len(channels) == count else [""] * count
    listed = ", ".join(f"“{names[n]}”" if names[n] else f"{n + 1} of {count}" for n in unknown)
    return (
        f"The kind of microscope is not known for channel{'s' * (len(unknown) > 1)} {listed}, and "
        "is taken to be widefield there. If that is wrong, give --model, with one for each channel."
    )


def _overruled(stated: dict[str, Any], used: dict[str, Any], flags: Arguments) -> list[str]:
    """A folder may hold files from another objective than the recipe's."""
    names = (name for name in ("numerical_aperture", "wavelength") if name in stated.keys() - flags)
    return [
        f"The recipe's {name.replace('_', ' ')} of {used[name]:g} is used, but the file states "
        f"{stated[name]:g}. If the file is right, make a recipe from it."
        for name in names
        if isinstance(used[name], int | float) and not np.isclose(used[name], stated[name], 0.05)
    ]


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"
