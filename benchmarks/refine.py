"""``refine=True``, told nothing, beside BM3D and BM4D, told the noise."""

import time
import warnings
from functools import partial

import bm3d
import bm4d
import numpy as np
import tifffile
from common import DATA, best_times, mean_and_worst, psnr, public_image, row, table, with_noise
from scipy import ndimage
from skimage.restoration import denoise_nl_means
from support.noise import correlated, real_scenes, smoothed

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms

np.trapz = np.trapezoid  # noqa: NPY201  The peers call it when they are given a spectrum.
SHAPE, SIGMA = (32, 96, 96), 0.08
SETS = {"fmd": "FMD", "hagen": "Hagen", "w2s": "W2S"}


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
    peers = ("BM3D", "non-local means", "Gaussian blur", "our fast quality")
    table("Real noise", "scenes", *(f"over {each}" for each in peers), "BM3D's time over ours")
    found = {}
    for name, noisy, clean in real_scenes(DATA):
        scaled, clean = noisy / 255, clean / 255
        even, truth, back = stabilised(scaled, clean)
        theirs, seconds = timed(bm3d.bm3d, even, spectrum(even - truth))
        (ours,), sigma = best_times(partial(best, noisy), rounds=2), np.std(even - truth)
        means = (
            back(denoise_nl_means(even, h=h * sigma, sigma=sigma)) for h in (0.3, 0.5, 0.8, 1.2)
        )
        blurs = (ndimage.gaussian_filter(scaled, width) for width in np.geomspace(0.5, 6, 30))
        images = (back(theirs), tuned(clean, means), tuned(clean, blurs), fast(noisy) / 255)
        gains = psnr(best(noisy) / 255, clean) - np.array([psnr(each, clean) for each in images])
        found.setdefault(SETS[name.split("_")[0]], []).append([*gains, seconds / ours])
    for name, rows in (*found.items(), ("all", np.concatenate(list(found.values())))):
        *gains, ratios = np.transpose(rows)
        row(f"{name} ({len(rows)})", *map(mean_and_worst, gains), f"{np.median(ratios):.0f}")


def stacks():
    """The name, truth and noisy copy of each, and what BM4D is told."""
    pollen, rng = public_image("pollen.tif"), np.random.default_rng(0)
    sparse = np.zeros_like(pollen)
    sparse[:, 88:169, 88:169] = pollen[:, 88:169, 88:169]
    for name, clean in (
        ("pollen", pollen),
        ("a tenth of it, on an empty ground", sparse),
        ("a widefield nucleus", public_image("microscopes/dapi.tif")),
        ("generated cells", phantoms.cells(SHAPE, seed=2)),
    ):
        yield name, clean, with_noise(clean, SIGMA), SIGMA
    clean, point = phantoms.filaments(SHAPE, seed=1), np.zeros(SHAPE)
    noisy = np.float32(clean + SIGMA * correlated(rng, SHAPE, "smoothed in the plane"))
    point[0, 0, 0] = 1
    power = np.abs(np.fft.fftn(smoothed(point, [0.7, 0.7]))) ** 2
    power *= SIGMA**2 * point.size / power.mean()
    yield "generated filaments, correlated noise", clean, noisy, power


def volumes():
    columns = ("dB over BM4D", "dB over our fast quality", "s", "BM4D's time over ours")
    table("Stacks", "stack", "voxels", *columns)
    for name, clean, noisy, told in stacks():
        theirs, seconds = timed(bm4d.bm4d, noisy, told)
        score, (ours,) = psnr(best(noisy), clean), best_times(partial(best, noisy), rounds=3)
        gains = (f"{score - psnr(each, clean):+.2f}" for each in (theirs, fast(noisy)))
        row(name, "×".join(map(str, clean.shape)), *gains, f"{ours:.1f}", f"{seconds / ours:.0f}")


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
    scenes()
    volumes()
