"""K-space in the fastMRI and ISMRMRD layouts of HDF5, which share an XML header."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np
from scipy import fft

from ..core import Array, check_memory
from ..operators.sampling import centred
from . import hdf5
from .layer_data import LabelledArray, MriScan

# An acquisition's flags, counted from 1.
NOISE, CALIBRATION_ONLY, ALSO_IMAGING, REVERSED = 19, 20, 21, 22
NOT_IMAGING = (NOISE, 23, 24, 26, 27, 28, 29, 30, 31)  # navigators, dummy scans, corrections
COUNTERS = {"set": "set", "contrast": "echo", "slice": "slice", "repetition": "t", "phase": "phase"}


@dataclass(frozen=True)
class Header:
    """Its sizes are (z, y, x)."""

    encoding: ElementTree.Element

    def size(self, space: str) -> list[int]:
        return [int(self._number(f"{space}/matrixSize/{axis}")) for axis in "zyx"]

    def voxel_size(self) -> list[float] | None:
        fields = [self._number(f"encodedSpace/fieldOfView_mm/{axis}", 0) for axis in "zyx"]
        sizes = np.divide(fields, self.size("encodedSpace")).tolist()
        return sizes if min(sizes) > 0 else None

    def readout(self) -> int:
        """Its length without oversampling."""
        encoded = self.size("encodedSpace")[2]
        seen, wanted = (
            self._number(f"{s}/fieldOfView_mm/x", 0) for s in ("encodedSpace", "reconSpace")
        )
        length = round(encoded * wanted / seen) if seen and wanted else self.size("reconSpace")[2]
        return min(length, encoded)

    def centre(self, step: int, default: int) -> int:
        return int(self._number(f"encodingLimits/kspace_encoding_step_{step}/center", default))

    def says(self, path: str) -> str:
        return (self.encoding.findtext("{*}" + path.replace("/", "/{*}")) or "").strip()

    def _number(self, path: str, default: float | None = None) -> float:
        if not (text := self.says(path)) and default is None:
            raise ValueError(f"its header has no {path}")
        return float(text or default or 0)


def holds_kspace(file: h5py.File) -> bool:
    return isinstance(file.get("kspace"), h5py.Dataset) or any(_ismrmrd_groups(file))


def read_scans(path: str) -> list[MriScan]:
    with hdf5.opened(path) as file:
        groups, name = list(_ismrmrd_groups(file)), Path(path).stem
        try:
            if not groups:
                return [_read_fastmri(file, name)]
            return [_read_ismrmrd(g, name + f" {g.name[1:]}" * (len(groups) > 1)) for g in groups]
        except (ValueError, ElementTree.ParseError) as error:
            raise ValueError(f"{path} cannot be read as k-space: {error}.") from error


def _ismrmrd_groups(file: h5py.File) -> Iterator[h5py.Group]:
    for group in map(file.get, file):
        data = group.get("data") if isinstance(group, h5py.Group) and "xml" in group else None
        if isinstance(data, h5py.Dataset) and "head" in (data.dtype.names or ()):
            yield group


def _header(dataset: h5py.Dataset) -> Header:
    if (encoding := ElementTree.fromstring(hdf5.text(dataset)).find("{*}encoding")) is None:
        raise ValueError("its header describes no encoding")
    return Header(encoding)


def _without_oversampling(kspace: Array, length: int, axis: int) -> Array:
    """Samples that were missing, as in an asymmetric echo, stay zero."""
    whole = kspace.shape[axis]
    if length >= whole:
        return kspace
    offsets = np.arange(length) - length // 2
    image = centred(fft.ifftn, kspace, (axis,)).take(whole // 2 + offsets, axis)
    measured = np.take(kspace != 0, whole // 2 + offsets * whole // length, axis)
    return np.asarray(centred(fft.fftn, image, (axis,)) * measured)


def _read_fastmri(file: h5py.File, name: str) -> MriScan:
    """Its axes are (slice, [coil,] readout, phase). It is read only when needed."""
    dataset = file["kspace"]
    if dataset.dtype.kind != "c" or dataset.ndim not in (3, 4):
        raise ValueError(f"kspace is {dataset.dtype} of shape {dataset.shape}, not complex slices")
    values, voxel_size = hdf5.lazy(dataset), None
    if "ismrmrd_header" in file:
        header = _header(file["ismrmrd_header"])
        length = min(header.readout(), values.shape[-2])
        values = values.map_blocks(
            partial(_without_oversampling, length=length, axis=-2),
            chunks=(*values.chunks[:-2], (length,), values.chunks[-1]),
            meta=values._meta,
        )
        if sizes := header.voxel_size():
            voxel_size = (sizes[0], sizes[2], sizes[1])
    axes = ("coil", "slice", "kx", "ky")[-values.ndim :]
    return MriScan(name, LabelledArray(values.swapaxes(0, values.ndim - 3), axes), voxel_size)


def _read_ismrmrd(group: h5py.Group, name: str) -> MriScan:
    header, records = _header(group["xml"]), group["data"][()]
    heads = records["head"]

    def flagged(*flags: int) -> Array:
        return np.asarray(heads["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0)

    used = ~flagged(*NOT_IMAGING) & (heads["encoding_space_ref"] == 0)
    # A calibration scan of its own may differ in contrast, and so is kept apart.
    apart = header.says("parallelImaging/calibrationMode") in ("separate", "external")
    calibrating = used & flagged(CALIBRATION_ONLY) & ~flagged(ALSO_IMAGING) & apart
    imaging = records[used & ~calibrating]
    if not imaging.size:
        raise ValueError("it holds no imaging acquisitions")
    if (used & flagged(REVERSED)).any():
        raise ValueError("it has reversed readouts, as EPI does, which need a correction first")
    coils = imaging["head"]["active_channels"][0]
    noises = records[flagged(NOISE) & (heads["active_channels"] == coils)]
    noise = np.concatenate(list(map(_samples, noises)), axis=1) if noises.size else None
    sizes = header.voxel_size()
    if header.says("trajectory") not in ("", "cartesian"):
        return _along_trajectory(imaging, header, name)._replace(noise=noise)
    kspace = _on_grid(imaging, header)
    calibration = None
    if calibrating.any():
        values, axes = _on_grid(records[calibrating], header)
        absent = [index for index, axis in enumerate(kspace.axes) if axis not in axes]
        calibration = LabelledArray(values, axes)
        if set(axes) <= set(kspace.axes):
            calibration = LabelledArray(np.expand_dims(values, absent), kspace.axes)
    return MriScan(name, kspace, sizes, noise, calibration)


def _kept(head: Any) -> slice:
    return slice(
        int(head["discard_pre"]), int(head["number_of_samples"]) - int(head["discard_post"])
    )


def _samples(record: Any) -> Array:
    head = record["head"]
    shape = (head["active_channels"], head["number_of_samples"])
    return np.asarray(record["data"].view(np.complex64).reshape(shape)[:, _kept(head)])


def _counters(records: Array) -> tuple[tuple[str, ...], tuple[int, ...], Array]:
    """The labels and lengths of the counters that vary, and each record's place along them."""
    found = {
        label: np.unique(records["head"]["idx"][counter], return_inverse=True)
        for counter, label in COUNTERS.items()
    }
    varying = {label: entry for label, entry in found.items() if len(entry[0]) > 1}
    places = np.array([inverse for _, inverse in varying.values()], int).reshape(-1, len(records))
    return tuple(varying), tuple(len(values) for values, _ in varying.values()), places.T


