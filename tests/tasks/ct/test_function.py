"""The methods of `reconstruct_ct`: their minima, their agreement, their defaults, their errors."""

import json
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from scipy import optimize
from skimage.transform import iradon, iradon_sart
from support.ct import half_turn, reconstruct_by_cvxpy, rmse, scan_of, truth

import napari_hubertv as hv
from napari_hubertv.datasets.phantoms import HEAD, draw_ellipses
from napari_hubertv.operators.projector import Projector
from napari_hubertv.tasks.ct.methods.fbp import WINDOWS

METHODS = ["fbp", "low_dose", "few_view"]
EXACTLY = {"tol": 2e-4, "max_iter": 3000, "pad": 0}


@pytest.fixture
def tiny(rng):
    """A noisy scan of two rows, with weights over two decades, some of them zero."""
    angles = rng.uniform(0, 180, 9)
    lines = np.stack([scan_of(angles, 11, width=width) for width in (11, 9)], axis=1)
    weights = 10 ** rng.uniform(-1, 1, lines.shape) * (rng.random(lines.shape) > 0.05)
    return rng.normal(lines, 0.2), angles, weights


def noisy(rng, lines, photons=1000):
    """Line integrals and their weights."""
    gain = 3 / lines.max()
    counts = np.maximum(rng.poisson(photons * np.exp(-gain * lines)), 0.5)
    return (np.log(photons / counts) / gain).astype(np.float32), counts


@pytest.mark.parametrize(
    ("penalty", "delta", "rows", "nonnegative"),
    [
        ("tv", 0, 1, True),
        ("tv", 0.05, 2, False),
        ("huber", 0, 1, True),
        ("huber", 0.05, 2, True),
        ("hdtv2", 0.02, 1, True),
        ("hdtv2", 0.05, 2, False),
    ],
)
def test_low_dose_reaches_the_minimum(tiny, penalty, delta, rows, nonnegative):
    b, angles, weights = tiny[0][:, :rows], tiny[1], tiny[2][:, :rows]
    shared = {"penalty": penalty, "strength": 0.6, "delta": delta, "nonnegative": nonnegative}
    result = hv.reconstruct_ct(
        b, angles, weights=weights, couple_slices=True, pixel_size=(2, 1), **shared, **EXACTLY
    )
    spacing = (2, 1, 1)[rows == 1 :]
    best, objective = reconstruct_by_cvxpy(b, angles, weights=weights, spacing=spacing, **shared)
    assert result.report.converged
    assert rmse(result.image, best) < 1e-3
    assert result.report.objective_history[-1] == pytest.approx(objective, rel=1e-3)


def test_strength_zero_is_nonnegative_least_squares(rng):
    angles = half_turn(40)
    b, weights = rng.normal(scan_of(angles, 9), 0.2), rng.uniform(0.2, 5, (40, 9))
    matrix = Projector(angles, 9, 4, 9).forward(np.eye(81).reshape(-1, 9, 9)).reshape(81, -1).T
    root = np.sqrt(weights).ravel()
    best, _ = optimize.nnls(root[:, None] * matrix, root * b.ravel())
    result = hv.reconstruct_ct(b, angles, weights=weights, strength=0, **EXACTLY)
    assert result.report.converged
    assert rmse(result.image.ravel(), best) < 1e-3


@pytest.mark.parametrize(
    ("penalty", "strength", "tolerance"),
    [("tv", 0, 0.4), ("huber", 0, 0.4), ("hdtv2", 0, 0.4), ("tv", 0.05, 0.4), ("tv", 0.3, 0.01)],
)
def test_few_view_reaches_the_minimum(tiny, penalty, strength, tolerance):
    b, angles, weights = tiny[0][:, :1], tiny[1], tiny[2][:, :1]
    shared = {"penalty": penalty, "strength": strength, "delta": 0.02, "weights": weights}
    result = hv.reconstruct_ct(
        b, angles, method="few_view", noise_tolerance=tolerance, **shared, **EXACTLY
    )
    best, objective = reconstruct_by_cvxpy(b, angles, tolerance=tolerance, **shared)
    assert result.report.converged
    assert rmse(result.image, best) < 1e-3
    assert result.report.objective_history[-1] == pytest.approx(objective, rel=5e-3)
    assert result.report.noise[0]["misfit"] > 0.99 * tolerance


def test_few_exact_views_give_the_exact_image():
    image, angles = draw_ellipses(HEAD, 96, samples=1).astype(np.float32), half_turn(22)
    views = Projector(angles, 96, 48, 96).forward(image[None])[0]
    result = hv.reconstruct_ct(views, angles, method="few_view", noise_tolerance=0)
    assert result.report.converged
    assert rmse(result.image, image) < 1e-3


def test_an_impossible_fit_is_not_called_converged(rng):
    b = rng.normal(scan_of(half_turn(24), 48), 1).astype(np.float32)
    result = hv.reconstruct_ct(b, half_turn(24), method="few_view", noise_tolerance=0, max_iter=90)
    assert (result.report.converged, result.report.stop_reason) == (False, "max_iter")
    assert result.image.max() < 10


