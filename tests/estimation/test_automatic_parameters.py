"""Noise estimates and automatic parameters, against a known truth."""

from bisect import bisect
from functools import cache, partial

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data
from support.references import psnr, rms

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms

CLEAN = {
    "cells": cache(lambda: phantoms.cells((32, 128, 128), seed=5)),
    "camera": lambda: data.camera() / 255,
    "coins": lambda: data.coins() / 255,
}


def best_psnr(y, clean, sigma, **options):
    """Over a grid. The score has one peak along the strengths, so a bisection finds it."""
    strengths = np.geomspace(0.25, 1.1, 9)

    @cache
    def score(index, delta):
        amounts = {"strength": sigma * strengths[index], "delta": sigma * delta}
        return psnr(hv.denoise(y, **amounts, **options).image, clean)

    def peak(delta):
        return bisect(range(8), False, key=lambda i: score(i + 1, delta) < score(i, delta))

    return max(score(peak(delta), delta) for delta in (0, 0.15))


def noise_of(y, model):
    """As reported, without the search for a strength."""
    return hv.denoise(y, noise=model, strength=0, delta=0).report.noise[0]


def photograph(rng, photons, gain=2.5, offset=100, read_noise=3):
    return rng.normal(offset + gain * rng.poisson(photons), read_noise)


@pytest.mark.parametrize("name", CLEAN)
@pytest.mark.parametrize(("sigma", "penalty"), [(0.04, "huber"), (0.12, "huber"), (0.08, "tv")])
def test_defaults_are_near_the_best_of_a_grid(rng, name, sigma, penalty):
    clean = CLEAN[name]()
    y = rng.normal(clean, sigma)
    result = hv.denoise(y, penalty=penalty)
    assert result.report.noise[0]["sigma"] == pytest.approx(sigma, rel=0.05)
    assert psnr(result.image, clean) > best_psnr(y, clean, sigma, penalty=penalty) - 0.3


@pytest.mark.realdata
def test_defaults_on_pollen(rng, pollen):
    pollen = pollen[:, 64:192, 64:192]
    y = rng.normal(pollen, 0.06)
    assert psnr(hv.denoise(y).image, pollen) > best_psnr(y, pollen, 0.06) - 0.3


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
@pytest.mark.parametrize(("scale", "offset"), [(3e-20, 0), (7e20, 0), (1, 1e9)])
def test_scaling_the_input_scales_the_output(rng, noise, scale, offset):
    y = photograph(rng, 50 * phantoms.cells((16, 64, 64)))
    plain, scaled = (hv.denoise(image, noise=noise) for image in (y, scale * y + offset))
    assert rms((scaled.image - offset) / scale - plain.image) < 1e-3 * rms(y - plain.image)


def test_a_given_parameter_is_kept_and_the_other_is_fitted_to_it(rng):
    y = rng.normal(CLEAN["coins"](), 0.1)
    sharp, soft = (hv.denoise(y, delta=delta).report.parameters for delta in (0, 0.3))
    assert (sharp["delta"], soft["delta"]) == (0, 0.3)
    assert soft["strength"] > 2 * sharp["strength"]
    too_strong = hv.denoise(y, strength=0.3).report.parameters
    assert too_strong["strength"] == 0.3
    assert too_strong["delta"] > 0.05


def test_true_weights_help_whatever_their_scale(rng):
    clean = CLEAN["coins"]()
    sigma = np.where(rng.random(clean.shape) < 0.3, 0.3, 0.05)
    y = rng.normal(clean, sigma)
    weighted = hv.denoise(y, weights=sigma**-2).image
    assert psnr(weighted, clean) > psnr(hv.denoise(y).image, clean) + 2
    assert rms(hv.denoise(y, weights=1e-9 * sigma**-2).image - weighted) < 1e-4


@pytest.mark.parametrize("share", [0.01, 0.2])
@pytest.mark.parametrize(
    ("task", "options", "weight"),
    [
        ("denoise", {}, 1e-3),
        ("denoise", {}, 1e-6),
        ("denoise", {"penalty": "tv"}, 1e-3),
        ("smooth", {}, 1e-9),
    ],
)
def test_small_weights_mend_bad_pixels(rng, task, options, share, weight):
    clean = CLEAN["coins"]()[:150, :200]
    y, bad = rng.normal(clean, 0.06), rng.random(clean.shape) < share
    restore = partial(getattr(hv, task), **options)
    result = restore(np.where(bad, 5, y), weights=np.where(bad, weight, 1))
    assert result.report.converged
    assert result.report.noise[0]["sigma"] == pytest.approx(0.06, rel=0.1)
    assert psnr(result.image[~bad], clean[~bad]) > psnr(restore(y).image, clean) - 0.7


@pytest.mark.parametrize(("gain", "black"), [(300, 0), (300, -60), (400, -150)])
def test_clipping_is_not_taken_for_quiet_or_for_shot_noise(rng, gain, black):
    y = rng.normal(gain * CLEAN["camera"]() + black, 15).clip(0, 255).round().astype(np.uint8)
    found = noise_of(y, "auto")
    assert (found["model"], found["sigma"]) == ("gaussian", pytest.approx(15, rel=0.15))
    assert "gain" not in found
    assert found["clipped"][0] == 0


