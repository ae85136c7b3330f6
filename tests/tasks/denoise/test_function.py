"""The solvers reach the stated minimiser, and the report tells the truth about how closely."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage.restoration import denoise_tv_chambolle
from support.references import denoise_by_cvxpy, denoise_objective, rms

import napari_hubertv as hv
from napari_hubertv.kernels import pool

METHODS = [("huber", "primal_dual"), ("huber", "admm"), ("tv", "primal_dual")]


@pytest.mark.parametrize(("penalty", "solver"), [*METHODS, ("huber", "auto")])
@pytest.mark.parametrize("shape", [(40,), (9, 19), (5, 6, 7)], ids=str)
@pytest.mark.parametrize("delta", [0, 0.05])
@pytest.mark.parametrize("extras", [False, True], ids=["plain", "weights-spacing-bounds"])
def test_reaches_the_minimiser_of_cvxpy(blocks, rng, penalty, solver, shape, delta, extras):
    y = blocks(*shape)
    model = {"penalty": penalty, "strength": 0.15, "delta": delta}
    if extras:
        model |= {"weights": rng.lognormal(size=shape), "spacing": rng.uniform(1, 3, len(shape))}
    bounds = (0.1, 0.8) if extras else None
    exact = denoise_by_cvxpy(y, **model, bounds=bounds)
    result = hv.denoise(y, **model, bounds=bounds, solver=solver, tol=1e-4, max_iter=50_000)
    assert result.report.converged
    assert rms(result.image - exact) <= result.report.error_bound + 1e-7 < 2e-4
    objective = denoise_objective(result.image, y, **model)
    assert result.report.objective_history[-1] == pytest.approx(objective, rel=1e-5)


@settings(max_examples=80)
@given(
    seed=st.integers(0, 2**32),
    shape=st.lists(st.integers(2, 7), min_size=1, max_size=3),
    method=st.sampled_from(METHODS),
    strength=st.sampled_from([0.01, 0.3, 10]),
    delta=st.sampled_from([0, 0.02, 5]),
    spread=st.sampled_from([0, 1.5]),
    bounds=st.sampled_from([None, (0, 1e3)]),
    max_iter=st.sampled_from([1, 2, 5, 20, 200]),
)
def test_error_bound_holds_wherever_it_stops(
    seed, shape, method, strength, delta, spread, bounds, max_iter
):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=shape).astype(np.float32)
    model = {"penalty": method[0], "strength": strength, "delta": delta, "bounds": bounds}
    model |= {"weights": rng.lognormal(1, spread, shape), "spacing": rng.uniform(1, 4, len(shape))}
    result = hv.denoise(y, **model, solver=method[1], tol=1e-3, max_iter=max_iter)
    error = rms(result.image - denoise_by_cvxpy(y.astype(float), **model))
    assert error <= result.report.error_bound + 1e-7  # CVXPY's own accuracy
    assert result.report.converged == (result.report.residual_history[-1] <= 1e-3)


@pytest.mark.parametrize(("penalty", "solver"), METHODS)
def test_error_bound_is_useful_at_the_default_tolerance(blocks, penalty, solver):
    y = blocks(24, 24)
    result = hv.denoise(y, penalty=penalty, solver=solver, strength=0.15, delta=0)
    error = rms(result.image - denoise_by_cvxpy(y, penalty, 0.15, 0))
    assert error <= result.report.error_bound <= 0.0201 * rms(result.image - y)


@pytest.mark.parametrize("solver", ["primal_dual", "admm"])
@pytest.mark.parametrize(
    ("contrast", "delta", "tol"), [(1, 0.05, 1e-7), (1e5, 0, 0.02), (1, 0, 1e-3)]
)
def test_goes_on_in_double_precision_when_single_runs_out(blocks, solver, contrast, delta, tol):
    y = blocks(20, 20) + contrast * blocks(20, 20, noise=0)
    result = hv.denoise(y, strength=0.15, delta=delta, solver=solver, tol=tol)
    assert result.report.converged
    assert rms(result.image - denoise_by_cvxpy(y, "huber", 0.15, delta)) < max(0.3 * tol, 1e-7)


def test_tv_agrees_with_scikit_image(blocks):
    y = blocks(10, 20, 20)
    theirs = denoise_tv_chambolle(y, weight=0.1, eps=0, max_num_iter=3000)
    ours = hv.denoise(y, penalty="tv", strength=0.1, delta=0, tol=1e-3).image
    assert rms(ours - theirs) < 3e-4


@pytest.mark.parametrize(("penalty", "solver"), METHODS)
@pytest.mark.parametrize("shape", [(31, 70), (9, 5, 67), (3, 7, 6, 10)], ids=str)
def test_threads_do_not_change_the_image(blocks, rng, monkeypatch, penalty, solver, shape):
    monkeypatch.setattr(pool, "MIN_SAMPLES_PER_THREAD", 1)
    y = blocks(*shape)
    options = {"strength": 0.2, "delta": 0.01, "weights": rng.lognormal(size=shape), "max_iter": 8}
    results = []
    for threads in (1, 2, 7):
        monkeypatch.setenv("HUBERTV_NUM_THREADS", str(threads))
        results.append(hv.denoise(y, penalty=penalty, solver=solver, **options))
    for result in results[1:]:
        np.testing.assert_allclose(result.image, results[0].image, atol=1e-6)
        assert result.report.residual_history == pytest.approx(
            results[0].report.residual_history, rel=1e-4
        )


def test_callers_on_several_threads_do_not_disturb_each_other(blocks):
    images = [blocks(12, 80, 80) for _ in range(4)]
    with ThreadPoolExecutor(4) as callers:
        together = list(callers.map(hv.denoise, images))
    for image, result in zip(images, together, strict=True):
        np.testing.assert_array_equal(result.image, hv.denoise(image).image)


@pytest.mark.parametrize(("penalty", "solver"), METHODS)
def test_uncoupled_axes_are_solved_independently(blocks, penalty, solver):
    y = blocks(6, 2, 5, 3)
    model = {"penalty": penalty, "strength": 0.2, "delta": 0.05}
    x = hv.denoise(y, **model, solver=solver, axes=(2, 0), spacing=(3, 0.1, 1, 9), tol=1e-5).image
    for i, j in np.ndindex(2, 3):
        expected = denoise_by_cvxpy(y[:, i, :, j], **model, spacing=(3, 1))
        np.testing.assert_allclose(x[:, i, :, j], expected, atol=2e-5)


@pytest.mark.parametrize(
    ("shape", "channel_axis", "axes"),
    [((4, 5, 6, 7), None, [1, 2, 3]), ((5, 1, 6, 1), None, [0, 2]), ((4, 5, 6, 3), -1, [0, 1, 2])],
)
def test_default_axes(blocks, shape, channel_axis, axes):
    report = hv.denoise(blocks(*shape), channel_axis=channel_axis).report
    assert report.parameters["axes"] == axes


@pytest.mark.filterwarnings("ignore:No noise was found:napari_hubertv.DataWarning")
def test_each_channel_gets_its_own_parameters(blocks):
    channels = [blocks(64, 64, noise=0.05), 1000 * blocks(64, 64, noise=0.3), np.ones((64, 64))]
    result = hv.denoise(np.stack(channels, axis=1), channel_axis=1)
    for index, channel in enumerate(channels):
        alone = hv.denoise(channel)
        np.testing.assert_array_equal(result.image[:, index], alone.image)
        assert result.report.parameters["strength"][index] == alone.report.parameters["strength"]


@pytest.mark.parametrize(
    ("shape", "strength", "solver"),
    [((500,), 0.2, "exact"), ((64, 64), 0.2, "primal_dual"), ((64, 64), 5, "admm")],
)
def test_automatic_solver(blocks, shape, strength, solver):
    assert hv.denoise(blocks(*shape), strength=strength, delta=0).report.solver == solver


@pytest.mark.parametrize(("penalty", "solver"), METHODS)
@pytest.mark.parametrize(("strength", "delta"), [(1e-30, 0), (1, 1e30), (1e30, 0), (1e30, 1e-30)])
def test_extreme_parameters_reach_their_limits(blocks, penalty, solver, strength, delta):
    y = blocks(6, 7)
    result = hv.denoise(y, penalty=penalty, solver=solver, strength=strength, delta=delta)
    expected = np.full_like(y, y.mean()) if strength > 1 else y
    assert rms(result.image - expected) <= min(result.report.error_bound, 0.01)


def test_zero_strength_only_applies_the_bounds(blocks):
    y = blocks(8, 9)
    np.testing.assert_array_equal(hv.denoise(y, strength=0, bounds=(0, None)).image, y.clip(0))


def test_bounds_hold_exactly(blocks):
    x = hv.denoise((blocks(30, 30) * 37 + 5).astype(np.float32), bounds=(10, 30)).image
    assert (x.min(), x.max()) == (10, 30)


def test_callback_sees_every_iteration_and_can_stop(blocks):
    y, seen = blocks(20, 20), []

    def callback(progress):
        seen.append((progress.iteration, progress.objective, progress.image))
        return progress.iteration == 3

    result = hv.denoise(y, strength=0.2, delta=0, callback=callback)
    assert (result.report.converged, result.report.stop_reason) == (False, "callback")
    assert [entry[:2] for entry in seen] == list(enumerate(result.report.objective_history, 1))
    np.testing.assert_array_equal(seen[-1][2], result.image)
    assert not np.array_equal(seen[0][2], seen[1][2])


def test_running_out_of_iterations_is_not_convergence(blocks):
    report = hv.denoise(blocks(20, 20), strength=0.2, delta=0, max_iter=2).report
    assert (report.converged, report.stop_reason, report.iterations) == (False, "max_iter", 2)


@pytest.mark.parametrize("solver", ["primal_dual", "admm"])
@pytest.mark.parametrize("dtype", [np.uint16, np.float64])
def test_peak_memory_with_the_result_is_under_six_volumes(blocks, solver, dtype):
    y = (1000 * blocks(32, 192, 192) + 2000).astype(dtype)
    hv.denoise(y[:8, :16], solver=solver)
    tracemalloc.start()
    hv.denoise(y, solver=solver, max_iter=5)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 6 * 4 * y.size
