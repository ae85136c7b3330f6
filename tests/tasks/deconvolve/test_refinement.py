"""Deconvolution at the best quality."""

import dask
import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy
from support.references import rms
from support.widefield import OIL

import napari_hubertv as hv
from napari_hubertv.datasets.phantoms import crawling_cells

PSF = ndimage.gaussian_filter(np.pad([[1.0]], 5), 1.5)
FIELD = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), (1.5, 4))
TRUTH = 2 + 40 * np.maximum(FIELD / FIELD.std(), 0)


def blurred(truth):
    return ndimage.gaussian_filter(truth, 1.5, axes=(-2, -1))


@pytest.mark.parametrize("light", [0.5, 20])
def test_it_beats_the_fast_result_and_richardson_lucy_at_its_best(rng, light):
    counts = np.float32(rng.poisson(blurred(truth := light * TRUTH)))
    fast, best = (hv.deconvolve(counts, PSF, noise="auto", refine=each) for each in (False, True))
    padded = np.pad(counts, 12, "symmetric")
    peer = (
        richardson_lucy(padded, PSF, n, clip=False)[12:-12, 12:-12] for n in (2, 3, 5, 8, 13, 21)
    )
    assert rms(best.image - truth) < 0.95 * min(rms(each - truth) for each in peer)
    assert rms(best.image - truth) < rms(fast.image - truth)
    assert best.report.residual_history == fast.report.residual_history
    assert best.report.check[0]["verdict"] == "ok"
    assert best.image.min() >= 0


@pytest.mark.filterwarnings("ignore:The image falls below:napari_hubertv.DataWarning")
def test_signed_data_are_refined_too(rng):
    noisy = rng.normal(blurred(TRUTH - 20), 3)
    errors = [rms(hv.deconvolve(noisy, PSF, refine=r).image + 20 - TRUTH) for r in (False, True)]
    assert errors[1] < errors[0]


def test_even_fibres_stay_even(rng):
    truth = np.zeros((128, 128)) + 2
    truth[:, 8::12] = 300
    counts = rng.poisson(blurred(truth))
    images = [hv.deconvolve(counts, PSF, noise="auto", refine=r).image for r in (False, True)]
    fast, best = (np.std(x[8:-8, 8::12], 0).mean() / x[8:-8, 8::12].mean() for x in images)
    assert best < 0.6 * fast


def test_faint_widefield_spots_keep_their_light(rng):
    shape, voxel = (20, 128, 128), (0.3, 0.1, 0.1)
    psf, points = hv.make_psf(shape, voxel, **OIL), np.zeros(shape)
    smooth = ndimage.gaussian_filter(psf, 1).max() / np.sqrt(50 / (4 * np.pi) ** 1.5)
    points[10, 14::25, 14::25] = np.resize([8, 8, 100], (5, 5)) / smooth
    counts = rng.poisson(50 + signal.fftconvolve(points, psf, "same").clip(0))
    image = hv.deconvolve(
        counts, OIL, spacing=voxel, noise="auto", background=50, refine=True
    ).image
    for level, least in ((8, 0.7), (100, 0.9)):
        chosen = np.isclose(points, level / smooth)
        kept = image[ndimage.maximum_filter(chosen, (7, 9, 9))].sum() / points[chosen].sum()
        assert least < kept < 1.15


def test_frames_help_each_other(rng):
    counts = rng.poisson(blurred(truth := 1 + 30 * crawling_cells(12, 96)))
    alone = hv.deconvolve(counts, PSF, noise="auto", refine=True)
    shared = hv.deconvolve(counts, PSF, noise="auto", time_axis=0)
    assert rms(shared.image - truth) < 0.95 * rms(alone.image - truth)


def test_a_replay_and_tiles_give_the_same(rng):
    counts = np.float32(rng.poisson(blurred(np.tile(TRUTH, (2, 3)))))
    whole = hv.deconvolve(counts, PSF, noise="auto", refine=True)
    again = hv.deconvolve(counts, PSF, **whole.report.parameters)
    assert rms(again.image - whole.image) < 0.01
    with dask.config.set({"hubertv.memory": "5MB"}):
        lazy = hv.deconvolve(da.from_array(counts), PSF, noise="auto", refine=True)
    assert lazy.report.tiles["count"] > 1
    assert rms(np.asarray(lazy.image) - whole.image) < 0.04 * counts.mean() ** 0.5


@pytest.mark.parametrize("light", [0.3, 3, 30])
def test_the_stop_is_near_the_best_one(rng, light):
    counts = np.float32(rng.poisson(blurred(truth := light * np.tile(TRUTH, (2, 1)))))
    used = hv.deconvolve(counts, PSF, noise="auto", refine=True).report.parameters
    how = used["measured"]["channels"][0]["refining"]
    errors = []
    for steps in (how["steps"], 1, 2, 4, 8, 16, 32):
        how["steps"] = steps
        errors.append(rms(hv.deconvolve(counts, PSF, **used).image - truth))
    assert errors[0] < 1.03 * min(errors)
    assert max(errors) > 1.05 * errors[0]


def test_a_cameras_offset_does_not_blunt_the_result(rng):
    counts = np.float32(rng.poisson(blurred(truth := 5 * TRUTH)))
    plain, raised = (
        hv.deconvolve(counts + offset, PSF, noise="auto", refine=True).image - offset
        for offset in (0, 1000)
    )
    assert rms(raised - truth) < 1.1 * rms(plain - truth)


def test_holes_under_a_recipes_pedestal_keep_their_depth(rng):
    used = hv.deconvolve(rng.poisson(blurred(500 + 9 * TRUTH)), PSF, refine=True).report.parameters
    used["measured"]["channels"][0]["refining"]["pedestal"] = 500.0
    truth = 500 + 9 * TRUTH
    truth[76:84, 76:84] = 50
    counts = rng.poisson(blurred(truth))
    hole = hv.deconvolve(counts, PSF, **used).image[77:83, 77:83].mean()
    assert hole < counts[77:83, 77:83].mean()


@pytest.mark.realdata
def test_real_even_lines_come_out_more_even(data_folder):
    lines = np.squeeze(hv.read(data_folder / "microscopes" / "line_scan.czi").data)
    image = hv.deconvolve(lines, PSF, noise="auto", refine=True).image
    bright = lines.mean(axis=0) > lines.mean()
    before, after = (e[:, bright].std(axis=0).mean() / e[:, bright].mean() for e in (lines, image))
    assert after < 0.5 * before
