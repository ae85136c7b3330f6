"""K-space in ISMRMRD's layout of HDF5, on a grid or along a trajectory."""

from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from scipy import fft

from ...core import Array, check_memory
from ...operators.sampling import centred
from ...tasks.mri.trajectory import in_cycles
from .model import LabelledArray, MriScan
from .mrd_completeness import shortfalls
from .mrd_header import ROUNDING, Encoding, encodings, without_oversampling
from .mrd_records import NOT_IMAGING, Flag, counters, flagged, kept, samples, sort_slices

MOST_DROPPED = 2  # lines beyond the matrix, as when the centre is counted from 1 or rounded down


def scans_in(file: h5py.File) -> Iterator[h5py.Group]:
    for group in map(file.get, file):
        data = group.get("data") if isinstance(group, h5py.Group) and "xml" in group else None
        if isinstance(data, h5py.Dataset) and "head" in (data.dtype.names or ()):
            yield group


def read(group: h5py.Group, name: str) -> MriScan:
    spaces, records, warnings = encodings(group["xml"]), group["data"][()], list[str]()
    heads, encoding = records["head"], spaces[0]
    used = ~flagged(records, *NOT_IMAGING)
    calibrating = used & _is_separate_calibration(records, encoding)
    imaging = used & ~calibrating & (heads["encoding_space_ref"] == 0)
    if not imaging.any():
        raise ValueError("it holds no imaging acquisitions")
    if others := np.count_nonzero(used & ~calibrating & ~imaging):
        warnings.append(f"Only the first encoding is read, which leaves out {others} acquisitions.")
    warnings += shortfalls(records[imaging], encoding)
    slice_step = sort_slices(records, imaging, warnings)

    if encoding.says("trajectory") in ("", "cartesian", "epi"):
        _check_directions(records[imaging], encoding)
        kspace = _on_grid(records[imaging], encoding, encoding.wanted()[2], warnings)
        crop = tuple(encoding.wanted()[-3 if "kz" in kspace.axes else -2 :])
        scan = MriScan(name, kspace, encoding.voxel_size(), crop=crop)
        whole = kspace.values.shape[-len(crop) :]
    else:
        scan = _along_trajectory(records[imaging], encoding, name, warnings)
        whole = scan.image_shape
    if scan.voxel_size and slice_step and encoding.size()[0] == 1:
        scan = scan._replace(voxel_size=[slice_step, *scan.voxel_size[1:]])
    if calibrating.any() and scan.image_shape is None:
        own = spaces[min(heads["encoding_space_ref"][calibrating][0], len(spaces) - 1)]
        calibration = _calibration(records[calibrating], own, encoding, scan.kspace.axes, warnings)
        scan = scan._replace(calibration=calibration)
    is_noise = flagged(records, Flag.NOISE_MEASUREMENT)
    noises = records[is_noise & (heads["active_channels"] == len(scan.kspace.values))]
    noise = np.concatenate(list(map(samples, noises)), axis=1) if noises.size else None
    crop_needed = None if scan.crop == whole else scan.crop
    return scan._replace(noise=noise, crop=crop_needed, warnings=list(dict.fromkeys(warnings)))


