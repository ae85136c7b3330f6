"""The check that every run makes of its own result."""

import json

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal
from support.noise import correlated

import napari_hubertv as hv
from napari_hubertv.core.outcome import outcome
from napari_hubertv.core.result import read_report
from napari_hubertv.datasets import phantoms
from napari_hubertv.estimation.correlation import WHITE, Correlation, Profile
from napari_hubertv.refinement.matched_filter import (
    MatchedFilter,
    chance_peaks,
    filter_in_place,
    gaussian_profile,
    peaks_of,
)

PLANE = phantoms.filaments((160, 192), seed=1).astype(float)
FLATTENING = {"strength": 30, "delta": 0, "remove_hot_pixels": True}


def blob(shape, place, width, height):
    squares = sum(
        (axis - at) ** 2 for axis, at in zip(np.ogrid[*map(slice, shape)], place, strict=True)
    )
    return height * np.exp(-squares / (2 * width**2))


@pytest.mark.parametrize("shape", [(2, 5, 7, 300), (1, 1, 150, 131), (3, 1, 1, 4)], ids=str)
def test_the_filter_agrees_with_scipy(rng, shape):
    field, profiles = (
        rng.normal(size=shape).astype(np.float32),
        [*map(gaussian_profile, (1, 2, 1.4))],
    )
    expected = field
    for axis, profile in enumerate(profiles, 1):
        expected = ndimage.correlate1d(expected, profile, axis, mode="constant")
    np.testing.assert_allclose(filter_in_place(field.copy(), profiles), expected, atol=1e-4)


def test_scores_of_noise_are_standard_and_peak_as_often_as_predicted(rng):
    shape, trail = (1, 1, 1024, 1024), Profile("exponential", -1 / np.log(0.5))
    coloured = MatchedFilter([0, 2, 2], Correlation(((1.0, (Profile(), Profile(), trail)),)))
    assert coloured.scores(np.float32(correlated(rng, shape, "trail"))).std() == pytest.approx(
        1, abs=0.03
    )
    scores = MatchedFilter([0, 2, 2], WHITE).scores(rng.standard_normal(shape, np.float32))
    count = peaks_of(scores, 3, dips=False).scores.size
    assert count == pytest.approx(scores.size * chance_peaks(3, 2, 2), rel=0.2)


def test_one_lost_cell_in_a_large_image_is_found_and_measured(rng):
    noise = rng.normal(size=(1024, 1024))
    assert hv.denoise(noise, **FLATTENING).report.check[0]["verdict"] == "ok"
    report = hv.denoise(noise + blob(noise.shape, (700, 300), 4, 2), **FLATTENING).report
    [check] = report.check
    [place] = check["places"]
    assert (check["verdict"], report.warnings) == ("signal_lost", [])
    assert place["position"] == pytest.approx([700, 300], abs=4)
    assert place["height"] == pytest.approx(2, rel=0.4)
    assert "Signal was lost, at (" in outcome(report)
    assert read_report(json.loads(json.dumps(report.to_dict()))).check == report.check


@pytest.mark.parametrize(("factor", "verdict"), [(0.4, "ok"), (1.6, "signal_lost")])
def test_the_faintest_spot_is_about_the_one_whose_loss_shows(rng, factor, verdict):
    noise = rng.normal(0, 7, (256, 256))
    height = factor * hv.denoise(noise, **FLATTENING).report.check[0]["faintest_spot"]
    spotted = noise + blob(noise.shape, (99, 151), 1.6, height)
    assert (
        hv.denoise(spotted, **FLATTENING | {"strength": 200}).report.check[0]["verdict"] == verdict
    )


def test_places_are_by_the_images_own_axes_and_channels(rng):
    data = rng.normal(size=(3, 70, 2, 96))
    data[2, :, 1] += blob((70, 96), (20, 60), 3, 3)
    checks = hv.denoise(data, axes=(1, 3), channel_axis=2, **FLATTENING).report.check
    assert [each["verdict"] for each in checks] == ["ok", "signal_lost"]
    assert checks[1]["places"][0]["position"] == pytest.approx([2, 20, 60], abs=3)


