"""Make PSF, in a real viewer."""

import re

import numpy as np
import pytest
from scipy import ndimage
from support.viewer import fill_in_optics, hurried, parameters

from napari_hubertv.optics.beads import widths_of

MICRONS = {"scale": (0.3, 0.1, 0.1), "units": ("µm",) * 3}


def test_make_psf_asks_for_what_its_model_needs(viewer, dock, run, blocks, qtbot):
    source = viewer.add_image(blocks(3, 40, 40), axis_labels=tuple("tyx"))
    widget = dock("Make PSF")
    boxes = widget.optics.boxes
    qtbot.waitUntil(lambda: boxes["numerical_aperture"].visible)
    assert "Fill in “NA”, “Immersion”, “Emission, nm”" in run(widget)
    fill_in_optics(widget)
    assert "Pixel, µm" in run(widget)
    assert not any(box.visible for box in (widget.step, boxes["pinhole"], widget.width_xy))
    widget.pixel.value, widget.model.value = "0.08", "confocal"
    fill_in_optics(widget, immersion_index="1.333", pinhole="1", excitation_wavelength="488")
    assert boxes["pinhole"].visible
    assert "cannot reach" in run(widget)
    boxes["numerical_aperture"].value = "1.2"
    run(widget)
    widget.model.value = "gaussian"
    assert not boxes["numerical_aperture"].visible
    run(widget)
    for made in viewer.layers[1:]:
        assert made.data.sum() == pytest.approx(1, rel=1e-5)
        assert made.data_to_world(np.array(made.data.shape) // 2) == pytest.approx((19, 19))
    assert [layer.name for layer in viewer.layers[1:]] == ["confocal PSF", "gaussian PSF"]
    source.scale = (1, 0.2, 0.1)
    assert widget.pixel.value == "0.2; 0.1"


def test_a_negative_z_step_turns_a_lopsided_psf_over(viewer, dock, run, blocks):
    viewer.add_image(blocks(8, 16, 16), **MICRONS)
    widget = dock("Make PSF")
    fill_in_optics(widget, depth="20", specimen_index="1.47")
    for step in ("0.3", "-0.3"):
        widget.step.value = step
        run(widget)
    inward, outward = (layer.data for layer in viewer.layers[1:])
    np.testing.assert_allclose(outward, inward[::-1], atol=1e-8)
    assert np.abs(outward - inward).sum() > 0.05


@pytest.mark.parametrize(("emission", "count"), [("520", 1), ("520; 600", 2)])
def test_the_psf_lines_up_with_its_images_axes(viewer, dock, run, blocks, emission, count):
    place = {"scale": (0.3, 1, 0.1, 0.1), "units": ("µm", "pixel", "µm", "µm")}
    viewer.add_image(blocks(6, 2, 16, 16), axis_labels=tuple("zcyx"), **place)
    fill_in_optics(widget := dock("Make PSF"), wavelength=emission)
    run(widget)
    made = viewer.layers[-1]
    assert (made.data.shape, made.axis_labels) == ((11, count, 31, 31), tuple("zcyx"))
    assert (viewer.dims.nsteps[1], made.units) == (2, viewer.layers[0].units)
    widget = hurried(dock("Deconvolve"))
    widget.form.boxes["max_iter"].value = 2
    status = run(widget)
    assert ("One PSF serves all" in status, parameters(viewer)["axes"]) == (count == 1, [0, 2, 3])


def test_beads_are_taken_from_the_channel_on_show(viewer, dock, run, rng):
    points = np.zeros((2, 90, 90))
    points[1, 20::25, 45] = 2e4
    beads = rng.poisson(50 + ndimage.gaussian_filter(points, (0, 1.5, 1.5)))
    viewer.add_image(beads.astype(np.uint16), axis_labels=tuple("cyx"))
    widget = dock("Make PSF")
    widget.model.value = "beads"
    viewer.dims.set_current_step(0, 0)
    assert "No bead" in run(widget)
    viewer.dims.set_current_step(0, 1)
    assert "mean of 3 beads" in run(widget)


def test_beads_are_shown_with_their_reasons_and_can_be_chosen(viewer, dock, run, rng):
    points = np.zeros((90, 90))
    points[20::25, 45], points[45, 20] = 2e4, 9e4
    image = rng.poisson(50 + ndimage.gaussian_filter(points, 1.5)).astype(np.uint16)
    viewer.add_image(image, name="slide", scale=(0.08, 0.08), units=("µm", "µm"))
    widget = dock("Make PSF")
    widget.model.value = "beads"
    widget.optics.write([{"numerical_aperture": 1.2, "wavelength": 0.5, "immersion_index": 1.33}])
    status = run(widget)
    assert "mean of 3 beads" in status
    assert "Left out as too bright" in status
    assert re.search(
        r"are 2[78]\d × 2[78]\d nm \(x, y\). An ideal widefield microscope has 2\d\d", status
    )
    layer = viewer.layers["slide beads"]
    layer.selected_data = {0}
    widget.beads.use.native.click()
    widget.diameter.value = "200"
    assert re.search(r"mean of 4 beads.* are 2[56]\d ×", run(widget))
    layer.selected_data = {1, 2}
    widget.beads.leave.native.click()
    assert re.search("mean of 2 beads.*Left out by you: 2", run(widget))


def test_an_xz_scan_gets_a_psf_that_is_long_in_z(viewer, dock, run, rng):
    viewer.add_image(rng.random((40, 40)), axis_labels="xz", scale=(0.1, 0.1), units=("µm", "µm"))
    widget = dock("Make PSF")
    widget.optics.write([{"numerical_aperture": 1.2, "wavelength": 0.5, "immersion_index": 1.33}])
    run(widget)
    across, along = widths_of(viewer.layers[-1].data)
    assert along > 2 * across
    assert viewer.layers[-1].axis_labels == ("x", "z")
