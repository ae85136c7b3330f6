"""The filters in tubes, and the motion that they follow."""

import numpy as np
import pytest
from scipy import ndimage
from support import movies

from napari_hubertv.estimation.correlation import WHITE
from napari_hubertv.refinement import motion, tubes
from napari_hubertv.refinement.aggregation import FilteringProblem, Timeline


def filtered(data, pilot, variance, drift, basis):
    problem = FilteringProblem(data, np.full(data.shape, variance), WHITE, time=Timeline(len(data)))
    frames = np.arange(len(data))
    bundles = tubes.Window(data.shape[1:]).bundles(frames, drift, (0, 0, 0), np.ones(len(data)))
    totals, weights = tubes.filter_tubes(problem, pilot, list(bundles), basis, lambda _: None)
    return totals / weights


@pytest.mark.parametrize("count", [1, 2, 7, 24])
@pytest.mark.parametrize("basis", [tubes.steps, tubes.cosines])
def test_bases_are_orthonormal_and_start_with_the_mean(basis, count):
    np.testing.assert_allclose(basis(count) @ basis(count).T, np.eye(count), atol=1e-5)
    np.testing.assert_allclose(basis(count)[0], count**-0.5, rtol=1e-5)


@pytest.mark.parametrize("shape", [(6, 1, 50, 70), (3, 20, 9, 37)])
def test_without_noise_any_path_gives_back_the_data(rng, shape):
    data, drift = rng.normal(size=shape), rng.normal(0, 9, (shape[0], 3))
    np.testing.assert_allclose(filtered(data, data, 1e-9, drift, tubes.steps), data, atol=2e-3)


def test_one_tube_is_wieners_filter_in_three_dimensions(rng):
    """Nothing lasts in them, so the basis is not turned."""
    data, pilot = (each - each.mean(0) for each in rng.normal(size=(2, 5, 1, 12, 10)))
    means = data.mean((2, 3), keepdims=True)
    along_time = tubes.cosines(5)
    spectra = [
        np.fft.fft2(np.tensordot(along_time, each - each.mean((2, 3), keepdims=True), 1))
        for each in (data, pilot)
    ]
    power = np.abs(spectra[1]) ** 2
    shrunk = np.fft.ifft2(spectra[0] * power / (power + 0.7 * 120)).real
    expected = np.tensordot(along_time.T, shrunk, 1) + means
    result = filtered(data, pilot, 0.7, np.zeros((5, 3)), tubes.cosines)
    np.testing.assert_allclose(result, expected, atol=1e-4)


def test_a_fixed_pattern_has_the_same_covariance_at_every_lag():
    time = Timeline(8, 0, tuple(1 + 0.3 * (n - 1) for n in (2, 4, 8)))
    np.testing.assert_allclose(time.covariance(20), 0.3 + 0.7 * np.eye(20), atol=1e-9)


@pytest.mark.parametrize("step", [(0, 0), (0.3, -0.1), (-2, 1.5)])
def test_drift_is_found_to_a_fraction_of_a_pixel(rng, step):
    movie = movies.drifting(ndimage.gaussian_filter(rng.normal(size=(140, 140)), 2), 12, step)
    drift = motion.find_drift(rng.normal(movie, 0.3 * movie.std())[:, None])
    np.testing.assert_allclose(drift[:, 1:], -np.outer(range(12), step), atol=0.4)


def test_noise_does_not_move(rng):
    blotches = ndimage.gaussian_filter(rng.normal(size=(64, 1, 96, 96)), (0, 0, 2, 2))
    found = motion.find_motion(blotches, 0, (0, 0, 0))
    assert not found.drift.any()
    assert sum(len(each.places) for each in found.tracks) < 0.1 * 4 * 7**2


def test_what_moves_against_the_rest_is_tracked(rng):
    field = ndimage.gaussian_filter(rng.normal(size=(160, 200)), 2)
    moving = movies.drifting(field[:, :48], 16, (-2, 0))
    movie = np.concatenate([moving, np.stack([field[:130, 48:]] * 16)], axis=2)
    tracks = motion.find_motion(rng.normal(movie, 0.02)[:, None], 0, (0, 0, 0)).tracks
    places = np.concatenate([each.places for each in tracks])
    inside = places[(places[:, 8, 2] < 17) & (np.abs(places[:, 8, 1] - 48) < 33)]
    assert len(inside) >= 10
    np.testing.assert_allclose(
        (inside[:, -1] - inside[:, 0]) / 15, [(0, 2, 0)] * len(inside), atol=0.15
    )
