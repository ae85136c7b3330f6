"""How alike one recipe treats a region that two images share, and when it warns of other noise."""

import itertools
import warnings

import numpy as np
from common import DATA, blurred, gaussian, public_image, row, table, unit_range
from scipy import ndimage
from skimage import data, io

import napari_hubertv as hv

MARGIN = 24  # pixels beside the half that differs, which that bears on in its own right
RUNS = {
    "denoise, fast": (hv.denoise, {"noise": "auto"}),
    "denoise, best": (hv.denoise, {"noise": "auto", "refine": True}),
    "deconvolve, fast": (hv.deconvolve, {"noise": "auto"}),
    "deconvolve, best": (hv.deconvolve, {"noise": "auto", "refine": True}),
}
BESIDE = {
    "a quarter as noisy": lambda rng, light, counts: (3 * light + counts) / 4,
    "4 times the light": lambda rng, light, counts: rng.poisson(4 * light),
    "blank": lambda rng, light, counts: np.full(light.shape, light.min()),
    "100 times the light": lambda rng, light, counts: rng.poisson(100 * light),
}


def specimens():
    yield unit_range(io.imread(DATA / "real_noise/fmd_confocal_bpae_g_clean.png")[128:384, 128:384])
    yield unit_range(ndimage.gaussian_filter(public_image("membranes.tif"), 1)[300:556, 300:556])
    yield data.camera()[40:296, 128:384] / 255
    yield unit_range(public_image("pollen.tif")[4:28, 96:160, 48:208])


def scenes():
    """The light of each specimen at several peaks and backgrounds, and the PSF that blurred it."""
    for clean, (peak, floor) in itertools.product(specimens(), ((10, 1), (50, 20), (500, 5))):
        psf = gaussian(1.5, clean.ndim)
        yield peak * blurred(clean, psf).clip(0) + floor, psf


def differences(task, options):
    """For each scene and each kind of right half, in noise levels over the left half: with the
    recipe of the even image, and with that of the uneven one."""
    for light, psf in scenes():
        rng, half = np.random.default_rng(0), light.shape[-1] // 2
        counts, arrays = np.float32(rng.poisson(light)), [psf] * (task is hv.deconvolve)
        first, found = task(counts, *arrays, **options), []
        for make in BESIDE.values():
            other = np.concatenate([counts[..., :half], make(rng, light, counts)[..., half:]], -1)
            for made, image in ((first, other), (task(other, *arrays, **options), counts)):
                change = task(image, *arrays, **made.report.parameters).image - made.image
                found.append(np.sqrt(np.mean(change[..., : half - MARGIN] ** 2) / light.mean()))
        yield found


def warned_of(factor):
    """For each scene, whether it is once mirrored, and recorded with so many times the noise."""
    for light, _ in scenes():
        rng = np.random.default_rng(0)
        used, light = hv.denoise(rng.poisson(light)).report.parameters, light[..., ::-1]
        other = light + factor * (rng.poisson(light) - light)
        yield any("recipe" in text for text in hv.denoise(other, **used).report.warnings)


def alike():
    table("RMS difference in noise levels: mean, worst", "the other half is", *BESIDE)
    for name, run in RUNS.items():
        columns = np.transpose(list(differences(*run))).reshape(len(BESIDE), -1)
        row(name, *(f"{each.mean():.3f}, {each.max():.3f}" for each in columns))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hv.DataWarning)
    alike()
    factors = (0.25, 0.5, 0.8, 1, 1.25, 2, 4)
    table("Scenes that get the warning", "times the noise", *factors)
    row("of 12", *(sum(warned_of(factor)) for factor in factors))
