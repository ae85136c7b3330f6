"""The automatic choices, for noise that is not white."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data
from support.noise import correlated, dim_stack, least_error, shot
from support.references import psnr, rms

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms

CAMERA = data.camera()[:320, :320] / 255


def shortfall(noisy, clean, **options):
    """Of the default result from the tuned one, in dB."""
    error = np.mean((hv.denoise(noisy, **options).image - clean) ** 2)
    return 10 * np.log10(error / least_error(noisy, clean, deltas=(0, 0.2, 2)))


@pytest.mark.parametrize("noise", ["gaussian", "auto"])
def test_a_dim_stack_rounded_to_whole_levels(rng, noise):
    noisy, clean = dim_stack(rng)
    assert rms(hv.denoise(noisy, noise=noise).image - clean) < 0.07


def test_a_volume_whose_noise_is_smoothed_along_x(rng):
    clean = phantoms.cells((24, 96, 96), seed=3)
    assert shortfall(clean + 0.1 * correlated(rng, clean.shape, "smoothed along x"), clean) < 0.5


@pytest.mark.parametrize("kind", ["long trail", "streaks", "row offsets", "interpolated"])
@pytest.mark.filterwarnings("ignore:Each row has an offset:napari_hubertv.DataWarning")
def test_defaults_are_near_their_best(rng, kind):
    assert shortfall(CAMERA + 0.1 * correlated(rng, CAMERA.shape, kind), CAMERA) < 0.3


@pytest.mark.parametrize("name", ["camera", "cells"])
def test_auto_is_as_good_as_either_data_term_and_repeats(rng, name):
    photons = 20 * (CAMERA if name == "camera" else phantoms.cells((16, 96, 96))) + 0.2
    y = shot(rng, photons)
    auto, *fixed = (hv.denoise(y, noise=noise) for noise in ("auto", "gaussian", "poisson"))
    assert psnr(auto.image, photons) > max(psnr(each.image, photons) for each in fixed) - 0.1
    again = hv.denoise(y, **auto.report.parameters | {"noise": "auto"})
    assert rms(again.image - auto.image) < 1e-3


def test_tiles_are_handed_the_correlation(rng):
    y = CAMERA + 0.1 * correlated(rng, CAMERA.shape, "trail")
    whole, tiled = hv.denoise(y), hv.denoise(da.from_array(y, 160)).compute()
    assert tiled.report.noise[0]["correlation"] == pytest.approx([0, 0.5], abs=0.1)
    assert psnr(tiled.image, CAMERA) > psnr(whole.image, CAMERA) - 0.2


def test_a_time_lapse_with_interpolated_noise(rng):
    clean = phantoms.calcium_movie(24, 96)
    y = clean + 0.1 * correlated(rng, clean.shape, "interpolated")
    assert psnr(hv.reconstruct_dynamic(y).image, clean) > psnr(y, clean) + 8


@pytest.mark.realdata
@pytest.mark.parametrize("penalty", ["huber", "tv"])
def test_lone_photons_are_not_left_as_specks(data_folder, penalty):
    noisy = tifffile.imread(data_folder / "microscopes/spots_noisy.tif")
    result = hv.denoise(noisy, penalty=penalty).image
    specks = [np.sum(each - ndimage.median_filter(each, 3) > 130) for each in (noisy + 0.0, result)]
    assert specks[1] < specks[0] / 100
