"""Denoising with the HDTV penalties."""

import numpy as np
import pytest
from support import hdtv as reference
from support.references import psnr, rms

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms


@pytest.mark.parametrize(
    ("shape", "name", "delta", "options"),
    [
        ((30,), "hdtv2", 0.02, {}),
        ((9, 10), "hdtv1", 0.02, {"filters": "spline"}),
        ((9, 10), "hdtv2", 0, {}),
        ((9, 10), "hdtv2", 0.02, {"bounds": (0.1, 0.8), "spacing": (2, 1)}),
        ((9, 10), "hdtv3", 0.05, {"weights": np.geomspace(0.1, 10, 10)}),
        ((9, 10), "hdtv2_iso", 0, {"filters": "spline"}),
        ((4, 5, 4), "hdtv2", 0.02, {"spacing": (1, 3, 2)}),
        ((4, 5, 4), "hdtv3_iso", 0.02, {}),
    ],
    ids=str,
)
def test_denoising_matches_cvxpy_and_its_bound_holds(blocks, shape, name, delta, options):
    y = blocks(*shape)
    exact = reference.denoise_by_cvxpy(y, name, 0.15, delta, **options)
    for tol in (0.3, 0.02, 0.003):
        result = hv.denoise(
            y, penalty=name, strength=0.15, delta=delta, tol=tol, max_iter=50_000, **options
        )
        assert result.report.converged
        assert rms(result.image - exact) <= result.report.error_bound
    assert rms(result.image - exact) < 0.005 * rms(y - exact)
    penalty_options = {key: options[key] for key in ("filters", "spacing") if key in options}
    objective = np.sum(options.get("weights", 1) * (result.image - y) ** 2) / 2
    objective += 0.15 * reference.penalty_value(result.image, name, delta, **penalty_options)
    assert result.report.objective_history[-1] == pytest.approx(objective, rel=1e-4)


@pytest.mark.parametrize("name", ["hdtv2", "hdtv2_iso"])
def test_complex_denoising_matches_cvxpy(blocks, name):
    y, weights = blocks(8, 9) + 1j * blocks(9, 8).T[::-1], np.linspace(1, 2, 9)
    exact = reference.denoise_by_cvxpy(y, name, 0.2, 0.02, weights)
    result = hv.denoise(y, penalty=name, strength=0.2, delta=0.02, tol=0.002, weights=weights)
    assert result.image.dtype == np.complex128
    assert rms(np.abs(result.image - exact)) <= result.report.error_bound < 0.002


def test_complex_channels_are_denoised_whatever_their_phase(rng):
    clean = phantoms.filaments((96, 96)) * np.exp(1j * np.linspace(0, 6, 96))
    noisy = clean + rng.normal(0, 0.05, (96, 96)) + 1j * rng.normal(0, 0.05, (96, 96))
    y = np.stack([noisy, noisy * np.exp(1j)], axis=-1).astype(np.complex64)
    result = hv.denoise(y, penalty="hdtv2", channel_axis=-1).image
    assert (result.dtype, result.shape) == (y.dtype, y.shape)
    assert rms(np.abs(result[..., 0] - clean)) < 0.55 * rms(np.abs(noisy - clean))
    assert rms(np.abs(result[..., 1] - result[..., 0] * np.exp(1j))) < 0.005


@pytest.mark.parametrize("degree", [2, 3])
def test_polynomials_of_lower_degree_are_untouched(degree):
    y, x = np.mgrid[:20, :24] / 10
    surface = (x - 2 * y + 1) ** (degree - 1)
    result = hv.denoise(surface, penalty=f"hdtv{degree}", strength=1.0, delta=0.1, max_iter=50)
    np.testing.assert_allclose(result.image, surface, atol=1e-4)


@pytest.mark.parametrize("shape", [(160, 160), (20, 64, 64)], ids=str)
def test_defaults_are_near_the_best_and_beat_tv_on_filaments(rng, shape):
    clean = phantoms.filaments(shape, seed=11)
    y = rng.normal(clean, 0.06).astype(np.float32)
    result = hv.denoise(y, penalty="hdtv2")
    score, used = psnr(result.image, clean), result.report.parameters
    assert result.report.converged
    assert score > psnr(hv.denoise(y, penalty="tv").image, clean) + 0.3
    for factor in (0.7, 1.4):
        other = hv.denoise(y, **{**used, "strength": factor * used["strength"]})
        assert score > psnr(other.image, clean) - 0.1


def test_frames_are_independent_and_shot_noise_is_handled(rng):
    clean = 2 + 40 * np.array([phantoms.filaments((80, 80), seed) for seed in range(3)])
    y = rng.poisson(clean)
    result = hv.denoise(y, penalty="hdtv2", noise="poisson", axes=(1, 2))
    assert rms(result.image - clean) < 0.6 * rms(y - clean)
    given = {"penalty": "hdtv2", "strength": 2.0, "delta": 0.3, "tol": 0.003}
    together = hv.denoise(y, axes=(1, 2), **given).image
    assert rms(together[1] - hv.denoise(y[1], **given).image) < 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": "hdtv4"}, "hdtv3_iso"),
        ({"penalty": "hdtv2", "solver": "admm"}, "solver='auto'"),
        ({"penalty": "tv", "filters": "spline"}, "for HDTV"),
        ({"penalty": "hdtv3", "filters": "spline"}, "needs 4 samples"),
    ],
)
def test_wrong_options_are_explained(blocks, options, message):
    with pytest.raises(ValueError, match=message):
        hv.denoise(blocks(3, 9, 9), **options)
    with pytest.raises(ValueError, match="no bounds"):
        hv.denoise(1j * blocks(9, 9), penalty="hdtv2", bounds=(0, 1))
