import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve
from support.references import huber, optimality_violation, psnr, smooth_by_cvxpy

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms
from napari_hubertv.solvers import exact_1d


@pytest.mark.parametrize("delta", [0, 1e-4, 0.01, 0.1, 10])
@pytest.mark.parametrize("strength", [0.02, 0.1, 2])
def test_matches_cvxpy(rng, strength, delta):
    y = rng.normal(np.sin(np.linspace(0, 9, 400)) + (np.arange(400) > 150), 0.1)
    x = hv.smooth(y, strength=strength, delta=delta).image
    assert np.abs(x - smooth_by_cvxpy(y, 1.0, strength, delta)).max() < 1e-8


@pytest.mark.parametrize("patience", [0, exact_1d.PATIENCE], ids=["funnel", "scan"])
def test_arrays_match_cvxpy(rng, monkeypatch, patience):
    monkeypatch.setattr(exact_1d, "PATIENCE", patience)
    y, weights = rng.normal(size=200).cumsum() / 5, rng.lognormal(size=200)
    strength = rng.lognormal(-1, size=199) * (rng.random(199) > 0.05)
    delta = rng.lognormal(-3, size=199) * (rng.random(199) > 0.3)
    result = hv.smooth(y, strength=strength, delta=delta, weights=weights)
    x = result.image
    assert np.abs(x - smooth_by_cvxpy(y, weights, strength, delta)).max() < 1e-8
    objective = weights @ (x - y) ** 2 / 2 + strength @ huber(np.diff(x), delta)
    assert result.report.objective_history == [pytest.approx(objective)]


@given(
    seed=st.integers(0, 2**32),
    length=st.integers(2, 700),
    strength=st.sampled_from([0, 1e-6, 0.3, 1, 5, 1e4]),
    delta=st.sampled_from([0, 1e-9, 0.01, 1, 1e6]),
    ties=st.booleans(),
    varying=st.booleans(),
    patience=st.sampled_from([0, exact_1d.PATIENCE]),
)
def test_first_order_conditions_hold(seed, length, strength, delta, ties, varying, patience):
    rng = np.random.default_rng(seed)
    y = rng.integers(3, size=length).astype(float) if ties else rng.normal(size=length).cumsum()
    weights = rng.lognormal(0, 2, length) if varying else None
    if varying:
        strength, delta = (value * rng.integers(3, size=length - 1) for value in (strength, delta))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact_1d, "PATIENCE", patience)
        x = hv.smooth(y, strength=strength, delta=delta, weights=weights).image
    assert optimality_violation(x, y, weights if varying else 1.0, strength, delta) < 1e-8


@pytest.mark.parametrize("delta", [0, 1e-12, 1e-6, 1e9])
def test_worst_case_ramp_is_exact_in_linear_memory(delta):
    length = 200_000
    y = np.r_[-2, 4 * np.arange(length - 2) / length**2, 2]
    hv.smooth(y[:20_000], strength=1, delta=delta)  # Compiling allocates too.
    tracemalloc.start()
    x = hv.smooth(y, strength=1, delta=delta).image
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert optimality_violation(x, y, 1.0, 1.0, delta) < 1e-10
    assert peak < 40 * y.nbytes


@pytest.mark.parametrize("delta", [1e3, 1e12, 1e200])
def test_very_large_delta_is_quadratic_smoothing(rng, delta):
    y = rng.normal(size=600)
    difference = np.diff(np.eye(600), axis=0)
    expected = solve(np.eye(600) + 50 * difference.T @ difference, y)
    x = hv.smooth(y, strength=50 * delta, delta=delta).image
    np.testing.assert_allclose(x, expected, atol=1e-12)


@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("chunk", [1, 40, exact_1d.CHUNK_SAMPLES])
def test_every_line_of_any_axis_gets_its_own_parameters(rng, monkeypatch, axis, chunk):
    monkeypatch.setattr(exact_1d, "CHUNK_SAMPLES", chunk)
    y = rng.normal(size=(6, 7, 8))
    weights = rng.lognormal(size=y.shape[axis])
    strength = rng.random(np.diff(y, axis=axis).shape)
    x = hv.smooth(y, strength=strength, delta=0.1, axis=axis, weights=weights).image
    lines = (np.moveaxis(a, axis, -1) for a in (x, y, strength))
    for x_line, y_line, edges in zip(*(a.reshape(-1, a.shape[-1]) for a in lines), strict=True):
        assert optimality_violation(x_line, y_line, weights, edges, 0.1) < 1e-12


@pytest.mark.filterwarnings("ignore:No noise was found:napari_hubertv.DataWarning")
def test_a_single_sample_is_returned_as_it_is():
    np.testing.assert_array_equal(hv.smooth([[3.0], [5.0]]).image, [[3], [5]])


@pytest.mark.parametrize("kind", ["flashes", "waves"])
def test_defaults_are_near_the_best_of_a_grid(rng, kind):
    clean = phantoms.calcium_movie(size=48)
    if kind == "waves":
        clean = np.sin(np.arange(300)[:, None] / 20 + np.arange(200))
    y = rng.normal(clean, 0.1)
    best = max(
        psnr(hv.smooth(y, strength=strength, delta=delta, axis=0).image, clean)
        for strength in np.geomspace(0.05, 20, 25)
        for delta in (0, 0.01, 0.03, 0.1, 0.3, 1)
    )
    result = hv.smooth(y, axis=0)
    assert psnr(result.image, clean) > best - 0.3
    assert result.report.noise[0]["sigma"] == pytest.approx(0.1, rel=0.03)


def test_defaults_help_a_single_short_curve(rng):
    time = np.linspace(0, 8, 400)
    clean = np.maximum(time - 1, 0) * np.exp(2 - time)
    y = rng.normal(clean, 0.05)
    assert psnr(hv.smooth(y).image, clean) > psnr(y, clean) + 7


def test_automatic_values_follow_the_scale_of_signal_and_weights(blocks, rng):
    y, weights = blocks(30, 100), rng.lognormal(size=100)
    scaled = hv.smooth(3e9 * y + 1e10, weights=1e-7 * weights).image
    np.testing.assert_allclose(
        (scaled - 1e10) / 3e9, hv.smooth(y, weights=weights).image, atol=1e-4
    )
