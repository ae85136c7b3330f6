"""Channels as one job, and runs on a region, in a real viewer."""

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication
from support.viewer import fill_in_optics

import napari_hubertv as hv
from napari_hubertv.cli import main
from napari_hubertv.datasets.phantoms import stained_cells

CLEAN = stained_cells((5, 40, 40)).swapaxes(0, 1)
STATED = {"imagej": True, "resolution": (4, 4), "metadata": {"axes": "ZCYX", "unit": "um"}}


def report(layer):
    return layer.metadata["hubertv"]


@pytest.fixture
def hyperstack(rng, tmp_path):
    """Its second channel has five times the noise."""
    data = np.float32(rng.normal(CLEAN, 0.1) * np.reshape([1, 5], (2, 1, 1)))
    tifffile.imwrite(
        tmp_path / "a.tif", data, **STATED | {"metadata": STATED["metadata"] | {"spacing": 0.5}}
    )
    return data


@pytest.fixture
def split(viewer, dock, hyperstack, tmp_path):
    viewer.open(tmp_path / "a.tif", plugin="napari")
    widget = dock()
    assert viewer.dims.order == (1, 0, 2, 3)
    widget.model.quality.value = False
    widget.preview.channels.split.native.click()
    return widget


def test_one_run_does_all_channels_and_they_are_saved_as_one_file(
    viewer, split, run, hyperstack, tmp_path
):
    assert [(e.name, e.data.shape) for e in viewer.layers] == [
        (f"a {n}", (5, 40, 40)) for n in "01"
    ]
    assert (viewer.dims.order, *viewer.layers[1].scale) == ((0, 1, 2), 0.5, 0.25, 0.25)
    assert "a 1: Converged" in run(split)
    results, settings = viewer.layers[2:], {"noise": "auto", "remove_hot_pixels": True}
    expected = hv.denoise(hyperstack, channel_axis=1, spacing=(2, 1, 1), **settings).image
    np.testing.assert_allclose(np.stack([e.data for e in results], 1), expected, atol=0.02)

    results[0].colormap, viewer.layers.selection = "cyan", results[::-1]
    viewer.layers.save(str(path := tmp_path / "both.ome.tif"), selected=True)
    saved = hv.read(path)
    np.testing.assert_array_equal(saved.data, np.stack([e.data for e in results], 1))
    assert saved.metadata.scale == [0.5, 1, 0.25, 0.25]
    assert [(e.name, e.colour) for e in saved.metadata.channels] == [
        ("a 0 denoised", "#00ffff"),
        ("a 1 denoised", "#00ff00"),
    ]
    again = hv.denoise(hyperstack, **saved.metadata.report["parameters"])
    assert not again.report.warnings
    np.testing.assert_allclose(again.image, saved.data, atol=0.02)

    viewer.layers.clear()
    split.source.value = viewer.open(path, plugin="napari")[0]
    split.preview.channels.split.native.click()
    assert list(map(report, viewer.layers)) == list(map(report, results))


def test_a_recipe_and_the_code_of_a_chain_hold_every_channel(
    viewer, split, run, choose_file, tmp_path
):
    run(split)
    split.source.value = viewer.layers[-1]
    split.form.numbers["strength"].text.value = "0.01; 0.2"
    split.form.numbers["strength"].auto.value = False
    run(split)
    assert [report(e)["parameters"]["strength"] for e in viewer.layers[-2:]] == [0.01, 0.2]
    expected, buttons = (
        np.stack([e.data for e in viewer.layers[-2:]], 1),
        split.runner.recipes.buttons,
    )
    buttons.copy.native.click()
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    np.testing.assert_allclose(names["result"].image, expected, atol=0.02)
    recipe = choose_file("recipe.json")
    buttons.save.native.click()
    assert main(["run", str(recipe), str(tmp_path / "a.tif")]) == 0
    np.testing.assert_allclose(hv.read(tmp_path / "a_denoised.ome.tif").data, expected, atol=0.02)


def test_smoothing_keeps_a_strength_for_each_channel(
    viewer, split, dock, run, choose_file, tmp_path
):
    run(widget := dock("Smooth along axis"))
    recipe = choose_file("recipe.json")
    widget.runner.recipes.buttons.save.native.click()
    assert main(["run", str(recipe), str(tmp_path / "a.tif")]) == 0
    expected = np.stack([e.data for e in viewer.layers[-2:]], 1)
    np.testing.assert_allclose(hv.read(tmp_path / "a_smoothed.ome.tif").data, expected, atol=1e-5)


def test_each_channel_has_its_optics_and_one_that_lacks_them_is_named(viewer, split, dock, run):
    widget = dock("Deconvolve")
    widget.model.quality.value, widget.form.boxes["max_iter"].value = False, 2
    fill_in_optics(widget, numerical_aperture="0.5", wavelength="520; ?")
    assert "a 1: Fill in “Emission, nm”" in run(widget)
    fill_in_optics(widget, numerical_aperture="0.5", wavelength="520; 670")
    assert "One PSF serves" not in run(widget)
    used = [report(each)["parameters"]["psf"][0]["wavelength"] for each in viewer.layers[2:]]
    assert used == [0.52, 0.67]


def test_a_slider_moves_only_its_own_channel(split, previewed):
    split.preview.live.switch.value = True
    previewed(split)
    split.preview.live.sliders["strength"].value = 10
    first, second = split.form.numbers["strength"].read()
    assert (first > 0, second) == (True, "auto")


def test_the_code_of_a_coarser_level_takes_that_level(viewer, dock, run, blocks):
    viewer.add_image([data := blocks(32, 32), data[::2, ::2]], multiscale=True)
    widget = dock()
    widget.model.quality.value, widget.preview.level.value = False, 1
    run(widget)
    widget.runner.recipes.buttons.copy.native.click()
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    np.testing.assert_allclose(names["result"].image, viewer.layers[-1].data, atol=1e-6)


def test_layers_that_do_not_coincide_are_not_saved_together(viewer, dock, tmp_path):
    dock()
    viewer.add_image(np.ones((9, 9)), name="a")
    viewer.add_image(np.ones((9, 9)), name="b", scale=(2, 2))
    with pytest.raises(OSError, match="“b” has another voxel size"):
        viewer.layers.save(str(tmp_path / "both.ome.tif"))
    assert not list(tmp_path.iterdir())


def test_a_region_and_a_range_lie_in_place_and_match_the_whole(viewer, split, run):
    run(split)
    wholes, region = viewer.layers[2:], split.preview.region
    region.shapes.value = viewer.add_shapes(ndim=2, units=("µm", "µm"))
    assert "is empty" in run(split)
    region.shapes.value.add_rectangles(np.array([(2, 5), (6, 20)]))
    region.ranges[0].value = "3-5"
    assert "within 0-4" in run(split)
    region.ranges[0].value = "1-3"
    assert "z 1-3, y 8-24, x 20-39" in run(split)
    for whole, part, noise in zip(wholes, viewer.layers[-2:], (0.1, 0.5), strict=True):
        np.testing.assert_allclose(part.data_to_world((0, 0, 0)), whole.data_to_world((1, 8, 20)))
        assert np.std(part.data - whole.data[1:4, 8:25, 20:]) < 0.03 * noise
    split.runner.recipes.buttons.copy.native.click()
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    assert np.std(names["region"][:, 1] - part.data) < 0.03 * noise
