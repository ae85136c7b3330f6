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
    for factor, verdict in (
        (0.1, "noise remains"),
        (1, "looks like noise"),
        (8, "holds structure"),
    ):
        result = hv.denoise(y, **used | {"strength": factor * used["strength"]})
        assert removed_part(result, y).verdict == verdict


def test_curves_show_the_model_beside_the_measurements(rng):
    y = shot(rng, 50 * ndimage.gaussian_filter(CAMERA, 4) + 1, "trail")
    [(curve, spectra)] = removed_part(hv.denoise(y), y).noise
    np.testing.assert_allclose(curve.model, curve.x, rtol=0.3, atol=1)
    np.testing.assert_allclose(curve.measured, curve.model, rtol=0.3)
    assert list(spectra) == [0, 1]
    for each in spectra.values():  # The lowest frequencies hold the specimen's shading.
        np.testing.assert_allclose(each.measured[2:], each.model[2:], rtol=0.3)
    assert spectra[1].model[0] > 5 * spectra[1].model[-1]
