"""A 4 GB volume through the command line, beside the same in memory. It needs 10 GB of disk."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import zarr
from common import best_times, row, table

import napari_hubertv as hv
from napari_hubertv.phantoms import cells

CELLS = cells((64, 288, 288)).astype(np.float32)
TENTH, WHOLE = (256, 576, 720), (512, 1440, 1440)


def slab(shape, start):
    """64 planes of the cells, mirrored without end, with noise of their own."""
    growth = [(0, want - have) for want, have in zip(shape[1:], CELLS.shape[1:], strict=True)]
    clean = np.pad(CELLS[:: -1 if start % 128 else 1], [(0, 0), *growth], "symmetric")
    return clean + 0.1 * np.random.default_rng(start).standard_normal(clean.shape, np.float32)


def generate(path, shape, chunks):
    array = zarr.create_array(path, shape=shape, chunks=chunks, dtype="f4", overwrite=True)
    for start in range(0, shape[0], 64):
        array[start : start + 64] = slab(shape, start)


def command(*words):
    """Its seconds, start-up included, and its peak resident memory in GB."""
    # Through a small go-between, as a child's peak starts from its parent's.
    measure = (
        "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True);"
        "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    )
    started = time.perf_counter()
    said = subprocess.check_output(
        [sys.executable, "-c", measure, sys.executable, "-m", "napari_hubertv", *words], text=True
    )
    peak = int(said.split()[-1]) * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - started, peak / 1e9, said.split(", ")[-1].split()[0]


if __name__ == "__main__":
    tenth = np.concatenate([slab(TENTH, start) for start in range(0, TENTH[0], 64)])
    table("In memory", "volume", "GB", "s", "million voxels a second")
    rates = []
    for volume in (tenth[:32, :256, :256].copy(), tenth):
        [seconds] = best_times(lambda y=volume: hv.denoise(y), rounds=3)
        rates.append(volume.size / seconds)
        sizes = "×".join(map(str, volume.shape)), f"{volume.nbytes / 1e9:.2f}"
        row(*sizes, f"{seconds:.2f}", f"{rates[-1] / 1e6:.1f}")
    del tenth, volume

    columns = ("volume", "GB", "input's chunks", "tiles", "s", "peak, GB")
    table("From zarr to OME-Zarr", *columns, "rate over the small one's", "over the tenth's")
    with tempfile.TemporaryDirectory(dir=os.environ.get("HUBERTV_SCRATCH")) as folder:
        source, target = Path(folder, "in.zarr"), Path(folder, "out.ome.zarr")
        for shape, chunks in ((TENTH, (64,) * 3), (WHOLE, (64,) * 3), (WHOLE, (1, *WHOLE[1:]))):
            generate(source, shape, chunks)
            seconds, peak, tiles = command(
                "denoise", source, "-o", target, "--quiet", "--overwrite"
            )
            rate = np.prod(shape) / seconds
            row(
                *("×".join(map(str, shape)), f"{4e-9 * np.prod(shape):.2f}"),
                *("×".join(map(str, chunks)), tiles, f"{seconds:.0f}", f"{peak:.2f}"),
                *(f"{rate / each:.2f}" for each in rates),
            )
