"""The defaults on real microscope noise, and on simulated noise that is not white."""

import math
import tracemalloc
import warnings
from functools import partial

import numpy as np
import tifffile
from common import DATA, best_times, public_image, row, table, unit_range
from scipy import ndimage
from skimage import data
from support.noise import CORRELATIONS, correlated, dim_stack, least_error, real_scenes, shot

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms


def decibels(error, peak=255):
    return 10 * math.log10(peak**2 / error)


def error_of(image, clean):
    return np.mean((image - clean) ** 2)


def real():
    columns = ("input", "auto", "gaussian", "poisson", "best Gaussian blur", "our best")
    table("Real noise, PSNR in dB. The bests are tuned on the truth.", "scene", *columns)
    scores = {}
    for name, noisy, clean in real_scenes(DATA):
        blurs = (ndimage.gaussian_filter(noisy + 0.0, width) for width in np.geomspace(0.5, 6, 30))
        errors = [
            error_of(noisy, clean),
            *(error_of(hv.denoise(noisy, noise=noise).image, clean) for noise in columns[1:4]),
            min(error_of(blur, clean) for blur in blurs),
            min(least_error(noisy, clean, noise=noise) for noise in columns[2:4]),
        ]
        scores[name] = [decibels(error) for error in errors]
        row(name, *(f"{score:.2f}" for score in scores[name]))
    for source in ("fmd", "w2s"):
        means = np.mean([each for name, each in scores.items() if name.startswith(source)], axis=0)
        row(f"{source.upper()} mean", *(f"{mean:.2f}" for mean in means))


def specimens():
    for name in ("camera", "cell", "gravel"):
        yield name, unit_range(getattr(data, name)())[:384, :384]
    yield "membranes", ndimage.gaussian_filter(public_image("membranes.tif"), 1)[300:812, 300:812]
    yield "cells (3-D)", phantoms.cells((32, 96, 96), seed=2)


def simulated():
    images = dict(specimens())
    table("Simulated noise: the default PSNR / that less the best, dB", "noise", *images)

    def cell(noisy, clean, models):
        default = decibels(error_of(hv.denoise(noisy, noise="auto").image, clean), 1)
        best = min(least_error(noisy, clean, (0, 0.2, 1, 5), noise=noise) for noise in models)
        return f"{default:.2f} / {default - decibels(best, 1):+.2f}"

    rng = np.random.default_rng(0)
    for kind in CORRELATIONS:
        pairs = [(c + 0.1 * correlated(rng, c.shape, kind), c) for c in images.values()]
        row(f"0.1, {kind}", *(cell(*pair, ["gaussian"]) for pair in pairs))
    for kind in ("white", "faint trail", "interpolated"):
        pairs = [(shot(rng, 20 * c + 0.2, kind) / 20, c + 0.01) for c in images.values()]
        row(f"20 photons, {kind}", *(cell(*pair, ["gaussian", "poisson"]) for pair in pairs))


def dim():
    table("A dim stack, RMS error", "values", "input", "default", "our best")
    for rounded in (False, True):
        noisy, clean = dim_stack(np.random.default_rng(0), rounded=rounded)
        errors = (error_of(noisy, clean), error_of(hv.denoise(noisy).image, clean))
        errors += (least_error(noisy, clean),)
        row("uint8" if rounded else "unrounded", *(f"{error**0.5:.3f}" for error in errors))


def specks():
    table("Samples of spots_noisy.tif over 130 above their 3×3 median", "penalty", "count")
    noisy = tifffile.imread(DATA / "microscopes" / "spots_noisy.tif")
    for penalty in ("huber", "tv", "hdtv2"):
        image = hv.denoise(noisy, penalty=penalty, noise="auto").image
        row(penalty, np.sum(image - ndimage.median_filter(image, 3) > 130))


def cost():
    columns = ("solve, ms", "all, ms", "choosing, in solves", "peak memory, in images")
    table('The cost of noise="auto"', "image", *columns)
    pollen = tifffile.imread(DATA / "pollen.tif")
    images = {name: noisy for name, noisy, _ in real_scenes(DATA) if "bpae_b" in name}
    photons = np.tile(30 * unit_range(pollen) + 1, (2, 2, 2))
    images |= {
        "pollen": pollen,
        "pollen × 8, 30 photons": np.random.default_rng(0).poisson(photons),
    }
    for name, noisy in images.items():
        automatic = partial(hv.denoise, noisy, noise="auto")
        given = partial(hv.denoise, noisy, **automatic().report.parameters)
        solve, both = 1e3 * best_times(given, automatic)
        tracemalloc.start()
        automatic()
        peak = tracemalloc.get_traced_memory()[1] / (4 * noisy.size)
        tracemalloc.stop()
        row(name, f"{solve:.0f}", f"{both:.0f}", f"{both / solve - 1:.1f}", f"{peak:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", hv.DataWarning)
    cost()
    real()
    dim()
    specks()
    simulated()
