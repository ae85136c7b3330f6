"""The verdict on a removed part, and the curves of the noise."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from support.noise import correlated, shot
from support.references import removed_part

import napari_hubertv as hv

CAMERA = data.camera()[:320, :320] / 255


@pytest.mark.parametrize("kind", ["white", "trail", "interpolated"])
def test_a_removed_part_is_judged(rng, kind):
    y = CAMERA + 0.1 * correlated(rng, CAMERA.shape, kind)
    used = hv.denoise(y).report.parameters
    for factor, verdict in ((0.1, "noise_remains"), (1, "ok"), (8, "signal_lost")):
        result = hv.denoise(y, strength=factor * used["strength"], delta=used["delta"])
        assert not result.report.check
        assert removed_part(result, y).check[0]["verdict"] == verdict


def test_shot_noise_does_not_outline_bright_things_in_the_removed_part(rng):
    light = ndimage.gaussian_filter(np.pad(np.full((100, 100), 400.0), 60), 2) + 10
    y = rng.poisson(light)
    removed = removed_part(hv.denoise(y, noise="auto", refine=True), y).image
    assert removed[light > 400].std() == pytest.approx(removed[light < 11].std(), rel=0.1)


def test_replaced_hot_pixels_do_not_count_as_removed_noise(rng):
    y = rng.normal(CAMERA, 0.1) + 5 * (rng.random(CAMERA.shape) < 5e-4)
    assert removed_part(hv.denoise(y, remove_hot_pixels=True), y).level < 1


def test_curves_show_the_model_beside_the_measurements(rng):
    y = shot(rng, 50 * ndimage.gaussian_filter(CAMERA, 4) + 1, "trail")
    [(curve, spectra)] = removed_part(hv.denoise(y), y).noise
    np.testing.assert_allclose(curve.model, curve.x, rtol=0.3, atol=1)
    np.testing.assert_allclose(curve.measured, curve.model, rtol=0.3)
    assert list(spectra) == [0, 1]
    for each in spectra.values():  # The lowest frequencies hold the specimen's shading.
        np.testing.assert_allclose(each.measured[2:], each.model[2:], rtol=0.3)
    assert spectra[1].model[0] > 5 * spectra[1].model[-1]
