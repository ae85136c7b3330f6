"""fastMRI's k-space, whose axes are (slice, [coil,] readout, phase). It is read when needed."""

from functools import partial

import h5py

from .. import hdf5
from .model import LabelledArray, MriScan
from .mrd_header import encodings, without_oversampling


def read(file: h5py.File, name: str) -> MriScan:
    dataset = file["kspace"]
    if dataset.dtype.kind != "c" or dataset.ndim not in (3, 4):
        raise ValueError(f"kspace is {dataset.dtype} of shape {dataset.shape}, not complex slices")
    values, voxel_size, crop = hdf5.lazy(dataset), None, None
    if "ismrmrd_header" in file:
        encoding = encodings(file["ismrmrd_header"])[0]
        _, lines, readout = encoding.wanted()
        readout = min(readout, values.shape[-2])
        chunks = (*values.chunks[:-2], (readout,), values.chunks[-1])
        narrow = partial(without_oversampling, length=readout, axis=-2)
        values = values.map_blocks(narrow, chunks=chunks, meta=values._meta)
        crop = (readout, lines) if lines < min(values.shape[-1], encoding.size()[1]) else None
        if sizes := encoding.voxel_size():
            voxel_size = (sizes[0], sizes[2], sizes[1])
    axes = ("coil", "slice", "kx", "ky")[-values.ndim :]
    kspace = LabelledArray(values.swapaxes(0, values.ndim - 3), axes)
    return MriScan(name, kspace, voxel_size, crop=crop)
