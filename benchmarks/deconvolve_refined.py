"""Deconvolution at the best quality, against Richardson-Lucy stopped at its best on the truth, and
against that after our denoiser. Words on the command line select cases."""

import itertools
import sys
import warnings
import zlib
from functools import partial

import numpy as np
from common import DATA, gaussian, mean_and_worst, psnr, public_image, row, table, unit_range
from scipy import fft, ndimage, signal
from skimage import io

import napari_hubertv as hv

WATER = {"numerical_aperture": 1.1, "wavelength": 0.52, "immersion_index": 1.333}
CONFOCAL = WATER | {"model": "confocal", "excitation_wavelength": 0.488, "pinhole": 1}
VOXEL, PHOTONS, BACKGROUND = (0.3, 0.08, 0.08), (50, 300, 2000), 0.02


def specimens():
    def scene(name):
        return io.imread(DATA / "real_noise" / f"{name}_clean.png")[128:384, 128:384]

    dna = public_image("resolution/dna_confocal_widefield_zcyx.tif")[10:34, 0, 25:105, 26:106]
    return {
        "actin": scene("fmd_confocal_bpae_g"),
        "brain": scene("fmd_twophoton_mice"),
        "microtubules": public_image("resolution/microtubules_sim.tif")[120:376, 120:376],
        "lysosomes": public_image("time_lapses/lysosomes_1.tif")[0],
        "pollen": public_image("pollen.tif")[4:28, 48:208:2, 48:208:2],
        "nucleus": ndimage.gaussian_filter(dna + 0.0, (0.4, 0.7, 0.7)),
    }


def cases(words=()):
    """The name, counts, PSF and truth of each. Beyond a deep PSF's stack it is dark, and beyond any
    other the specimen goes on."""
    for name, image in specimens().items():
        clean, voxel = unit_range(image + 0.0), VOXEL[-image.ndim :]
        psfs = {
            "Gaussian": gaussian(1.5, clean.ndim),
            "confocal": hv.make_psf(
                np.minimum(clean.shape, (9, 17, 17)[-clean.ndim :]), voxel, **CONFOCAL
            ),
            "widefield": hv.make_psf(np.minimum(clean.shape, 80), voxel, **WATER),
        }
        for (kind, psf), photons in itertools.product(psfs.items(), PHOTONS):
            title = f"{name}, {kind}, {photons} photons"
            if all(word in title for word in words):
                light = signal.fftconvolve(extended(clean + BACKGROUND, psf), psf, "valid")
                gain = photons / light.max()
                counts = np.random.default_rng(zlib.crc32(title.encode())).poisson(gain * light)
                yield title, np.float32(counts), psf, gain * (clean + BACKGROUND)


def is_deep(psf, image):
    return psf.ndim == 3 and len(psf) > len(image) and psf[0].sum() > 0.2 * psf.sum() / len(psf)


def extended(image, psf):
    return np.pad(
        image, np.array(psf.shape)[:, None] // 2, "constant" if is_deep(psf, image) else "symmetric"
    )


def best_richardson_lucy(counts, psf, truth, most=400):
    """Its PSNR. It is told what lies beyond the faces, as `cases` has it."""
    margins = np.array(psf.shape) // 2 * (not is_deep(psf, counts))
    lengths = [
        fft.next_fast_len(n, real=True) for n in counts.shape + margins + np.array(psf.shape) // 2
    ]
    inside = tuple(map(slice, starts := margins + np.array(psf.shape) // 2, starts + counts.shape))
    transfer = fft.rfftn(np.float32(psf), lengths)

    def blur(image):
        spectrum = fft.rfftn(np.pad(image, margins[:, None], "symmetric"), lengths)
        return fft.irfftn(spectrum * transfer, lengths)[inside].clip(1e-9)

    counts, scores = counts.clip(0), [-np.inf]
    estimate, seen = np.full_like(counts, counts.mean()), blur(np.ones_like(counts))
    while len(scores) <= min(most, np.argmax(scores) + 4):
        estimate *= blur(counts / blur(estimate)) / seen
        scores.append(score(estimate, truth))
    return max(scores)


def score(image, truth):
    return psnr(image / truth.max(), truth / truth.max())


def peers(counts, psf, truth):
    denoised = hv.denoise(counts, noise="auto", refine=True).image
    return [best_richardson_lucy(each, psf, truth) for each in (counts, denoised)]


def real_pairs():
    """Each result gets the gain and the offset that suit the sharper image best."""
    table("Widefield against structured illumination, in dB", "specimen", "source", "fast", "best")
    optics = {"numerical_aperture": 1.3, "wavelength": 0.52, "immersion_index": 1.515}
    for name in ("factin", "microtubules"):
        blurred, sharp = (
            public_image(f"resolution/{name}_{kind}.tif") for kind in ("widefield", "sim")
        )
        run = partial(hv.deconvolve, blurred, optics, spacing=(0.0626, 0.0626), noise="auto")
        images = (blurred, run().image, run(refine=True).image)
        fitted = (np.polyval(np.polyfit(e.ravel(), sharp.ravel(), 1), e) for e in images)
        row(name, *(f"{score(each, sharp):.2f}" for each in fitted))


def even_lines():
    """One line, scanned again and again, is a pattern that is even along y, with real noise."""
    table("Variation along lines that are even, in %", "source", "fast", "best")
    lines = np.squeeze(hv.read(DATA / "microscopes" / "line_scan.czi").data).astype(np.float32)
    run = partial(hv.deconvolve, lines, gaussian(1.5, 2), noise="auto")
    bright = lines.mean(axis=0) > lines.mean()
    images = (each[8:-8, bright] for each in (lines, run().image, run(refine=True).image))
    row(*(f"{100 * each.std(axis=0).mean() / each.mean():.1f}" for each in images))


def simulated(words=()):
    columns = ("over Richardson-Lucy", "over denoising and that", "over fast", "times as long")
    found = {}
    for shape in ((24, 24), (12, 24, 24)):  # to load the kernels
        noise = np.random.default_rng(0).poisson(np.linspace(1, 99, 24), shape)
        hv.deconvolve(noise, gaussian(1, len(shape)), noise="poisson", refine=True)
    for title, counts, psf, truth in cases(words):
        fast, best = (hv.deconvolve(counts, psf, noise="auto", refine=r) for r in (False, True))
        others = [*peers(counts, psf, truth), score(fast.image, truth)]
        figures = [
            *(score(best.image, truth) - np.array(others)),
            best.report.seconds / fast.report.seconds,
        ]
        print(title, np.round(figures, 2), file=sys.stderr)
        found.setdefault(f"{counts.ndim}-D, {title.split(', ')[1]}", []).append(figures)
    table("dB at the best quality: the mean, and the worst", "cases", *columns)
    for name, rows in (*found.items(), ("all", list(itertools.chain(*found.values())))):
        *gains, times = np.transpose(rows)
        row(name, *map(mean_and_worst, gains), f"{times.mean():.1f}, {times.max():.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", hv.DataWarning)
    real_pairs()
    even_lines()
    simulated(sys.argv[1:])
