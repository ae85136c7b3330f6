"""PNG. imagecodecs keeps all 16 bits of a colour image, which Pillow would not."""

from pathlib import Path

import imagecodecs

from ..files import FilePath
from .model import Image, ImageMetadata

KIND = "a PNG file"


def read(path: FilePath) -> list[Image]:
    data = imagecodecs.png_decode(Path(path).read_bytes())
    samples = data.shape[2] if data.ndim == 3 else 1
    metadata = ImageMetadata.plain(data.shape, "yxc" if samples == 2 else "yx")
    metadata.alpha = samples in (2, 4)
    return [Image(data, metadata)]
