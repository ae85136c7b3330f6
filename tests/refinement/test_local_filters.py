"""The kernels of the second stage, against the formulas in plain NumPy."""

import itertools

import numpy as np
import pytest

from napari_hubertv.estimation.correlation import WHITE, Correlation, Profile
from napari_hubertv.kernels import small_matrices
from napari_hubertv.kernels.groups import GROUP_SIZE
from napari_hubertv.refinement import nonlocal_bayes as bayes
from napari_hubertv.refinement.aggregation import FilteringProblem, outer, sine_window
from napari_hubertv.refinement.windowed_wiener import noise_power, window_shape, windowed_wiener

TRAILING = Correlation(((1.0, (Profile(), Profile("gaussian", 0.5), Profile("exponential", 1))),))


def ignore(_fraction):
    pass


def problem_of(data, variance, correlation=WHITE):
    variance = np.broadcast_to(variance, data.shape)
    return FilteringProblem(data, variance, correlation)


def covariance_matrix(correlation, box):
    places = np.indices(box).reshape(3, -1)
    return correlation.within(box)[tuple(abs(places[:, :, None] - places[:, None]))]


def test_small_matrices(rng):
    a, b = rng.normal(size=(32, 37)).astype("f4"), rng.normal(size=(37, 48)).astype("f4")
    small_matrices.multiply(a, b, product := np.empty((32, 48), "f4"))
    np.testing.assert_allclose(product, a @ b, atol=1e-4)
    gram = a @ a.T + np.eye(32, dtype="f4")
    small_matrices.invert(inverse := gram.copy(), np.empty(32, "f4"))
    np.testing.assert_allclose(inverse @ gram, np.eye(32), atol=1e-4)


@pytest.mark.parametrize("correlation", [WHITE, TRAILING])
def test_nonlocal_bayes_is_the_wiener_filter_of_each_group(rng, correlation):
    """The image is small enough for each search to cover it."""
    pilot, side = rng.normal(size=(16, 20)), 4
    data = rng.normal(pilot, 0.5)
    noise = covariance_matrix(correlation, (1, side, side))
    noise = 0.25 * (noise + bayes.WHITE_SHARE * (np.eye(side**2) - noise))
    window = np.sqrt(outer([sine_window(side)] * 2))
    black = np.indices((side, side)).sum(axis=0) % 2 == 0
    total, weights = np.zeros((2, *pilot.shape))
    boxes = {(y, x): np.s_[y : y + side, x : x + side] for y, x in np.ndindex(13, 17)}
    for own in itertools.product(range(0, 16, side), range(0, 20, side)):
        alike = [box for at, box in boxes.items() if (sum(at) - sum(own)) % 2 == 0]
        alike.sort(key=lambda box, own=own: np.sum((pilot[box] - pilot[boxes[own]])[black] ** 2))
        p, y = (np.array([a[box].ravel() for box in alike[:GROUP_SIZE]]) for a in (pilot, data))
        signal = (p - p.mean()).T @ (p - p.mean()) / GROUP_SIZE
        gain = np.linalg.solve(signal + noise, signal)
        for box, block in zip(alike, p.mean() + (y - y.mean()) @ gain, strict=False):
            total[box] += window * block.reshape(side, side) / (np.trace(gain) + 0.3)
            weights[box] += window / (np.trace(gain) + 0.3)
    problem = problem_of(data[None, None], 0.25, correlation)
    result, _ = bayes.nonlocal_bayes(problem, pilot[None, None], ignore, (1, 1, side, side), 0)
    np.testing.assert_allclose(result[0, 0], total / weights, atol=1e-4)


def test_noise_power_is_that_of_the_dense_transform():
    tapers, box = [np.ones(3), sine_window(4), sine_window(8)], (3, 4, 8)
    rows = np.fft.rfftn(np.eye(96).reshape(96, *box) * outer(tapers), axes=(1, 2, 3))
    rows = rows.reshape(96, -1)
    dense = np.einsum("ik,ij,jk->k", rows, covariance_matrix(TRAILING, box), rows.conj()).real
    np.testing.assert_allclose(noise_power(TRAILING.within(box), tapers).ravel(), dense)


@pytest.mark.parametrize("shape", [(3, 1, 1, 70), (2, 1, 45, 70), (1, 3, 33, 41), (1, 19, 9, 150)])
def test_windows_add_up_to_the_data_where_there_is_no_noise(rng, shape):
    data = rng.normal(size=shape)
    np.testing.assert_allclose(
        windowed_wiener(problem_of(data, 1e-12), data, ignore), data, 0, 1e-4
    )


@pytest.mark.parametrize("shape", [(1, 1, 20), (1, 6, 9), (3, 5, 7), (8, 8, 8)])
def test_a_window_is_filtered_as_by_the_fft(rng, shape):
    """Each entry is small enough to be one window."""
    data, pilot = rng.normal(size=(2, 19, *shape))
    axes = (1, 2, 3)
    signal = np.abs(np.fft.fftn(pilot, axes=axes)) ** 2
    gains = signal / (signal + 0.7 * data[0].size)
    gains[:, 0, 0, 0] = 1
    expected = np.fft.ifftn(gains * np.fft.fftn(data, axes=axes), axes=axes).real
    result = windowed_wiener(problem_of(data, 0.7), pilot, ignore)
    np.testing.assert_allclose(result, expected, atol=1e-4)


def test_plain_blocks_are_blurred_and_others_are_grouped(rng):
    truth = np.zeros((1, 20, 30, 60))
    truth[..., 40:] = 3 * np.sin(np.arange(20))
    problem, pilot = problem_of(rng.normal(truth), 1.0), rng.normal(truth, 0.05)
    (grouped, _), (spared, errors) = (
        bayes.nonlocal_bayes(problem, pilot, ignore, (1, 5, 5, 5), 0, plain)
        for plain in (0.0, 0.01)
    )
    assert not errors.values[..., :7].any()
    assert errors.values[..., 8:].all()
    assert spared[..., :25].std() < 0.3 * pilot[..., :25].std()
    np.testing.assert_allclose(spared[..., 50:], grouped[..., 50:], atol=1e-5)


def test_a_wave_is_scaled_by_the_wiener_gain():
    wave = np.cos(np.pi / 2 * np.arange(256))[None, None, None]
    weak, strong = (windowed_wiener(problem_of(wave, v), wave, ignore)[..., 64:192] for v in (1, 9))
    for result, variance in ((weak, 1), (strong, 9)):
        power = np.abs(np.fft.fft(wave[0, 0, 0, :32] * sine_window(32))) ** 2
        expected = np.sum(power**2 / (power + 16 * variance)) / power.sum()
        assert np.std(result) / np.std(wave) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("lengths", "sides"),
    [((1, 512, 512), [1, 32, 32]), ((40, 99, 99), [8, 8, 8]), ((99, 99, 3), [16, 16, 3])],
)
def test_window_shape(lengths, sides):
    assert window_shape(lengths) == sides