def _on_grid(records: Array, header: Header) -> LabelledArray:
    """Each line goes where its counters say, with the centre at n // 2. Repeats are averaged."""
    (labels, lengths, places), steps = _counters(records), records["head"]["idx"]
    depth, height, width = header.size("encodedSpace")
    lines = []
    for step, length in ((2, depth), (1, height)):
        counts = steps[f"kspace_encode_step_{step}"].astype(int)
        offsets = counts - header.centre(step, length // 2)
        if not -(length // 2) <= offsets.min() <= offsets.max() < length - length // 2:
            raise ValueError(
                f"its lines {counts.min()} to {counts.max()} overrun a matrix of {length}"
            )
        lines.append(offsets + length // 2)
    shape = (int(records["head"]["active_channels"][0]), *lengths, depth, height, width)
    check_memory(32 * int(np.prod(shape, dtype=float)), "Split the file")
    kspace, counts = np.zeros(shape, np.complex64), np.zeros(shape[1:], np.float32)
    for record, place, z, y in zip(records, places, *lines, strict=True):
        samples, head = _samples(record), record["head"]
        middle = int(head["center_sample"]) or int(head["number_of_samples"]) // 2
        columns = width // 2 - middle + _kept(head).start + np.arange(samples.shape[1])
        inside = (columns >= 0) & (columns < width)
        kspace[:, *place, z, y][:, columns[inside]] += samples[:, inside]
        counts[*place, z, y][columns[inside]] += 1
    kspace = _without_oversampling(kspace / counts.clip(1), header.readout(), -1)
    if depth == 1:
        return LabelledArray(kspace[..., 0, :, :], ("coil", *labels, "ky", "kx"))
    return LabelledArray(kspace, ("coil", *labels, "kz", "ky", "kx"))


def _along_trajectory(records: Array, header: Header, name: str) -> MriScan:
    labels, lengths, places = _counters(records)
    groups = (
        np.ravel_multi_index(tuple(places.T), lengths) if labels else np.zeros(len(records), int)
    )
    space = tuple(n for n in header.size("reconSpace") if n > 1)
    heads = records["head"]
    if heads["trajectory_dimensions"].min() < len(space):
        raise ValueError("it is not Cartesian, and its acquisitions carry no trajectory")
    if np.ptp(np.bincount(groups)) or np.ptp(heads["number_of_samples"]):
        raise ValueError("its frames differ in their number of samples")
    records = records[np.argsort(groups, kind="stable")]
    samples = np.stack(list(map(_samples, records)), axis=1)
    points = np.array(
        [r["traj"].reshape(r["head"]["number_of_samples"], -1)[_kept(r["head"])] for r in records]
    )[..., len(space) - 1 :: -1]
    if np.abs(points).max() <= 0.51:  # The format leaves their unit open: cycles a pixel, or image.
        points = points * np.array(space, np.float32)
    shape = (*lengths, -1, samples.shape[-1])
    kspace = LabelledArray(
        samples.reshape(len(samples), *shape), ("coil", *labels, "readout", "sample")
    )
    return MriScan(name, kspace, trajectory=points.reshape(*shape, len(space)), image_shape=space)
