"""Tiles against a run on the whole volume."""

import json
import math
import pickle
import threading
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray
import zarr
from scipy import ndimage
from support.ct import half_turn, scan_of
from support.references import rms

import napari_hubertv as hv
from napari_hubertv.core import tiling
from napari_hubertv.datasets.phantoms import cells
from napari_hubertv.kernels import pool

CLEAN = cells((24, 112, 112))
PSF = ndimage.gaussian_filter(np.pad([[[1.0]]], 3), 1.0)


def budget(size):
    return dask.config.set({"hubertv.memory": size})


def seam_error(result, whole):
    """The largest RMS difference over any plane beside a cut."""
    error = np.asarray(result.image) - whole
    cuts = [
        np.take(error, place, axis)
        for axis, side in enumerate(result.report.tiles["shape"])
        for cut in range(side, whole.shape[axis], side)
        for place in (cut - 1, cut)
    ]
    return max(map(rms, [*cuts, error]))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strength": 0.12, "delta": 0},
        {"penalty": "tv", "spacing": (3, 1, 1)},
        {"penalty": "hdtv2"},
        {"noise": "auto"},
        {"axes": (1, 2), "bounds": (0, None)},
    ],
    ids=str,
)
def test_denoised_tiles_have_no_seam(rng, options):
    shot = "noise" in options
    y = rng.poisson(1 + 30 * CLEAN) if shot else np.float32(rng.normal(CLEAN, 0.1))
    with budget("8MB"):
        lazy = hv.denoise(da.from_array(y, (5, 112, 31)), **options)
    whole = hv.denoise(y, **options)
    assert isinstance(lazy.image, da.Array)
    assert lazy.report.tiles["count"] > 1
    assert lazy.report.parameters == whole.report.parameters
    assert seam_error(lazy, whole.image) < 0.03 * (math.sqrt(y.mean()) if shot else 0.1)


@pytest.mark.parametrize("shape", [(24, 112, 112), (1, 400, 500)])
def test_refined_tiles_have_no_seam(rng, shape):
    y = np.float32(rng.normal(cells(shape), 0.1)).squeeze()
    with budget("12MB" if y.ndim == 3 else "5MB"):
        lazy = hv.denoise(da.from_array(y), refine=True)
    assert lazy.report.tiles["count"] > 1
    assert lazy.report.parameters["refine"]
    assert seam_error(lazy, hv.denoise(y, refine=True).image) < 0.03 * 0.1


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_deconvolved_tiles_have_no_seam(rng, noise):
    blurred = ndimage.convolve(100 * CLEAN[6:18], PSF)
    y = rng.poisson(blurred + 1) if noise == "poisson" else np.float32(rng.normal(blurred, 3))
    with budget("13MB"):
        tiled = hv.deconvolve(zarr.array(y, chunks=(8, 32, 32)), PSF, noise=noise).compute()
    whole = hv.deconvolve(y, PSF, noise=noise)
    assert tiled.report.tiles["count"] > 1
    assert tiled.report.iterations == whole.report.iterations
    assert seam_error(tiled, whole.image) < 0.02 * whole.report.noise[0]["sigma"]
    assert tiled.report.residual_history[-1] == pytest.approx(0.15, rel=0.2)
    assert tiled.report.converged == (tiled.report.residual_history[-1] <= 0.15)


