import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy import ndimage
from support.noise import correlated, emccd, real_scenes, spot_field
from support.spots import found_among_peaks, light_kept, spot_grid

import napari_hubertv as hv
from napari_hubertv.core.progress import watching
from napari_hubertv.datasets import phantoms
from napari_hubertv.kernels import pool

FIBRES = phantoms.filaments((20, 56, 64), seed=1).astype(float)
CELLS = phantoms.cells((5, 192, 192))
PLANE = phantoms.filaments((160, 192), seed=1).astype(float)


def gain(noisy, clean, **options):
    """Of refining, in dB."""
    fast, best = (hv.denoise(noisy, refine=refine, **options) for refine in (False, True))
    assert best.report.parameters["refine"]
    errors = [np.mean(np.abs(each.image - clean) ** 2) for each in (fast, best)]
    return 10 * np.log10(errors[0] / errors[1])


@pytest.mark.parametrize("kind", ["white", "smoothed in the plane"])
@pytest.mark.parametrize(
    "clean",
    [CELLS[2], FIBRES, CELLS[1:3, :128, :128], CELLS[:, :96, :96]],
    ids=lambda clean: str(clean.shape),
)
@pytest.mark.filterwarnings("ignore:The image has a fine grain")
def test_it_beats_the_first_stage(rng, clean, kind):
    assert gain(clean + 0.08 * correlated(rng, clean.shape, kind), clean) > 1


def test_with_the_planes_along_the_last_axis(rng):
    clean = FIBRES[8:11].transpose(1, 2, 0)
    assert gain(rng.normal(clean, 0.08), clean) > 1


def test_with_shot_noise_and_unequal_voxels(rng):
    clean = 20 * FIBRES + 0.5
    assert gain(rng.poisson(clean), clean, noise="poisson", spacing=(2, 1, 1)) > 1


def test_with_weights(rng):
    sigma = np.where(rng.random(PLANE.shape) < 0.1, 2, 0.05)
    assert gain(rng.normal(PLANE, sigma), PLANE, weights=sigma**-2) > 1


def test_with_missing_samples(rng):
    noisy = np.where(rng.random(PLANE.shape) < 0.2, np.nan, rng.normal(PLANE, 0.08))
    assert gain(noisy, PLANE, nan_policy="omit") > 1


def test_with_noise_far_below_the_signal(rng):
    assert gain(rng.normal(1e4 * FIBRES, 1), 1e4 * FIBRES) > 0


@pytest.mark.parametrize("shape", [(2, 2), (300,), (3, 3, 3), (5, 7), (3, 200), (40, 6, 5, 9)])
def test_no_shape_is_too_small(rng, shape):
    noisy = rng.normal(5, 1, shape)
    image = hv.denoise(noisy, refine=True).image
    assert np.abs(image - 5).max() <= np.abs(noisy - 5).max() + 1e-6


def test_frames_and_channels_stay_apart(rng):
    frames = rng.normal([PLANE, 0 * PLANE], 0.05)
    both = np.stack([frames, 1000 * frames + 7], axis=-1)
    image = hv.denoise(both, axes=(1, 2), channel_axis=3, refine=True).image
    assert np.abs(image[1, ..., 0]).max() < 0.02
    assert np.std((image[..., 1] - 7) / 1000 - image[..., 0]) < 1e-3


def test_bounds_hold(rng):
    image = hv.denoise(rng.normal(PLANE, 0.1), bounds=(0, 0.5), refine=True).image
    assert (image.min(), image.max()) == (0, 0.5)


def test_the_report_is_the_first_stages_and_repeats_the_run_on_any_threads(rng):
    noisy = rng.poisson(20 * FIBRES + 1)
    fast, best = (hv.denoise(noisy, noise="auto", refine=refine) for refine in (False, True))
    assert best.report.residual_history == fast.report.residual_history
    differing = {"refine": True, "measured": best.report.parameters["measured"]}
    assert best.report.parameters == fast.report.parameters | differing
    assert (best.report.converged, best.report.error_bound) == (True, None)
    with pool.limited_to(1):
        again = hv.denoise(noisy, **best.report.parameters)
    np.testing.assert_allclose(again.image, best.image, atol=0.01)


