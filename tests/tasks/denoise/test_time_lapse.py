"""Denoising with a time axis, against our own result frame by frame."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from support import movies
from support.references import rms

import napari_hubertv as hv
from napari_hubertv.datasets.phantoms import cells, crawling_cells
from napari_hubertv.estimation.check import Comparison, places_lost_in_time
from napari_hubertv.estimation.noise_model import NoiseModel
from napari_hubertv.refinement.aggregation import Timeline
from napari_hubertv.tasks.registry import TASKS
from napari_hubertv.tiling.region import RegionSolver


def specimen(shape, seed=0):
    """Mottled, with up to about 20 photons."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.7)
    return 1 + 7 * np.maximum(field / field.std(), 0)


STILL, MOVING = specimen((96, 96)), 0.5 + 20 * crawling_cells(12, 96)


def shared(movie, **options):
    return hv.denoise(movie, time_axis=0, noise="auto", **options)


def alone(movie, **options):
    return hv.denoise(movie, axes=range(1, movie.ndim), noise="auto", refine=True, **options)


def gain(noisy, truth):
    """In dB over frame by frame."""
    errors = [rms(way(noisy).image - truth) for way in (alone, shared)]
    return 20 * np.log10(errors[0] / errors[1])


def apart(step):
    halves = [
        movies.drifting(specimen((128, 64), n), 16, (s, 0)) for n, s in enumerate((step, -step))
    ]
    return np.concatenate(halves, axis=2)


MOVIES = {
    "still": (lambda: np.stack([STILL] * 16), 4),
    "drift": (lambda: movies.drifting(specimen((96, 96)), 16, (1.2, 1.6)), 3),
    "halves that move apart": (lambda: apart(2), 3),
    "vesicles": (lambda: MOVING, 1),
    "bleaching and flicker": (
        lambda: STILL * (0.93 ** np.arange(16) * np.tile([1.2, 0.8], 8))[:, None, None],
        3,
    ),
    "a jump of the stage": (lambda: np.stack([STILL] * 5 + [np.roll(STILL, 30, 0)] * 7), 2.5),
    "a jump to another field": (lambda: np.stack([STILL] * 3 + [specimen((96, 96), 1)] * 3), 1),
    "two frames": (lambda: MOVING[:2], 0),
    "stacks": (lambda: movies.drifting(specimen((14, 40, 40)), 6, (0.4, 1, 2)), 1.5),
    "lines": (lambda: np.stack([STILL.ravel()[:2000]] * 16), 3),
}


@pytest.mark.parametrize("name", MOVIES)
def test_sharing_beats_frame_by_frame(rng, name):
    make, least = MOVIES[name]
    assert gain(rng.poisson(truth := make()), truth) > least


def test_repeated_exposures_come_near_their_mean(rng):
    noisy = rng.poisson([STILL] * 4)
    errors = [rms(each.image - STILL) for each in (shared(noisy), alone(noisy.mean(0)[None]))]
    assert 20 * np.log10(errors[0] / errors[1]) < 0.5


def test_each_frame_keeps_its_brightness(rng):
    noisy = rng.poisson(STILL * rng.uniform(0.5, 1.5, (12, 1, 1)))
    np.testing.assert_allclose(shared(noisy).image.mean((1, 2)), noisy.mean((1, 2)), rtol=0.02)


@pytest.mark.parametrize("frames", [1, 3])
def test_one_exposure_is_denoised_alone_however_often_it_is_repeated(rng, frames):
    noisy = np.stack([rng.poisson(STILL)] * frames)
    np.testing.assert_array_equal(shared(noisy).image, alone(noisy).image)


@pytest.mark.parametrize("kind", ["blank", "missing", "dark"])
def test_an_empty_frame_gets_no_ghost_and_does_the_others_no_harm(rng, kind):
    truth = np.stack([STILL] * 9)
    truth[4] = kind == "dark"
    noisy = np.float32(rng.poisson(truth))
    noisy[4] += np.nan if kind == "missing" else 0
    each_alone, together = (way(noisy, nan_policy="omit").image for way in (alone, shared))
    assert 20 * np.log10(rms(each_alone[[3, 5]] - STILL) / rms(together[[3, 5]] - STILL)) > 2.5
    assert abs(np.polyfit(STILL.ravel(), together[4].ravel(), 1)[0]) < 0.005


def test_a_fixed_pattern_is_noise(rng):
    noisy = rng.poisson(MOVING) + rng.normal(0, 1, MOVING.shape[1:])
    assert gain(noisy, MOVING) > 0.5


def test_grain_that_far_outweighs_the_noise_is_the_specimens(rng):
    truth = np.stack([rng.normal(1000 + 100 * STILL, 40)] * 8)
    noisy = rng.normal(truth, 10)
    result = shared(noisy)
    assert result.report.noise[0]["sigma"] == pytest.approx(10, rel=0.1)
    assert rms(result.image - truth) < 5


