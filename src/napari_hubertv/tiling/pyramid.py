"""The arrays of an OME-Zarr image: their chunks, and the coarser levels."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.binning import block_means
from ..core.sources import Box, whole_box
from ..io.images import ome_zarr
from ..io.images.casting import cast
from .layout import Layout
from .region import limited
from .scheduling import run_each

LONGEST_CHUNK = {"T": 1, "C": 1, "Z": 32, "Y": 256, "X": 256}


class PyramidWriter:
    """Chunks divide a tile's ``core``, so that no two tiles write to one."""

    def __init__(
        self, folder: Path, pyramid: ome_zarr.Pyramid, dtype: Any, core: Sequence[int]
    ) -> None:
        self._pyramid, self._arrays, self.dtype = pyramid, [], np.dtype(dtype)
        self._by_tiles = 0
        """How many levels each tile writes its own part of, which saves reading it back."""
        sides: Any = np.array(pyramid.arranged(core))
        for level, shape in enumerate(pyramid.shapes):
            tiled = sides is not None and level < 2
            chunks = list(map(_chunk, pyramid.letters, shape, sides if tiled else shape))
            self._arrays.append(_open(folder / str(level), shape, chunks, dtype))
            self._by_tiles += tiled
            if tiled and level < len(pyramid.halvings):
                factors = pyramid.halvings[level]
                sides = None if np.any(sides % factors * (sides < shape)) else sides // factors

    def write(self, box: Box, values: Any) -> int:
        """Gives the number of samples that were clipped to the type's range."""
        values, clipped = cast(values, self.dtype)
        box = tuple(self._pyramid.arranged(box))
        self._arrays[0][box] = values = np.transpose(values, self._pyramid.order)
        if self._by_tiles > 1:
            factors = self._pyramid.halvings[0]
            half = (slice(b.start // f, b.stop // f) for b, f in zip(box, factors, strict=True))
            self._arrays[1][*half] = _halved(values, factors)
        return clipped

    def overview(self) -> Any:
        """The middle of the coarsest level, in every channel."""
        channels = [axis for axis, letter in enumerate(self._pyramid.letters) if letter == "C"]
        return self._arrays[-1][limited(whole_box(self._arrays[-1].shape), 1 << 20, channels)]

    def complete(self) -> None:
        """Make the levels that the tiles did not."""
        for level in range(self._by_tiles, len(self._arrays)):
            chunks = Layout(self._arrays[level].shape, self._arrays[level].chunks, ())
            run_each(partial(self._make, level), chunks.boxes(), f"Making level {level}")

    def _make(self, level: int, box: Box) -> None:
        factors = self._pyramid.halvings[level - 1]
        double = (slice(b.start * f, b.stop * f) for b, f in zip(box, factors, strict=True))
        self._arrays[level][box] = _halved(self._arrays[level - 1][*double], factors)


def _chunk(letter: str, length: int, side: int) -> int:
    longest = int(min(LONGEST_CHUNK[letter], side))
    return next(n for n in range(longest, 0, -1) if side >= length or side % n == 0)


def _open(path: Path, shape: Sequence[int], chunks: Sequence[int], dtype: Any) -> Any:
    from numcodecs import Blosc

    layout = {"shape": shape, "chunks": chunks, "dtype": dtype, "fill_value": 0}
    storage = {"zarr_format": 2, "dimension_separator": "/", "compressor": Blosc("lz4", 3)}
    config = {"write_empty_chunks": True}  # Looking for them takes as long as compressing.
    return ome_zarr.library().open_array(path, mode="a", config=config, **layout, **storage)


def _halved(values: Any, factors: Sequence[int]) -> Any:
    means = block_means(values, factors, np.result_type(values.dtype, np.float32))
    return cast(means, values.dtype)[0]
