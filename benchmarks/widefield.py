"""Widefield stacks, from their optics alone, beside Richardson-Lucy with the true PSF."""

import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import tifffile
from common import DATA, best_times, psnr, public_image, row, table
from RedLionfishDeconv import doRLDeconvolutionFromNpArrays
from scipy import fft, ndimage, signal
from support.widefield import OIL, ball, seen_in_widefield, uncut_psf

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms

WATER = {"numerical_aperture": 1.1, "wavelength": 0.52, "immersion_index": 1.333}
SHAPE, VOXEL = (32, 128, 128), (0.3, 0.1, 0.1)


def peak_of_heavy_ball(y, psf, clean):
    """The best PSNR of the method that deconwolf publishes: Wang and Miller's scaled heavy ball
    (2014), with Bertero and Boccacci's weights for a specimen that goes on beyond the faces."""
    lengths = [fft.next_fast_len(2 * n - 1, real=True) for n in y.shape]
    wrapped = np.zeros(lengths, np.float32)
    wrapped[np.ix_(*(np.arange(n) - n // 2 for n in psf.shape))] = psf
    transfer, inside = fft.rfftn(wrapped), tuple(map(slice, y.shape))

    def blur(image, kernel):
        return fft.irfftn(fft.rfftn(image, lengths, workers=2) * kernel, lengths, workers=2)

    seen = blur(np.ones_like(y), transfer.conj())
    weights, scores = (seen > 0.01) / seen.clip(0.01), [-np.inf]
    estimate = last = np.full(lengths, y.mean(), np.float32)
    while (step := len(scores) - 1) <= np.argmax(scores) + 5:
        ahead = (estimate + max(step - 1, 0) / (step + 2) * (estimate - last)).clip(1e-7)
        ratios = y / blur(ahead, transfer)[inside].clip(1e-6)
        last, estimate = estimate, ahead * blur(ratios, transfer.conj()) * weights
        scores.append(psnr(estimate[inside] / clean.max(), clean / clean.max()))
    return max(scores)


def peak_of_redlionfish(y, psf, clean):
    """Its best PSNR over some numbers of iterations, and the call that gives it.

    It wraps around, so it is given the image with dark margins too, and the gain that fits best.
    """
    trials = []
    for margins in (np.zeros(3, int), np.floor_divide(y.shape, 2)):
        inside, padded = tuple(map(slice, margins, margins + y.shape)), np.pad(y, margins[:, None])
        for count in (15, 50, 150, 400):
            run = partial(doRLDeconvolutionFromNpArrays, padded, psf, niter=count, method="cpu")
            image = run()[inside]
            trials.append((psnr(image * (np.sum(image * clean) / np.sum(image**2)), clean), run))
            if count > 15 and trials[-1][0] < trials[-2][0]:
                break
    return max(trials, key=lambda trial: trial[0])


def recorded(name, clean):
    """With its truth, light and PSF. Beyond the faces it is dark."""
    psf, clean = uncut_psf(clean.shape, VOXEL, **WATER).astype(np.float32), clean / clean.max()
    return name, clean, signal.fftconvolve(clean, psf, "same"), psf


def stacks():
    yield recorded("pollen", public_image("pollen.tif")[:, ::2, ::2])
    yield recorded("cells", phantoms.cells(SHAPE, seed=7))
    yield recorded("filaments", phantoms.filaments(SHAPE, seed=7))


def against_heavy_ball():
    peaks = (100, 2000)
    table("dB over deconwolf's method, fast / best", "stack", *(f"{n} photons" for n in peaks))
    for name, clean, light, psf in stacks():
        cells = []
        for gain in np.divide(peaks, light.max()):
            y = np.float32(np.random.default_rng(0).poisson(gain * light.clip(0)))
            ours = partial(hv.deconvolve, y, WATER, spacing=VOXEL, noise="auto")
            scores = [psnr(ours(refine=each).image / gain, clean) for each in (False, True)]
            gains = np.subtract(scores, peak_of_heavy_ball(y, psf, gain * clean))
            cells.append(", ".join(f"{each:+.2f}" for each in gains))
        row(name, *cells)


def against_redlionfish():
    columns = ("dB over it", "our share of its time: to match it", "fast", "best")
    table("RedLionfish at its best", "stack", *columns)
    larger = recorded("pollen, 32×256×256", public_image("pollen.tif"))
    for name, clean, light, psf in (*stacks(), larger):
        y = np.float32(np.random.default_rng(0).poisson(2000 * light.clip(0)))
        red, theirs = peak_of_redlionfish(y, psf, clean)
        ours = partial(hv.deconvolve, y, WATER, spacing=VOXEL, noise="auto")
        enough = next(
            (n for n in (1, 4, 16) if psnr(ours(max_iter=n).image / 2000, clean) >= red), 500
        )
        runs = (partial(ours, max_iter=enough), ours, partial(ours, refine=True))
        lead = psnr(runs[2]().image / 2000, clean) - red
        taken, *times = best_times(theirs, *runs, rounds=3)
        row(name, f"{lead:+.2f}", *(f"{each / taken:.2f}" for each in times))


def intensities():
    table("Intensities, as a share of the truth", "object", "no background given", "with it")
    rng, voxel = np.random.default_rng(0), (0.3, 0.13, 0.13)
    inside = ball((40, 96, 96), voxel, 4)
    y = rng.poisson(seen_in_widefield(1000.0 * inside, voxel, OIL) + 10)
    images = (hv.deconvolve(y, OIL, spacing=voxel, background=level).image for level in (0, 10))
    row("a ball of 4 µm, widefield", *(f"{image[inside].mean() / 1000:.2f}" for image in images))

    shape = (16, 200, 200)
    confocal = {"model": "confocal", "excitation_wavelength": 0.488, "pinhole": 1}
    for name, optics in (("confocal", WATER | confocal), ("widefield", OIL)):
        psf, points = hv.make_psf(shape, VOXEL, **optics), np.zeros(shape)
        snr = np.resize([3, 5, 10, 3, 5, 3, 30], (10, 10))
        points[8, 10::20, 10::20] = (snr**2 + np.sqrt(snr**4 + 40 * snr**2)) / 2 / psf.max()
        y = rng.poisson(signal.fftconvolve(points, psf, "same").clip(0) + 10)
        images = [
            hv.deconvolve(y, optics, spacing=VOXEL, background=level, max_iter=150).image
            for level in (0, 10)
        ]
        # The background is measured around the spots, in their own planes.
        far = ndimage.maximum_filter(points, (7, 15, 15)) == 0
        far &= ndimage.maximum_filter(points, (7, 21, 21)) > 0
        for level in (3, 5, 10):
            chosen = points == points[8, 10::20, 10::20][snr == level][0]
            near = ndimage.maximum_filter(chosen, (7, 9, 9))
            kept = ((x[near] - x[far].mean()).sum() / points[near].sum() for x in images)
            row(f"spots at SNR {level}, {name}", *(f"{each:.2f}" for each in kept))


def nucleus():
    table("dapi.tif", "voxels", "s", "iterations", "end planes over the brightest", "peak, GB")
    optics = {"numerical_aperture": 1.45, "wavelength": 0.461, "immersion_index": 1.512}
    y = tifffile.imread(DATA / "microscopes" / "dapi.tif")
    large = np.pad(y, [(0, 0), (0, 1024 - y.shape[1]), (0, 1024 - y.shape[2])], "symmetric")
    for stack in (y, large):
        tracemalloc.start()
        started = time.perf_counter()
        result = hv.deconvolve(stack, optics, spacing=(0.3, 0.13, 0.13), noise="auto")
        seconds, peak = time.perf_counter() - started, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        planes = result.image.mean(axis=(1, 2))
        ends = f"{planes[[0, -1]].max() / planes.max():.3f}"
        size = " × ".join(map(str, stack.shape))
        row(size, f"{seconds:.1f}", result.report.iterations, ends, f"{peak / 1e9:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", hv.DataWarning)
    intensities()
    against_heavy_ball()
    against_redlionfish()
    nucleus()
