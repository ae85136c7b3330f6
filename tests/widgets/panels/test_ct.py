"""Reconstruct CT, in a real viewer."""

import numpy as np
import pytest
import tifffile
from support.ct import half_turn, rmse, scan_of, truth
from support.ct_files import write_exchange, write_xtekct
from support.viewer import open_from_menu, parameters

from napari_hubertv.datasets import phantoms


def test_low_dose_sample_from_the_menu(viewer, run):
    viewer.open_sample("napari-hubertv", "low_dose_ct")
    widget = open_from_menu(viewer, "&Layers", "Transform", "Reconstruct CT")
    viewer.layers.selection.active = viewer.layers["rod flats"]
    assert [box.value.name for box in (widget.source, widget.scan.flats, widget.scan.darks)] == [
        *("rod", "rod flats", "rod darks")
    ]
    widget.scan.first_row.value, widget.scan.last_row.value = 5, 7
    viewer.dims.order = (1, 0, 2)  # to look at a sinogram
    assert "Converged" in run(widget)
    layer = viewer.layers[-1]
    assert viewer.dims.displayed == (1, 2)
    assert parameters(viewer)["center"] == pytest.approx(131.5, abs=0.2)
    assert (layer.data.shape, tuple(layer.scale), layer.translate[0]) == (
        (3, 256, 256),
        (5,) * 3,
        25,
    )
    assert (str(layer.units[-1]), widget.scan.unit.value) == ("micrometer", "µm")
    assert viewer.dims.point[0] == 30  # on the result, not where the views' slider stood
    expected = 0.02 / 5 * phantoms.draw_ellipses(phantoms.porous_rod(), 240)
    assert rmse(layer.data[1, 8:-8, 8:-8], expected) < 0.04 * expected.max()


def test_few_view_sample_with_every_method(viewer, dock, run):
    viewer.open_sample("napari-hubertv", "few_view_ct")
    widget, errors = dock("Reconstruct CT"), {}
    widget.form.boxes["smoothing"].value = "after"
    for method in ("few_view", "fbp"):
        widget.form.boxes["method"].value = method
        assert "32 views of line integrals" in run(widget)
        errors[method] = rmse(viewer.layers[-1].data, truth(256, phantoms.HEAD))
    assert parameters(viewer)["smoothing"] == "after"
    assert errors["few_view"] < min(0.02, errors["fbp"] / 4)


def test_trial_and_sweep(viewer, dock, run):
    viewer.open_sample("napari-hubertv", "low_dose_ct")
    widget = dock("Reconstruct CT")
    widget.form.numbers["center"].set(128)
    widget.scan.view_step.value = 4
    assert "60 views" in run(widget, widget.trial_button)
    assert (viewer.layers[-1].name, viewer.layers[-1].data.shape) == ("rod row 5", (256, 256))

    run(widget, widget.sweep.start)
    assert widget.sweep.adopt.text == "Use this one: 128"
    assert viewer.layers[-1].data.shape == (21, 1, 256, 256)
    viewer.dims.set_current_step(0, 17)
    run(widget, widget.sweep.adopt)
    assert widget.form.numbers["center"].read() == 131.5
    viewer.layers.pop()
    assert not widget.sweep.adopt.visible
    viewer.open_sample("napari-hubertv", "few_view_ct")
    assert widget.form.numbers["center"].read() == "auto"


def test_transposed_sinogram_and_angles_from_a_file(viewer, dock, run, tmp_path):
    angles = 10 + half_turn(60)
    viewer.add_image(scan_of(angles).T, scale=(0.5, 1))
    widget = dock("Reconstruct CT")
    widget.form.boxes["method"].value, widget.scan.angles.source.value = "fbp", "file"
    assert "Choose the text file" in run(widget)
    np.savetxt(tmp_path / "angles.txt", np.radians(angles))
    widget.scan.angles.file.value = tmp_path / "angles.txt"
    assert "looks like radians" in run(widget)
    widget.scan.angles.radians.value = True
    assert "60 angles, but 96 views. Another axis" in run(widget)
    assert len(viewer.layers) == 1
    widget.scan.order.native.setCurrentText("detector, angle")
    run(widget)
    assert rmse(0.5 * viewer.layers[-1].data, truth()) < 0.035

    widget.scan.angles.source.value = "range"
    widget.scan.angles.first.value, widget.scan.angles.last.value = 10, 187
    widget.scan.angles.inclusive.value = True
    run(widget)
    np.testing.assert_allclose(viewer.layers[-1].data, viewer.layers[-2].data, atol=1e-6)


def test_fan_and_pixel_size_set_the_scale(viewer, dock, run):
    viewer.add_image(scan_of(np.arange(0, 360, 3)), metadata={"angles": np.arange(0, 360, 3)})
    widget = dock("Reconstruct CT")
    widget.form.boxes["method"].value, widget.scan.beam.kind.value = "fbp", "curved"
    assert "not a number" in run(widget)
    widget.scan.pixel_size.auto.value, widget.scan.pixel_size.text.value = False, "0.2"
    widget.scan.unit.value = "mm"
    for box, distance in zip(widget.scan.beam.boxes.values(), ("100", "400"), strict=False):
        box.value = distance
    run(widget)
    assert parameters(viewer)["fan"]["detector"] == "curved"
    assert (tuple(viewer.layers[-1].scale), f"{viewer.layers[-1].units[0]:~}") == (
        (0.05, 0.05),
        "mm",
    )


