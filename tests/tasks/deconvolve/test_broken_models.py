"""Inputs that the plain model of a blur does not fit."""

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal
from support.references import rms

import napari_hubertv as hv
from napari_hubertv.cli import main
from napari_hubertv.datasets.phantoms import cells
from napari_hubertv.optics.beads import widths_of

WATER = {"numerical_aperture": 1.1, "wavelength": 0.52, "immersion_index": 1.333}
VOXEL, TRUTH = (0.3, 0.13, 0.13), 2000 * np.pad(cells((16, 72, 72)), [(4, 4), (12, 12), (12, 12)])
LIGHT = 20 + signal.fftconvolve(TRUTH, hv.make_psf(TRUTH.shape, VOXEL, **WATER), "same").clip(0)
COUNTS = np.float32(np.random.default_rng(0).poisson(LIGHT))


def sharpened(image, **options):
    return hv.deconvolve(image, WATER, **{"spacing": VOXEL, "noise": "auto"} | options)


@pytest.fixture(scope="module")
def plain():
    return sharpened(COUNTS).image


@pytest.mark.parametrize("order", [(1, 0, 2), (2, 1, 0)])
def test_z_may_be_any_axis(plain, order):
    options = {"spacing": np.take(VOXEL, order), "z_axis": order.index(0)}
    result = sharpened(COUNTS.transpose(order), **options)
    assert rms(result.image.transpose(np.argsort(order)) - plain) < 0.03 * rms(plain)
    again = hv.deconvolve(COUNTS.transpose(order), **result.report.parameters)
    assert rms(again.image - result.image) < 1e-3 * rms(plain)


def test_the_psf_of_an_xz_scan_is_a_slice_of_the_whole():
    whole = hv.make_psf((20, 1, 30), VOXEL, **WATER)[:, 0]
    np.testing.assert_allclose(hv.make_psf((30, 20), (0.13, 0.3), **WATER, z_axis=1), whole.T)
    assert widths_of(whole)[0] * 0.3 > 2 * widths_of(whole)[1] * 0.13


@pytest.mark.realdata
def test_a_files_z_and_kind_are_heeded(data_folder, tmp_path, capsys):
    folder, out = data_folder / "microscopes", tmp_path / "a.ome.tif"
    words = ["--scene", "2", "--max-iter", "2", "-o", str(out), "--quiet"]
    main(["deconvolve", str(folder / "xz_scans.lif"), *words])
    used = hv.read(out).metadata.report["parameters"]
    assert used["z_axis"] == 1
    # Leica states 0.805 Airy units at 580 nm.
    assert used["psf"][0]["pinhole"] == pytest.approx(0.805 * 0.58 / 0.517, rel=0.01)
    assert main(["deconvolve", str(folder / "two_scenes.czi"), "-o", str(tmp_path)]) == 1
    assert "an Airyscan image" in capsys.readouterr().err


@pytest.mark.parametrize("shape", ["ring", "holes"])
def test_zeros_outside_a_mask_of_any_shape_are_unmeasured(plain, shape):
    y, x = np.indices(COUNTS.shape[1:]) - 48
    inside = np.abs(np.hypot(y, x) - 26) < 14 if shape == "ring" else (y % 32 > 9) | (x % 32 > 9)
    with pytest.warns(hv.DataWarning, match="padding|finer grain|Signal was lost") as caught:
        image = sharpened((COUNTS + 200) * inside).image
    assert any("padding" in str(each.message) for each in caught)
    assert not image[:, ~inside].any()
    assert image.max() < 1.3 * (plain.max() + 200)


def test_zeros_among_few_photons_are_data(rng):
    result = hv.deconvolve(rng.poisson(5, (128, 128)), np.ones((5, 5)), noise="auto")
    assert result.report.noise[0]["unmeasured"] == 0
    assert result.image.min() > 3


@pytest.mark.parametrize("tiled", [False, True])
def test_a_seam_is_not_sharpened(plain, tiled):
    factors = np.where(np.arange(96) < 40, 1, 1.1).astype(np.float32)
    image = da.from_array(COUNTS * factors) if tiled else COUNTS * factors
    with (
        dask.config.set({"hubertv.memory": "24MB" if tiled else "1GB"}),
        pytest.warns(hv.DataWarning, match="steps at 40 along axis 2"),
    ):
        image = np.asarray(sharpened(image).image)
    ratios = image.mean(axis=(0, 1)) / (plain * factors).mean(axis=(0, 1))
    np.testing.assert_allclose(ratios[30:50], 1, atol=0.07)


@pytest.mark.parametrize("kind", ["bleaching", "flicker"])
def test_each_planes_factor_is_found(rng, plain, kind):
    factors = np.geomspace(1, 0.25, 24) if kind == "bleaching" else rng.normal(1, 0.05, 24)
    with pytest.warns(hv.DataWarning, match="from plane to plane"):
        image = sharpened(rng.poisson(LIGHT * factors[:, None, None])).image
    assert rms(image - 20 - TRUTH) < 1.2 * rms(plain - 20 - TRUTH)


def test_optics_that_do_not_fit_are_noticed_before_solving(rng):
    sectioned = rng.poisson(5 + ndimage.gaussian_filter(TRUTH, 1))
    with pytest.warns(hv.DataWarning) as caught:
        sharpened(sectioned, max_iter=1)
    assert any("optics do not fit" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("shape", "changes"),
    [
        ((10**6, 64, 64), {}),
        ((3000, 10**5, 10**5), {}),
        ((8, 64, 64), {"model": "confocal", "pinhole": 1e5}),
        ((8, 64, 64), {"model": "spinning_disk", "pinhole": 1, "pinhole_spacing": 1e5}),
    ],
)
def test_an_absurd_psf_is_refused_at_a_stated_limit(shape, changes):
    with pytest.raises(ValueError, match="limit"):
        hv.make_psf(shape, VOXEL, **WATER, excitation_wavelength=0.488, **changes)


def test_a_denoised_file_is_warned_of(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", COUNTS[12])
    tifffile.imwrite("psf.tif", np.ones((3, 3), np.float32))
    main(["denoise", "a.tif"])
    main(["deconvolve", "a_denoised.ome.tif", "--psf", "psf.tif", "--max-iter", "2"])
    assert "already denoised" in capsys.readouterr().err


def test_coarse_pixels_are_warned_of_once_for_all_channels(rng):
    optics = [
        dict(numerical_aperture=1.2, immersion_index=1.33, wavelength=w) for w in (0.72, 0.48)
    ]
    with pytest.warns(hv.DataWarning) as caught:
        hv.deconvolve(rng.poisson(20, (2, 32, 32)), optics, channel_axis=0, spacing=(1, 1))
    [text] = [str(each.message) for each in caught if "apart" in str(each.message)]
    assert "call for 0.1 µm" in text  # λ/(4·NA) of the bluer one
