"""From a file to a task's data, the arguments that the file implies, and the result's axes."""

import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ...core import Task
from ..ct.scan_folder import is_plain_folder
from ..images.reading import is_image_file, read_images
from .base import GivenArguments, TaskInput
from .ct import as_one_scan, open_sinogram
from .images import open_image
from .mri import open_kspace, series_in


class Opener(NamedTuple):
    open: Callable[[str, GivenArguments], TaskInput]
    gathered: Callable[[list[str], GivenArguments], list[str]] = lambda paths, _given: paths
    """The inputs that the files on a command line make up."""
    takes_folder_whole: bool = False
    """Whether a folder of planes is one scan, rather than images."""


OPENERS = {
    "image": Opener(open_image),
    "sinogram": Opener(open_sinogram, as_one_scan, takes_folder_whole=True),
    "kspace": Opener(open_kspace),
}


def images_in(path: str, task: Task[...]) -> Sequence[Any]:
    """Or its dynamic series. None for other scans, or for a file that cannot be read, which
    `open_input` will explain."""
    is_scan = OPENERS[task.opener].takes_folder_whole and is_plain_folder(path)
    try:
        if task.over_time and not is_image_file(path):
            return series_in(path)
        return read_images(path) if is_image_file(path) and not is_scan else []
    except (OSError, ValueError):
        return []


def states_optics(path: str) -> bool:
    """True also if that cannot be told, since `open_input` will then say why."""
    try:
        return any(each.optics for image in read_images(path) for each in image.metadata.channels)
    except (OSError, ValueError):
        return True


def open_input(path: str, given: GivenArguments) -> TaskInput:
    if not os.path.exists(path):
        raise FileNotFoundError(f"{path} does not exist. Check its name; an output goes after -o.")
    return OPENERS[given.task.opener].open(path, given)