def test_a_file_opens_as_layers_and_wrong_ones_are_explained(viewer, dock, run, tmp_path):
    widget = dock("Reconstruct CT")
    viewer.open(write_exchange(tmp_path / "scan.h5"), plugin="napari-hubertv")
    assert widget.scan.flats.value.name == "scan flats"
    (tmp_path / "scan.h5").rename(tmp_path / "moved.h5")
    assert "scan.h5 cannot be read" in run(widget)
    (tmp_path / "moved.h5").rename(tmp_path / "scan.h5")

    other = viewer.add_image(np.ones((2, 3, 4, 5)), name="movie")
    assert "Choose a sinogram" in run(widget)
    widget.source.value = viewer.layers["scan"]
    widget.scan.flats.value = other
    assert "Flats has shape (2, 3, 4, 5), and the scan (5, 3, 4)" in run(widget)


@pytest.mark.parametrize("opened", [[], ["flat.tif", "dark.tif"]])
def test_a_folder_of_projections_finds_what_lies_beside_it(viewer, dock, run, tmp_path, opened):
    rod = 2 * np.sqrt(np.maximum(12**2 - np.arange(-20, 20) ** 2, 0))
    flat = np.tile(np.linspace(800, 1000, 40, dtype=np.float32), (5, 1))
    (tmp_path / "views").mkdir()
    for view in range(30):
        tifffile.imwrite(tmp_path / "views" / f"{view}.tif", 100 + flat * np.exp(-0.03 * rod))
    tifffile.imwrite(tmp_path / "flat.tif", 100 + flat)
    tifffile.imwrite(tmp_path / "dark.tif", 100 + 0 * flat)
    np.savetxt(tmp_path / "angles.txt", [0, 0, *range(0, 180, 6), 174])
    [scan], widget = viewer.open(tmp_path / "views", plugin="napari"), dock("Reconstruct CT")
    frames = [viewer.open(tmp_path / name, plugin="napari")[0] for name in opened]
    assert [widget.source.value, widget.scan.flats.value] == [scan, *(frames[:1] or [None])]
    widget.form.boxes["method"].value = "fbp"
    assert "calibration frames" in run(widget)
    assert viewer.layers[-1].data[2, 15:25, 15:25].mean() == pytest.approx(0.03, rel=0.05)
    widget.source.value, widget.scan.phase.switch.value = scan, True
    assert "Fill in “Energy, keV”" in run(widget)


def test_a_folder_that_napari_stacks_wrongly_is_read_again(viewer, dock, run, tmp_path):
    (folder := tmp_path / "white_oak").mkdir()
    angles = np.arange(-90, 90, 2)
    for name, view in zip([*angles, "overview"], scan_of([*angles, 33], 48), strict=True):
        tifffile.imwrite(folder / f"white_oak_{name}.tif", np.float32([view] * 5))
    np.savetxt(tmp_path / "angles.txt", angles)
    np.savetxt(tmp_path / "angles - old.txt", 2 * angles)
    viewer.open(folder, plugin="napari")
    widget = dock("Reconstruct CT")
    widget.form.boxes["method"].value = "fbp"
    assert "angles - old.txt and angles.txt" in run(widget)
    widget.scan.angles.file.value = tmp_path / "angles.txt"
    assert "white_oak_overview.tif" in run(widget)
    assert rmse(viewer.layers[-1].data[2], truth(48)) < 0.05


def test_a_half_acquisition_is_shown_whole_and_its_phase_retrieved(viewer, dock, run):
    rod = 2 * np.sqrt(np.maximum(40**2 - (np.arange(64) - 12) ** 2, 0))
    stated = {"angles": np.arange(0, 360, 2.0), "hubertv_beamline": {"energy": 20, "distance": 5}}
    viewer.add_image(
        np.tile(0.01 * rod, (180, 1)), metadata=stated, scale=(2, 2), units=("µm",) * 2
    )
    widget = dock("Reconstruct CT")
    widget.form.boxes["method"].value, widget.scan.phase.switch.value = "fbp", True
    assert widget.form.boxes["smoothing"].current_choice == "no"
    widget.scan.phase.boxes["delta_beta"].value = "100"
    run(widget)
    used = viewer.layers[-1].metadata["hubertv"]["parameters"]
    assert used["size"] == pytest.approx(2 * 51, abs=2)
    assert used["paganin"] == {"energy": 20, "distance": 5, "delta_beta": 100, "pixel_size": 2}


def test_a_nikon_scan_is_tried_swept_and_reconstructed(viewer, dock, run, tmp_path):
    viewer.open(write_xtekct(tmp_path), plugin="napari-hubertv")
    widget = dock("Reconstruct CT")
    assert widget.scan.beam.kind.value == "cone"
    widget.form.boxes["method"].value, widget.scan.trial_row.value = "fbp", 34
    assert "centre 25" in run(widget)
    whole = viewer.layers[-1]
    assert list(whole.scale) == [100] * 3
    run(widget, widget.trial_button)
    np.testing.assert_allclose(viewer.layers[-1].data, whole.data[34], atol=1e-8)
    scan = widget.source.value
    scan.data = np.asarray(scan.data)  # Reading the files again would take most of the time.
    run(widget, widget.sweep.start)
    swept = viewer.layers[-1].data[:, 0]
    np.testing.assert_allclose(swept[10], whole.data[34], atol=1e-8)
    assert np.argmax((swept**4).sum(axis=(1, 2))) == 10

    widget.scan.first_row.value = 20
    run(widget)
    np.testing.assert_allclose(viewer.layers[-1].data[14], whole.data[34], atol=1e-8)
    widget.form.boxes["method"].value, widget.form.boxes["binning"].value = "low_dose", 2
    assert run(widget, widget.trial_button).startswith("Converged")
    assert viewer.layers[-1].data[7, 14] == pytest.approx(2e-4, rel=0.15)
