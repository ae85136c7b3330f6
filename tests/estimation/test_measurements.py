"""Widths and resolution, against analytic cases."""

import math

import numpy as np
import pytest
from scipy import ndimage, special

from napari_hubertv.estimation import measurements as m


def test_the_width_of_a_gaussian_and_of_a_slope():
    x = np.linspace(-9, 11, 201)
    assert m.half_maximum(x, 5 + np.exp(-(x**2) / 8)).width == pytest.approx(2 * 2.3548, rel=1e-3)
    assert m.half_maximum(x, 1.0 * (np.abs(x) < 2.05)).width == pytest.approx(4.1)
    assert m.half_maximum(x, x) is m.half_maximum(x, 0 * x) is None


@pytest.mark.parametrize("sigma", [1.5, 4, 12])
def test_noise_does_not_bias_a_width(rng, sigma):
    x = np.arange(-6 * sigma, 6 * sigma)
    curves = rng.normal(np.exp(-((x / sigma) ** 2) / 2), 0.1, (60, len(x)))
    widths = [m.half_maximum(x, each).width for each in curves]
    assert np.mean(widths) == pytest.approx(2.3548 * sigma, rel=0.05)


def test_two_curves_are_measured_at_the_same_peak():
    x = np.linspace(-9, 11, 201)
    first = m.half_maximum(x, clean := np.exp(-(x**2) / 2))
    with_a_hot_pixel = clean + 3 * (np.abs(x - 8) < 0.1)
    assert m.half_maximum(x, with_a_hot_pixel, 1, first).width == pytest.approx(2.3548, rel=1e-2)


def gaussian(centre, sigmas, side=49):
    parts = zip(centre, sigmas, strict=True)
    return math.prod(
        np.ix_(*(np.diff(special.ndtr((np.arange(side + 1) - 0.5 - at) / s)) for at, s in parts))
    )


@pytest.mark.parametrize("sigmas", [(3, 1.5, 0.8), (1.2, 2), (6, 5)])
def test_a_spots_widths_and_light(rng, sigmas):
    box = rng.poisson(100 + 2e5 * gaussian([24.3] * len(sigmas), sigmas))
    found = m.fit_spot(box, [24] * box.ndim)
    np.testing.assert_allclose(found.widths, np.multiply(sigmas, 2.3548), rtol=0.02)
    np.testing.assert_allclose(found.centre, 24.3, atol=0.1)
    assert found.light == pytest.approx(2e5, rel=0.02)
    assert found.background == pytest.approx(100, abs=2 + box.max() / 2000)
    assert not found.doubts


@pytest.mark.parametrize("distance", [5, 6, 7, 8, 10, 14])
def test_a_neighbour_is_left_out_or_warned_of(distance):
    box = sum(gaussian((24, 24 + each), (1.5, 1.5)) for each in (0, distance))
    found = m.fit_spot(box, (24, 24))
    assert m.NOT_GAUSSIAN in found.doubts or found.light == pytest.approx(1, rel=0.1)
    assert distance < 10 or (not found.doubts and found.light == pytest.approx(1, rel=0.02))


def test_what_cannot_be_fitted_well_is_named(rng):
    assert m.fit_spot(gaussian((0, 24), (3, 2)), (0, 24)).doubts == [m.CUT_OFF]
    assert m.fit_spot(gaussian((24.3, 24), (0.3, 2)), (24, 24)).doubts == [m.UNDERSAMPLED]
    for noise in rng.normal(size=(5, 49, 49)):
        with pytest.raises(ValueError, match="spot"):
            m.fit_spot(noise, (24, 24))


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
