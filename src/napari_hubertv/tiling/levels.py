"""The arrays of an OME-Zarr image: their chunks, and the coarser levels."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_hubertv.io import ome_zarr
from napari_hubertv.tiling.layout import Layout
from napari_hubertv.tiling.resources import LOCAL_SLOTS
from napari_hubertv.tiling.running import run_each
from napari_hubertv.tiling.sources import Box

LONGEST_CHUNK = {"T": 1, "C": 1, "Z": 32, "Y": 256, "X": 256}


def open_level(
    folder: Path, level: int, pyramid: ome_zarr.Pyramid, dtype: Any, core: Sequence[int] = ()
) -> Any:
    """Its chunks divide a tile's ``core``, so that no two tiles write to one."""
    from numcodecs import Blosc

    shape, chunks = pyramid.shapes[level], []
    sides = pyramid.arranged(core) if core else shape
    for letter, length, side in zip(pyramid.letters, shape, sides, strict=True):
        longest = min(LONGEST_CHUNK[letter] * (2 if len(shape) == 2 else 1), side)
        chunks.append(next(n for n in range(longest, 0, -1) if side >= length or side % n == 0))
    return ome_zarr.library().open_array(
        folder / str(level),
        mode="a",
        shape=shape,
        chunks=chunks,
        dtype=dtype,
        fill_value=0,
        zarr_format=2,
        dimension_separator="/",
        compressor=Blosc("lz4", 3),
    )


def add_coarser(folder: Path, pyramid: ome_zarr.Pyramid, dtype: Any) -> None:
    for level, factors in enumerate(pyramid.halvings):
        fine, coarse = (open_level(folder, each, pyramid, dtype) for each in (level, level + 1))
        chunks = Layout(coarse.shape, coarse.chunks, ())
        boxes, work = (
            list(map(chunks.box, chunks.indices())),
            partial(_halve, fine, coarse, factors),
        )
        run_each(work, boxes, lambda *_: None, f"Making level {level + 1}", LOCAL_SLOTS)


def _halve(fine: Any, coarse: Any, factors: Sequence[int], box: Box) -> None:
    values = fine[*(slice(b.start * f, b.stop * f) for b, f in zip(box, factors, strict=True))]
    for axis in np.flatnonzero(np.equal(factors, 2)):
        even, odd = (values[*[slice(None)] * axis, start::2] for start in (0, 1))
        values = even + odd
    coarse[box] = values / float(np.prod(factors))
