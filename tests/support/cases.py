"""A small, well-behaved call of each task."""

import numpy as np
from scipy import ndimage
from support.ct import half_turn, scan_of
from support.mri import along, spokes

from napari_hubertv.datasets import mri_phantoms as mri
from napari_hubertv.datasets.phantoms import calcium_movie, cells

CELLS = cells((16, 64, 64))
PSF = ndimage.gaussian_filter(np.pad([[[1.0]]], 3), 1.0)


def case(name):
    """A task, its data, its arguments that are arrays, and the others."""
    rng = np.random.default_rng(0)
    if name in ("denoise", "shot noise"):
        y = rng.normal(CELLS, 0.1) if name == "denoise" else rng.poisson(1 + 40 * CELLS)
        return "denoise", y, {}, {"noise": "auto", "bounds": (-1, None)}
    if name in ("smooth", "time-lapse"):
        task, options = ("smooth", {"axis": 0}) if name == "smooth" else ("reconstruct_dynamic", {})
        return task, rng.normal(calcium_movie(80, 32), 0.1), {}, options
    if name == "deconvolve":
        y = rng.normal(5 + ndimage.convolve(CELLS, PSF), 0.03)
        return name, y, {"psf": PSF}, {"background": 5}
    if name == "ct":
        counts = rng.poisson(2000 * np.exp(-0.04 * scan_of(half_turn(90), center=47.5)))
        options = {"angles": half_turn(90), "center": "auto", "pixel_size": 0.5}
        return "reconstruct_ct", counts, {"flats": np.full(96, 2000)}, options
    maps = mri.coil_maps(4, (64, 64))
    if name == "mri":
        kspace = mri.scan(maps * mri.brain(64), mri.variable_density((64, 64), 3, 16), 0.03)
        return "reconstruct_mri", kspace, {}, {}
    points = spokes(16, 16, 48)
    return (
        "reconstruct_dynamic",
        along(points, mri.perfusion(16, 48), 0.05),
        {"trajectory": points},
        {},
    )


CASES = ["smooth", "denoise", "shot noise", "deconvolve", "ct", "mri", "dynamic", "time-lapse"]