def _is_separate_calibration(records: Array, encoding: Encoding) -> Array:
    """A scan of its own may differ in contrast and in its numbering, and so is kept apart."""
    elsewhere = records["head"]["encoding_space_ref"] != 0
    also = flagged(records, Flag.PARALLEL_CALIBRATION_AND_IMAGING)
    only = flagged(records, Flag.PARALLEL_CALIBRATION) & ~also
    mode, lines = encoding.says("parallelImaging/calibrationMode"), _lines(records[only], 1)
    centre = encoding.centre(1, encoding.size()[1] // 2)
    is_renumbered = lines.size > 1 and lines.max() < centre - 1
    if mode in ("separate", "external") or is_renumbered:
        return np.asarray(only | (also & elsewhere))
    return np.asarray((only | also) & elsewhere)


def _lines(records: Array, step: int) -> Array:
    return np.asarray(records["head"]["idx"][f"kspace_encode_step_{step}"], int)


def _check_directions(records: Array, encoding: Encoding) -> None:
    """Echoes may alternate. Lines of one echo that do would ghost."""
    echoes, backwards = records["head"]["idx"]["contrast"], flagged(records, Flag.REVERSE)
    is_mixed = backwards.all() or np.intersect1d(echoes[backwards], echoes[~backwards]).size
    if is_mixed or encoding.says("trajectory") == "epi":
        raise ValueError("its readouts alternate, as EPI's do, which need a correction first")


def _calibration(
    records: Array, own: Encoding, main: Encoding, axes: tuple[str, ...], warnings: list[str]
) -> LabelledArray | None:
    """With the ``axes`` of k-space."""
    fields, wanted = np.array([own.field(), main.field()]), main.wanted()[2]
    readout = round(own.size()[2] * wanted / main.size()[2])
    if fields[:, 1:].all():
        readout = round(readout * fields[1, 2] / fields[0, 2])
        if abs(fields[0, 1] / fields[1, 1] - 1) > 2 * ROUNDING or readout > own.size()[2]:
            warnings.append("The calibration scan has another field of view, and is not used.")
            return None
    values, found = _on_grid(records, own, readout, warnings, by_own_range=True)
    spare = tuple(index for index, axis in enumerate(found) if axis not in axes)
    values = values[*(0 if index in spare else slice(None) for index in range(len(found)))]
    absent = [index for index, axis in enumerate(axes) if axis not in found]
    return LabelledArray(np.expand_dims(values, absent), axes)


def _on_grid(
    records: Array,
    encoding: Encoding,
    readout: int,
    warnings: list[str],
    by_own_range: bool = False,
) -> LabelledArray:
    """Each line goes where its counters say, with the centre at n // 2. Repeats are averaged."""
    (labels, lengths, places), (depth, height, width) = counters(records), encoding.size()
    lines, fitting = [], np.ones(len(records), bool)
    for step, length in ((2, depth), (1, height)):
        numbers, centre = _lines(records, step), encoding.centre(step, length // 2)
        middle = (numbers.min() + numbers.max() + 1) // 2
        if by_own_range and abs(centre - middle) > np.ptp(numbers) / 4:
            centre = middle
        lines.append(line := numbers - centre + length // 2)
        fitting &= (inside := (line >= 0) & (line < length))
        if (beyond := np.unique(numbers[~inside])).size > MOST_DROPPED or not fitting.any():
            raise ValueError(
                f"its lines {numbers.min()} to {numbers.max()} overrun a matrix of {length}"
            )
        if beyond.size:
            warnings.append(
                f"With the centre at line {centre}, a matrix of {length} has no room for line "
                f"{' and '.join(map(str, beyond))}, which is dropped."
            )
    shape = (int(records["head"]["active_channels"][0]), *lengths, depth, height, width)
    check_memory(32 * int(np.prod(shape, dtype=float)), "Split the file")
    kspace, counts = np.zeros(shape, np.complex64), np.zeros(shape[1:], np.float32)
    backwards, centres = flagged(records, Flag.REVERSE), _echo_centres(records)
    for index in np.flatnonzero(fitting):
        values = samples(records[index])[:, :: -1 if backwards[index] else 1]
        columns = width // 2 - centres[index] + np.arange(values.shape[1])
        inside = (columns >= 0) & (columns < width)
        at = (*places[index], *(n[index] for n in lines))
        kspace[:, *at][:, columns[inside]] += values[:, inside]
        counts[*at][columns[inside]] += 1
    kspace = without_oversampling(kspace / counts.clip(1), readout, -1)
    if depth == 1:
        return LabelledArray(kspace[..., 0, :, :], ("coil", *labels, "ky", "kx"))
    return LabelledArray(kspace, ("coil", *labels, "kz", "ky", "kx"))


def _echo_centres(records: Array) -> Array:
    """Among each record's kept samples, once a reversed one is flipped.

    Converters count a reversed readout's centre from either end. The count that brings its peak
    nearer to that of the forward ones is taken.
    """
    heads, backwards = records["head"], flagged(records, Flag.REVERSE)
    keys = ("number_of_samples", "discard_pre", "discard_post", "center_sample")
    count, before, after, stated = (heads[key].astype(int) for key in keys)
    stated = np.where(stated, stated, count // 2)
    centres = stated - before
    if not backwards.any() or backwards.all():
        return np.asarray(centres)

    def peak(chosen: Array, step: int) -> tuple[Any, float]:
        energies = [np.sum(np.abs(samples(each)) ** 2, axis=0)[::step] for each in records[chosen]]
        best = int(np.argmax([each.max() for each in energies]))
        sharp = (energies[best] / energies[best].max()) ** 2
        return np.flatnonzero(chosen)[best], np.average(np.arange(len(sharp)), weights=sharp)

    (forward, usual), (backward, found) = peak(~backwards, 1), peak(backwards, -1)
    wanted = found - (usual - centres[forward])
    readings = (count - 1 - stated - after, stated - after)
    counted = min(readings, key=lambda each: abs(each[backward] - wanted))
    return np.where(backwards, counted, centres)


def _along_trajectory(
    records: Array, encoding: Encoding, name: str, warnings: list[str]
) -> MriScan:
    """Its trajectory is None if the file has none."""
    (labels, lengths, places), heads = counters(records), records["head"]
    shape, crop, voxel = _field_of_trajectory(encoding)
    partitions, dimensions = _lines(records, 2), int(heads["trajectory_dimensions"].min())
    frames = np.ravel_multi_index(tuple(places.T), lengths) if labels else 0 * partitions
    if np.ptp(np.bincount(frames)) or np.ptp(heads["number_of_samples"]):
        raise ValueError("its frames differ in their number of samples, as when a scan is stopped")
    order = np.lexsort((partitions, frames))
    records, kz = records[order], partitions[order] - encoding.centre(2, shape[0] // 2)
    values, points = np.stack(list(map(samples, records)), axis=1), None
    if dimensions >= 2:
        points = np.array([r["traj"].reshape(-1, dimensions)[kept(r["head"])] for r in records])
    is_stack = shape[0] > 1 and np.ptp(kz) > 0
    space = slice(0 if shape[0] > 1 and (is_stack or dimensions != 2) else 1, None)
    if points is not None:
        own = 2 if is_stack else len(shape[space])  # A further entry may be a weight.
        points = in_cycles(points[..., own - 1 :: -1], shape, voxel, warnings)
    layout, axes = (*lengths, -1, values.shape[-1]), (*labels, "readout", "sample")
    if is_stack and _is_even_stack(kz, points, (len(np.unique(frames)), shape[0])):
        # Each slice then has all the stars' spokes, and a 2-D problem of its own.
        layout, space = (*lengths, shape[0], *layout[-2:]), slice(1, None)
        first = shape[0] // 2 - crop[0] // 2
        slices = np.s_[..., first : first + crop[0], :, :]
        values = centred(fft.ifftn, values.reshape(len(values), *layout), (-3,))[slices]
        points = None if points is None else points.reshape(*layout, 2)[*slices, :]
        axes = (*("slab" if each == "slice" else each for each in labels), "slice", *axes[-2:])
    else:
        if is_stack and points is not None:
            heights = np.broadcast_to(kz.astype(np.float32)[:, None, None], (*points.shape[:2], 1))
            points = np.concatenate([heights, points], axis=-1)
        values = values.reshape(len(values), *layout)
        points = None if points is None else points.reshape(*layout, points.shape[-1])
    kspace = LabelledArray(values, ("coil", *axes))
    return MriScan(name, kspace, voxel, None, None, points, shape[space], crop[space])


def _is_even_stack(kz: Array, points: Array | None, counts: tuple[int, int]) -> bool:
    """Whether every partition of every frame is there, with the same spokes."""
    if len(kz) % (counts[0] * counts[1]):
        return False
    expected = np.arange(counts[1])[:, None] - counts[1] // 2
    if (kz.reshape(*counts, -1) != expected).any():
        return False
    return points is None or bool(np.ptp(points.reshape(*counts, -1), axis=1).max() < 1e-3)


def _field_of_trajectory(encoding: Encoding) -> tuple[tuple[int, ...], tuple[int, ...], Any]:
    """The shape to solve on, the part that is wanted, and the voxel size.

    Headers also record the readout's oversampling as a longer x, and the number of spokes as y.
    Neither is a direction in the plane.
    """
    size, wanted, voxel = encoding.size(), encoding.wanted(), encoding.voxel_size()
    shown, stated = encoding.field("reconSpace"), encoding.size("reconSpace")
    is_square = stated[1] == stated[2] and shown[1] == shown[2]
    wider = min(size[axis] / wanted[axis] for axis in (1, 2))
    if is_square:
        wanted[1] = wanted[2]
        voxel = voxel and [voxel[0], voxel[2], voxel[2]]
        wider = wider if voxel else 1
    return (size[0], round(wider * wanted[1]), round(wider * wanted[2])), tuple(wanted), voxel
