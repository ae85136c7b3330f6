"""Deconvolve, in a real viewer."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage
from support.microscope_files import write_lif
from support.references import psnr
from support.viewer import fill_in_optics, hurried, open_from_menu, parameters
from support.widefield import OIL

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms
from napari_hubertv.datasets.samples import FILAMENT_PHOTONS

MICRONS = {"scale": (0.3, 0.1, 0.1), "units": ("µm",) * 3}


def gaussian(*sigmas):
    return ndimage.gaussian_filter(np.pad(np.ones([1] * len(sigmas)), 7), sigmas)


@pytest.mark.parametrize("path", [("&Plugins", "HuberTV"), ("&Layers", "Filter")], ids=str)
def test_a_made_psf_is_picked_up_from_the_menus(viewer, run, blocks, path):
    source = viewer.add_image(blocks(8, 24, 24), name="stack", **MICRONS)
    deconvolve = hurried(open_from_menu(viewer, *path, "Deconvolve"))
    assert "Fill in “NA”" in run(deconvolve)
    fill_in_optics(maker := open_from_menu(viewer, *path, "Make PSF"))
    assert run(maker).startswith("Added a PSF")
    made = viewer.layers["widefield PSF"]
    expected = hv.make_psf((8, 24, 24), MICRONS["scale"], **OIL)
    np.testing.assert_allclose(made.data, expected, rtol=1e-5)
    assert (deconvolve.source.value, deconvolve.psf.value) == (source, made)
    status = run(deconvolve)
    assert status.startswith("Converged")
    assert "PSF was resampled" not in status
    assert viewer.layers[-1].name == "stack deconvolved"
    np.testing.assert_array_equal(viewer.layers[-1].scale, source.scale)


def test_each_channel_is_deconvolved_with_its_files_optics(viewer, dock, run, tmp_path, rng):
    write_lif(tmp_path / "a.lif", {"one": rng.poisson(50, (4, 2, 20, 24)).astype(np.uint16)})
    channels, widget = viewer.open(tmp_path / "a.lif", plugin="napari-hubertv"), dock("Deconvolve")
    assert widget.psf.current_choice == "from the file's optics"
    run(hurried(widget))
    results = viewer.layers[len(channels) :]
    for layer, *light in zip(results, (0.52, 0.63), (0.488, 0.561), strict=True):
        [optics] = layer.metadata["hubertv"]["parameters"]["psf"]
        assert [optics["wavelength"], optics["excitation_wavelength"]] == light


def test_the_sample_needs_only_run(viewer, dock, run, monkeypatch):
    monkeypatch.setattr(phantoms, "filaments", partial(phantoms.filaments, (12, 64, 64)))
    _, source = viewer.open_sample("napari-hubertv", "filaments")
    assert "growing with brightness" in run(dock("Deconvolve"))
    clean = 1 + FILAMENT_PHOTONS * phantoms.filaments()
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
    assert ("PSF was resampled" in run(hurried(dock("Deconvolve")))) == bool(expected)
    assert parameters(viewer)["psf_spacing"] == (expected and pytest.approx(expected))


def test_expert_settings_and_a_psf_for_each_channel_reach_the_task(viewer, dock, run, blocks):
    psfs, y = np.array([gaussian(1, 1), gaussian(2, 2)]), 5 + blocks(2, 4, 20, 20)
    viewer.add_image(psfs, name="PSFs", axis_labels=tuple("cyx"))
    viewer.add_image(y, axis_labels=tuple("czyx"))
    widget = dock("Deconvolve")
    widget.form.numbers["background"].text.value = "4; 3"
    widget.form.boxes["nonnegative"].value = False
    widget.form.boxes["filters"].value, widget.form.boxes["adaptive"].value = "spline", False
    assert "Each plane" in run(widget)
    options = {"background": (4, 3), "nonnegative": False, "filters": "spline", "adaptive": False}
    expected = hv.deconvolve(y, list(psfs), channel_axis=0, noise="auto", refine=True, **options)
    np.testing.assert_array_equal(viewer.layers[-1].data, expected.image)


def test_a_bad_psf_is_explained_and_adds_nothing(viewer, dock, run, blocks):
    viewer.add_image(blocks(20, 20))
    viewer.add_image(np.zeros((5, 5)), name="PSF")
    assert "psf is all zero" in run(dock("Deconvolve"))
    assert len(viewer.layers) == 2


def test_a_denoised_layer_is_warned_of_with_its_source(viewer, dock, run, blocks):
    viewer.add_image(blocks(40, 40) + 1, name="raw")
    run(dock())
    denoised = viewer.layers[-1]
    viewer.add_image(ndimage.gaussian_filter(np.pad([[1.0]], 3), 0.8), name="PSF")
    widget = dock("Deconvolve")
    widget.source.value = denoised
    assert "run it on “raw”" in run(widget)
    assert viewer.layers[-1].metadata["hubertv"]["parameters"]["refine"]


def test_optics_that_would_be_a_guess_are_refused_or_warned_of(viewer, dock, run, rng):
    optics = {"numerical_aperture": 1.2, "wavelength": 0.5, "immersion_index": 1.33}
    optics |= {"excitation_wavelength": 0.48, "pinhole": 1.5}
    place = {"scale": (0.08, 0.08), "units": ("µm", "µm")}
    widget = dock("Deconvolve")
    for model, words in (("airyscan", "measured from beads"), ("confocal", "3 times too large")):
        channels = [{"optics": optics | {"model": model}, "pinhole_is_converted": True}]
        viewer.add_image(
            rng.poisson(50, (40, 40)) + 0.0, metadata={"hubertv_channels": channels}, **place
        )
        assert words in run(widget)
    widget.optics.boxes["pinhole"].value = "1"
    assert "too large" not in run(widget)
