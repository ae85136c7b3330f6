"""Hot pixels, stripes and the description of the noise, through `denoise`."""

import dask
import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from support.noise import correlated
from support.references import rms

import napari_hubertv as hv

CLEAN = np.stack([ndimage.gaussian_filter(data.cell()[200:400, 300:500] / 255, 2)] * 4)
PLACES = (slice(None), [0, 30, 100, 101, 199], [7, 199, 100, 150, 0])
GIVEN = {"strength": 0.05, "delta": 0.01}


@pytest.fixture
def specked(rng):
    image = rng.normal(CLEAN, 0.05)
    image[PLACES] = 3
    return image


@pytest.fixture
def striped(rng):
    return rng.normal(CLEAN + rng.normal(0, 0.04, CLEAN.shape[-1]), 0.05)


def in_tiles(image, **options):
    with dask.config.set({"hubertv.memory": "4MB"}):
        result = hv.denoise(da.from_array(image), **options).compute()
    assert result.report.tiles["count"] > 1
    return result


@pytest.mark.parametrize("denoise", [hv.denoise, in_tiles])
def test_hot_pixels_are_counted_and_replaced_on_request(specked, denoise):
    with pytest.warns(hv.DataWarning, match="specks: 20. .* remove_hot_pixels=True"):
        assert denoise(specked).image[PLACES].min() > 1.2
    result = denoise(specked, remove_hot_pixels=True)
    assert result.report.noise[0]["hot_pixels"] == 20
    assert np.abs(result.image - CLEAN).max() < 0.15


def test_with_no_strength_only_the_hot_pixels_change(specked):
    image = hv.denoise(specked, strength=0, remove_hot_pixels=True).image
    assert np.count_nonzero(np.abs(image - specked) > 1e-5) == 20


@pytest.mark.parametrize("denoise", [hv.denoise, in_tiles])
def test_stripes_are_named_and_removed_on_request(striped, denoise):
    with pytest.warns(hv.DataWarning, match="Each column .* remove_stripes=True"):
        [noise] = denoise(striped).report.noise
    assert noise["column_offsets"] == pytest.approx(0.04, rel=0.25)
    plain, mended = hv.denoise(striped, **GIVEN), denoise(striped, remove_stripes=True, **GIVEN)
    assert rms(mended.image - CLEAN) < 0.7 * rms(plain.image - CLEAN)


def test_the_options_change_nothing_in_a_sound_image(rng):
    y = rng.normal(CLEAN, 0.05)
    mended = hv.denoise(y, remove_stripes=True, remove_hot_pixels=True)
    np.testing.assert_array_equal(mended.image, hv.denoise(y).image)


def test_a_report_repeats_the_removal(striped):
    striped[PLACES] = 3
    result = hv.denoise(striped, remove_stripes=True, remove_hot_pixels=True)
    assert rms(hv.denoise(striped, **result.report.parameters).image - result.image) < 1e-4


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_each_channel_reports_its_correlation_in_the_order_of_the_axes(rng, axis):
    shape = (72, 40, 24)  # The solver puts the longest axis last.
    turned = np.moveaxis(np.empty(shape), axis, -1).shape
    trail = np.moveaxis(correlated(rng, turned, "trail"), -1, axis)
    report = hv.denoise(np.stack([trail, rng.normal(size=shape)]), channel_axis=0).report
    assert report.noise[0]["correlation"] == pytest.approx(0.5 * np.eye(3)[axis], abs=0.1)
    assert "correlation" not in report.noise[1]


def test_grain_that_may_be_either_is_kept_with_a_warning():
    gravel = data.gravel().reshape(128, 4, 128, 4).mean(axis=(1, 3))
    with pytest.warns(hv.DataWarning, match="either noise or the specimen's"):
        assert "correlation" not in hv.denoise(gravel).report.noise[0]
