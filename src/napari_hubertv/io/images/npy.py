"""NumPy's .npy, which says nothing of its axes."""

import numpy as np

from ..files import FilePath
from ..lazy import Mapped
from .model import Image, ImageMetadata

KIND = "a .npy file"


def read(path: FilePath) -> list[Image]:
    found = np.lib.format.open_memmap(path, "r")
    order = "F" if np.isfortran(found) else "C"
    data = Mapped(path, KIND, found.shape, found.dtype, found.offset, order)
    return [Image(data, ImageMetadata.plain(found.shape))]
