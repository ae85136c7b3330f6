"""`reconstruct_dynamic`: its penalties, its minimum against CVXPY, and its defaults."""

import json

import cvxpy as cp
import numpy as np
import pytest
import tifffile
from support.hdtv import penalty_in_cvxpy
from support.mri import along, cine_masks, relative_error, spokes
from support.references import solve_by_cvxpy

import napari_hubertv as hv
from napari_hubertv.core.inputs import check_image
from napari_hubertv.datasets.mri_phantoms import coil_maps, perfusion, scan, variable_density
from napari_hubertv.datasets.phantoms import calcium_movie
from napari_hubertv.estimation.normalisation import Normalisation

FRAMES, SIZE = 16, 32
SERIES = perfusion(FRAMES, SIZE)
MASKS = np.array([variable_density((SIZE, SIZE), 4, 6, seed) for seed in range(FRAMES)])


def undersampled(coils=1, radial=False):
    """K-space, and the arguments that say where it lies."""
    views = coil_maps(coils, (SIZE, SIZE))[:, None] * SERIES if coils > 1 else SERIES[None]
    if not radial:
        return np.squeeze(scan(views, MASKS, 0.02)), {}
    points = spokes(FRAMES, 12, SIZE)
    return np.squeeze([along(points, each, 0.02) for each in views]), {"trajectory": points}


def test_the_convex_minimum_is_cvxpys(blocks):
    y = blocks(4, 3, 4)
    y -= Normalisation.of(check_image(y, "")).offset
    x, inner = cp.Variable(y.size), cp.Variable((4, 12))
    matrix = cp.reshape(x, (4, 12), "C") / 12**0.5
    rank = 12 * (cp.normNuc(matrix - inner) + cp.sum_squares(inner) / (2 * 0.03))
    objective = cp.sum_squares(x - y.ravel()) / 2 + 0.08 * rank
    objective += 0.05 * penalty_in_cvxpy([x], y.shape, "tv", 0.02)
    solve_by_cvxpy(objective, accuracy=1e-8)
    amounts = {"strength": 0.05, "delta": 0.02, "rank_strength": 0.08, "rank_delta": 0.03}
    result = hv.reconstruct_dynamic(y, **amounts, exponent=1, rank_exponent=1, tol=1e-6)
    assert result.report.converged
    assert result.report.objective_history[-1] == pytest.approx(objective.value, rel=1e-5)
    np.testing.assert_allclose(result.image.ravel(), x.value, atol=2e-4)


def test_the_nuclear_norm_alone_shrinks_singular_values(rng):
    series = (rng.normal(size=(6, 2)) @ rng.normal(size=(2, 64)) + rng.normal(0, 0.1, (6, 64))) * 1j
    left, values, right = np.linalg.svd(series, full_matrices=False)
    kspace = scan(series.reshape(6, 8, 8), True, 0)
    result = hv.reconstruct_dynamic(
        kspace, strength=0, rank_strength=0.2, rank_delta=0, rank_exponent=1, tol=1e-4
    )
    expected = left * np.maximum(values - 0.2 * 8, 0) @ right
    assert relative_error(result.image.reshape(6, 64), expected) < 1e-3


@pytest.mark.parametrize("radial", [False, True])
@pytest.mark.parametrize("coils", [1, 4])
def test_both_penalties_beat_either_alone(coils, radial):
    kspace, where = undersampled(coils, radial)
    both, *alone = (
        hv.reconstruct_dynamic(kspace, **where, **off, time_strength=None)
        for off in ({}, {"strength": 0}, {"rank_strength": 0})
    )
    errors = [relative_error(np.abs(result.image), np.abs(SERIES)) for result in (both, *alone)]
    assert both.report.converged
    assert both.image.dtype == np.complex64
    assert errors[0] < min(*errors[1:], 0.1)


@pytest.mark.parametrize("depth", [(), (3,)])
def test_a_time_lapse_is_denoised_better_than_as_a_volume(rng, depth):
    movie = calcium_movie(60, 40)
    movie = np.stack([movie] * depth[0], axis=1) if depth else movie
    counts = np.round(rng.normal(1000 + 200 * movie, 20)).astype(np.uint16)
    result = hv.reconstruct_dynamic(counts)
    assert (result.image.dtype, result.report.converged) == (np.float32, True)
    assert result.report.noise[0]["sigma"] == pytest.approx(20, rel=0.1)
    ours, plain = (
        np.std(image - 200 * movie) for image in (result.image, hv.denoise(counts).image)
    )
    assert ours < 0.9 * plain
    assert abs(np.mean(result.image - 200 * movie) - 1000) < 0.5


@pytest.mark.parametrize("peak", [20, 500])
@pytest.mark.filterwarnings("ignore:Signal was lost:napari_hubertv.DataWarning")
def test_shot_noise_goes_from_bright_cells_too(rng, peak):
    photons = peak * (0.02 + calcium_movie(40, 64))
    counts = 100 + 2 * rng.poisson(photons)
    result = hv.reconstruct_dynamic(counts)
    assert result.report.parameters["noise"] == "poisson"
    assert np.std(result.image - 2 * photons) < 0.42 * np.std(counts - 2 * photons)
    assert np.mean(result.image - 100) == pytest.approx(2 * photons.mean(), rel=0.02)


