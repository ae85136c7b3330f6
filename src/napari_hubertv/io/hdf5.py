"""Read HDF5 files lazily, and their strings and units however they were stored."""

import importlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask.array as da
import h5py
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from ..core import Array
from .units import convert

HDF5 = (".h5", ".hdf5", ".hdf", ".nx", ".nxs", ".mrd")
CHUNK_BYTES = 16 << 20  # Small enough to show one frame without a wait.


@contextmanager
def opened(path: str) -> Iterator[h5py.File]:
    """Whatever goes wrong with the file becomes an error that names it."""
    with suppress(ImportError):
        importlib.import_module("hdf5plugin")  # Importing it adds the filters of fast cameras.
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        if re.search("plugin|filter", str(error)):
            raise OSError(
                f"{path} is compressed with a filter that is not installed. Install hdf5plugin, "
                "or this package's 'formats' extra."
            ) from error
        raise OSError(
            f"{path} cannot be read: {error}. Check that it is still there, is a complete HDF5 "
            "file, and is not being written to."
        ) from error


class _Dataset:
    """Opens its file for each read, so that a layer neither locks the file nor needs closing."""

    def __init__(self, path: str, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._path, self._name = path, name
        self.shape, self.ndim, self.dtype = shape, len(shape), dtype.newbyteorder("=")

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        with opened(self._path) as file:
            return np.asarray(file[self._name][index], self.dtype)


def lazy(dataset: h5py.Dataset) -> da.Array:
    if dataset.dtype.kind not in "iufc":
        raise ValueError(f"{dataset.name} holds {dataset.dtype}, not numbers")
    path = os.path.abspath(dataset.file.filename)
    if dataset.is_virtual:
        _check_sources(dataset)
    frames = max(CHUNK_BYTES * len(dataset) // max(dataset.nbytes, 1), 1)
    return da.from_array(
        _Dataset(path, dataset.name, dataset.shape, dataset.dtype),
        chunks=(frames, *dataset.shape[1:]),
        name=f"hdf5-{tokenize(path, dataset.name, os.stat(path).st_mtime_ns)}",
        fancy=False,
        meta=np.empty((0,) * dataset.ndim, dataset.dtype.newbyteorder("=")),
    )


def _check_sources(virtual: h5py.Dataset, depth: int = 8) -> None:
    """HDF5 would silently give zeros for a missing one."""
    folder = os.path.dirname(os.path.abspath(virtual.file.filename))
    for name, inner in {(s.file_name, s.dset_name) for s in virtual.virtual_sources()}:
        places = (os.path.join(folder, name), os.path.join(folder, os.path.basename(name)), name)
        found = virtual.file.filename if name == "." else next(filter(os.path.exists, places), None)
        if found is None:
            raise ValueError(f"its data are in {name}, which is missing. Put that beside it")
        with opened(found) as file:
            if (source := _followed(file, inner)) is None:
                raise ValueError(f"its data are in {name}, which has no {inner}")
            if source.is_virtual and depth:
                _check_sources(source, depth - 1)


def optional(group: h5py.Group, path: str) -> h5py.Dataset | None:
    """None if there is none, or it is empty. One whose values are in a missing file is an error."""
    if not isinstance(found := _followed(group, path), h5py.Dataset) or not found.size:
        return None
    if found.is_virtual:
        _check_sources(found)
    return found


def required(group: h5py.Group, path: str) -> h5py.Dataset:
    if (found := optional(group, path)) is None:
        raise ValueError(f"{group.name} has no {path}")
    return found


def _followed(group: Any, path: str, depth: int = 8) -> Any:
    """h5py takes a broken link for no link at all."""
    group = group.file if path.startswith("/") else group
    for name in filter(None, path.split("/")):
        if not isinstance(group, h5py.Group):
            return None
        link, member = group.get(name, getlink=True), group.get(name)
        if member is None and isinstance(link, h5py.ExternalLink):
            raise ValueError(
                f"its {name} is in {link.filename}, which is missing. Put that beside it"
            )
        if member is None and isinstance(link, h5py.SoftLink) and depth:
            _followed(group, link.path, depth - 1)
            raise ValueError(f"its {name} links to {link.path}, which is missing")
        group = member
    return group


def text(value: Any) -> str:
    """Of an attribute or a dataset. The items of a list are joined by colons."""
    if isinstance(value, h5py.Dataset):
        value = value[()]
    items = [] if value is None else np.ravel(value).tolist()
    words = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in items)
    return ":".join(word.strip("\0 ") for word in words)


def in_unit(dataset: h5py.Dataset, unit: str, default: str) -> NDArray[np.float64]:
    """Its values, flat, converted from the unit that it states, or else from ``default``."""
    stated = text(dataset.attrs.get("units", dataset.attrs.get("unit"))).rstrip(".") or default
    values = np.ravel(dataset[()]).astype(np.float64)
    try:
        return values * convert(1, stated, unit)
    except ValueError:
        raise ValueError(
            f"{dataset.name} is in {stated!r}, which cannot be converted to {unit}"
        ) from None
