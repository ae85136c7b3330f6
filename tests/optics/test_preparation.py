"""PSFs as people have them, made into kernels."""

import functools

import numpy as np
import psfmodels
import pytest
from scipy import special

from napari_hubertv.optics.preparation import prepare_psf

SIGMAS = (2.0, 1.5, 1.5)


def spot(shape, centre=None, sigmas=SIGMAS):
    """A Gaussian, integrated over each voxel."""
    centre = (np.array(shape) - 1) / 2 if centre is None else centre
    profiles = (
        np.diff(special.ndtr((np.arange(n + 1) - 0.5 - at) / sigma))
        for n, at, sigma in zip(shape, centre, sigmas, strict=True)
    )
    return functools.reduce(np.multiply.outer, profiles)


def misplaced(psf, expected):
    """The share of the light that is in the wrong voxel."""
    shape = np.maximum(psf.shape, expected.shape)
    psf, expected = (
        np.pad(a / a.sum(), np.repeat((shape - a.shape) // 2, 2).reshape(-1, 2))
        for a in (psf, expected)
    )
    return np.abs(psf - expected).sum() / 2


@pytest.mark.parametrize(
    ("raw", "steps", "most"),
    [
        (900 * spot((21, 17, 17)), 1, 1e-3),
        ((1e6 * spot((21, 17, 17))).round(), 1, 2e-3),
        (spot((20, 16, 16)), 1, 5e-3),
        (spot((20, 16, 16), (10, 8, 8)), 1, 1e-3),
        (spot((40, 30, 90), (11.3, 20, 70.6)), 1, 0.01),
        (100 + 1e5 * spot((21, 33, 33)), 1, 2e-3),
        (np.pad(100 + 1e5 * spot((21, 33, 33)), (0, 9)), 1, 2e-3),
        (500 + 1e5 * spot((13, 11, 11)), 1, 0.02),
        (np.fft.ifftshift(spot((21, 17, 17))), 1, 1e-3),
        (spot((41, 51, 51), sigmas=(4, 4.5, 4.5)), (2, 3, 3), 2e-3),
        (spot((15, 13, 13), sigmas=(1.6, 1.2, 1.2)), (0.8, 0.8, 0.8), 0.02),
    ],
    ids=[
        "scaled",
        "integer",
        "even",
        "even, n//2",
        "off-centre",
        "offset",
        "padded",
        "cropped",
        "wrapped",
        "finer",
        "coarser",
    ],
)
def test_psfs_as_people_have_them(raw, steps, most):
    psf = prepare_psf(raw, (50, 50, 50), np.broadcast_to(steps, 3))
    assert psf.sum() == pytest.approx(1)
    assert misplaced(psf, spot((21, 17, 17))) < most


@pytest.mark.parametrize(("offset", "least"), [(0, None), (0, 0), (5, 0), (100, 0), (2000, 0)])
def test_camera_noise_around_a_measured_psf_leaves_no_haze(rng, offset, least):
    raw = rng.normal(offset + 1e5 * spot((32, 64, 64)), 3).round().clip(least)
    assert misplaced(prepare_psf(raw, (99, 99, 99), (1, 1, 1)), spot((21, 17, 17))) < 0.03


@pytest.mark.parametrize(
    "kernel",
    [
        np.ones((5, 5)),
        np.eye(7),
        np.outer([1, 2, 1], [1, 2, 1]),
        np.pad(np.ones((3, 3)), 4),
        spot((5, 5, 5), sigmas=(1, 1, 1)),
        spot((5, 5), sigmas=(3, 3)),
        psfmodels.make_psf(15, 31, dxy=0.1, dz=0.2, model="scalar"),
        psfmodels.make_psf(1, 31, dxy=0.08, model="scalar")[0],
    ],
    ids=["box", "line", "binomial", "padded box", "cut short", "wide", "haze", "rings"],
)
def test_an_exact_kernel_is_left_alone(kernel):
    psf = prepare_psf(kernel.astype(float), [99] * kernel.ndim, [1] * kernel.ndim)
    assert misplaced(psf, kernel) < 1e-4


def test_a_dim_bead_loses_its_offset(rng):
    bead = spot((41, 41), sigmas=(2, 2))
    assert (
        misplaced(prepare_psf(1.0 * rng.poisson(100 + 2500 * bead), (99, 99), (1, 1)), bead) < 0.25
    )


def test_a_psf_larger_than_the_image_is_cut_to_what_can_reach_it():
    psf = prepare_psf(spot((61, 61, 61), sigmas=(9, 9, 9)), (1, 8, 12), (1, 1, 1))
    assert psf.shape == (1, 15, 23)
