"""MRC, as electron microscopes and some light microscopes write it."""

import warnings

import mrcfile
from mrcfile.utils import data_dtype_from_header, data_shape_from_header

from ...core.axes import other_axis
from ..lazy import Mapped, Path
from .model import Image, ImageMetadata

KIND = "an MRC file"


def read(path: Path) -> list[Image]:
    # Many programs get a field wrong that we have no use for.
    with (
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        mrcfile.open(path, permissive=True, header_only=True) as file,
    ):
        header = file.header
    shape, offset = data_shape_from_header(header), header.nbytes + int(header.nsymbt)
    data = Mapped(path, KIND, shape, data_dtype_from_header(header), offset)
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
