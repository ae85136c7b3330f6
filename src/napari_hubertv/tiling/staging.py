"""An uncompressed copy of an input whose chunks are far larger than a tile's share of them.

Microscopes compress whole planes. Every tile that crosses a plane would decompress all of it, and
tiles that are thin, so as to cross few, solve their overlap over and over.
"""

import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..core.sources import LARGEST_SHARED_CHUNK, ArraySource, Box
from ..io.lazy import Mapped
from .layout import Layout
from .resources import active_client
from .scheduling import run_each
from .tiled_run import TiledRun

FEWEST_SAMPLES = 1 << 26
MOST_READS = 3  # of each sample, that cost less than a copy
SLAB_BYTES = 1 << 24


def is_worth_staging(run: TiledRun, folder: Path) -> bool:
    """A cluster's workers would all have to wait for the copy, and then share one disk."""
    tiling, source = run.sampled.tiling, run.sampled.tiling.source
    samples, size = math.prod(source.shape), source.dtype.itemsize
    needed = samples * size + 1.5 * math.prod(tiling.shape) * run.sampled.dtype.itemsize
    is_wasteful = samples >= FEWEST_SAMPLES and run.layout.waste(tiling.chunks) > MOST_READS
    slab_bytes = math.prod(_slabs(source).core) * size
    if not is_wasteful or run.region or slab_bytes > LARGEST_SHARED_CHUNK:
        return False
    return active_client() is None and shutil.disk_usage(folder).free > needed


@contextmanager
def staged(run: TiledRun, path: Path) -> Iterator[TiledRun]:
    """The same run, on a copy at ``path`` that lasts as long as the block."""
    source = run.sampled.tiling.source

    def copy(box: Box) -> None:
        values = np.ascontiguousarray(source.read(box), source.dtype)
        with open(path, "r+b") as file:
            corner = np.ravel_multi_index([part.start for part in box], source.shape)
            file.seek(int(corner) * source.dtype.itemsize)
            file.write(values.data)

    try:
        path.write_bytes(b"")
        run_each(copy, _slabs(source).boxes(), "Unpacking the input")
        yield run.reading(Mapped(path, "the unpacked input", source.shape, source.dtype, 0))
    finally:
        path.unlink(missing_ok=True)


def _slabs(source: ArraySource) -> Layout:
    """Boxes of whole chunks, each of which is one stretch of the file."""
    shape, chunks = source.shape, source.chunks
    for axis, chunk in enumerate(chunks):
        size = chunk * math.prod(shape[axis + 1 :]) * source.dtype.itemsize
        if chunk > 1 or size <= SLAB_BYTES:
            break
    length = min(chunk * max(SLAB_BYTES // size, 1), shape[axis])
    return Layout(shape, (*[1] * axis, length, *shape[axis + 1 :]), ())
