"""Arrays as people have them, through every task."""

import functools

import dask
import dask.array as da
import numpy as np
import pytest
import xarray
from scipy import ndimage
from skimage.transform import radon
from support.mri import spokes
from support.references import removed_part

import napari_hubertv as hv
from napari_hubertv.datasets import mri_phantoms, phantoms
from napari_hubertv.optics.models import gaussian_psf

RNG = np.random.default_rng(0)
CELLS = 10 + 90 * phantoms.cells((12, 48, 48)).astype(float)
PSF = gaussian_psf((9, 9, 9), (2, 3, 3))
BLURRED = ndimage.convolve(CELLS, PSF)
HEAD = phantoms.draw_ellipses(phantoms.HEAD, 48)
ANGLES = np.arange(60) * 3.0
BRAIN = mri_phantoms.brain(48)
MAPS = mri_phantoms.coil_maps(3, BRAIN.shape)
MOVIE = 10 + 90 * phantoms.calcium_movie(24, 32).astype(float)


def counts(clean, sigma):
    """Whole numbers that every type holds exactly."""
    return RNG.normal(clean, sigma).round().clip(0, 127)


# A task's call, its data, and the truth.
CASES = {
    "smooth": (lambda y, **k: hv.smooth(y, **{"axis": 0} | k), counts(MOVIE, 4), MOVIE),
    "denoise": (hv.denoise, counts(CELLS, 4), CELLS),
    "deconvolve": (lambda y, **k: hv.deconvolve(y, PSF, **k), counts(BLURRED, 2), CELLS),
    "ct": (
        lambda y, **k: hv.reconstruct_ct(y, ANGLES, **k),
        counts(radon(8 * HEAD, ANGLES).T, 1),
        8 * HEAD,
    ),
    "mri": (
        lambda y, **k: hv.reconstruct_mri(y, **{"maps": MAPS} | k),
        mri_phantoms.scan(MAPS * BRAIN, mri_phantoms.variable_density((48, 48), 2, 12), 0.02),
        BRAIN,
    ),
    "time-lapse": (hv.reconstruct_dynamic, counts(MOVIE, 4), MOVIE),
}
EVERY = pytest.mark.parametrize("name", CASES)
IMAGES = pytest.mark.parametrize("name", ["smooth", "denoise", "deconvolve", "time-lapse"])


def rms(values):
    return float(np.sqrt(np.mean(np.abs(values, dtype=float) ** 2)))


@functools.cache
def usual(name, dtype=None, **options):
    """The result of a case's own data."""
    task, data, _ = CASES[name]
    return task(np.asarray(data, dtype), **options)


def assert_alike(image, expected, share=1e-3):
    assert rms(image - expected) <= share * np.std(expected)


@EVERY
def test_types_and_layouts_give_the_same_image(name, tmp_path):
    task, data, _ = CASES[name]
    types = ["c8", "c16", ">c8", "G"] if name == "mri" else [*"bBhHiIlLefdg", ">u2", ">f4", ">f8"]
    plain = data.astype("c8" if name == "mri" else "f4")
    task = task if name == "smooth" else functools.partial(task, max_iter=3)
    expected = task(plain).image
    np.save(tmp_path / "a.npy", plain)
    layouts = [
        np.asfortranarray(plain),
        np.repeat(plain, 2, axis=-1)[..., ::2],
        plain[::-1].copy()[::-1],
        np.broadcast_to(plain, plain.shape),
        np.load(tmp_path / "a.npy", mmap_mode="r"),
        xarray.DataArray(plain),
    ]
    for each in [*map(data.astype, types), *layouts]:
        before, image = np.array(each), task(each).image
        double = each.dtype.kind in "fc" and np.finfo(each.dtype).bits > 32
        assert image.dtype == np.result_type(expected, np.float64 if double else np.float32)
        assert_alike(image, expected)
        np.testing.assert_array_equal(each, before)


