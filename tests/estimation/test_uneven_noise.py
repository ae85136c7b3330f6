"""Noise on bright textures, and after the edits that images go through."""

import warnings

import dask
import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from support.noise import EDITS, best_blur_error, emccd

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms
from napari_hubertv.estimation.correlation import Correlation, Profile
from napari_hubertv.estimation.grain import band_energies
from napari_hubertv.estimation.levels import local_levels
from napari_hubertv.estimation.measured_noise import measure_noise_model
from napari_hubertv.estimation.scan_lines import correlation_along_lines

FIBRES = ndimage.gaussian_filter(phantoms.filaments((96, 128), seed=1).astype(float), 1)
MOVIE = np.stack([np.roll(FIBRES, frame, axis=1) for frame in range(10)])


def texture(rng, shape):
    field = ndimage.gaussian_filter(rng.normal(size=shape), 1.5)
    field = ndimage.gaussian_filter(np.maximum(field, 0), 1)
    return field / field.max()


def over_the_best_blur(noisy, truth):
    result = hv.denoise(noisy, axes=(-2, -1), noise="auto", refine=True)
    error = np.mean((result.image - truth) ** 2)
    return 10 * np.log10(best_blur_error(noisy, truth, (-2, -1)) / error)


def test_every_band_holds_the_variance_of_noise_and_nothing_smooth(rng):
    smoothed = Correlation(((1.0, (Profile(), Profile(), Profile("binomial", 1))),))
    white = rng.normal(size=(4000, 2, 8, 9))
    noise, bowl = (white[..., 1:] + white[..., :-1]) / 2**0.5, 1e3 * (np.arange(8) - 3) ** 2
    energies, _, _ = band_energies(noise + bowl, smoothed)
    np.testing.assert_allclose(energies.mean(axis=0)[:3], 1, rtol=0.05)


@pytest.mark.parametrize("shape", [(200, 200), (12, 64, 64)], ids=str)
@pytest.mark.parametrize("peak", [50, 10_000])
def test_the_gain_is_found_on_a_texture_of_any_brightness(rng, shape, peak):
    counts = 100 + 3 * rng.poisson(peak * texture(rng, shape) + 20)
    assert hv.denoise(counts, noise="auto").report.noise[0]["gain"] == pytest.approx(3, rel=0.2)


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_movie_comes_out_better_than_any_blur(rng, edit):
    assert over_the_best_blur(*EDITS[edit](rng, 100 * MOVIE + 5)) > (
        0.5 if "smoothed" in edit else 1
    )


def test_the_levels_follow_a_correction(rng):
    factors = np.geomspace(1, 10, 10)[:, None, None, None] * np.linspace(1, 2, 128)
    noisy = np.float32(100 * MOVIE[:, None] + factors * rng.normal(size=MOVIE[:, None].shape))
    model = measure_noise_model(noisy, None)
    found = np.sqrt(local_levels(noisy, None, model) * model.variance_at(noisy))
    assert model.uneven
    assert np.quantile(np.abs(np.log(found / factors)), 0.95) < 0.15


def test_uneven_noise_is_replayed_and_tiled_alike(rng):
    noisy, truth = EDITS["mosaic of unlike gains"](rng, 50 * np.tile(FIBRES, (3, 3)) + 20)
    result = hv.denoise(noisy, noise="auto", refine=True)
    assert result.report.noise[0]["uneven"]
    again = hv.denoise(noisy, **result.report.parameters)
    np.testing.assert_allclose(again.image, result.image, atol=1e-3)
    with dask.config.set({"hubertv.memory": "6MB"}):
        tiled = hv.denoise(da.from_array(noisy, 64), noise="auto", refine=True).compute()
    assert tiled.report.tiles["count"] > 1
    assert np.std(tiled.image - result.image) < 0.03 * np.std(noisy - truth)


def test_registered_frames_have_their_mean_correlation(rng):
    noisy, truth = EDITS["registered"](rng, 100 * MOVIE + 20)
    errors, [found] = noisy - truth, hv.denoise(noisy, axes=(1, 2)).report.noise
    along_x = np.mean(errors[..., 1:] * errors[..., :-1]) / errors.var()
    assert found["correlation"][1] == pytest.approx(along_x, abs=0.1)


@pytest.mark.parametrize("axis", [1, 2])
def test_a_trail_is_found_among_sparse_photons(rng, axis):
    counts = rng.poisson(0.02 + 3 * texture(rng, (256, 256)))
    trailing = ndimage.convolve1d(counts + 0.0, [1, 0.35], axis - 1)
    found = correlation_along_lines(np.float32(trailing)[None, None], None)
    assert found.along(axis, np.array(1)) == pytest.approx(0.35 / (1 + 0.35**2), abs=0.06)
    assert found.along(3 - axis, np.array(1)) == 0


def test_multiplied_photons_leave_no_specks(rng):
    light = 0.3 * np.tile(FIBRES, (2, 2)) + 0.02
    assert over_the_best_blur(emccd(rng, light), light) > -0.5


@pytest.mark.parametrize("hidden", ["padding", "saturation"])
@pytest.mark.filterwarnings("ignore:Each row has an offset:napari_hubertv.DataWarning")
def test_stripes_are_not_put_where_there_were_none(rng, hidden):
    clean = 200 * np.tile(FIBRES, (2, 2)) + 100
    where = np.add(*np.indices(clean.shape)) < 200
    noisy = clean + rng.normal(0, 4, clean.shape) + rng.normal(0, 4, (len(clean), 1))
    noisy[where] = clean[where] = 0 if hidden == "padding" else 400
    plain, mended = (hv.denoise(noisy, remove_stripes=each).image for each in (False, True))
    assert np.std((mended - clean)[~where]) < 0.9 * np.std((plain - clean)[~where])
    assert np.ptp(mended[ndimage.binary_erosion(where, iterations=6)]) < 0.5


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("name", "level", "deviation"),
    [("bright_cells.nd2", 26_000, 380), ("cluster.nd2", 800, 73), ("line_scan.czi", 53, 8.9)],
)
def test_the_noise_of_small_bright_things_is_found(data_folder, name, level, deviation):
    """The deviations are those between neighbouring frames or planes."""
    opened = hv.read(data_folder / "microscopes" / name)
    with warnings.catch_warnings(action="ignore"):
        found = hv.denoise(np.asarray(opened.data), **opened.arguments, noise="auto").report.noise[
            -1
        ]
    variance = found["read_noise"] ** 2 + found["gain"] * (level - found["offset"])
    assert variance**0.5 == pytest.approx(deviation, rel=0.15)