def test_smoothed_lines_are_exact_unless_they_must_be_cut(rng):
    y, weights = rng.normal(CLEAN, 0.1), rng.uniform(0.5, 2, 24)
    with budget("1MB"):
        lazy = hv.smooth(da.from_array(y, 8), axis=0, weights=weights)
        np.testing.assert_allclose(lazy.image, hv.smooth(y, axis=0, weights=weights).image)
        line = rng.normal(np.arange(40_000) // 700 % 2, 0.2)
        strengths = rng.uniform(0.3, 0.6, line.size - 1)
        cut = hv.smooth(da.from_array(line, 999), strength=strengths, delta=0).compute()
    assert cut.report.tiles["count"] > 4
    assert cut.report.error_bound is None
    assert np.abs(cut.image - hv.smooth(line, strength=strengths, delta=0).image).max() < 0.004


@pytest.mark.parametrize("options", [{"method": "fbp"}, {}, {"couple_slices": True}], ids=str)
def test_slabs_match_the_whole_scan(rng, options):
    angles = half_turn(40)
    rows = [scan_of(angles, 48, 25.5, width) for width in np.linspace(30, 44, 36)]
    flats, darks = rng.normal(1100, 30, (2, 36, 48)), rng.normal(100, 2, (2, 36, 48))
    beam = (flats - darks).mean(axis=0)
    views = np.uint16(100 + rng.poisson(beam * np.exp(-0.05 * np.stack(rows, axis=1))))
    scan = {"angles": angles, "center": "auto", "darks": darks}
    whole = hv.reconstruct_ct(views, flats=flats, **scan, **options)
    with budget("5MB" if options.get("method") is None else "1MB"):
        lazy = hv.reconstruct_ct(
            da.from_array(views, (7, -1, -1)), flats=da.from_array(flats), **scan, **options
        )
    assert lazy.report.tiles["count"] > 1
    assert lazy.report.parameters["center"] == whole.report.parameters["center"]
    assert seam_error(lazy, whole.image) < 0.003 * whole.image.std()


def test_channels_frames_and_lazy_weights(rng):
    y = np.float32(rng.normal([[CLEAN[8 + t], 10 * CLEAN[t + 10]] for t in range(3)], 0.1))
    weights = rng.uniform(0.5, 2, (112, 112))
    options = {"channel_axis": 1, "axes": (2, 3), "noise": "auto"}
    with budget("700kB"):
        lazy = hv.denoise(xarray.DataArray(y).chunk(50), weights=da.asarray(weights), **options)
    assert lazy.report.tiles["count"] > 3
    assert seam_error(lazy, hv.denoise(y, weights=weights, **options).image) < 0.003


@pytest.mark.parametrize("task", ["smooth", "denoise", "deconvolve"])
def test_sampled_blocks_choose_nearly_what_the_whole_would(rng, monkeypatch, task):
    monkeypatch.setattr(tiling, "WHOLE_SAMPLES", 0)
    clean = np.stack([level * ndimage.convolve(cells((24, 96, 160)), PSF) for level in (1, 5)])
    y = np.float32(rng.normal(clean, 0.1))
    options = {"smooth": {"axis": 3}, "denoise": {"channel_axis": 0, "max_iter": 1}}.get(
        task, {"channel_axis": 0, "psf": PSF, "max_iter": 1}
    )
    lazy, whole = (getattr(hv, task)(data, **options).report for data in (da.asarray(y), y))
    assert lazy.noise[0]["sigma"] == pytest.approx(0.1, rel=0.05)
    assert lazy.parameters["strength"] == pytest.approx(whole.parameters["strength"], rel=0.3)
    for name in {"axis", "axes", "channel_axis", "max_iter"} & whole.parameters.keys():
        assert lazy.parameters[name] == whole.parameters[name]


@pytest.mark.slow
def test_a_huge_volume_is_only_sampled_and_a_slice_solves_only_its_tile():
    read = []

    def noise(block_id=None):
        read.append(block_id)
        return np.random.default_rng(block_id).standard_normal((64,) * 3, np.float32)

    huge = da.map_blocks(noise, chunks=((64,) * 40,) * 3, meta=np.empty((0,) * 3, np.float32))
    with budget("200MB"):
        result = hv.denoise(huge, strength=0.4, delta=0.1)
    assert (result.report.converged, result.report.stop_reason) == (False, "lazy")
    assert result.image[1000, :10, :10].compute().std() < 0.5
    assert len(read) < 500
    with pytest.raises(ValueError, match=r"needs about 67\.\d GB.*OME-Zarr"):
        result.compute()


def test_the_report_names_the_tiles_that_did_not_converge(rng):
    y = np.zeros((64, 512), np.float32)
    y[:, :64] = rng.normal(size=(64, 64))
    with budget("400kB"):
        report = hv.denoise(da.asarray(y), strength=0.5, delta=0, max_iter=3).compute().report
    assert (report.converged, report.stop_reason, report.iterations) == (False, "max_iter", 3)
    assert report.tiles["solved"] == report.tiles["count"] > 3
    assert 0 < len(report.tiles["not_converged"]) < 3
    assert report.tiles["not_converged"][0]["start"] == [0, 0]
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["tiles"] == report.tiles


@pytest.mark.parametrize("options", [{}, {"noise": "poisson", "penalty": "hdtv2", "max_iter": 3}])
def test_memory_stays_within_the_budget_under_any_number_of_threads(rng, options):
    y = zarr.array(rng.poisson(1 + 30 * np.tile(CLEAN, (1, 3, 3))).astype("u2"), chunks=(1, -1, -1))
    with budget("40MB"):
        lazy = hv.denoise(y, **options)
    tracemalloc.start()
    lazy.image.max().compute(num_workers=8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 15e6 < peak < 44e6


def test_tiles_share_the_threads(rng, monkeypatch):
    monkeypatch.setenv("HUBERTV_NUM_THREADS", "6")
    seen, y = set(), da.asarray(np.float32(rng.normal(CLEAN, 0.1)))
    with budget("8MB"):
        hv.denoise(y, callback=lambda _: seen.add(pool.thread_count())).compute()
    assert seen == {3}
    assert not [each for each in threading.enumerate() if each.name.startswith("hubertv-tile")]


def test_an_array_that_would_not_fit_is_tiled_or_refused(rng, monkeypatch):
    y = np.float32(rng.normal(np.tile(CLEAN, (3, 3, 3)), 0.1))
    for module in ("core.memory", "tiling.resources"):
        monkeypatch.setattr(f"napari_hubertv.{module}.free_memory", lambda: 150e6)
    result = hv.denoise(y)
    assert isinstance(result.image, np.ndarray)
    assert result.report.converged
    assert result.report.tiles["count"] > 1
    with pytest.raises(ValueError, match=r"needs about .* and 150 MB is free"):
        hv.denoise(np.broadcast_to(y, (5, *y.shape)))


def test_errors_say_what_to_change(rng):
    y = np.float32(rng.normal(CLEAN, 0.1))
    with budget("lots"), pytest.raises(ValueError, match="budget is 'lots'"):
        hv.denoise(da.asarray(y))
    with budget("1kB"), pytest.raises(ValueError, match="smallest tile needs about"):
        hv.denoise(da.asarray(y))
    with budget("3MB"), pytest.warns(hv.DataWarning, match="seams may show"):
        hv.denoise(da.asarray(y), strength=0.4, delta=0)
    with pytest.raises(ValueError, match="penalty is 'l2'"):
        hv.denoise(da.asarray(y), penalty="l2")
    with pytest.raises(ValueError, match=r"weights has shape \(3,\)"):
        hv.denoise(da.asarray(y), weights=np.ones(3))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        hv.denoise((lazy := da.asarray(y[0, 0]))[lazy > 0])


def test_the_tasks_can_be_sent_to_workers():
    assert pickle.loads(pickle.dumps(hv.denoise)) is hv.denoise
