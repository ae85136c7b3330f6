"""Image files by their names: TIFF, OME-Zarr and .npy. Large ones are read only in parts."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..core.warnings import DataWarning
from . import ome_zarr, tiff
from .metadata import ImageMetadata

TIFF = (".tif", ".tiff", ".btf", ".lsm")


def read_metadata(path: str | os.PathLike[str]) -> ImageMetadata | None:
    """None if the file is of another kind, or says nothing."""
    if str(path).lower().endswith(TIFF):
        return tiff.read_metadata(path)
    try:
        return ome_zarr.read(path)[1] if ome_zarr.is_store(path) else None
    except ValueError:
        return None


def read_image(path: str | os.PathLike[str]) -> tuple[Any, ImageMetadata]:
    """Something that can be sliced like an array, and sent to a cluster's workers."""
    if not os.path.exists(path):
        raise FileNotFoundError(f"{path} does not exist. Check its name.")
    if os.path.isdir(path):
        levels, metadata = ome_zarr.read(path)
        return levels[0], metadata
    suffix = Path(path).suffix.lower()
    if suffix not in (*TIFF, ".npy"):
        raise ValueError(f"{path} is not TIFF, OME-Zarr or .npy, to judge by its name. Convert it.")
    file = (_Npy if suffix == ".npy" else _Tiff)(path)
    return file, read_metadata(path) or file.metadata


class _File:
    """It is opened for each read: pages that stayed mapped would count as the process's memory."""

    kind: str
    chunks: tuple[int, ...] = ()

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = os.path.abspath(path)
        self.dtype, self.metadata = self._checked(self._describe)
        self.shape, self.ndim = self.metadata.shape, len(self.metadata.shape)

    def __getitem__(self, box: Any) -> Any:
        return self._checked(lambda: self._read(box))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self[...], dtype)

    def _checked(self, read: Any) -> Any:
        try:
            return read()
        except MemoryError:
            raise
        except Exception as error:  # A damaged file can trip its library anywhere.
            cause = "it is shorter than its header says" if "mmap length" in str(error) else error
            raise ValueError(
                f"{self._path} cannot be read as {self.kind}: {str(cause).rstrip('.')}. "
                "Choose a whole one."
            ) from None

    def _describe(self) -> tuple[np.dtype[Any], ImageMetadata]:
        raise NotImplementedError

    def _read(self, box: Any) -> Any:
        raise NotImplementedError


class _Npy(_File):
    kind = "a .npy file"

    def _describe(self) -> tuple[np.dtype[Any], ImageMetadata]:
        mapped = np.lib.format.open_memmap(self._path, "r")
        return mapped.dtype, ImageMetadata.plain(mapped.shape)

    def _read(self, box: Any) -> Any:
        return _copied(lambda: np.lib.format.open_memmap(self._path, "r"), self.shape, box)


class _Tiff(_File):
    kind = "a TIFF file"

    def _describe(self) -> tuple[np.dtype[Any], ImageMetadata]:
        with tifffile.TiffFile(self._path) as file:
            series = tiff.whole_series(file)
            self._mappable = series.dataoffset is not None
            if not self._mappable:
                part = series.keyframe.chunks if series.keyframe.is_tiled else series.keyframe.shape
                self.chunks = (*[1] * series.ndim, *part)[-series.ndim :]
            metadata = ImageMetadata.plain(series.shape[: -1 if tiff.is_rgb(series) else None])
            metadata.shape = series.shape
            if "S" in series.axes and not metadata.rgb:
                metadata.axis_labels[series.axes.index("S")] = "c"
            self.has_alpha = any(kind in (1, 2) for kind in series.keyframe.extrasamples[-1:])
            if others := sum(file.is_ome or s.shape == series.shape for s in file.series[1:]):
                warnings.warn(
                    f"Only the first of the file's {others + 1} images is read.",
                    DataWarning,
                    stacklevel=1,
                )
            return series.dtype, metadata

    def _read(self, box: Any) -> Any:
        if box is ...:
            return tifffile.imread(self._path).reshape(self.shape)
        if self._mappable:
            return _copied(lambda: tifffile.memmap(self._path, mode="r"), self.shape, box)
        with tifffile.TiffFile(self._path) as file:
            return _from_pages(file.series[0], box)


def _copied(mapped: Any, shape: tuple[int, ...], box: Any) -> Any:
    """A few planes at a time, each from a mapping of its own."""
    if box is ... or len(shape) < 3:
        return np.array(mapped()[box])
    planes = range(*box[-3].indices(shape[-3]))
    runs = (slice(z, min(z + 8, planes.stop)) for z in planes[::8])
    return np.concatenate([np.array(mapped()[*box[:-3], run, *box[-2:]]) for run in runs], -3)


def _from_pages(series: Any, box: tuple[slice, ...]) -> Any:
    leading = series.ndim - series.keyframe.ndim
    numbers = np.arange(len(series)).reshape(series.shape[:leading])[box[:leading]]
    parts = [np.array(series[int(n)].asarray()[box[leading:]]) for n in np.ravel(numbers)]
    return np.reshape(parts, (*np.shape(numbers), *parts[0].shape))