@pytest.mark.parametrize("name", [n for n in CASES if n != "mri"])
@pytest.mark.filterwarnings("ignore:The image has finer grain:napari_hubertv.DataWarning")
@pytest.mark.filterwarnings("ignore:Signal was lost:napari_hubertv.DataWarning")
def test_booleans_are_zeros_and_ones(name):
    task, data, _ = CASES[name]
    assert_alike(task(data > 30).image, task(np.float32(data > 30)).image)


@EVERY
@pytest.mark.parametrize("place", ["first", "second", "last", "all"])
def test_axes_of_length_one_change_nothing(name, place):
    task, data, _ = CASES[name]
    added = {"first": (0,), "second": (1,), "last": (-1,), "all": (0, 2, -1)}[place]
    if (name, place) == ("mri", "first"):
        added = (0, 1)  # With one more axis, this would be one coil's volume.
    options = {"axis": int(0 in added)} if name == "smooth" else {}
    image = task(np.expand_dims(data, added), **options).image
    assert_alike(image.squeeze(), usual(name).image)


@EVERY
@pytest.mark.parametrize("factor", [1e-20, 1e20])
@pytest.mark.parametrize("single", [True, False])
def test_the_result_follows_the_scale(name, factor, single):
    task, data, _ = CASES[name]
    dtype = np.result_type(np.complex64 if name == "mri" else "f4", "f4" if single else "f8")
    result = task(data.astype(dtype) * factor)
    assert result.report.converged
    assert_alike(result.image / factor, usual(name, dtype).image, 5e-3)


@IMAGES
@pytest.mark.parametrize(("dtype", "offset"), [("u2", 60_000), ("f4", 1e5), ("f8", 1e12)])
def test_the_result_follows_an_offset(name, dtype, offset):
    task, data, _ = CASES[name]
    options = {"background": "auto"} if name == "deconvolve" else {}
    image = task((data + offset).astype(dtype), **options).image
    assert_alike(image - (0 if options else offset), usual(name, **options).image, 5e-3)


@IMAGES
@pytest.mark.filterwarnings("ignore:No noise was found:napari_hubertv.DataWarning")
def test_constant_and_noise_free_images_are_kept(name):
    task, data, _ = CASES[name]
    for level in (0, 7):
        result = task(np.full(data.shape, level))
        assert result.report.converged
        np.testing.assert_allclose(result.image, level, atol=1e-3)
    square = np.pad(np.full((6, 20, 20), 50.0), [(3, 3), (10, 10), (10, 10)])
    data = ndimage.convolve(square, PSF) if name == "deconvolve" else square
    assert rms(task(data).image - square) <= max(rms(data - square) / 1.5, 0.05)


@IMAGES
@pytest.mark.parametrize("shape", [(2, 2, 2), (2, 61, 2), (23, 2, 37), (13, 29, 31)])
def test_short_and_prime_axes(name, shape, rng):
    data = rng.normal(50, 1, shape)
    image = CASES[name][0](data).image
    assert image.shape == shape
    assert abs(image.mean() - data.mean()) < 0.3
    assert image.std() <= data.std() * (1.001 if data.size < 100 else 0.8)


def test_short_and_prime_scans():
    disc = phantoms.project_ellipses(
        [(1, 0.6, 0.6, 0, 0, 0)], 37, np.zeros((31, 1)), np.arange(37) - 18
    )
    image = hv.reconstruct_ct(np.stack([disc] * 2, 1), np.arange(31) * 180 / 31).image
    assert abs(image[:, 14:23, 14:23].mean() - 1) < 0.03
    assert not hv.reconstruct_ct(np.zeros((2, 2)), [0, 90]).image.any()
    for shape in ((2, 2), (37, 41)):
        kspace = mri_phantoms.scan(np.ones(shape), True, 0)
        np.testing.assert_allclose(hv.reconstruct_mri(kspace, mask=True).image, 1, atol=0.01)


