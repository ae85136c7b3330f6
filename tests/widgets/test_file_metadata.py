"""Layers from files, and the view, in a real viewer."""

import numpy as np
import pytest
import tifffile
from napari.layers._source import layer_source
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel
from support.microscope_files import write_lif, write_scanimage
from support.viewer import parameters

import napari_hubertv as hv
from napari_hubertv.widgets.layers import slider_place


@pytest.fixture
def hyperstack(tmp_path, rng):
    data, path = rng.poisson(50, (9, 2, 30, 40)).astype(np.uint16), tmp_path / "a.tif"
    stated = {"axes": "ZCYX", "unit": "um", "spacing": 0.4}
    tifffile.imwrite(path, data, imagej=True, resolution=(10, 10), metadata=stated)
    return path


@pytest.fixture
def lif(tmp_path, rng):
    series = {name: rng.poisson(50, (4, 2, 20, 24)).astype(np.uint16) for name in ("one", "two")}
    write_lif(tmp_path / "a.lif", series)
    return tmp_path / "a.lif"


def seen(viewer, layer):
    """The plane, the pixel in the middle, and a pixel's size on the screen."""
    camera = viewer.scene.camera
    middle = layer.world_to_data((0, *camera.center[1:]))[1:]
    return [slider_place(viewer, layer)[0], *middle, camera.zoom * layer.scale[-1]]


def test_split_channels_get_their_scale_and_the_view_stays(viewer, dock, hyperstack):
    first, second = viewer.open(hyperstack, plugin="napari", channel_axis=1)
    viewer.dims.set_current_step(0, 3)
    viewer.scene.camera.zoom *= 2
    before, widget = seen(viewer, first), dock()
    for layer in (first, second):
        assert (list(layer.scale), layer.axis_labels) == ([0.4, 0.1, 0.1], tuple("zyx"))
    assert seen(viewer, first) == pytest.approx(before)
    widget.source.value = first
    widget.preview.voxel_size.text.value = "0.2; 0.05; 0.05"
    widget.preview.voxel_size.apply()
    assert seen(viewer, first) == pytest.approx(before)


def test_a_folder_of_planes_gets_its_pixel_size_and_a_warning(viewer, dock, run, tmp_path, rng):
    for z in range(5):
        plane, stated = np.float32(rng.normal(size=(20, 24))), {"unit": "um"}
        tifffile.imwrite(
            tmp_path / f"z{z}.tif", plane, imagej=True, resolution=(5, 5), metadata=stated
        )
    viewer.open(tmp_path, plugin="napari")
    assert "step along z is not known" in run(dock())
    assert parameters(viewer)["spacing"] == [0.2] * 3


def test_our_reader_and_writer_keep_a_channel(viewer, dock, run, lif, tmp_path):
    opened = viewer.open(lif, plugin="napari-hubertv")
    assert [layer.name for layer in opened[:2]] == ["a one EGFP", "a one mCherry"]
    assert [layer.visible for layer in opened] == [True, True, False, False]
    widget = dock()
    widget.source.value, widget.runner.dtype.value = opened[1], "same"
    run(widget)
    viewer.layers[-1].save(str(tmp_path / "b.ome.tif"), plugin="napari-hubertv")
    saved = hv.read(tmp_path / "b.ome.tif")
    assert (saved.data.dtype, saved.metadata.channels[0].name) == (np.uint16, "mCherry")


def test_another_readers_layer_is_told_by_its_values(viewer, dock, lif):
    with layer_source(path=str(lif)):
        layer = viewer.add_image(hv.read(lif, scene=1).data[None, :, 1], scale=(1, 0.5, 0.1, 0.1))
    dock()
    assert (layer.axis_labels[1:], str(layer.units[-1])) == (tuple("zyx"), "micrometer")
    assert layer.metadata["hubertv_channels"][0]["name"] == "mCherry"


