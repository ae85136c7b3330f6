"""What `deconvolve` promises: its minimum, its borders, its units and its defaults."""

import json

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage.restoration import richardson_lucy
from support import hdtv as reference
from support.references import psnr, rms

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms
from napari_hubertv.operators.blur import padded_shape
from napari_hubertv.penalties.registry import PENALTIES


def gaussian(sigma, dimensions=2):
    return ndimage.gaussian_filter(np.pad(np.ones((1,) * dimensions), round(4 * sigma)), sigma)


@pytest.fixture
def scene(rng):
    """Filaments cut from a larger field, so that what lies beyond the faces is no mirror image."""

    def make(shape=(112, 112), sigma=1.5, noise=0.01, photons=None):
        larger = phantoms.filaments(tuple(n + 16 for n in shape), seed=5)
        inside = (slice(8, -8),) * len(shape)
        blurred = ndimage.gaussian_filter(larger, sigma)[inside]
        noisy = rng.poisson(photons * blurred) / photons if photons else rng.normal(blurred, noise)
        return larger[inside], noisy.astype(np.float32), gaussian(sigma, len(shape))

    return make


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_it_finds_the_documented_minimum_in_the_callers_units(rng, noise):
    psf = np.outer([1, 4, 1], [1, 4, 1]) / 36
    y = 100 + 3.0 * rng.poisson(np.repeat([2, 40], 14), (24, 28))
    options = {"strength": 4.0, "delta": 2.0, "spacing": (2, 1), "penalty": "hdtv2_iso"}
    result = hv.deconvolve(
        y, psf, noise=noise, background=100, adaptive=False, tol=0.002, max_iter=9000, **options
    )
    found, counts = result.report.noise[0], None
    assert found["model"] == noise
    if noise == "poisson":
        zero = min(found["offset"] - found["read_noise"] ** 2 / found["gain"], y.min())
        counts = (found["sigma"] ** 2 / found["gain"], zero)
    padded = padded_shape((1, 1, *y.shape), psf[None])[2:]
    exact, least = reference.deconvolve_by_cvxpy(
        y, psf, padded, lower=100, counts=counts, **options
    )
    assert result.report.converged
    assert rms(result.image + 100 - exact) < 0.01 * rms(y - exact)
    assert result.report.objective_history[-1] == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "photons"), [((112, 112), None), ((24, 56, 56), None), ((24, 56, 56), 200)], ids=str
)
def test_defaults_beat_richardson_lucy_at_its_best(scene, shape, photons):
    clean, y, psf = scene(shape, photons=photons)
    padded, inside = np.pad(y.clip(0), 8, "symmetric"), (slice(8, -8),) * y.ndim
    peer = [richardson_lucy(padded, psf, count, clip=False)[inside] for count in (8, 16, 32, 64)]
    result = hv.deconvolve(y, psf, noise="poisson" if photons else "gaussian")
    assert result.report.converged
    assert psnr(result.image, clean) > max(psnr(image, clean) for image in peer)


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_automatic_strength_is_near_the_best_for_every_penalty(scene, penalty, adaptive):
    clean, y, psf = scene()
    result = hv.deconvolve(y.astype(float), psf, penalty=penalty, adaptive=adaptive)
    score, used = psnr(result.image, clean), result.report.parameters
    assert score > psnr(y, clean) + 3.5
    for factor in (0.5, 2):
        other = hv.deconvolve(y, psf, **{**used, "strength": factor * used["strength"]})
        assert score > psnr(other.image, clean) - 0.4


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_specimen_on_one_face_neither_wraps_nor_rings(rng, axis):
    depth = np.arange(-16, 48).reshape([-1 if a == axis else 1 for a in range(3)])
    larger = np.broadcast_to(0.1 + 0.9 / (1 + np.exp(depth - 12.0)), [64] * 3)
    inside = (slice(16, -16),) * 3
    y = rng.normal(ndimage.gaussian_filter(larger, 2, mode="nearest")[inside], 0.005)
    error = np.moveaxis(hv.deconvolve(y, gaussian(2, 3)).image - larger[inside], axis, 0)
    for face in (error[:4], error[-4:]):
        assert np.abs(face.mean(axis=(1, 2))).max() < 0.015
        assert rms(face) < 0.02


def test_a_point_stays_in_place_and_keeps_its_light(rng):
    point = np.zeros((21, 41, 40))
    point[9, 25, 13] = 1000
    y = rng.normal(ndimage.gaussian_filter(point, 1.5), 0.02)
    sharp = hv.deconvolve(y, 70 * gaussian(1.5, 3)).image
    near = sharp[4:15, 20:31, 8:19]
    assert ndimage.center_of_mass(near) == pytest.approx((5, 5, 5), abs=0.05)
    assert near.sum() == pytest.approx(1000, rel=0.02)
    assert sharp.max() > 4 * y.max()


@pytest.mark.parametrize(("gain", "offset"), [(1e-20, 0), (3e20, 0), (1e200, 0), (700, 1e7)])
def test_scaling_the_input_scales_the_output(scene, gain, offset):
    _, y, psf = scene()
    moved = hv.deconvolve(gain * y.astype(float) + offset, psf, background=offset).image
    assert rms(moved / gain - hv.deconvolve(y, psf).image) < 5e-4


