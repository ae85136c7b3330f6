"""MRC, as electron microscopes and some light microscopes write it."""

import warnings
from typing import Any

import mrcfile
import numpy as np
from mrcfile.utils import data_dtype_from_header, data_shape_from_header

from ...core.axes import other_axis
from ..files import FilePath
from ..lazy import Mapped
from . import deltavision
from .model import Image, ImageMetadata

KIND = "an MRC file"
IMOD_STAMP = 1146047817


def read(path: FilePath) -> list[Image]:
    if deltavision.is_deltavision(path):
        return deltavision.read(path)
    # Many programs get a field wrong that we have no use for.
    with (
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        mrcfile.open(path, permissive=True, header_only=True) as file,
    ):
        header = file.header
    shape, offset = data_shape_from_header(header), header.nbytes + int(header.nsymbt)
    data = Mapped(path, KIND, shape, _dtype(header), offset)
    mapping = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    space = [" xyz"[axis] for axis in mapping] if sorted(mapping) == [1, 2, 3] else list("zyx")
    is_stack = len(shape) == 3 and header.ispg == 0
    labels = [other_axis("volume"), other_axis("image") if is_stack else space[0], *space[1:]]
    metadata = ImageMetadata.plain(shape, labels[-len(shape) :])
    if is_stack:
        metadata.warnings.append(
            "The file says that it is a stack of separate images. If it is a volume, set its first "
            "axis to space (--axes 0,1,2)."
        )
    for label in "zyx":
        if samples := int(header[f"m{label}"]):
            metadata.calibrate(label, float(header.cella[label]) / samples, "angstrom")
            metadata.place(label, float(header.origin[label]), "angstrom")
    return [Image(data, metadata)]


def _dtype(header: Any) -> Any:
    """The standard's bytes are signed, but IMOD has a flag for that, and older files have none."""
    if header.mode != 0:
        return data_dtype_from_header(header)
    stamp, flags = np.frombuffer(header.tobytes(), header.dtype["mode"], 2, offset=152)
    is_unsigned = not flags & 1 if stamp == IMOD_STAMP else header.dmin >= 0 and header.dmax > 127
    return np.uint8 if is_unsigned else np.int8