@pytest.mark.parametrize("case", ["strong", "uneven weights", "wide"])
@pytest.mark.filterwarnings(
    "ignore:The sample is wider|The fit is far worse:napari_hubertv.DataWarning"
)
def test_converged_means_near_the_minimum(rng, case):
    angles = half_turn(60)
    b = rng.normal(scan_of(angles, 48, width=96 if case == "wide" else 48), 0.5).astype(np.float32)
    options = {
        "strong": {"strength": 1e5},
        "uneven weights": {"weights": 10 ** rng.uniform(-3, 3, b.shape), "strength": 5},
    }.get(case, {})
    short, long = (
        hv.reconstruct_ct(b, angles, **options, **stopping).report
        for stopping in ({}, {"tol": 0.002, "max_iter": 600})
    )
    assert short.converged
    assert short.objective_history[-1] < 1.1 * long.objective_history[-1]


def test_few_noisy_views_neither_diverge_nor_fit_the_noise(rng):
    angles = half_turn(20)
    b = rng.normal(scan_of(angles), 0.5).astype(np.float32)
    result = hv.reconstruct_ct(b, angles, method="few_view")
    longer = hv.reconstruct_ct(b, angles, method="few_view", tol=0.002, max_iter=200)
    sart = None
    for _ in range(10):
        sart = iradon_sart(b.T, angles, image=sart, clip=(0, np.inf))
    assert result.report.converged
    assert result.report.noise[0]["sigma"] == pytest.approx(0.5, rel=0.2)
    assert rmse(longer.image, truth()) < 1.05 * rmse(result.image, truth())
    assert rmse(result.image, truth()) < 0.7 * rmse(sart, truth())


@pytest.mark.parametrize("penalty", ["tv", "huber", "hdtv2"])
def test_low_dose_defaults_beat_every_window(rng, penalty):
    angles = half_turn(120)
    b, weights = noisy(rng, scan_of(angles), 500)
    result = hv.reconstruct_ct(b, angles, weights=weights, penalty=penalty)
    best = min(rmse(iradon(b.T, angles, filter_name=window), truth()) for window in WINDOWS)
    assert result.report.converged
    assert result.image.min() >= 0
    assert (
        rmse(result.image, truth()) < (0.85 if penalty == "hdtv2" else 0.79) * best
    )  # 0.79 is 2 dB


@pytest.mark.parametrize("columns", [96, 97])
@pytest.mark.parametrize("window", WINDOWS)
def test_fbp_is_scikit_images(window, columns):
    angles = half_turn(120)
    b = scan_of(angles, columns)
    image = hv.reconstruct_ct(b, angles, method="fbp", window=window).image
    theirs = iradon(b.T, angles, filter_name=window)
    assert image.dtype == np.float64
    assert rmse(image, theirs) < 0.01  # They interpolate differently.
    assert rmse(image, truth(columns)) < 1.01 * rmse(theirs, truth(columns))
    assert image.sum() == pytest.approx(theirs.sum(), rel=2e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("turn", ["half", "full", "backwards", "uneven"])
def test_methods_agree_on_scale_and_orientation(rng, method, turn):
    angles = {
        "half": half_turn(100),
        "full": np.linspace(0, 360, 181),
        "backwards": 30 - half_turn(100),
        "uneven": rng.permutation(np.append(np.arange(0, 60, 0.5), np.arange(60, 180, 2.0))),
    }[turn]
    b = 0.01 * scan_of(angles, center=50.5).astype(np.float32)
    image = hv.reconstruct_ct(b, angles, method=method, center=50.5, pixel_size=0.01).image
    assert rmse(image, truth()) < 0.025


@pytest.mark.parametrize("stage", ["before", "after"])
def test_smoothing_the_views_removes_noise(rng, stage):
    angles = half_turn(120)
    b, weights = noisy(rng, scan_of(angles), 200)
    plain, unweighted, weighted = (
        hv.reconstruct_ct(b, angles, method="fbp", **options).image
        for options in ({}, {"smoothing": stage}, {"smoothing": stage, "weights": weights})
    )
    assert rmse(weighted, truth()) < rmse(unweighted, truth()) < 0.6 * rmse(plain, truth())


def test_smoothing_before_the_filter_is_smooth(rng):
    angles, amounts = half_turn(30), {"strength": 2.0, "delta": 0.5}
    b = rng.normal(scan_of(angles), 1)
    np.testing.assert_allclose(
        hv.reconstruct_ct(b, angles, method="fbp", smoothing="before", **amounts).image,
        hv.reconstruct_ct(hv.smooth(b, **amounts).image, angles, method="fbp").image,
    )


def test_slices_are_independent_unless_coupled(rng):
    angles = half_turn(60)
    b = np.stack([rng.normal(scan_of(angles, 48), 1) for _ in range(4)], axis=1).astype(np.float32)
    fixed = {"strength": 8, "delta": 0.01, "tol": 0.01}
    volume = hv.reconstruct_ct(b, angles, **fixed).image
    assert rmse(volume[2], hv.reconstruct_ct(b[:, 2], angles, **fixed).image) < 1e-3
    apart, coupled = (hv.reconstruct_ct(b, angles, couple_slices=c).image for c in (False, True))
    assert rmse(coupled, truth(48)) < 0.9 * rmse(apart, truth(48))


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "few_view"}, {"method": "fbp", "smoothing": "after"}],
    ids=["low_dose", "few_view", "fbp"],
)
def test_units_scale_the_result_and_the_report_replays(rng, options):
    angles = half_turn(30)
    b = rng.normal(scan_of(angles, 48), 0.5).astype(np.float32)
    b.flags.writeable = False
    plain = hv.reconstruct_ct(b, angles, center="auto", **options).image
    for gain, pixel in ((2.0**-66, 1), (2.0**66, 4)):
        result = hv.reconstruct_ct(gain * b, angles, center="auto", pixel_size=pixel, **options)
        np.testing.assert_allclose(result.image * (pixel / gain), plain, atol=1e-4)
    report = json.loads(json.dumps(result.report.to_dict(), allow_nan=False))
    assert "auto" not in report["parameters"].values()
    again = hv.reconstruct_ct(gain * b, **report["parameters"]).image
    np.testing.assert_allclose(again * (pixel / gain), plain, atol=1e-4)