@pytest.mark.filterwarnings("ignore:The image falls below:napari_hubertv.DataWarning")
@pytest.mark.filterwarnings("ignore:Signal was lost:napari_hubertv.DataWarning")
def test_signed_data_are_left_signed_and_noise_is_not_taken_for_them(scene):
    clean, y, psf = scene()
    plain = hv.deconvolve(y, psf)
    assert y.min() < 0 <= plain.image.min()
    assert plain.report.parameters["nonnegative"] is True
    for signed, truth in [(y - y.T, clean - clean.T), (-y, -clean)]:
        result = hv.deconvolve(signed, psf)
        assert result.report.parameters["nonnegative"] is False
        assert rms(result.image - truth) < 0.6 * rms(signed - truth)
    assert hv.deconvolve(y - y.T, psf, nonnegative=True).image.min() == 0


@pytest.mark.filterwarnings("ignore:The image has finer grain:napari_hubertv.DataWarning")
def test_noise_that_registration_has_smoothed_is_not_amplified(scene):
    clean, y, psf = scene(sigma=2.0)
    clean, y = (ndimage.shift(image, 0.5, order=1, mode="nearest") for image in (clean, y))
    result = hv.deconvolve(y, psf)
    assert psnr(result.image, clean) > psnr(y, clean) + 3
    assert result.report.noise[0]["effective_sigma"] > 1.5 * result.report.noise[0]["sigma"]


@pytest.mark.filterwarnings("ignore:The image has finer grain:napari_hubertv.DataWarning")
def test_a_psf_that_is_far_too_wide_is_noticed(scene):
    clean, y, _ = scene()
    result = hv.deconvolve(y, gaussian(3))
    assert result.image.max() < 2 * clean.max()
    assert result.report.noise[0]["effective_sigma"] > 3 * result.report.noise[0]["sigma"]


def test_stripes_and_points_are_not_taken_for_noise(rng):
    points = 1.0 * (rng.random((96, 96)) < 0.004)
    for clean in (np.broadcast_to(1 + np.sin(0.9 * np.arange(96)), (96, 96)), 30 * points):
        y = rng.normal(ndimage.gaussian_filter(clean, 2), 0.01)
        [noise] = hv.deconvolve(y, gaussian(2), max_iter=1).report.noise
        assert (noise["effective_sigma"], noise["hot_pixels"]) == (pytest.approx(0.01, rel=0.4), 0)


@pytest.mark.filterwarnings("ignore:Hot pixels:napari_hubertv.DataWarning")
def test_hot_pixels_are_left_out_and_counted(scene):
    _, y, psf = scene()
    spoilt = y.copy()
    spoilt[[0, 40, 111], [0, 70, 111]] = (5, 600, 2)
    result = hv.deconvolve(spoilt, psf)
    assert result.report.noise[0]["hot_pixels"] == 3
    assert rms(result.image - hv.deconvolve(y, psf).image) < 0.002
    assert spoilt[40, 70] == 600


@pytest.mark.parametrize("planes", [2, 3, 5])
def test_a_thin_stack_does_as_well_as_one_plane(scene, rng, planes):
    clean, y, psf = scene(noise=0)
    stack = rng.normal([y] * planes, 0.01)
    plane = psnr(hv.deconvolve(stack[0], psf).image, clean)
    assert psnr(hv.deconvolve(stack, gaussian(1.5, 3)).image, clean) > plane - 1


def test_a_psf_may_have_spare_axes(scene):
    _, y, psf = scene((64, 64))
    expected = hv.deconvolve(y, psf).image
    for shaped in (psf[None], psf[..., None], psf[None, None], [0.1 * psf, psf, 0.1 * psf]):
        np.testing.assert_allclose(hv.deconvolve(y, np.array(shaped)).image, expected, atol=1e-5)


def test_a_background_is_found_and_taken_off(scene):
    clean, y, psf = scene()
    result = hv.deconvolve(y + 5, psf, background="auto")
    assert result.report.parameters["background"] == pytest.approx(5, abs=0.005)
    assert psnr(result.image, clean) > psnr(hv.deconvolve(y + 5, psf).image - 5, clean)


def test_a_2d_psf_takes_a_stack_plane_by_plane(scene):
    _, y, psf = scene((64, 64))
    given = {"strength": 1e-3, "delta": 0.01, "adaptive": False, "tol": 0.02}
    result = hv.deconvolve(np.array([y, y.T, 0 * y]), psf, **given)
    assert result.report.parameters["axes"] == [1, 2]
    assert rms(result.image[1] - hv.deconvolve(y.T, psf, **given).image) < 1e-3
    assert result.image[2].max() < 1e-4


def test_each_channel_takes_its_own_psf(scene):
    (_, narrow, first), (_, wide, second) = scene((64, 64), 1.0), scene((64, 64), 2.0)
    y = np.stack([narrow, 50 * wide], axis=-1)
    alone = np.stack(
        [hv.deconvolve(narrow, first).image, hv.deconvolve(50 * wide, second).image], -1
    )
    for psf in ([first, second], np.stack([np.pad(first, 4), second], axis=-1)):
        np.testing.assert_allclose(hv.deconvolve(y, psf, channel_axis=-1).image, alone, atol=1e-3)


