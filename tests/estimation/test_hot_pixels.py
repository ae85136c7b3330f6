"""Hot pixels, with no PSF to tell them by."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from support.noise import shot

from napari_hubertv.estimation.hot_pixels import find_hot_pixels, heavy_tail
from napari_hubertv.estimation.noise import estimate_noise

CELL = data.cell()[:320, :320] / 255


def packed(image):
    return np.asarray(image, np.float32).reshape((1,) * (4 - image.ndim) + image.shape)


def hot_pixels_of(image):
    noise = estimate_noise(image)
    return find_hot_pixels(image, noise, heavy_tail(image, noise))


@pytest.mark.parametrize("planes", [1, 4])
def test_hot_pixels_are_found_and_replaced(rng, planes):
    photons = np.tile(30 * CELL + 5, (planes, 1, 1))
    y = packed(shot(rng, photons))
    hot = (..., [0, 50, 120, 319], [7, 0, 200, 319])
    y[hot] += 120
    found = hot_pixels_of(y)
    assert found.replacements.size == 4 * planes
    y[found.places] = found.replacements
    assert np.abs(y - photons)[hot].max() < 15


@pytest.mark.parametrize("multiplier", [False, True])
@pytest.mark.parametrize("level", [0.05, 1])
def test_photons_and_spots_are_not_hot_pixels(rng, multiplier, level):
    points = (rng.random(CELL.shape) < 0.002) * 10 ** rng.uniform(1, 4, CELL.shape)
    for photons in (np.full(CELL.shape, level), level + ndimage.gaussian_filter(points, 0.7)):
        y = packed(shot(rng, photons, read_noise=0.1, multiplier=multiplier))
        assert hot_pixels_of(y).replacements.size == 0
