"""Deconvolve, in a real viewer."""

import numpy as np
import pytest
from scipy import ndimage
from support.references import psnr
from support.viewer import open_from_menu, parameters

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms
from napari_hubertv.optics.models import Microscope, widefield_psf

MICRONS = {"scale": (0.3, 0.1, 0.1), "units": ("µm",) * 3}


def gaussian(*sigmas):
    return ndimage.gaussian_filter(np.pad(np.ones([1] * len(sigmas)), 7), sigmas)


@pytest.mark.parametrize("path", [("&Plugins", "HuberTV"), ("&Layers", "Filter")], ids=str)
def test_a_made_psf_is_picked_up_from_the_menus(viewer, run, blocks, path):
    source = viewer.add_image(blocks(8, 24, 24), name="stack", **MICRONS)
    deconvolve = open_from_menu(viewer, *path, "Deconvolve")
    assert "Make PSF" in run(deconvolve)
    assert run(open_from_menu(viewer, *path, "Make PSF")).startswith("Added a PSF")
    made = viewer.layers["widefield PSF"]
    expected = widefield_psf((8, 24, 24), MICRONS["scale"], Microscope(1.4, 0.52, 1.515, 1.47))
    np.testing.assert_allclose(made.data, expected, rtol=1e-5)
    assert (deconvolve.source.value, deconvolve.psf.value) == (source, made)
    status = run(deconvolve)
    assert status.startswith("Converged")
    assert "PSF was resampled" not in status
    assert viewer.layers[-1].name == "stack deconvolved"
    np.testing.assert_array_equal(viewer.layers[-1].scale, source.scale)


def test_the_sample_needs_only_run(viewer, dock, run):
    _, source = viewer.open_sample("napari-hubertv", "filaments")
    assert "growing with brightness" in run(dock("Deconvolve"))
    clean = 1 + 2000 * phantoms.filaments()
    assert psnr(viewer.layers[-1].data, clean) > psnr(source.data, clean) + 6
    assert viewer.layers[-1].contrast_limits[1] > 1.5 * source.contrast_limits[1]


@pytest.mark.parametrize(
    ("image_geometry", "psf_geometry", "expected"),
    [
        (MICRONS, {"scale": (150, 50, 50), "units": ("nm",) * 3}, [0.15, 0.05, 0.05]),
        (MICRONS, {"scale": (0.15, 0.05, 0.05)}, [0.15, 0.05, 0.05]),
        (MICRONS, {}, None),
        ({"scale": (3, 1, 1)}, MICRONS, None),
    ],
)
def test_the_psf_is_resampled_when_both_scales_are_known(
    viewer, dock, run, blocks, image_geometry, psf_geometry, expected
):
    viewer.add_image(gaussian(2, 2, 2), name="my psf", **psf_geometry)
    viewer.add_image(blocks(8, 20, 20), **image_geometry)
    assert ("PSF was resampled" in run(dock("Deconvolve"))) == bool(expected)
    assert parameters(viewer)["psf_spacing"] == (expected and pytest.approx(expected))


def test_expert_settings_and_a_psf_for_each_channel_reach_the_task(viewer, dock, run, blocks):
    psfs, y = np.array([gaussian(1, 1), gaussian(2, 2)]), 5 + blocks(2, 4, 20, 20)
    viewer.add_image(psfs, name="PSFs", axis_labels=tuple("cyx"))
    viewer.add_image(y, axis_labels=tuple("czyx"))
    widget = dock("Deconvolve")
    widget.form.numbers["background"].text.value, widget.form.boxes["nonnegative"].value = (
        "4; 3",
        False,
    )
    widget.form.boxes["filters"].value, widget.form.boxes["adaptive"].value = "spline", False
    assert "Each plane" in run(widget)
    options = {"background": (4, 3), "nonnegative": False, "filters": "spline", "adaptive": False}
    expected = hv.deconvolve(y, list(psfs), channel_axis=0, noise="auto", **options)
    np.testing.assert_array_equal(viewer.layers[-1].data, expected.image)


def test_a_bad_psf_is_explained_and_adds_nothing(viewer, dock, run, blocks):
    viewer.add_image(blocks(20, 20))
    viewer.add_image(np.zeros((5, 5)), name="PSF")
    assert "psf is all zero" in run(dock("Deconvolve"))
    assert len(viewer.layers) == 2
