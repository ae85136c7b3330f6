"""Deep PSFs, optics in place of a PSF, and intensities."""

import re

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal
from support.references import rms
from support.widefield import OIL, ball, seen_in_widefield

import napari_hubertv as hv
from napari_hubertv.cli import main
from napari_hubertv.datasets import phantoms
from napari_hubertv.io.recipes import Recipe
from napari_hubertv.tasks.deconvolve import DECONVOLVE

SHAPE, VOXEL = (32, 72, 72), (0.3, 0.13, 0.13)


@pytest.fixture(scope="module")
def inside():
    return ball(SHAPE, VOXEL, 4)


@pytest.fixture(scope="module")
def stack(inside):
    return np.random.default_rng(0).poisson(seen_in_widefield(1000.0 * inside, VOXEL, OIL))


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_a_ball_gets_its_light_back(stack, inside, noise):
    result = hv.deconvolve(stack, OIL, spacing=VOXEL, noise=noise)
    assert result.report.converged
    assert result.image[inside].mean() == pytest.approx(1000, rel=0.15)
    assert result.image[[0, -1]].mean() < 5


def test_light_is_not_given_to_what_lies_beyond_the_faces(rng):
    clean = 2000 * phantoms.cells((24, 80, 80), seed=3)
    image = hv.deconvolve(
        rng.poisson(seen_in_widefield(clean, VOXEL, OIL)), OIL, spacing=VOXEL
    ).image
    assert image.sum() == pytest.approx(clean.sum(), rel=0.13)


@pytest.mark.parametrize("least", [1, np.inf], ids=["binned haze", "whole PSF"])
def test_a_specimen_that_the_stack_cuts_off_is_warned_of(rng, monkeypatch, least):
    monkeypatch.setattr("napari_hubertv.tasks.deconvolve.haze.LEAST_VOXELS", least)
    light = seen_in_widefield(2000 * phantoms.filaments((44, 64, 64), seed=3), VOXEL, OIL)
    with pytest.warns(hv.DataWarning, match="beyond the first or last plane"):
        hv.deconvolve(rng.poisson(light[8:-8]), OIL, spacing=VOXEL)


@pytest.mark.parametrize("brightness", [0, 1])
def test_an_offset_is_not_taken_for_such_a_specimen(rng, stack, brightness):
    result = hv.deconvolve(brightness * stack + rng.poisson(300, SHAPE), OIL, spacing=VOXEL)
    assert not result.report.warnings


def test_a_recipe_says_how_another_depth_changes_the_scale(stack, inside):
    deep = hv.deconvolve(stack, OIL, spacing=VOXEL)
    with pytest.warns(hv.DataWarning) as caught:
        shallow = hv.deconvolve(stack[5:-5], **deep.report.parameters).image
    said = re.search(r"([\d.]+) times as bright", " ".join(str(each.message) for each in caught))
    found = shallow[inside[5:-5]].mean() / deep.image[inside].mean()
    assert float(said[1]) == pytest.approx(found, rel=0.05)
    assert found < 0.8


def test_what_a_deep_psf_leaves_unexplained_is_about_the_noise(stack):
    result = hv.deconvolve(stack, OIL, spacing=VOXEL, noise="poisson")
    assert DECONVOLVE.examine(result.report, result.image, stack, {}).level == pytest.approx(
        1, abs=0.2
    )


@pytest.mark.slow
def test_a_haze_from_binned_pixels_is_as_good_as_the_whole_psf(rng, monkeypatch):
    clean = 2000 * phantoms.cells((24, 80, 80), seed=3)
    noisy = rng.poisson(seen_in_widefield(clean, VOXEL, OIL))
    split = hv.deconvolve(noisy, OIL, spacing=VOXEL, noise="poisson")
    monkeypatch.setattr("napari_hubertv.tasks.deconvolve.haze.LEAST_VOXELS", np.inf)
    whole = hv.deconvolve(noisy, OIL, spacing=VOXEL, noise="poisson")
    assert rms(split.image - whole.image) > 0
    assert rms(split.image - clean) < 1.1 * rms(whole.image - clean) < 0.6 * rms(noisy - clean)


def test_a_report_holds_the_optics_and_repeats_the_run(stack):
    channels = np.stack([stack[8:24, 20:52, 20:52]] * 2, axis=1)
    optics = [OIL, OIL | {"wavelength": 0.6}]
    result = hv.deconvolve(channels, optics, spacing=VOXEL, channel_axis=1, max_iter=5)
    recipe = Recipe.of(result.report.to_dict())
    assert (recipe.needs, [each["wavelength"] for each in recipe.arguments["psf"]]) == (
        [],
        [0.52, 0.6],
    )
    np.testing.assert_allclose(
        hv.deconvolve(channels, **recipe.arguments).image, result.image, atol=0.1
    )
    assert rms(result.image[:, 0] - result.image[:, 1]) > 1
    with pytest.raises(ValueError, match="Give spacing, in µm"):
        hv.deconvolve(stack, OIL)