@pytest.mark.parametrize("changed", [False, True])
def test_a_stored_contrast_never_replaces_the_users(viewer, dock, tmp_path, rng, changed):
    path = str(tmp_path / "a.ome.tif")
    viewer.add_image(rng.random((20, 24)), contrast_limits=(0.2, 0.7)).save(
        path, plugin="napari-hubertv"
    )
    [layer] = viewer.open(path, plugin="napari")
    if changed:
        layer.contrast_limits = (0.4, 0.5)
    dock()
    assert layer.contrast_limits == ([0.4, 0.5] if changed else [0.2, 0.7])
    layer.contrast_limits, layer.metadata = (0.1, 0.3), {}
    viewer.add_image(np.eye(4))
    assert layer.contrast_limits == [0.1, 0.3]


def test_known_labels_stay_beside_an_unknown_one_as_plain_text(viewer, dock, tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.zeros((2, 5, 8, 9)), metadata={"axes": "TQYX"})
    [layer] = viewer.open(path, plugin="napari")
    widget = dock()
    assert (layer.axis_labels[0], layer.axis_labels[2:]) == ("t", ("y", "x"))
    layer.axis_labels = ("t", "<h1>z</h1>", "y", "x")
    labels = [each for each in widget.native.findChildren(QLabel) if "<h1>" in each.text()]
    assert {label.textFormat() for label in labels} == {Qt.TextFormat.PlainText}


def test_a_second_widget_shows_its_run_button(viewer, dock, qtbot):
    viewer.add_image(np.zeros((4, 8, 9)))
    viewer.window.resize(1366, 768)
    dock()
    button = dock("Deconvolve").run_button.native
    qtbot.waitUntil(lambda: button.visibleRegion().boundingRect().height() == button.height())


def test_the_view_is_corrected_once_for_many_files(viewer, dock, rng, tmp_path):
    for index in range(4):
        stated = {"imagej": True, "resolution": (4, 4), "metadata": {"unit": "um"}}
        tifffile.imwrite(
            path := tmp_path / f"{index}.tif", rng.random((40, 40), np.float32), **stated
        )
        viewer.open(path, plugin="napari")
    zoom = viewer.scene.camera.zoom
    dock()
    assert viewer.scene.camera.zoom * 0.25 == pytest.approx(zoom, rel=0.3)


@pytest.mark.parametrize("opened", ["whole", "by channel", "as a folder"])
def test_imagej_values_are_calibrated(viewer, dock, run, tmp_path, rng, opened):
    values = rng.normal([[[-1000]], [[-300]]], 20, (3, 2, 20, 24)).astype(np.int16)
    stored = (values + np.int32(32768)).astype(np.uint16)
    signed = {"imagej": True, "metadata": {"cf": 0, "c0": -32768.0, "c1": 1.0}}
    if opened == "as a folder":
        for z, plane in enumerate(stored[:, 0]):
            tifffile.imwrite(tmp_path / f"z{z}.tif", plane, **signed)
    else:
        tifffile.imwrite(tmp_path := tmp_path / "a.tif", stored, **signed)
    split = {"channel_axis": 1} if opened == "by channel" else {}
    layer = viewer.open(tmp_path, plugin="napari", **split)[0]
    widget, expected = dock(), values if opened == "whole" else values[:, 0]
    np.testing.assert_array_equal(np.asarray(layer.data), expected, strict=True)
    assert -1200 < layer.contrast_limits[0] < layer.contrast_limits[1] <= 0
    widget.source.value = layer
    count = len(viewer.layers)
    run(widget)
    assert np.mean(viewer.layers[count].data) == pytest.approx(expected.mean(), abs=2)


def test_planes_that_napari_takes_as_they_come_are_put_in_order(viewer, dock, tmp_path):
    data = np.arange(6 * 8 * 9, dtype=np.uint16).reshape(6, 8, 9)
    header = "state.acq.savingChannel1=1\rstate.acq.savingChannel2=1"
    write_scanimage(tmp_path / "a.tif", data, header)
    (folder := tmp_path / "planes").mkdir()
    for z, plane in enumerate(data, -3):
        tifffile.imwrite(folder / f"z{z}.tif", plane)
    dock()
    [movie], [stack] = (viewer.open(path, plugin="napari") for path in (tmp_path / "a.tif", folder))
    assert movie.axis_labels == tuple("tcyx")
    np.testing.assert_array_equal(np.asarray(movie.data), data.reshape(3, 2, 8, 9))
    np.testing.assert_array_equal(np.asarray(stack.data), data)