def test_axes_may_come_in_any_order(scene):
    _, y, _ = scene((12, 30, 70))
    psf = ndimage.gaussian_filter(np.pad(np.ones((1, 1, 1)), 6), (0.7, 1.2, 1.6))
    result = hv.deconvolve(y, psf, spacing=(3, 2, 1))
    turned = (y.transpose(2, 0, 1), psf.transpose(2, 0, 1))
    # The noise is measured in other blocks, since the last two axes are taken for the camera's.
    automatic = hv.deconvolve(*turned, spacing=(1, 3, 2)).image.transpose(1, 2, 0)
    assert rms(automatic - result.image) < 1e-3


@settings(max_examples=40)
@given(
    st.lists(st.integers(1, 7), min_size=1, max_size=3),
    st.lists(st.integers(1, 9), min_size=1, max_size=3),
    st.sampled_from(["gaussian", "poisson"]),
    st.sampled_from([0, 1]),
)
def test_any_small_shapes_give_a_finite_image_of_the_same_level(shape, psf_shape, noise, spread):
    rng = np.random.default_rng(0)
    y = (40 + spread * rng.poisson(3, (*shape, 5))).astype(np.uint8)
    y.flags.writeable = False
    result = hv.deconvolve(y, rng.uniform(0.5, 1, psf_shape), noise=noise)
    assert (result.image.shape, result.image.dtype) == (y.shape, np.float32)
    assert result.image.mean() == pytest.approx(y.mean(), rel=0.05)


def test_report_replays_and_is_honest(scene):
    _, y, psf = scene(photons=100)
    seen = []
    options = {"spacing": (2, 2), "psf_spacing": (2, 2), "noise": "auto", "background": "auto"}
    result = hv.deconvolve(y, psf, callback=lambda p: seen.append(p.image), **options)
    report = json.loads(json.dumps(result.report.to_dict(), allow_nan=False))
    assert (report["parameters"]["noise"], report["error_bound"]) == ("poisson", None)
    np.testing.assert_array_equal(seen[-1], result.image)
    np.testing.assert_allclose(
        hv.deconvolve(y, psf, **report["parameters"]).image, seen[-1], atol=1e-4
    )
    assert not hv.deconvolve(y, psf, max_iter=3).report.converged
    # The residual estimates the distance that is left; it is no bound.
    final = hv.deconvolve(y, psf, **{**report["parameters"], "tol": 0.01, "max_iter": 5000}).image
    assert rms(result.image - final) < 2 * report["residual_history"][-1] * rms(final - y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psf": np.zeros((3, 3))}, "psf is all zero"),
        ({"psf": -np.ones((3, 3))}, "psf has no positive value"),
        ({"psf": np.full((3, 3), np.nan)}, "psf holds 9 NaN"),
        ({"psf": np.ones((0, 3))}, "psf is empty"),
        ({"psf": np.ones((2, 2, 2, 2))}, "channel_axis"),
        (
            {"psf": [np.ones((3, 3))] * 2, "channel_axis": 0},
            "2 PSFs, one for each channel, but the image has 3",
        ),
        ({"psf": [np.ones(3), np.ones(3), np.ones((3, 3))], "channel_axis": 0}, "same number"),
        ({"psf_spacing": (1, 1)}, "Give spacing too"),
        ({"psf_spacing": (1, 0), "spacing": (1, 1, 1)}, "psf_spacing is"),
        ({"psf_spacing": (100, 100), "spacing": (0.3, 0.1, 0.1)}, "same unit"),
        ({"background": np.inf}, "background must be finite"),
        ({"strength": 1e12}, "beyond the image's range"),
        ({"image": np.ones((9, 9, 3))}, "channel_axis=-1"),
        ({"image": np.ones((9, 9)), "psf": np.ones((9, 9, 3))}, "one of its colours"),
        ({"nonnegative": "yes"}, "True or False"),
        ({"adaptive": "no"}, "True or False"),
        ({"image": np.ones((4, 1, 1)), "axes": (1, 2)}, "no blur to undo"),
    ],
)
def test_bad_input_is_explained(blocks, options, message):
    with pytest.raises(ValueError, match=message):
        hv.deconvolve(**{"image": blocks(3, 9, 9), "psf": np.ones((3, 3)), **options})


@pytest.mark.realdata
@pytest.mark.filterwarnings("ignore:The image has finer grain:napari_hubertv.DataWarning")
@pytest.mark.filterwarnings("ignore:Signal was lost:napari_hubertv.DataWarning")
def test_hollow_bars_as_they_come(data_folder):
    truth, y, psf = (
        tifffile.imread(data_folder / f"bars_{n}.tif") for n in ("actual", "data", "kernel")
    )
    assert np.corrcoef(hv.deconvolve(y, psf).image.ravel(), truth.ravel())[0, 1] > 0.85
