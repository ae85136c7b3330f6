"""Arrays that stay in their files until they are sliced, and can be sent to a cluster's workers."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..core.sources import Box, lengths_of
from .files import FilePath

TRUNCATED = "it is shorter than its header says"


class UnreadableError(ValueError):
    """Its message names the file and the remedy."""


@contextmanager
def naming_damage(path: FilePath, kind: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, UnreadableError):
        raise
    except ModuleNotFoundError as error:
        raise UnreadableError(
            f"Reading {path} needs {error.name}. Install it, or this package's 'formats' extra."
        ) from None
    except PermissionError as error:  # On Windows, also while another program writes to it.
        raise UnreadableError(
            f"{error.filename or path} may not be read. Close any program that has it open, and "
            "check its permissions."
        ) from None
    except Exception as error:  # A damaged file can trip its library anywhere.
        cause = TRUNCATED if "mmap length" in str(error) else str(error)
        raise UnreadableError(
            f"{path} cannot be read as {kind}: {cause.rstrip('.') or 'it is damaged'}. "
            "Choose a whole one."
        ) from None


class LazyArray:
    """It takes slices with no step. A subclass gives `_read`."""

    chunks: tuple[int, ...] = ()

    def __init__(self, shape: Sequence[int], dtype: Any) -> None:
        self.shape, self.ndim, self.dtype = tuple(map(int, shape)), len(shape), np.dtype(dtype)

    def __getitem__(self, box: Any) -> Any:
        parts = () if box is ... else box if isinstance(box, tuple) else (box,)
        parts += (slice(None),) * (self.ndim - len(parts))
        box = tuple(slice(*p.indices(n)[:2]) for p, n in zip(parts, self.shape, strict=True))
        return self._read(box) if all(lengths_of(box)) else np.empty(lengths_of(box), self.dtype)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self[...], dtype)

    def _read(self, box: Box) -> Any:
        raise NotImplementedError


class Mapped(LazyArray):
    """It is mapped for each read: pages that stayed mapped would count as the process's memory."""

    def __init__(
        self, path: FilePath, kind: str, shape: Any, dtype: Any, offset: int, order: Any = "C"
    ) -> None:
        super().__init__(shape, dtype)
        self._path = os.path.abspath(path)
        self._kind = kind
        self._place = (offset, self.shape, order)
        self._stored, self.dtype = self.dtype, self.dtype.newbyteorder("=")
        if os.path.getsize(path) < offset + math.prod(self.shape) * self.dtype.itemsize:
            raise ValueError(TRUNCATED)

    def _read(self, box: Box) -> Any:
        out = np.empty(lengths_of(box), self.dtype)
        with naming_damage(self._path, self._kind):
            if self.ndim < 3:
                out[...] = self._mapping()[box]
            for z in range(0, out.shape[-3], 8) if self.ndim >= 3 else ():  # a few planes at a time
                out[..., z : z + 8, :, :] = self._mapping()[box][..., z : z + 8, :, :]
        return out

    def _mapping(self) -> Any:
        return np.memmap(self._path, self._stored, "r", *self._place)


class Planes(LazyArray):
    """For a file that is decoded a plane at a time. Its first ``leading`` axes number the planes.

    ``decode(path, indices)`` opens the file once, and yields the plane at each index.
    """

    def __init__(
        self,
        path: FilePath,
        kind: str,
        shape: Sequence[int],
        dtype: Any,
        leading: int,
        decode: Callable[[str, list[tuple[int, ...]]], Iterable[Any]],
    ) -> None:
        super().__init__(shape, dtype)
        self._path, self._kind, self._decode = os.path.abspath(path), kind, decode
        self._leading, self.chunks = leading, (*[1] * leading, *self.shape[leading:])

    def _read(self, box: Box) -> Any:
        out, split = np.empty(lengths_of(box), self.dtype), self._leading
        places = list(np.ndindex(out.shape[:split]))
        indices = [tuple(i + part.start for i, part in zip(p, box, strict=False)) for p in places]
        with naming_damage(self._path, self._kind):
            for place, plane in zip(places, self._decode(self._path, indices), strict=True):
                out[place] = np.reshape(plane, self.shape[split:])[box[split:]]
        return out


class Entry(LazyArray):
    """One entry along an axis of another array."""

    def __init__(self, array: Any, axis: int, index: int) -> None:
        super().__init__(np.delete(array.shape, axis).tolist(), array.dtype)
        self._array, self._axis, self._part = array, axis, slice(index, index + 1)
        if chunks := getattr(array, "chunks", None):
            self.chunks = tuple(np.delete(chunks, axis).tolist())

    def _read(self, box: Box) -> Any:
        whole = (*box[: self._axis], self._part, *box[self._axis :])
        return np.asarray(self._array[whole]).squeeze(self._axis)


class LookedUp(LazyArray):
    """The entries of a table, at the integers of another array."""

    def __init__(self, array: Any, table: Any) -> None:
        super().__init__(array.shape, table.dtype)
        self._array, self.table, self.chunks = array, table, array.chunks

    def _read(self, box: Box) -> Any:
        return self.table[self._array[box]]


def as_dask(array: Any) -> Any:
    import dask.array as da  # It takes a while.

    chunks = getattr(array, "chunks", None) or (*[1] * array.ndim, *array.shape[-2:])[-array.ndim :]
    if not isinstance(array, LazyArray):
        return da.from_array(array, chunks, name=False)
    meta = np.empty((0,) * array.ndim, array.dtype)
    return da.from_array(array, chunks, name=False, meta=meta, getitem=_any_index)


def _any_index(array: LazyArray, index: Any) -> Any:
    """dask folds a caller's steps and integers into its own slices."""
    box, rest = [], []
    for part, length in zip(index, array.shape, strict=False):
        picked = range(length)[part]
        ends = (picked, picked) if isinstance(picked, int) else (*picked[:1], *picked[-1:]) or (0,)
        box.append(slice(min(ends), max(ends) + (isinstance(picked, int) or bool(picked))))
        rest.append(0 if isinstance(picked, int) else slice(None, None, picked.step))
    return array[tuple(box)][tuple(rest)]