def test_the_default_model_copes_with_sparse_photons(rng):
    photons = 2 * phantoms.calcium_movie(1, 256)[0]
    y = rng.poisson(photons)
    assert psnr(hv.denoise(y).image, photons) > psnr(y, photons) + 8


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
@pytest.mark.parametrize("shape", [(1,), (2,), (2, 2), (1, 1, 1), (3, 2, 2), (40, 40)], ids=str)
@pytest.mark.filterwarnings("ignore:No noise was found:napari_hubertv.DataWarning")
def test_constant_and_tiny_images(rng, noise, shape):
    np.testing.assert_array_equal(hv.denoise(np.full(shape, 7), noise=noise).image, 7)
    y = rng.random(shape)
    result = hv.denoise(y, noise=noise)
    assert result.report.converged
    assert y.min() - 1e-3 <= result.image.min() <= result.image.max() <= y.max() + 1e-3


@pytest.mark.filterwarnings("ignore:No noise was found:napari_hubertv.DataWarning")
def test_a_noise_free_drawing_is_left_alone():
    clean = data.shepp_logan_phantom()
    assert rms(hv.denoise(clean).image - clean) < 1e-3


@pytest.mark.parametrize("padding", [16, 200])
@pytest.mark.parametrize("kind", ["plain", "signed", "textured", "shot"])
def test_zero_padding_does_not_mislead(rng, kind, padding):
    y = {
        "plain": rng.normal(CLEAN["coins"]() + 1, 0.1),
        "signed": rng.normal(CLEAN["coins"]()[:100, :100] - 0.4, 0.1),
        "textured": rng.normal(data.gravel() / 255, 0.01),
        "shot": photograph(rng, 100 * CLEAN["camera"]()),
    }[kind]
    bare, padded = (noise_of(a, "auto") for a in (y, np.pad(y, padding)))
    assert padded["model"] == bare["model"]
    assert padded["sigma"] == pytest.approx(bare["sigma"], rel=0.1)


@pytest.mark.parametrize(("peak", "background"), [(30, 0.3), (100, 2)])
def test_poisson_finds_the_camera(rng, peak, background):
    y = photograph(rng, peak * CLEAN["cells"]() + background)
    found = noise_of(y, "poisson")
    assert found["gain"] == pytest.approx(2.5, rel=0.15)
    assert found["offset"] == pytest.approx(100, abs=1.5)
    assert found["read_noise"] == pytest.approx(3, rel=0.2)


@pytest.mark.parametrize(
    ("peak", "background", "read_noise"), [(3, 0.2, 0), (20, 0.5, 2), (200, 2, 4)]
)
@pytest.mark.filterwarnings("ignore:Signal was lost:napari_hubertv.DataWarning")
def test_poisson_is_near_its_best_and_keeps_dim_regions(rng, peak, background, read_noise):
    photons = peak * CLEAN["cells"]() + background
    y = photograph(rng, photons, read_noise=read_noise)
    result = hv.denoise(y, noise="poisson")
    poisson, used = (result.image - 100) / 2.5, result.report.parameters
    for factor in (0.5, 0.7, 1.4, 2):
        other = hv.denoise(y, **used | {"strength": factor * used["strength"]}).image
        assert psnr(poisson, photons) > psnr((other - 100) / 2.5, photons) - 0.3
    dim = ndimage.maximum_filter(photons, 5) < 1.05 * background
    assert poisson[dim].mean() == pytest.approx(photons[dim].mean(), rel=0.05)


def test_poisson_beats_gaussian_when_brightness_varies_widely(rng):
    photons = 200 * CLEAN["camera"]() + 2
    y = photograph(rng, photons)
    poisson, gaussian = (hv.denoise(y, noise=noise).image for noise in ("poisson", "gaussian"))
    assert rms(poisson - 100 - 2.5 * photons) < 0.98 * rms(gaussian - 100 - 2.5 * photons)


@pytest.mark.parametrize("seed", range(4))
def test_a_smooth_and_very_noisy_image_is_not_washed_out(seed):
    photons = 3 * data.cell().astype(float) / 255 + 0.2
    y = np.random.default_rng(seed).poisson(photons)
    assert psnr(hv.denoise(y, noise="poisson").image, photons, peak=3) > 32.5


def test_automatic_noise_model(rng):
    clean = CLEAN["cells"]()
    for y, model in (
        (rng.normal(clean, 0.1), "gaussian"),
        (photograph(rng, 200 * CLEAN["camera"]() + 2), "poisson"),
    ):
        assert hv.denoise(y, noise="auto").report.parameters["noise"] == model


@pytest.mark.realdata
def test_real_camera_noise_is_removed_and_structure_is_not(data_folder):
    y = tifffile.imread(data_folder / "membranes.tif")
    result = hv.denoise(y, noise="auto")
    [found] = result.report.noise
    variance = found["read_noise"] ** 2 + found["gain"] * (result.image - found["offset"])
    removed = (y - result.image) / np.sqrt(variance)
    assert 0.75 < removed.std() < 1.05
    assert abs(np.mean(removed[1:] * removed[:-1])) < 0.1