def test_callback_sees_the_image_and_stops_the_run():
    seen = []

    def watch(progress):
        seen.append(progress.image)
        return progress.iteration == 3

    result = hv.reconstruct_ct(scan_of(half_turn(20), 32), half_turn(20), callback=watch)
    assert (result.report.iterations, result.report.stop_reason) == (3, "callback")
    np.testing.assert_array_equal(seen[-1], result.image)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(2, 2), (3, 2, 5), (12, 40)])
@pytest.mark.filterwarnings("ignore:The sample is wider:napari_hubertv.DataWarning")
def test_empty_and_tiny_scans(rng, method, shape):
    angles, options = half_turn(shape[0]), {"method": method, "center": "auto"}
    assert not hv.reconstruct_ct(np.zeros(shape), angles, **options).image.any()
    image = hv.reconstruct_ct(rng.random(shape), angles, max_iter=20, **options).image
    assert image.shape == (*shape[1:], shape[-1])
    assert np.isfinite(image).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"angles": np.radians(half_turn(10))}, "looks like radians"),
        ({"angles": half_turn(9)}, "9 angles, but 10 views"),
        ({"angles": half_turn(16)}, "Axis 1 has that many"),
        ({"angles": np.zeros(10)}, "two directions"),
        ({"angles": np.full(10, np.nan)}, "finite"),
        ({"sinogram": np.ones(10)}, r"\(angles, detector\)"),
        ({"sinogram": np.full((10, 16), np.inf)}, "160 infinite"),
        ({"method": "sart"}, "'low_dose', 'few_view', 'fbp'"),
        ({"penalty": "hdtv3"}, "'tv', 'huber', 'hdtv2'"),
        ({"center": 16}, "from 0 to 15"),
        ({"weights": -np.ones((10, 16))}, "not negative"),
        ({"weights": np.zeros((10, 16))}, "above zero"),
        ({"weights": np.ones(3)}, r"broadcasts to \(10, 16\)"),
        ({"flats": np.ones(15)}, r"a view has shape \(16,\)"),
        ({"flats": 1, "darks": 2}, "swapped"),
        ({"darks": 0}, "no flats"),
        ({"pixel_size": 0}, "positive"),
        ({"size": 1.5}, "whole number"),
        ({"pad": 30}, "detector widths"),
        ({"smoothing": "before"}, "is for method='fbp'"),
        ({"noise_tolerance": 1}, "is for method='few_view'"),
        ({"method": "fbp", "strength": 1}, "smoothing="),
        ({"fan": 100}, "Give a dict"),
        ({"fan": {"source_to_axis": 9, "source_to_detector": 3}}, "both from the source"),
        ({"fan": {"source_to_axis": 0.5, "source_to_detector": 1}}, "same unit"),
        ({"remove_stripes": "yes"}, "True or False"),
    ],
)
def test_errors_name_the_remedy(changes, message):
    with pytest.raises(ValueError, match=message):
        hv.reconstruct_ct(**{"sinogram": np.ones((10, 16)), "angles": half_turn(10), **changes})


def test_a_scan_too_large_is_refused_before_it_is_read(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=8 * 10**9))
    unread = SimpleNamespace(shape=(1800, 2048, 2048), dtype=np.dtype("u2"))
    with pytest.raises(ValueError, match=r"34.4 GB .* is free. Write the result to OME-Zarr"):
        hv.reconstruct_ct(unread, half_turn(1800))