@pytest.mark.parametrize("name", ["denoise", "deconvolve"])
def test_five_axes_are_frames_of_channels(name):
    task, data, _ = CASES[name]
    image = task(np.array([[data, 4 * data]] * 2), channel_axis=1).image
    np.testing.assert_allclose(image[0], image[1], atol=1e-3)
    assert_alike(image[0, 1], 4 * image[0, 0])
    assert_alike(image[0, 0], usual(name).image, 0.02)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["smooth", "denoise", "deconvolve"])
def test_alpha_is_untouched(name, lazy, rng):
    rgba = np.uint8(rng.normal(np.moveaxis(BLURRED[4:8], 0, -1), 3).clip(0))
    options = {"axis": 1} if name == "smooth" else {"channel_axis": -1}
    options |= {"psf": PSF[4]} if name == "deconvolve" else {}
    task = getattr(hv, name)
    result = task(da.asarray(rgba) if lazy else rgba, alpha=True, **options).compute()
    np.testing.assert_array_equal(result.image[..., 3], rgba[..., 3])
    assert_alike(result.image[..., :3], task(rgba[..., :3], **options).image)
    removed = removed_part(result, rgba, {"psf": PSF[4]})
    assert not removed.image[..., 3].any()
    with pytest.raises(ValueError, match="alpha needs"):
        hv.denoise(rgba, alpha=True)


@IMAGES
@pytest.mark.filterwarnings("ignore:Saturated voxels")
def test_saturation_does_not_hide_the_noise(name):
    task, data, truth = CASES[name]
    ceiling = np.quantile(data, 0.9)
    result, whole = task(np.minimum(data, ceiling)), usual(name)
    assert result.report.noise[0]["sigma"] == pytest.approx(whole.report.noise[0]["sigma"], 0.2)
    dim = ndimage.maximum_filter(data, 5) < ceiling
    assert rms((result.image - truth)[dim]) < 1.3 * rms((whole.image - truth)[dim])


@IMAGES
@pytest.mark.parametrize("offset", [0, 500])
@pytest.mark.filterwarnings("ignore:The zeros around:napari_hubertv.DataWarning")
def test_the_padding_of_a_deskewed_stack_fools_nothing(name, offset):
    task, data, truth = CASES[name]
    z, _, x = np.indices(data.shape) / np.reshape(data.shape, (3, 1, 1, 1))
    inside = np.abs(x - 0.25 - z / 2) < 0.33
    result, whole = task((data + offset) * inside), task(data + offset)
    assert result.report.converged
    assert result.report.noise[0]["sigma"] == pytest.approx(whole.report.noise[0]["sigma"], 0.15)
    core = ndimage.minimum_filter(inside, 3)
    errors = [rms((each.image - offset - truth)[core]) for each in (result, whole)]
    assert errors[0] < 1.3 * errors[1]
    assert rms(result.image[~inside]) < (2 if name != "deconvolve" else 1e-9)


@pytest.mark.parametrize("photons", [0.02, 0.5])
def test_a_background_of_no_photons_is_no_padding(photons, rng):
    data = rng.poisson(photons + (BLURRED - 10).clip(0))
    assert hv.deconvolve(data, PSF, max_iter=1).report.noise[0]["unmeasured"] == 0


@pytest.mark.filterwarnings("ignore:The zeros around:napari_hubertv.DataWarning")
def test_objects_on_a_background_of_zeros_are_no_padding(rng):
    shapes = np.zeros((12, 64, 64))
    shapes[:, 10:50, 10:14] = shapes[:, 50:52, 30:] = 60
    assert hv.reconstruct_dynamic(rng.poisson(shapes)).image[:, 50:52, 30:].mean() > 55
    beads = np.zeros((64, 64))
    beads[8::16, 8::16] = 3000
    beads = rng.normal(ndimage.gaussian_filter(beads, 1.5), 3)
    assert not hv.deconvolve(beads * (beads > 70), PSF[4], max_iter=1).report.noise[0]["unmeasured"]


