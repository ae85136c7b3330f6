"""The measurement of noise that is not white."""

import pickle

import numpy as np
import pytest
from scipy import fft, linalg, ndimage
from skimage import data
from support.noise import CORRELATIONS, correlated, real_scenes, shot, smoothed

from napari_hubertv.estimation.correlation import Correlation, Profile
from napari_hubertv.estimation.noise import estimate_noise

CAMERA = data.camera()[:320, :320] / 255
CELL = data.cell()[:320, :320] / 255
TEXTURES = {name: getattr(data, name)() / 255 for name in ("grass", "gravel", "brick")}


def packed(image):
    return np.asarray(image, np.float32).reshape((1,) * (4 - image.ndim) + image.shape)


def measured(image):
    return estimate_noise(packed(image))


@pytest.mark.parametrize(
    "profile",
    [Profile(), Profile("constant"), Profile("gaussian", 0.7), Profile("exponential", 3)],
    ids=repr,
)
def test_a_correlation_agrees_with_its_matrix(rng, profile):
    matrix = linalg.toeplitz(profile.at(np.arange(11)))
    transformed = np.diag(fft.dctn(matrix, norm="ortho"))
    np.testing.assert_allclose(profile.cosine_variances(11), transformed, atol=1e-9)
    values = rng.normal(size=(2, 1, 11, 3))
    applied = Correlation(((1.0, (Profile(), profile, Profile())),)).apply(values)
    np.testing.assert_allclose(applied, matrix @ values, atol=3e-3)


@pytest.mark.parametrize("kind", CORRELATIONS)
@pytest.mark.parametrize("shape", [(320, 320), (3, 200, 200), (20, 96, 96)], ids=str)
def test_level_and_correlation_are_measured(rng, kind, shape):
    clean = np.broadcast_to(ndimage.gaussian_filter(CELL, 3)[: shape[-2], : shape[-1]], shape)
    errors = correlated(rng, shape, kind)
    noise = measured(clean + 0.1 * errors)
    assert noise.sigma == pytest.approx(0.1, rel=0.1)
    assert noise.correlation.is_white == (kind == "white") or kind == "faint trail"
    assert not noise.grows_with_intensity
    for axis in range(-len(shape), 0):
        lines = np.moveaxis(errors, axis, 0)
        for lag in (1, 2):
            found = noise.correlation.along(axis, np.array(lag))
            assert found == pytest.approx(np.mean(lines[lag:] * lines[:-lag]), abs=0.13)
    assert pickle.loads(pickle.dumps(noise)) == noise


def test_correlation_along_a_single_axis(rng):
    clean = np.repeat(rng.random(200), 300)
    noise = measured(clean + 0.1 * correlated(rng, clean.shape, "smoothed along x"))
    assert noise.sigma == pytest.approx(0.1, rel=0.1)
    assert noise.correlation.along(2, np.array(1)) == pytest.approx(0.78, abs=0.05)


@pytest.mark.parametrize("kind", ["trail", "interpolated"])
def test_correlated_shot_noise_keeps_its_gain(rng, kind):
    noise = measured(shot(rng, 50 * CAMERA + 1, kind))
    assert noise.grows_with_intensity
    assert noise.gain == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("name", TEXTURES)
@pytest.mark.parametrize("sigma", [0, 0.01, 0.1])
def test_texture_does_not_pass_for_correlated_noise(rng, name, sigma):
    assert measured(rng.normal(TEXTURES[name], sigma)).correlation.is_white


@pytest.mark.parametrize("sigma", [0, 0.1])
def test_nor_does_a_smooth_random_specimen(rng, sigma):
    specimen = smoothed(rng.normal(size=(256, 256)), [2, 2])
    noise = measured(rng.normal(specimen / specimen.std(), sigma))
    assert noise.sigma < sigma + 0.05


def test_rounding_and_clipping_are_found(rng):
    noise = measured(3 * rng.normal(100 * CAMERA, 5).clip(None, 70).round())
    assert (noise.step, noise.floor, noise.ceiling) == (3, -np.inf, 210)
    noise = measured(rng.normal(CAMERA, 0.1))
    assert (noise.step, noise.floor, noise.ceiling) == (0, -np.inf, np.inf)


@pytest.mark.realdata
def test_real_interpolated_noise_is_recognised_on_any_specimen(data_folder):
    scenes = {name: pair for name, *pair in real_scenes(data_folder)}
    errors = np.subtract(*scenes["fmd_widefield_bpae_b"])
    for _, clean in scenes.values():
        noise = measured(ndimage.gaussian_filter(clean, 0.8) + np.rot90(errors))
        assert noise.correlation.along(2, np.array(1)) > 0.5
