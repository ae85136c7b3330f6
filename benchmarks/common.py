"""Inputs, timing and table printing that the benchmarks share."""

import math
import os
import re
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage, signal

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for the CVXPY references

warnings.filterwarnings("ignore", "Hot pixels were found")  # Pollen has a few.

DATA = Path(os.environ.get("HUBERTV_DATA", Path(__file__).parents[2] / "shared" / "data"))
TABLES = {}
"""The lines of those that were printed, by their titles."""


def public_image(name):
    """An image from the data folder, scaled to [0, 1]."""
    if not (DATA / name).exists():
        sys.exit(f"{DATA / name} is missing. Set HUBERTV_DATA; docs/benchmarks.md lists the files.")
    return unit_range(tifffile.imread(DATA / name))


def unit_range(image):
    image = image.astype(float)
    return (image - image.min()) / np.ptp(image)


def with_noise(clean, sigma):
    return np.random.default_rng(0).normal(clean, sigma).astype(np.float32)


def gaussian(sigma, dimensions):
    point = np.pad(np.ones((1,) * dimensions), round(3 * sigma + 0.01))
    return ndimage.gaussian_filter(point, sigma, mode="constant", truncate=3)


def blurred(clean, psf):
    """As if the specimen went on beyond each face as its mirror image."""
    padded = np.pad(clean, [(length // 2,) * 2 for length in psf.shape], "reflect")
    return signal.fftconvolve(padded, psf / psf.sum(), "valid")


def psnr(image, clean):
    return -10 * math.log10(np.mean((image - clean) ** 2))


def best_times(*contenders, rounds=5):
    """The shortest time of each. They take turns, so that a busy spell hits all of them."""
    times = np.empty((rounds, len(contenders)))
    for index in np.ndindex(times.shape):
        started = time.perf_counter()
        contenders[index[1]]()
        times[index] = time.perf_counter() - started
    return times.min(axis=0)


def on_one_thread(work):
    from napari_hubertv.kernels import pool

    return pool.limited_to(1)(work)


def peak_of_command(*words):
    """Its seconds, start-up included, its peak resident memory in GB, and its tiles."""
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
    return (
        time.perf_counter() - started,
        peak / 1e9,
        "".join(re.findall(r"(\d+) tiles", said)[:1]) or 1,
    )


def mean_and_worst(gains):
    return f"{np.mean(gains):+.2f}, {np.min(gains):+.2f}"


def table(title, *columns):
    print(f"\n{title}\n")
    TABLES[title] = []
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print(line := "| " + " | ".join(map(str, cells)) + " |", flush=True)
    next(reversed(TABLES.values())).append(line)
