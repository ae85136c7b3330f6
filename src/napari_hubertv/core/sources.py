"""Reading boxes from an array that is not in memory, however it is chunked."""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Array
from .inputs import describe

Box = tuple[slice, ...]

LARGEST_SHARED_CHUNK = 1 << 27  # bytes


def unwrapped(data: Any) -> Any:
    """The array inside an xarray's DataArray, which may be lazy."""
    return data.data if _is_a(data, "xarray", "DataArray") and data.chunks else data


def is_lazy(data: Any) -> bool:
    return _is_a(data, "dask.array", "Array") or _is_a(data, "zarr", "Array")


def _is_a(value: Any, module: str, name: str) -> bool:
    """Without importing the module: if nothing has, there is no such object."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def lengths_of(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def whole_box(shape: Sequence[int]) -> Box:
    return tuple(slice(0, length) for length in shape)


def broadcast_box(box: Box, shape: Sequence[int]) -> Box:
    """Of an array of that ``shape``, for a ``box`` of what it broadcasts to."""
    parts = zip(box[len(box) - len(shape) :], shape, strict=True)
    return tuple(part if length > 1 else slice(0, 1) for part, length in parts)


class ArraySource:
    """Each tile reads its own box, inside its own task. If chunks were the tasks' dependencies,
    the scheduler would keep every one until its last tile was done: for planes, a whole slab."""

    def __init__(self, data: Any, name: str) -> None:
        data = unwrapped(data)
        if np.ma.isMaskedArray(data) or not hasattr(data, "shape") or not hasattr(data, "dtype"):
            data = np.asanyarray(data)
        if any(math.isnan(length) for length in data.shape):
            raise ValueError(f"{name} has an unknown shape. Call its compute_chunk_sizes() first.")
        self.data, self.dtype = data, np.dtype(data.dtype)
        self.shape: tuple[int, ...] = tuple(map(int, data.shape))
        self._is_dask = _is_a(data, "dask.array", "Array")
        chunks = data.chunksize if self._is_dask else getattr(data, "chunks", None)
        self.chunks: tuple[int, ...] = tuple(chunks or [1] * len(self.shape))
        """The least that can be read at once."""
        self._spare: Sequence[int] = ()

    def leave_out(self, axes: Sequence[int]) -> None:
        """Do without these axes of length 1, which slicing a zarr array would read it to do."""
        self._spare = axes
        self.shape = tuple(np.delete(self.shape, list(axes)).tolist())
        self.chunks = tuple(np.delete(self.chunks, list(axes)).tolist())

    def described(self) -> Any:
        """For a report. The range of a lazy array is not worth reading it for."""
        if isinstance(self.data, np.ndarray):
            return describe(self.data)
        return {"shape": list(self.shape), "min": None, "max": None}

    def read(self, box: Box) -> Array:
        parts = list(box)
        for axis in self._spare:
            parts.insert(axis, slice(0, 1))
        return self._read(tuple(parts)).squeeze(tuple(self._spare))

    def _read(self, box: Box) -> Array:
        if not self._is_dask:
            return np.asanyarray(self.data[box])
        out = np.empty(lengths_of(box), self.dtype)
        if holds_futures(self.data):
            out[...] = self.data[box].compute(scheduler=sys.modules["distributed"].get_client())
        else:
            self.data[box].store(out, lock=False, scheduler="synchronous")
        return out

    def read_many(self, boxes: Sequence[Box]) -> list[Array]:
        """Small boxes, which may well share their chunks."""
        import dask.array as da

        size = math.prod(self.chunks)
        shareable = math.prod(lengths_of(boxes[0])) < size <= LARGEST_SHARED_CHUNK // 4
        if len(boxes) == 1 or not shareable or self._spare or holds_futures(self.data):
            return [self.read(box) for box in boxes]
        lazy = self.data if self._is_dask else da.from_array(self.data, self.chunks, name=False)
        return list(da.compute(*(lazy[box] for box in boxes), scheduler="synchronous"))


def holds_futures(data: Any) -> bool:
    """Whether it was persisted on a cluster, which alone can then give its values."""
    cluster = sys.modules.get("distributed")
    return bool(cluster and _is_a(data, "dask.array", "Array") and cluster.futures_of(data))
