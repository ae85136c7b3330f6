"""Computed PSFs against psfmodels and their formulas."""

import numpy as np
import psfmodels
import pytest
from scipy import ndimage, special

from napari_hubertv.optics.models import Microscope, confocal_psf, gaussian_psf, widefield_psf


def misplaced(psf, expected):
    """The share of the light that is in the wrong voxel."""
    shape = np.maximum(psf.shape, expected.shape)
    psf, expected = (
        np.pad(a / a.sum(), np.repeat((shape - a.shape) // 2, 2).reshape(-1, 2))
        for a in (psf, expected)
    )
    return np.abs(psf - expected).sum() / 2


def width(profile):
    fine = ndimage.zoom(profile, 50, grid_mode=True, mode="grid-constant")
    return np.sum(fine > fine.max() / 2) / 50


@pytest.mark.parametrize(
    ("aperture", "immersion", "sample", "depth"),
    [(1.4, 1.515, 1.515, 0), (0.75, 1.0, 1.333, 0), (1.1, 1.333, 1.4, 20), (1.25, 1.515, 1.333, 4)],
)
def test_widefield_matches_psfmodels(aperture, immersion, sample, depth):
    scope, steps = Microscope(aperture, 0.55, immersion, sample, depth), (0.2, 0.07, 0.07)
    psf = widefield_psf((9, 21, 21), steps, scope)
    peer = psfmodels.scalar_psf(
        (np.arange(17) - 8) * 0.2 - scope.best_focus() + depth * (1 - immersion / sample),
        *(41, 0.07),
        pz=depth,
        wvl=0.55,
        params={"NA": aperture, "ni": immersion, "ni0": immersion, "ns": sample},
    )
    assert np.argmax(psf[:, 20, 20]) == 8
    assert misplaced(psf, peer) < 0.02


def test_a_plane_in_focus_is_an_airy_pattern():
    psf = widefield_psf((99, 99), (0.02, 0.03), Microscope(1.2, 0.5, 1.333, 1.333))
    y, x = np.ogrid[tuple(slice(-(n // 2), n // 2 + 1) for n in psf.shape)]
    v = 2 * np.pi * 1.2 / 0.5 * np.hypot(0.02 * y, 0.03 * x) + 1e-9
    assert misplaced(psf, (special.j1(v) / v) ** 2) < 0.02


@pytest.mark.parametrize("pinhole", [0.5, 1, 2])
def test_confocal_matches_psfmodels(pinhole):
    emission, excitation = (Microscope(1.2, colour, 1.333, 1.333) for colour in (0.56, 0.49))
    psf = confocal_psf((7, 25, 25), (0.15, 0.03, 0.03), emission, excitation, pinhole)
    optics = {"NA": 1.2, "ex_wvl": 0.49, "em_wvl": 0.56, "ns": 1.333, "ni": 1.333, "ni0": 1.333}
    peer = psfmodels.confocal_psf(
        13, 49, dxy=0.03, dz=0.15, pinhole_au=pinhole, model="scalar", **optics
    )
    assert misplaced(psf, peer) < 0.01


def test_confocal_lies_between_its_two_limits():
    emission, excitation = (Microscope(1.2, colour, 1.333, 1.333) for colour in (0.56, 0.49))
    grid = ((7, 25, 25), (0.15, 0.03, 0.03))
    seen, lit = (widefield_psf(*grid, scope) for scope in (emission, excitation))
    closed, usual, opened = (confocal_psf(*grid, emission, excitation, au) for au in (0.05, 1, 10))
    assert misplaced(closed, seen * lit) < 0.02
    assert misplaced(opened[6], lit[6]) < 0.03
    assert closed[0].sum() < usual[0].sum() < opened[0].sum()


def test_gaussian_has_the_widths_asked_for():
    psf = gaussian_psf((99, 99), (7, 4))
    assert [width(psf.sum(axis=1)), width(psf.sum(axis=0))] == pytest.approx([7, 4], rel=0.02)


def test_impossible_optics_are_explained():
    with pytest.raises(ValueError, match="cannot reach"):
        Microscope(1.4, 0.5, 1.333, 1.333)
    with pytest.raises(ValueError, match="in µm"):
        widefield_psf((9, 9), (65, 65), Microscope(1.4, 0.5, 1.5, 1.5))