def test_events_keep_their_height_and_their_time(rng):
    truth, events = movies.firing_cells(rng, side=64)
    noisy, lasts = rng.poisson(truth), np.array([each.lasts for each in events])
    result = shared(noisy)
    assert rms(result.image - truth) < rms(alone(noisy).image - truth) / 2
    assert result.report.check[0]["verdict"] == "ok"
    for kind in (lasts, ~lasts):
        assert 0.85 < movies.heights_kept(result.image, truth, events)[kind].mean() < 1.1
        assert abs(movies.heights_kept(result.image, truth, events, -1)[kind].mean()) < 0.06


def test_nothing_is_invented_in_noise_alone(rng):
    image = shared(rng.poisson(10, (48, 64, 64))).image
    assert np.abs(image - 10).max() < 0.4 * 10**0.5


def test_the_check_finds_an_event_that_no_one_frame_shows(rng):
    truth = np.zeros((32, 3, 64, 64), np.float32)
    truth[16:24, 1, 30:36, 40:46] = 0.7
    given = Comparison(np.float32(rng.normal(truth)), 0 * truth, NoiseModel(1.0))
    places = [each.position for each in places_lost_in_time(given, Timeline(32), lambda at: at)]
    assert places
    assert np.abs(np.subtract(places, (20, 1, 33, 43))).max() <= 6


@pytest.mark.realdata
def test_a_real_calcium_transient_is_kept(data_folder):
    movie = tifffile.imread(data_folder / "time_lapses" / "calcium_two_photon.tif")
    assert movies.calcium_rise(shared(movie).image) > 0.9 * movies.calcium_rise(movie)


def test_axes_may_come_in_any_order(rng):
    """Channels and positions are each their own movie."""
    early, late = MOVING[:6, 24:72, 20:76], MOVING[6:, 24:72, 20:76]
    noisy = rng.poisson([[early, 3 * late], [late, 3 * early]])
    plain = hv.denoise(noisy, axes=(3, 4), channel_axis=1, time_axis=2)
    turned = hv.denoise(noisy.transpose(2, 0, 3, 4, 1), axes=(2, 3), channel_axis=-1, time_axis=0)
    np.testing.assert_allclose(turned.image.transpose(1, 4, 0, 2, 3), plain.image, atol=1e-4)
    first = hv.denoise(noisy[:1], **plain.report.parameters)
    assert rms(first.image - plain.image[:1]) < 0.05


def test_a_replay_is_exact_and_time_is_not_space(rng):
    result = hv.denoise(noisy := rng.poisson(MOVING), time_axis=-3, spacing=(0.1, 0.1))
    used = result.report.parameters
    assert (used["time_axis"], used["axes"], used["refine"]) == (0, [1, 2], True)
    np.testing.assert_allclose(hv.denoise(noisy, **used).image, result.image, atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "options", "words"),
    [
        ((4, 9, 9), {"axes": (0, 1, 2)}, "axis 0 is time_axis"),
        ((4, 9, 9), {"channel_axis": 0}, "axis 0 is time_axis"),
        ((40,), {}, "another axis for space"),
        ((4, 9, 9), {"time_axis": 3}, "time_axis"),
    ],
)
def test_a_wrong_time_axis_is_refused(shape, options, words):
    with pytest.raises(ValueError, match=words):
        hv.denoise(np.zeros(shape), **{"time_axis": 0} | options)


@pytest.mark.filterwarnings("ignore::napari_hubertv.DataWarning")
@pytest.mark.parametrize(
    "shape", [(2, 2, 2), (3, 1, 40), (5, 7, 9), (300, 3, 3), (2, 3, 40, 5), (17, 33, 33), (4, 1, 1)]
)
def test_any_small_movie_gives_a_finite_result_within_its_range(rng, shape):
    noisy = rng.normal(5, 1, shape)
    image = hv.denoise(noisy, time_axis=0).image
    assert noisy.min() - 1 < image.min() <= image.max() < noisy.max() + 1


def test_a_long_movie_streams_without_seams_in_bounded_memory(rng):
    truth, _ = movies.firing_cells(rng, frames=900, side=32)
    noisy = np.float32(rng.poisson(truth))
    whole = shared(noisy).image
    with dask.config.set({"hubertv.memory": "60MB"}, scheduler="synchronous"):
        lazy = shared(da.from_array(noisy, (10, 32, 32)))
        tracemalloc.start()
        image, peak = np.asarray(lazy.image), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert lazy.report.tiles["shape"][0] <= 450
    assert peak < 60e6 + 2 * image.nbytes
    assert rms(image - whole) < 0.03 * noisy.mean() ** 0.5
    cuts = np.s_[(side := lazy.report.tiles["shape"][0]) - 1 :: side]
    assert rms(np.diff(image, axis=0)[cuts]) < 1.15 * rms(np.diff(whole, axis=0)[cuts])
    assert rms(image - truth) < 1.03 * rms(whole - truth)


def test_a_preview_matches_the_whole(rng):
    noisy, core = rng.poisson([1 + 20 * cells((1, 160, 160))[0]] * 10), np.s_[4:5, 60:100, 60:100]
    parts = RegionSolver(TASKS["denoise"], noisy, {"time_axis": 0, "noise": "auto"})
    assert rms(parts.solve(core).image - shared(noisy).image[core]) < 0.03 * noisy.mean() ** 0.5
    assert parts.solve(core, draft=True).report.parameters["time_axis"] is None
