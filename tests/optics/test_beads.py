"""A PSF measured from beads."""

import functools

import numpy as np
import pytest
import tifffile
from scipy import signal, special

from napari_hubertv.optics.beads import find_beads, less_the_bead, mean_of, widths_of

SIGMAS = (2.0, 1.5, 1.5)


def spot(shape, centre=None, sigmas=SIGMAS):
    """A Gaussian, integrated over each voxel."""
    centre = (np.array(shape) - 1) / 2 if centre is None else centre
    profiles = (
        np.diff(special.ndtr((np.arange(n + 1) - 0.5 - at) / sigma))
        for n, at, sigma in zip(shape, centre, sigmas, strict=True)
    )
    return functools.reduce(np.multiply.outer, profiles)


def psf_from_beads(image):
    """From those that are fit to use, and why each bead is left out."""
    beads = find_beads(image)
    return mean_of(beads, beads.places[np.equal(beads.faults, "")]), beads.faults


def misplaced(psf, expected):
    """The share of the light that is in the wrong voxel."""
    shape = np.maximum(psf.shape, expected.shape)
    psf, expected = (
        np.pad(a / a.sum(), np.repeat((shape - a.shape) // 2, 2).reshape(-1, 2))
        for a in (psf, expected)
    )
    return np.abs(psf - expected).sum() / 2


@pytest.mark.parametrize("dimensions", [2, 3])
def test_beads_are_averaged_and_clumps_pairs_and_cut_ones_left_out(rng, dimensions):
    shape, sigmas = (31, 150, 150)[-dimensions:], SIGMAS[-dimensions:]
    singles = [(15, y, x, 1) for y in (30, 75) for x in (30, 75, 120)]
    others = [(15, 120, 30, 3), (15, 120, 72, 1), (15, 120, 80, 1), (15, 147, 120, 1)]
    light = sum(
        brightness * spot(shape, (np.add(centre, rng.uniform(-0.5, 0.5, 3)))[-dimensions:], sigmas)
        for *centre, brightness in singles + others
    )
    image = rng.normal(
        np.linspace(100, 160, 150) + rng.poisson(500 * light / spot(shape, None, sigmas).max()), 2
    )
    psf, faults = psf_from_beads(image.astype(np.uint16))
    assert faults.count("") == 6
    reasons = sorted(each.split()[1] for each in faults if each)
    assert reasons == ["bright,", "close", "close", "off"]
    assert misplaced(psf, spot((21, 17, 17)[-dimensions:], None, sigmas)) < 0.03


def test_images_without_usable_beads_are_explained(rng):
    with pytest.raises(ValueError, match="No bead stands out"):
        psf_from_beads(rng.normal(100, 3, (60, 60)))
    with pytest.raises(ValueError, match="saturated"):
        psf_from_beads(np.minimum(1e4 * spot((60, 60), None, (2, 2)), 255))
    with pytest.raises(ValueError, match="too close to another"):
        psf_from_beads(sum(spot((60, 60), (30, x), (1.5, 1.5)) for x in (25, 34)))


def test_a_bead_that_is_forced_in_brings_no_neighbour(rng):
    image = sum(spot((60, 60), (30, x), (1.5, 1.5)) for x in (25, 34))
    found = find_beads(rng.normal(1e4 * image, 1))
    assert misplaced(mean_of(found, found.places), spot((17, 17), None, (1.5, 1.5))) < 0.05


def test_the_beads_own_size_is_taken_out():
    fine = spot((165, 165, 165), None, (20, 10, 10))
    ball = np.sum((np.indices((21, 21, 21)) - 10) ** 2, axis=0) <= 100
    seen = signal.fftconvolve(fine, ball, "same").clip(0)[2::5, 2::5, 2::5]
    expected = widths_of(fine[2::5, 2::5, 2::5])
    assert widths_of(seen)[1] > 1.08 * expected[1]
    np.testing.assert_allclose(widths_of(less_the_bead(seen, (4, 4, 4))), expected, rtol=0.02)
    with pytest.raises(ValueError, match="smaller beads"):
        less_the_bead(seen, (9, 9, 9))


@pytest.mark.realdata
def test_real_beads_are_used(data_folder):
    for name, least in (("beads_confocal", 2), ("beads_dry", 12)):
        _, faults = psf_from_beads(tifffile.imread(data_folder / "microscopes" / f"{name}.tif"))
        assert faults.count("") >= least
