"""A part of an image, solved for a preview, against the same part of a run on the whole."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from support.references import rms

import napari_hubertv as hv
from napari_hubertv.datasets.phantoms import cells
from napari_hubertv.tasks.registry import TASKS
from napari_hubertv.tiling.region import RegionSolver, limited

CLEAN = cells((32, 64, 80))
CORE = np.s_[15:16, 20:44, 32:64]


@pytest.mark.parametrize("times", [1, 4])
@pytest.mark.parametrize(
    "options",
    [{}, {"penalty": "tv", "spacing": (2, 1, 1)}, {"penalty": "hdtv2"}, {"noise": "auto"}],
    ids=str,
)
def test_a_denoised_part_matches_the_whole(rng, options, times):
    y = rng.poisson(1 + 30 * CLEAN) if "noise" in options else np.float32(rng.normal(CLEAN, 0.1))
    parts = RegionSolver(TASKS["denoise"], da.from_array(y), options)
    used, sigma = parts.report.parameters, parts.report.noise[0]["sigma"]
    amounts = {"strength": times * used["strength"], "delta": used["delta"]}
    part, whole = parts.solve(CORE, **amounts), hv.denoise(y, **options, **amounts)
    assert rms(part.image - whole.image[CORE]) < 0.03 * sigma
    assert part.report.parameters["noise"] == whole.report.parameters["noise"]


def test_channels_and_weights_are_cut_alike(rng):
    y = np.float32(rng.normal([CLEAN[20], 10 * CLEAN[12]], [[[0.1]], [[2]]]))
    options = {"channel_axis": 0, "weights": rng.uniform(0.5, 2, CLEAN.shape[1:])}
    core = (slice(1, 2), *CORE[1:])
    part = RegionSolver(TASKS["denoise"], y, options).solve(core)
    assert rms(part.image - hv.denoise(y, **options).image[core]) < 0.06


def test_a_smoothed_part_is_exactly_the_wholes(rng):
    y = rng.normal(CLEAN, 0.1)
    part = RegionSolver(TASKS["smooth"], y, {"axis": 0}).solve(CORE)
    np.testing.assert_allclose(part.image, hv.smooth(y, axis=0).image[CORE])


def test_a_deconvolved_part_is_close_to_the_wholes(rng):
    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], 4), 1.3)
    y = np.float32(rng.normal(ndimage.convolve(CLEAN, psf), 0.03))
    part, whole = (
        RegionSolver(TASKS["deconvolve"], y, {"psf": psf}).solve(CORE),
        hv.deconvolve(y, psf),
    )
    assert rms(part.image - whole.image[CORE]) < 0.15 * rms(y[CORE] - whole.image[CORE])


@pytest.mark.parametrize("penalty", ["huber", "hdtv2"])
def test_a_warm_start_saves_iterations_and_keeps_the_answer(rng, penalty):
    y = np.float32(rng.normal(CLEAN, 0.1))
    warm, cold = (RegionSolver(TASKS["denoise"], y, {"penalty": penalty}) for _ in range(2))
    strength = 1.07 * warm.solve(CORE).report.parameters["strength"]
    resumed, fresh = (parts.solve(CORE, strength=strength) for parts in (warm, cold))
    assert resumed.report.converged
    assert resumed.report.iterations < {"huber": 0.8, "hdtv2": 1}[penalty] * fresh.report.iterations
    assert rms(resumed.image - fresh.image) < 0.003


def test_a_box_is_limited_about_its_middle():
    box = limited((slice(0, 3), slice(100, 1100), slice(0, 50)), 6000, whole=[0])
    assert box[0] == slice(0, 3)
    assert 4500 < np.prod([part.stop - part.start for part in box]) <= 6000
    assert abs(box[1].start + box[1].stop - 1200) <= 1