def test_shot_noise_is_found_on_small_bright_spots_and_even_noise_is_not(rng):
    y, x = np.indices((64, 64))
    spots = sum(np.exp(-((y - u) ** 2 + (x - v) ** 2) / 18) for u, v in rng.uniform(8, 56, (8, 2)))
    photons = np.array([5 + 500 * spots] * 30)
    shot, even = (hv.reconstruct_dynamic(y) for y in (rng.poisson(photons), rng.normal(photons, 8)))
    assert shot.report.noise[0]["gain"] == pytest.approx(1, rel=0.2)
    assert even.report.parameters["noise"] == "gaussian"
    assert np.std(shot.image - photons) < 2.5


def test_scale_changes_nothing_else_and_the_report_replays():
    kspace, _ = undersampled()
    plain, scaled = (hv.reconstruct_dynamic(kspace * gain) for gain in (1, 2**45))
    report = json.loads(json.dumps(scaled.report.to_dict(), allow_nan=False))
    again = hv.reconstruct_dynamic(kspace * 2**45, **report["parameters"])
    for result in (scaled, again):
        assert relative_error(result.image / 2**45, plain.image) < 1e-3


def test_a_constant_series_stays():
    result = hv.reconstruct_dynamic(np.full((5, 8, 8), 7))
    assert result.report.converged
    np.testing.assert_array_equal(result.image, 7)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (np.ones((8, 8)), {}, r"\(frames, \[z,\] y, x\)"),
        (np.ones((1, 8, 8)), {}, "one frame"),
        (np.ones((8, 8), complex), {}, r"\(coils, frames, \[kz,\] ky, kx\)"),
        (np.ones((4, 8, 8)), {"mask": np.ones(8)}, "k-space is complex"),
        (np.ones((4, 8, 8)), {"exponent": 0}, "above 0 and at most 1"),
        (np.ones((4, 8, 8)), {"rank_delta": 0}, "rank_exponent=1"),
    ],
)
def test_errors_name_the_cause(series, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hv.reconstruct_dynamic(series, **options)


def test_with_no_penalty_the_missing_samples_stay_zero():
    series = perfusion(4, 32)
    masks = np.array([variable_density((32, 32), 3, 6, seed) for seed in range(4)])
    kspace = scan(series, masks, 0.02)
    image = hv.reconstruct_dynamic(kspace, strength=0, rank_strength=0).image
    np.testing.assert_allclose(scan(image, True, 0), kspace, atol=1e-4)
    np.testing.assert_allclose(hv.reconstruct_mri(kspace[0], strength=0).image, image[0], atol=1e-4)


def test_the_minimum_with_a_strength_in_time_is_cvxpys(blocks):
    y = blocks(4, 3, 4)
    x = cp.Variable((4, 12))
    objective = cp.sum_squares(x - y.reshape(4, 12)) / 2
    objective += 0.05 * sum(penalty_in_cvxpy([x[t]], (3, 4), "tv", 0.02) for t in range(4))
    objective += 0.09 * cp.sum(cp.huber(x[1:] - x[:-1], 0.02)) / (2 * 0.02)
    solve_by_cvxpy(objective, accuracy=1e-8)
    amounts = {"strength": 0.05, "delta": 0.02, "rank_strength": 0, "time_strength": 0.09}
    result = hv.reconstruct_dynamic(y, **amounts, exponent=1, tol=1e-6)
    np.testing.assert_allclose(result.image.reshape(4, 12), x.value, atol=2e-4)


@pytest.mark.parametrize("radial", [False, True])
def test_withheld_samples_choose_no_worse_than_the_rule_and_replay(radial):
    kspace, where = undersampled(1, radial)
    chosen = hv.reconstruct_dynamic(kspace, **where)
    rule = hv.reconstruct_dynamic(kspace, **where, time_strength=None)
    assert relative_error(chosen.image, SERIES) < 1.02 * relative_error(rule.image, SERIES)
    again = hv.reconstruct_dynamic(kspace, **chosen.report.parameters | where)
    np.testing.assert_allclose(again.image, chosen.image, atol=1e-3)


@pytest.mark.realdata
def test_a_beating_heart_is_found_not_to_be_of_low_rank(data_folder):
    heart = tifffile.imread(data_folder / "scans" / "rat_cine.tif").astype(float)
    heart /= heart.max()
    kspace = scan(heart[None], cine_masks(heart.shape)["denser in the middle"], 0.005)[0]
    result = hv.reconstruct_dynamic(kspace)
    assert result.report.parameters["rank_strength"] == 0
    assert relative_error(result.image, heart) < 0.118  # BART's is 0.114, once tuned.
