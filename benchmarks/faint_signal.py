"""How much of an object's light a result keeps, by the object's size and brightness."""

import itertools
import warnings

import numpy as np
from common import row, table
from scipy import ndimage
from support.spots import found_among_peaks, light_kept, spot_grid

import napari_hubertv as hv

BACKGROUND = 8  # photons
RUNS = {"best": {"noise": "auto", "refine": True}, "fast": {"noise": "auto"}}


def mixed_spots(shape, peaks, width=1.4):
    title = f"Spots of σ = {width} over {BACKGROUND} photons in {shape}: mean of three draws"
    table(title, "", *(f"peak {peak}" for peak in peaks), "among the highest peaks", "dB")
    rows = {}
    for seed in range(3):
        rng = np.random.default_rng(seed)
        spots, sites, heights = spot_grid(rng, shape, width, peaks)
        counts = rng.poisson(spots + BACKGROUND)
        images = {name: hv.denoise(counts, **options).image for name, options in RUNS.items()}
        images["matched blur"] = ndimage.gaussian_filter(counts + 0.0, width)
        for name, image in images.items():
            kept = [light_kept(image, spots, sites[heights == peak], width) for peak in peaks]
            error = np.mean((image - spots - BACKGROUND) ** 2)
            found = found_among_peaks(image, sites) / len(sites)
            rows.setdefault(name, []).append([*kept, found, 10 * np.log10(max(peaks) ** 2 / error)])
    for name, figures in rows.items():
        row(name, *(f"{each:.2f}" for each in np.mean(figures, axis=0)))


def by_size_and_brightness():
    heights = (0.5, 1, 2, 4)
    table("Light kept, best / fast, by the peak in noise levels", "spots", *heights)
    shapes = {"plane": (384, 384), "stack": (48, 144, 144)}
    for (name, shape), width in itertools.product(shapes.items(), (1, 2, 4)):
        cells, rng = [], np.random.default_rng(0)
        for height in heights:
            spots, sites, _ = spot_grid(rng, shape, width, [height * 10], max(12 * width, 24))
            counts = rng.poisson(spots + 100)
            images = (hv.denoise(counts, **options).image for options in RUNS.values())
            kept = (light_kept(each, spots, sites, width) for each in images)
            cells.append("/".join(f"{round(100 * each)}" for each in kept))
        row(f"{2.355 * width:.0f} pixels wide, in a {name}", *cells)


def fibres():
    heights = (0.25, 0.5, 1, 2)
    table("Light kept of fibres of σ = 1.4, best / fast, by the peak in noise levels", *heights)
    y, x = np.indices((384, 384))
    distance = ((0.8 * y + 0.6 * x + 8 * np.sin(x / 40)) % 48) - 24
    cells = []
    for height, options in itertools.product(heights, RUNS.values()):
        lines = 10 * height * np.exp(-(distance**2) / (2 * 1.4**2))
        image = hv.denoise(np.random.default_rng(0).poisson(lines + 100), **options).image
        near, far = abs(distance) < 4, abs(distance) > 12
        cells.append(f"{(image[near].mean() - image[far].mean()) / lines[near].mean():.2f}")
    row(*map(" / ".join, zip(cells[::2], cells[1::2], strict=True)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hv.DataWarning)
    mixed_spots((288, 288), (4, 6, 9, 15))
    mixed_spots((48, 144, 144), (2.5, 4, 6, 9))
    by_size_and_brightness()
    fibres()
