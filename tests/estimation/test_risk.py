"""The estimate of the error, for functions that know nothing of penalties."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from support.noise import correlated

from napari_hubertv.estimation.correlation import Correlation, Profile
from napari_hubertv.estimation.noise_model import NoiseModel
from napari_hubertv.estimation.risk import Risk

CLEAN = data.camera()[None, None, 100:340, 100:340] / 10
TRAIL = Correlation(((1.0, (Profile(), Profile(), Profile("exponential", 1 / np.log(2)))),))
RESTORERS = {
    "nothing": lambda y: y,
    "blur": lambda y: ndimage.gaussian_filter(y, (0, 0, 1, 1)),
    "clipped blur": lambda y: ndimage.gaussian_filter(y, (0, 0, 1, 1)).clip(4, 20),
}


@pytest.mark.parametrize("kind", ["white", "trail", "shot"])
@pytest.mark.parametrize("name", RESTORERS)
def test_it_is_the_error_against_the_truth(rng, name, kind):
    if kind == "shot":
        noisy, noise = rng.poisson(CLEAN) + 0.0, NoiseModel(3, gain=1, grows_with_intensity=True)
    else:
        noisy = CLEAN + 3 * correlated(rng, CLEAN.shape, kind)
        noise = NoiseModel(3, correlation=TRAIL) if kind == "trail" else NoiseModel(3)
    error = np.mean((RESTORERS[name](noisy) - CLEAN) ** 2) / 9
    assert Risk(noisy, noise)(RESTORERS[name]).risk == pytest.approx(error, rel=0.1, abs=0.03)
