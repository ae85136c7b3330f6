"""What the openers of each kind of data share."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ...core import Arguments, Result, Task
from ...core.parameters import ARRAY, FILE
from ...core.warnings import DataWarning
from ..hdf5 import HDF5 as HDF5
from ..images.model import Image, ImageMetadata
from ..images.reading import read_image
from ..mri import cfl
from ..recipes import load_recipe

BART = (".cfl", ".hdr")


class TaskInput(NamedTuple):
    data: Any
    arguments: Arguments
    describe: Callable[[Result], ImageMetadata]
    """Its shape may unfold the result's first axis."""


class GivenArguments(NamedTuple):
    task: Task[...]
    recipe: Arguments
    """These yield to what the file says of its own geometry."""
    flags: Arguments
    scan: int | None
    optics: Arguments
    """The flags that are keywords of `make_psf`."""
    radians: bool = False
    image: Any = None
    """The chosen image or series, if the file has been opened already. A plate has thousands."""


def chosen_scan(scans: list[Any], path: str, index: int | None, kinds: str) -> Any:
    if not scans:
        raise ValueError(f"{path} is an HDF5 file of another kind. Choose a {kinds} scan.")
    if (index is None and len(scans) > 1) or (index or 0) not in range(len(scans)):
        raise ValueError(f"{path} has {len(scans)} scan(s). Choose one with --scan, from 0.")
    return scans[index or 0]


def read_array(path: str, given: GivenArguments | None = None) -> tuple[Any, ImageMetadata]:
    """What was dropped or overruled in reading it is given as a `DataWarning`.

    ``given`` is for the task's data, as against a further array.
    """
    if Path(path).suffix.lower() in BART:
        image = read_bart(path)
    else:
        image = read_image(path) if given is None else given.image or read_image(path, given.scan)
    warn(*image.metadata.warnings)
    return image.data, image.metadata


def read_bart(path: str) -> Image:
    _, settings, _ = cfl.read_layer(path)
    values = settings["metadata"].get("complex", settings["metadata"].get("trajectory"))
    return Image(values, ImageMetadata.plain(values.shape, settings.get("axis_labels")))


def warn(*texts: str) -> None:
    """The command line gathers these into the report."""
    for text in texts:
        warnings.warn(text, DataWarning, stacklevel=2)


def with_files(given: GivenArguments) -> Arguments:
    """The flags, with the arrays that they name. An opener reads those that its task requires."""

    def names_file(name: str, value: Any) -> bool:
        if (parameter := given.task.parameters.get(name)) is None:
            raise ValueError(f"{given.task.name} takes no {name}. Leave that flag out.")
        if not isinstance(value, str) or parameter.required or value in parameter.choices:
            return False
        takes_file = ARRAY in parameter.kinds or FILE in parameter.kinds
        return takes_file or (not parameter.is_choice and os.path.exists(value))

    def read(name: str, path: str) -> Any:
        if name != "measured":
            return read_array(path)[0]
        if (measured := load_recipe(path).arguments.get(name)) is None:
            raise ValueError(f"{path} holds nothing measured. Give the report of a newer result.")
        return measured

    return {k: read(k, v) if names_file(k, v) else v for k, v in given.flags.items()}