def test_a_larger_strength_smooths_more(rng):
    noisy = rng.normal(PLANE, 0.08)
    used = hv.denoise(noisy, refine=True).report.parameters
    removed = [
        np.std(noisy - hv.denoise(noisy, **used | {"strength": used["strength"] * factor}).image)
        for factor in (0, 0.01, 0.5, 1, 2, 8)
    ]
    assert removed[0] == 0
    assert removed[1] < 0.15 * 0.08
    assert np.all(np.diff(removed) > 0.01 * 0.08)


def test_an_image_without_noise_is_not_refined_and_says_so():
    drawing = np.pad(np.ones((30, 30)), 20)
    with pytest.warns(hv.DataWarning, match="not refined"):
        result = hv.denoise(drawing, strength=0.1, delta=0, refine=True)
    assert not result.report.parameters["refine"]
    assert result.report.error_bound is not None


def test_a_callback_that_stops_the_run_stops_all_of_it(rng):
    noisy, stop = rng.normal(PLANE, 0.08), {"callback": lambda _: True}
    result = hv.denoise(noisy, refine=True, **stop)
    assert not result.report.parameters["refine"]
    np.testing.assert_array_equal(result.image, hv.denoise(noisy, **stop).image)


def test_progress_rises_and_a_watcher_can_cancel(rng):
    fractions = []

    def watch(stage, fraction):
        fractions.extend([fraction] * (stage == "Refining"))
        if fractions and fractions[-1] > 0.7:
            raise KeyboardInterrupt

    with watching(watch), pytest.raises(KeyboardInterrupt):
        hv.denoise(rng.normal([PLANE, PLANE], 0.08), channel_axis=0, refine=True)
    assert len(fractions) > 4
    assert fractions == sorted(fractions)


@pytest.mark.parametrize("snr", [3, 10])
@pytest.mark.parametrize("shape", [(256, 256), (24, 96, 120)])
def test_spots_keep_their_light(rng, shape, snr):
    clean, near, far = spot_field(rng, shape, 1.5, snr)
    image = hv.denoise(rng.normal(clean + 100, 1), refine=True).image
    assert (image[near] - image[far].mean()).sum() == pytest.approx(clean[near].sum(), rel=0.1)


def test_faint_spots_are_given_back_and_found_as_after_a_matched_blur(rng):
    spots, sites, heights = spot_grid(rng, (432, 432), 1.4, (4, 6, 9, 15))
    counts = rng.poisson(spots + 8)
    image = hv.denoise(counts, noise="auto", refine=True).image
    assert 0.8 < light_kept(image, spots, sites[heights == 6], 1.4) < 1.15
    blurred = ndimage.gaussian_filter(counts + 0.0, 1.4)
    assert found_among_peaks(image, sites) > 0.97 * found_among_peaks(blurred, sites)


NOISES = {
    **{kind: partial(correlated, kind=kind) for kind in ("white", "interpolated", "trail")},
    "few photons": lambda rng, shape: rng.poisson(0.1, shape),
    "photons": lambda rng, shape: rng.poisson(8, shape),
    "multiplied": lambda rng, shape: emccd(rng, np.full(shape, 0.5)),
    "rounded": lambda rng, shape: rng.normal(2.3, 0.35, shape).round(),
    "uneven": lambda rng, shape: rng.normal(0, np.linspace(1, 1.6, shape[-1]), shape),
}


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("shape", [(256, 256), (24, 80, 80)], ids=str)
def test_no_spots_are_made_of_noise(rng, kind, shape):
    noise = NOISES[kind](rng, shape)
    image = hv.denoise(noise, noise="auto", refine=True).image
    assert np.max(image - ndimage.uniform_filter(image, 11)) < 0.25 * noise.std()


def test_the_peak_memory_is_what_tiles_allow_for(rng):
    noisy = np.float32(rng.poisson(np.tile(30 * FIBRES + 1, (2, 3, 3))))
    used = hv.denoise(noisy, noise="auto", refine=True).report.parameters
    tracemalloc.start()
    hv.denoise(noisy, **used)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * noisy.nbytes


@pytest.mark.realdata
@pytest.mark.filterwarnings("ignore::napari_hubertv.DataWarning")
def test_real_scenes(data_folder):
    for name, noisy, clean in real_scenes(data_folder):
        fast, best = (
            10 * np.log10(255**2 / np.mean((result.image - clean) ** 2))
            for result in (hv.denoise(noisy, noise="auto", refine=each) for each in (False, True))
        )
        assert best > fast, name