@pytest.mark.filterwarnings("ignore:With 30 MB:napari_hubertv.DataWarning")
def test_tiles_find_what_the_whole_does(rng):
    data = rng.normal(size=(40, 200, 200)) + blob((40, 200, 200), (30, 150, 120), 2, 3)
    options = FLATTENING | {"strength": 4}
    whole = hv.denoise(data, **options).report
    with dask.config.set({"hubertv.memory": "30MB"}):
        tiled = hv.denoise(da.from_array(data, 50), **options).compute().report
    assert tiled.tiles["count"] > 1
    for report in (whole, tiled):
        [place] = report.check[0]["places"]
        assert place["position"] == pytest.approx([30, 150, 120], abs=3)
    assert tiled.check[0]["removed"] == pytest.approx(whole.check[0]["removed"], rel=0.02)


@pytest.mark.parametrize("refine", [False, True])
def test_the_gain_is_estimated_and_other_strengths_are_caught(rng, refine):
    noisy = rng.normal(PLANE, 0.08)
    result = hv.denoise(noisy, refine=refine)
    [check], used = result.report.check, result.report.parameters
    gained = 10 * np.log10(0.08**2 / np.mean((result.image - PLANE) ** 2))
    assert (check["verdict"], check["gain_db"]) == ("ok", pytest.approx(gained, abs=2))
    assert "no loss of signal was found" in outcome(result.report)
    for factor, verdict in ((12, "signal_lost"), (0.1, "noise_remains")):
        report = hv.denoise(noisy, **used | {"strength": factor * used["strength"]}).report
        assert (report.check[0]["verdict"], report.warnings) == (verdict, [])


def test_the_terraces_of_coarse_rounding_are_no_signal(rng):
    beads = np.zeros((24, 96, 96))
    beads[12, [25, 30, 70], [25, 70, 45]] = 1
    optics = {"numerical_aperture": 0.95, "wavelength": 0.52, "immersion_index": 1.0}
    psf = hv.make_psf((25, 63, 63), (0.3, 0.108, 0.108), **optics)
    light = 1 + 150 * signal.fftconvolve(beads, psf / psf.max(), "same")
    rounded = np.round(rng.normal(truth := light + 1.4, 0.05 * np.sqrt(light)))
    result = hv.denoise(rounded)
    assert np.std(result.image - truth) < 0.8 * np.std(rounded - truth)
    assert result.report.check[0]["verdict"] == "ok"


@pytest.mark.parametrize("kind", ["rounded", "photons"])
def test_a_spot_of_about_one_step_is_still_reported_lost(rng, kind):
    spot = blob((256, 256), (99, 151), 3, 1.5)
    data = rng.poisson(0.05 + spot) if kind == "photons" else np.round(rng.normal(2 + spot, 0.2))
    [place] = hv.denoise(data, **FLATTENING).report.check[0]["places"]
    assert place["position"] == pytest.approx([99, 151], abs=4)


def test_there_is_no_check_if_no_noise_was_measured(rng):
    assert hv.denoise(rng.normal(PLANE, 0.1), strength=0.1, delta=0).report.check == []


@pytest.mark.realdata
def test_a_lost_calcium_transient_is_a_warning(data_folder):
    movie = tifffile.imread(data_folder / "time_lapses" / "calcium_two_photon.tif")
    with pytest.warns(hv.DataWarning, match="Signal was lost.*Lower the strength"):
        [check] = hv.reconstruct_dynamic(movie).report.check
    places = (place["position"] for place in check["places"])
    assert any(7 <= t <= 12 and 61 <= y <= 74 and 111 <= x <= 122 for t, y, x in places)


@pytest.mark.realdata
def test_beads_on_a_ground_of_one_grey_level_pass(data_folder):
    beads = tifffile.imread(data_folder / "microscopes" / "beads_dry.tif")[:, :256, :256]
    assert hv.denoise(beads).report.check[0]["verdict"] == "ok"
