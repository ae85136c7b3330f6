"""Widths and resolution, against analytic cases."""

import math

import numpy as np
import pytest
from scipy import ndimage, special

from napari_hubertv.estimation import measurements as m


def test_the_width_of_a_gaussian_and_of_a_slope():
    x = np.linspace(-9, 11, 201)
    assert m.half_maximum_width(x, 5 + np.exp(-(x**2) / 8)) == pytest.approx(2 * 2.3548, rel=1e-3)
    assert math.isnan(m.half_maximum_width(x, x))


@pytest.mark.parametrize("sigmas", [(3, 1.5, 0.8), (1.2, 2)])
def test_a_spots_widths_and_light(rng, sigmas):
    shares = (np.diff(special.ndtr((np.arange(26) - 12.8) / each)) for each in sigmas)
    box = rng.poisson(100 + 2e5 * math.prod(np.ix_(*shares)))
    found = m.fit_spot(box, [0.1] * box.ndim, [12] * box.ndim)
    np.testing.assert_allclose(found.widths, np.multiply(sigmas, 0.23548), rtol=0.02)
    assert (found.light, found.background) == pytest.approx((2e5, 100), rel=0.02)


def blurred_grain(rng, shape):
    """Its power is 400·exp(−(2π·1.5·f)²), which is a sixth of the noise's at the threshold."""
    return ndimage.gaussian_filter(rng.normal(0, 20, shape), 1.5, mode="wrap")


def period(variance):
    return 0.1 * 2 * np.pi * 1.5 / math.sqrt(math.log(6 * 400 / variance))


@pytest.mark.parametrize("shape", [(256, 256), (64, 64, 64)])
def test_the_resolution_of_two_exposures(rng, shape):
    pair = rng.normal([blurred_grain(rng, shape)] * 2)
    found = m.resolution(*m.fourier_correlation(*pair, [0.1] * len(shape)))
    assert found == pytest.approx(period(1), rel=0.04)


def test_a_split_image_is_like_two_of_half_the_exposure(rng):
    halves = m.split_in_two(rng.normal(blurred_grain(rng, (256, 256))))
    assert m.resolution(*m.fourier_correlation(*halves, [0.1, 0.1])) == pytest.approx(
        period(2), rel=0.05
    )


def test_split_shot_noise_is_uncorrelated(rng):
    light = np.tile(np.linspace(3, 200, 256), (256, 1))
    first, second = ((each - light) / light**0.5 for each in m.split_in_two(rng.poisson(light)))
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.04
