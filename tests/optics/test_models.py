"""Computed PSFs against psfmodels and their formulas."""

import numpy as np
import psfmodels
import pytest
from scipy import ndimage, signal, special

import napari_hubertv as hv
from napari_hubertv.optics.models import gaussian_psf
from napari_hubertv.optics.objective import Objective

WATER = {"numerical_aperture": 1.2, "immersion_index": 1.333}
DYE = {"wavelength": 0.56, "excitation_wavelength": 0.49}
GRID = ((7, 25, 25), (0.15, 0.03, 0.03))


def misplaced(psf, expected):
    """The share of the light that is in the wrong voxel."""
    shape = np.maximum(psf.shape, expected.shape)
    psf, expected = (
        np.pad(a / a.sum(), np.repeat((shape - a.shape) // 2, 2).reshape(-1, 2))
        for a in (psf, expected)
    )
    return np.abs(psf - expected).sum() / 2


def end(psf, planes=5):
    """The light of the plane so far from focus, over that of the plane in focus."""
    return psf[len(psf) // 2 + planes].sum() / psf[len(psf) // 2].sum()


def width(profile):
    fine = ndimage.zoom(profile, 50, grid_mode=True, mode="grid-constant")
    return np.sum(fine > fine.max() / 2) / 50


@pytest.mark.parametrize(
    ("aperture", "immersion", "sample", "depth"),
    [(1.4, 1.515, 1.515, 0), (0.75, 1.0, 1.333, 0), (1.1, 1.333, 1.4, 20), (1.25, 1.515, 1.333, 4)],
)
def test_widefield_matches_psfmodels(aperture, immersion, sample, depth):
    scope, steps = Objective(aperture, 0.55, immersion, sample, depth), (0.2, 0.07, 0.07)
    media = {"immersion_index": immersion, "specimen_index": sample, "depth": depth}
    psf = hv.make_psf((9, 21, 21), steps, numerical_aperture=aperture, wavelength=0.55, **media)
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
    psf = hv.make_psf((99, 99), (0.02, 0.03), wavelength=0.5, **WATER)
    y, x = np.ogrid[tuple(slice(-(n // 2), n // 2 + 1) for n in psf.shape)]
    v = 2 * np.pi * 1.2 / 0.5 * np.hypot(0.02 * y, 0.03 * x) + 1e-9
    assert misplaced(psf, (special.j1(v) / v) ** 2) < 0.02


@pytest.mark.parametrize("pinhole", [0.5, 1, 2])
def test_confocal_matches_psfmodels(pinhole):
    grid = ((3, 25, 25), (0.45, 0.03, 0.03))
    psf = hv.make_psf(*grid, model="confocal", pinhole=pinhole, **DYE, **WATER)
    optics = {"NA": 1.2, "ex_wvl": 0.49, "em_wvl": 0.56, "ns": 1.333, "ni": 1.333, "ni0": 1.333}
    peer = psfmodels.confocal_psf(
        5, 97, dxy=0.03, dz=0.45, pinhole_au=pinhole, model="scalar", **optics
    )[:, 24:-24, 24:-24]  # Near its edges, its pinhole would see only a part of the light.
    assert misplaced(psf, peer) < 0.01


def test_confocal_lies_between_its_two_limits():
    seen, lit = (hv.make_psf(*GRID, wavelength=colour, **WATER) for colour in DYE.values())
    closed, usual, opened = (
        hv.make_psf(*GRID, model="confocal", pinhole=au, **DYE, **WATER) for au in (0.05, 1, 10)
    )
    assert misplaced(closed, seen * lit) < 0.02
    assert misplaced(opened[6], lit[6]) < 0.03
    assert end(closed) < end(usual) < end(opened)


def test_gaussian_has_the_widths_asked_for():
    psf = gaussian_psf((99, 99), (7, 4))
    assert [width(psf.sum(axis=1)), width(psf.sum(axis=0))] == pytest.approx([7, 4], rel=0.02)


def test_a_widefield_psf_reaches_across_the_whole_stack():
    psf = hv.make_psf((40, 60, 70), (0.3, 0.1, 0.1), wavelength=0.52, **WATER)
    assert (psf.shape, psf.dtype, psf.sum()) == ((79, 119, 139), np.float32, pytest.approx(1))
    optics = {"NA": 1.2, "wvl": 0.52, "ns": 1.333, "ni": 1.333, "ni0": 1.333, "model": "scalar"}
    assert misplaced(psf, psfmodels.make_psf(79, 139, dxy=0.1, dz=0.3, **optics)[:, 10:-10]) < 0.005


def test_two_photon_is_the_square_of_the_excitation():
    lit = hv.make_psf(*GRID, wavelength=0.9, **WATER)
    assert (
        misplaced(
            hv.make_psf(*GRID, model="two_photon", excitation_wavelength=0.9, **WATER), lit**2
        )
        < 0.01
    )


def test_a_light_sheet_weighs_the_planes():
    psf = hv.make_psf(*GRID, model="light_sheet", wavelength=0.52, sheet_thickness=1.2, **WATER)
    sheet = 0.5 ** ((np.arange(-6, 7) * 0.15 / 0.6) ** 2)
    assert (
        misplaced(psf, hv.make_psf(*GRID, wavelength=0.52, **WATER) * sheet[:, None, None]) < 0.01
    )


def test_a_spinning_disk_passes_light_through_its_other_holes():
    """Against a sum over a real hexagonal array of holes."""
    grid, hole = ((13, 120, 120), (0.4, 0.08, 0.08)), 0.61 * 0.56 / 1.2
    psf = hv.make_psf(*grid, model="spinning_disk", pinhole=1, **DYE, **WATER)
    seen, lit = (hv.make_psf(*grid, wavelength=colour, **WATER) for colour in DYE.values())
    y, x = (np.indices(seen.shape[1:]) - 119) * 0.08
    holes = [
        (10 * hole * j * 0.75**0.5, 10 * hole * (i + j / 2))
        for i in range(-7, 8)
        for j in range(-7, 8)
    ]
    disk = sum(np.clip((hole - np.hypot(y - a, x - b)) / 0.08 + 0.5, 0, 1) for a, b in holes)
    expected = lit * signal.fftconvolve(seen, disk[None], "same", axes=(1, 2))
    assert misplaced(psf, expected) < 0.08
    assert end(psf, 10) == pytest.approx(end(expected, 10), rel=0.1)


def test_coarse_voxels_get_a_warning():
    with pytest.warns(hv.DataWarning, match="planes are 2 µm apart"):
        hv.make_psf((5, 9, 9), (2, 0.1, 0.1), wavelength=0.52, **WATER)


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"numerical_aperture": 1.4}, "cannot reach"),
        ({"spacing": (65, 65)}, "in µm"),
        ({"spacing": (1, 1, 1)}, "along 2 axes"),
        ({"wavelength": 520}, "0.52 for 520 nm"),
        ({"wavelength": "green"}, "number above 0"),
        ({"model": "confocal"}, "needs excitation_wavelength and pinhole"),
        ({"depth": 10}, "needs specimen_index"),
        ({"model": "sted"}, "Use one of"),
    ],
)
def test_impossible_optics_are_explained(changes, remedy):
    with pytest.raises(ValueError, match=remedy):
        hv.make_psf(
            **{"shape": (9, 9), "spacing": (0.1, 0.1), "wavelength": 0.5, **WATER} | changes
        )