@pytest.mark.filterwarnings("ignore:The zeros around:napari_hubertv.DataWarning")
def test_dim_padding_is_found_and_its_lone_zeros_are_not(rng):
    dim = np.pad(rng.poisson(6, (128, 88)), [(0, 0), (40, 0)])
    image = hv.deconvolve(dim, PSF[4], noise="auto").image
    assert not image[:, :40].any()
    assert image[:, 42:].min() > 3


def test_a_dead_row_of_a_scan_is_an_empty_slice():
    task, data, _ = CASES["ct"]
    scan = np.stack([data, np.nan * data, data], 1)
    with dask.config.set({"hubertv.memory": "500kB"}):
        tiled = task(da.asarray(scan), nan_policy="omit").compute()
    assert tiled.report.tiles["count"] == 3
    assert_alike(tiled.image, task(scan, nan_policy="omit").image, 0.02)


def with_gaps(name, data):
    """A tenth of the samples at random, and a block."""
    gaps = np.random.default_rng(1).random(data.shape[name == "mri" :]) < 0.1
    gaps[(slice(4, 9),) * gaps.ndim] = True
    if name == "mri":
        gaps[20:28, 20:28] = False
    return np.where(gaps, np.nan, data), gaps


@EVERY
def test_nan_is_counted_or_on_request_missing(name):
    task, data, truth = CASES[name]
    holed, _ = with_gaps(name, data)
    with pytest.raises(ValueError, match=rf"{np.isnan(holed).sum()} NaN .* nan_policy='omit'"):
        task(holed)
    result = task(holed, nan_policy="omit")
    assert result.report.converged
    assert result.report.parameters["nan_policy"] == "omit"
    assert rms(result.image - truth) < 1.3 * rms(usual(name).image - truth)
    removed = removed_part(result, holed, {"psf": PSF, "maps": MAPS})
    assert 0.3 < removed.level < 1.3
    np.testing.assert_array_equal(task(data, nan_policy="omit").image, usual(name).image)
    with pytest.raises(ValueError, match=r"infinite|NaN throughout"):
        task(np.where(np.isnan(holed), np.inf, data), nan_policy="omit")
    with pytest.raises(ValueError, match=r"NaN throughout|No sample|Every sample"):
        task(np.nan * data, nan_policy="omit")
    with pytest.raises(ValueError, match="nan_policy is 'skip'"):
        task(data, nan_policy="skip")


def test_nan_on_a_trajectory_is_as_if_not_sampled(rng):
    points = spokes(1, 40, 48)[0].reshape(-1, 2)
    waves = np.exp(-2j * np.pi * points[..., None] * (np.arange(48) - 24) / 48)
    kspace = np.einsum("sy,cyx,sx->cs", waves[:, 0], MAPS * BRAIN, waves[:, 1], optimize=True) / 48
    kept = rng.random(len(points)) < 0.9
    options = {"image_shape": (48, 48), "nan_policy": "omit"}
    omitted = hv.reconstruct_mri(np.where(kept, kspace, np.nan), trajectory=points, **options)
    expected = hv.reconstruct_mri(kspace[:, kept], trajectory=points[kept], **options)
    assert_alike(omitted.image, expected.image, 0.01)


@pytest.mark.parametrize("name", ["denoise", "deconvolve"])
def test_tiles_may_be_missing_altogether(name):
    task, data, _ = CASES[name]
    holed = np.tile(data[2:10], (1, 1, 5))
    holed[..., 120:] = np.nan
    whole = task(holed, nan_policy="omit")
    with dask.config.set({"hubertv.memory": "2MB" if name == "denoise" else "9MB"}):
        tiled = task(da.asarray(holed), nan_policy="omit").compute()
    assert whole.report.converged
    assert tiled.report.converged
    assert tiled.report.tiles["count"] > 2
    assert rms((tiled.image - whole.image)[..., :120]) < 0.05 * whole.report.noise[0]["sigma"]
