"""From a file to a task's data, the arguments that the file implies, and the result's axes."""

import os

from .base import GivenArguments, TaskInput
from .ct import open_sinogram
from .images import open_image
from .mri import open_kspace

OPENERS = {"image": open_image, "sinogram": open_sinogram}
OPENERS |= {"kspace": open_kspace, "series": open_kspace}


def open_input(path: str, given: GivenArguments) -> TaskInput:
    if not os.path.exists(path):
        raise FileNotFoundError(f"{path} does not exist. Check its name; an output goes after -o.")
    return OPENERS[given.task.data](path, given)
