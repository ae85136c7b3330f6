"""``refine=True``, told nothing, beside BM3D and BM4D, told the noise."""

import time
import tracemalloc
import warnings
from functools import partial

import bm3d
import bm4d
import numpy as np
import tifffile
from common import DATA, best_times, psnr, public_image, row, table, with_noise
from scipy import ndimage
from skimage.metrics import structural_similarity
from skimage.restoration import denoise_nl_means
from support.noise import correlated, real_scenes, smoothed

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms

np.trapz = np.trapezoid  # noqa: NPY201  The peers call it when they are given a spectrum.
SHAPE = (32, 96, 96)


def fast(noisy, **options):
    return hv.denoise(noisy, noise="auto", **options).image


best = partial(fast, refine=True)


def timed(work, *arguments):
    started = time.perf_counter()
    return work(*arguments), time.perf_counter() - started


def spectrum(noise):
    """As the peers want it: that of the autocovariance up to a lag of 8 (in a volume, 4)."""
    power = np.abs(np.fft.fftn(noise - noise.mean())) ** 2
    lags = np.ix_(*(np.abs(np.fft.fftfreq(n, 1 / n)) for n in noise.shape))
    near = sum(lag > (8 if noise.ndim == 2 else 4) for lag in lags) == 0
    power = np.fft.fftn(np.fft.ifftn(power) * near).real
    return np.maximum(power, 1e-4 * power.mean())


def stabilised(noisy, clean):
    """Anscombe's transform, for the variance that the truth shows: of both, and its inverse."""
    gain, floor = np.polyfit(clean.ravel(), ((noisy - clean) ** 2).ravel(), 1)
    gain = max(gain, 1e-6)
    shift = max(floor / gain + 3 / 8 * gain, -noisy.min())
    forward = [np.sqrt(np.maximum(each + shift, 0)) for each in (noisy, clean)]
    return *forward, lambda image: image**2 - shift + gain / 4


def tuned(clean, results):
    return max(results, key=partial(psnr, clean=clean))


def scenes():
    columns = ("best", "fast", "BM3D, told", "non-local means, tuned", "Gaussian blur, tuned")
    table("Real noise: PSNR in dB / SSIM", "scene", *columns, "BM3D's time over ours")
    scores = []
    for name, noisy, clean in real_scenes(DATA):
        scaled, clean = noisy / 255, clean / 255
        even, truth, back = stabilised(scaled, clean)
        theirs, seconds = timed(bm3d.bm3d, even, spectrum(even - truth))
        (ours,), sigma = best_times(partial(best, noisy), rounds=3), np.std(even - truth)
        means = (
            back(denoise_nl_means(even, h=h * sigma, sigma=sigma)) for h in (0.3, 0.5, 0.8, 1.2)
        )
        blurs = (ndimage.gaussian_filter(scaled, width) for width in np.geomspace(0.5, 6, 30))
        images = (best(noisy) / 255, fast(noisy) / 255, back(theirs))
        images += (tuned(clean, means), tuned(clean, blurs))
        found = [(psnr(x, clean), structural_similarity(x, clean, data_range=1)) for x in images]
        scores += [found] * name.startswith("fmd")
        row(name, *(f"{a:.2f} / {b:.3f}" for a, b in found), f"{seconds / ours:.0f}")
    row("FMD mean", *(f"{a:.2f} / {b:.3f}" for a, b in np.mean(scores, axis=0)), "")


def volumes():
    columns = ("best", "fast", "BM4D, told", "best less BM4D", "BM4D's time over ours")
    table("32 × 96 × 96: PSNR in dB / SSIM", "volume", "noise", *columns)
    specimens = {
        "pollen": public_image("pollen.tif")[:, 64:160, 64:160],
        "cells": phantoms.cells(SHAPE, seed=2),
        "filaments": phantoms.filaments(SHAPE, seed=1),
    }
    for name, clean in specimens.items():
        for kind, title in (("white", "white"), ("smoothed in the plane", "correlated")):
            for sigma in (0.03, 0.08, 0.2):
                noise = sigma * correlated(np.random.default_rng(0), SHAPE, kind)
                noisy = np.float32(clean + noise)
                told = sigma if kind == "white" else exact_spectrum(sigma)
                theirs, seconds = timed(bm4d.bm4d, noisy, told)
                (ours,) = best_times(partial(best, noisy), rounds=2)
                found = [
                    (psnr(x, clean), structural_similarity(x, clean, data_range=1))
                    for x in (best(noisy), fast(noisy), theirs)
                ]
                cells = (f"{a:.2f} / {b:.3f}" for a, b in found)
                lead = f"{found[0][0] - found[2][0]:+.2f}"
                row(name, f"{sigma}, {title}", *cells, lead, f"{seconds / ours:.0f}")


def exact_spectrum(sigma):
    """Of the noise that is smoothed in the plane."""
    point = np.zeros(SHAPE)
    point[0, 0, 0] = 1
    power = np.abs(np.fft.fftn(smoothed(point, [0.7, 0.7]))) ** 2
    return power * (sigma**2 * point.size / power.mean())


def size():
    table("Size", "volume", "s", "µs a voxel", "peak memory, in volumes")
    pollen = public_image("pollen.tif")
    for clean in (pollen, np.tile(pollen, (2, 1, 5))):
        noisy = with_noise(clean, 0.08)
        tracemalloc.start()
        best(noisy)
        peak = tracemalloc.get_traced_memory()[1] / noisy.nbytes
        tracemalloc.stop()
        (seconds,) = best_times(partial(best, noisy), rounds=1)
        shape = " × ".join(map(str, noisy.shape))
        row(shape, f"{seconds:.1f}", f"{1e6 * seconds / noisy.size:.2f}", f"{peak:.1f}")


def false_spots():
    table("Samples that stand out from their neighbours' median", "image", "best", "HDTV2")
    rng, shape = np.random.default_rng(0), (512, 512)
    images = {kind: correlated(rng, shape, kind) for kind in ("white", "interpolated")}
    images |= {f"{mean} photons": rng.poisson(mean, shape) for mean in (0.1, 1)}
    cases = [(f"{name}, by σ/10", each, 9, each.std() / 10) for name, each in images.items()]
    real = tifffile.imread(DATA / "microscopes" / "spots_noisy.tif")
    for name, noisy, side, height in [*cases, ("spots_noisy.tif, by 2σ", real, 3, 130)]:
        results = best(noisy), fast(noisy, penalty="hdtv2")
        row(name, *(np.sum(x - ndimage.median_filter(x, side) > height) for x in results))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hv.DataWarning)
    false_spots()
    size()
    scenes()
    volumes()