@pytest.mark.parametrize("own_sample", [True, False])
@pytest.mark.slow
def test_tiles_share_one_haze(rng, monkeypatch, own_sample):
    clean = 2000 * phantoms.cells((16, 48, 256), seed=3)
    noisy = rng.poisson(seen_in_widefield(clean, VOXEL, OIL))[:, None]
    if not own_sample:
        monkeypatch.setattr("napari_hubertv.core.tiling.WHOLE_SAMPLES", 0)
    options = {"spacing": VOXEL, "channel_axis": 1}
    with dask.config.set({"hubertv.memory": "34MB"}):
        tiled = hv.deconvolve(da.from_array(noisy), OIL, **options).compute()
    assert tiled.report.tiles["count"] > 1
    whole = hv.deconvolve(noisy, **tiled.report.parameters).image
    assert rms(tiled.image - whole) < 0.15 * rms(whole[:, 0] - clean)


def test_a_psf_that_is_cut_short_gets_a_warning(stack):
    with pytest.warns(hv.DataWarning) as caught:
        hv.deconvolve(stack, hv.make_psf((8, 40, 40), VOXEL, **OIL), max_iter=1)
    assert any("cut short: it has 15 planes" in str(each.message) for each in caught)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_saturated_voxels_are_at_least_that_bright(rng, noise):
    clean, psf = np.full((96, 96), 20.0), ndimage.gaussian_filter(np.pad([[1.0]], 10), 2.5)
    clean[16::32, 16::32] += 40000
    counts = rng.poisson(ndimage.convolve(clean, psf))
    with pytest.warns(hv.DataWarning, match=f"Saturated.*: {np.sum(counts >= 700)}"):
        result = hv.deconvolve(np.minimum(counts, 700), psf, noise=noise, background=20)
    assert result.image.sum() == pytest.approx(9 * 40000, rel=0.04)
    assert np.sum(np.minimum(counts, 700) - 20) < 0.95 * 9 * 40000


@pytest.mark.slow
def test_dim_spots_among_bright_ones_keep_their_light(rng):
    psf, points = ndimage.gaussian_filter(np.pad([[[1.0]]], 7), 1.3), np.zeros((16, 140, 140))
    points[8, 10::20, 10::20] = 15 / psf.max()  # a peak SNR of 3
    points[8, 10::60, 10::60] = 900 / psf.max()
    image = hv.deconvolve(
        rng.poisson(signal.fftconvolve(points, psf, "same") + 10), psf, max_iter=100
    ).image
    dim = ndimage.maximum_filter(points == points[8, 30, 30], (7, 9, 9))
    background = image[ndimage.maximum_filter(points, (11, 15, 15)) == 0].mean()
    assert (image[dim] - background).sum() == pytest.approx(points[dim].sum(), rel=0.15)


def test_the_command_line_takes_optics_from_the_file_and_asks_for_the_rest(stack, tmp_path, capsys):
    sizes = dict(zip(("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX"), VOXEL, strict=True))
    channels = {"EmissionWavelength": [520, 600], "AcquisitionMode": ["WideField"] * 2}
    data, path = np.uint16([stack[8:24, 20:52, 20:52]] * 2), str(tmp_path / "a.ome.tif")
    tifffile.imwrite(path, data, metadata={"axes": "CZYX", "Channel": channels, **sizes})
    assert main(["deconvolve", path]) == 1
    assert "Give --numerical-aperture, --immersion-index, or --psf" in capsys.readouterr().err
    assert (
        main(["deconvolve", path, "--na", "1.4", "--immersion-index", "1.515", "--max-iter", "3"])
        == 0
    )
    result = tmp_path / "a_deconvolved.ome.tif"
    assert [
        each["wavelength"] for each in hv.read(result).metadata.report["parameters"]["psf"]
    ] == [0.52, 0.6]
    assert (
        main(["run", f"{result}.json", path, "--wavelength", "0.5", "-o", str(tmp_path / "b.npy")])
        == 0
    )
    assert "One PSF serves all the channels" in capsys.readouterr().err


@pytest.mark.realdata
def test_a_real_nucleus_loses_its_haze(data_folder):
    optics = {"numerical_aperture": 1.45, "wavelength": 0.461, "immersion_index": 1.512}
    result = hv.deconvolve(
        hv.read(data_folder / "microscopes" / "dapi.tif").data, optics, spacing=VOXEL, noise="auto"
    )
    planes = result.image.mean(axis=(1, 2))
    assert result.report.converged
    assert planes[[0, -1]].max() < 0.1 * planes.max()
