"""Time and peak memory for a stack of an ordinary size."""

import tracemalloc
from functools import partial

import numpy as np
from common import best_times, blurred, gaussian, public_image, row, table

import napari_hubertv as hv


def large_stack():
    table("40 × 512 × 512 voxels", "call", "s", "peak memory, in copies of the stack")
    clean = np.pad(public_image("pollen.tif"), [(0, 8), (0, 256), (0, 256)], "symmetric")
    psf, rng = gaussian(1.5, 3), np.random.default_rng(0)
    sharp, soft = (np.float32(rng.poisson(100 * e + 1)) for e in (clean, blurred(clean, psf)))
    for task, data in ((hv.denoise, [sharp]), (hv.deconvolve, [soft, psf])):
        for quality in ("fast", "best"):
            options = {"noise": "auto", "refine": quality == "best"}
            task(data[0][:, :64, :64], *data[1:], **options)  # Loading kernels allocates too.
            tracemalloc.start()
            task(*data, **options)
            peak = tracemalloc.get_traced_memory()[1] / sharp.nbytes
            tracemalloc.stop()
            (seconds,) = best_times(partial(task, *data, **options), rounds=1)
            row(f"{task.__name__}, {quality}", f"{seconds:.1f}", f"{peak:.1f}")


if __name__ == "__main__":
    large_stack()
