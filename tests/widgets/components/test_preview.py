"""The live preview and the voxel size, in a real viewer."""

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QSlider
from support.references import rms
from support.viewer import COMPILE_TIMEOUT, parameters

import napari_hubertv as hv
from napari_hubertv.datasets.phantoms import cells
from napari_hubertv.tiling.region import RegionSolver

CLEAN = cells((24, 96, 96))


@pytest.fixture
def stack(viewer, rng):
    noisy = np.float32(rng.normal(CLEAN, 0.1))
    return viewer.add_image(noisy, name="stack", scale=(2, 1, 1), translate=(4, 10, 20))


def part_of(image, source, layer):
    corner = np.round(source.world_to_data(layer.data_to_world((0,) * layer.ndim))).astype(int)
    return image[tuple(map(slice, corner, corner + layer.data.shape))]


def test_the_preview_follows_the_slider_and_matches_the_run(
    viewer, dock, run, stack, previewed, qtbot
):
    widget = dock()
    widget.folds["Explore"].expand(animate=False)
    qtbot.wait(50)
    viewer.reset_view()
    viewer.screenshot(flash=False)
    widget.preview.live.switch.native.click()
    layer = previewed(widget)
    usual, first = float(widget.form.numbers["strength"].text.value), layer.data
    assert (layer.data.shape, viewer.layers.selection.active) == ((1, 96, 96), stack)
    for _ in range(10):
        qtbot.keyClick(
            widget.preview.live.sliders["strength"].native.findChild(QSlider), Qt.Key.Key_Right
        )
    assert previewed(widget) is layer
    assert widget.form.numbers["strength"].read() == pytest.approx(2 * usual, rel=2e-3)
    assert rms(layer.data - first) > 0.004
    run(widget)
    assert [each.name for each in viewer.layers] == ["stack", "stack denoised"]
    assert rms(layer.data - part_of(viewer.layers[-1].data, stack, layer)) < 0.003


def test_the_fast_result_comes_first_and_the_best_when_the_slider_rests(
    dock, stack, previewed, qtbot, monkeypatch
):
    widget = dock()
    live = widget.preview.live
    with monkeypatch.context() as held:  # A slow repaint could outlast the draft.
        held.setattr("napari_hubertv.widgets.components.live_preview.RESTING", np.inf)
        live.switch.value = True
        qtbot.waitUntil(lambda: live.is_draft, timeout=COMPILE_TIMEOUT)
        draft = live.layer.layer.data
    layer = previewed(widget)
    truth = part_of(CLEAN, stack, layer)
    assert rms(layer.data - truth) < 0.8 * rms(draft - truth)
    assert [widget.model.quality.current_choice, widget.model.quality.label] == ["best", "Quality"]
    widget.model.quality.value = False
    assert rms(previewed(widget).data - draft) < 0.003


def test_the_preview_follows_the_view_a_rectangle_and_3d(viewer, dock, stack, previewed):
    whole = hv.denoise(stack.data, spacing=(2, 1, 1), refine=True).image
    widget = dock()
    widget.preview.live.switch.value = True
    previewed(widget)
    viewer.dims.set_current_step(0, 3)
    viewer.scene.camera.zoom *= 3
    viewer.screenshot(flash=False)
    layer = previewed(widget)
    assert layer.translate[0] == 10
    assert layer.data.size < 96 * 96 / 2
    assert rms(layer.data - part_of(whole, stack, layer)) < 0.004

    widget.preview.live.region.value = viewer.add_shapes(
        [[(20, 40), (49, 59)]], shape_type="rectangle"
    )
    assert (previewed(widget).data.shape, tuple(layer.translate[1:])) == ((1, 30, 20), (20, 40))
    viewer.dims.ndisplay = 3
    assert previewed(widget).data.shape == (24, 30, 20)
    assert rms(layer.data - part_of(whole, stack, layer)) < 0.003


def test_the_preview_takes_on_a_new_sources_look(viewer, dock, stack, previewed, rng):
    widget = dock()
    widget.preview.live.switch.value = True
    previewed(widget)
    colour = viewer.add_image(rng.integers(0, 255, (40, 40, 3), np.uint8), name="colour")
    assert (previewed(widget).rgb, viewer.layers[-1].name) == (True, "colour preview")
    widget.preview.live.sliders["strength"].value = 5
    viewer.layers.remove(colour)
    viewer.add_image(rng.normal(CLEAN, 0.1), name="green", colormap="green", blending="additive")
    layer = previewed(widget)
    assert (layer.rgb, layer.colormap.name, layer.blending) == (
        False,
        "green",
        "translucent_no_depth",
    )


def test_the_preview_is_on_the_shown_plane_among_other_units(viewer, dock, previewed, rng):
    viewer.add_image(CLEAN, scale=(500, 200, 200), units=("nm",) * 3)
    viewer.add_image(rng.normal(CLEAN, 0.1), scale=(0.5, 0.2, 0.2), units=("µm",) * 3)
    viewer.dims.set_current_step(0, 4)
    widget = dock()
    widget.preview.live.switch.value = True
    assert previewed(widget).translate[0] == pytest.approx(2)


def test_stale_requests_are_dropped_and_errors_shown(
    viewer, dock, stack, previewed, qtbot, monkeypatch
):
    widget, solved, solve = dock(), [], RegionSolver.solve
    monkeypatch.setattr(
        RegionSolver, "solve", lambda *a, **k: (solved.append(k), solve(*a, **k))[1]
    )
    widget.preview.live.switch.value = True
    previewed(widget)
    solved.clear()
    for place in range(1, 30):
        widget.preview.live.sliders["strength"].value = place
        QApplication.processEvents()
    layer = previewed(widget)
    assert len(solved) < 10
    assert solved[-1]["strength"] == widget.form.numbers["strength"].read()
    widget.form.numbers["strength"].text.value = "much"
    qtbot.waitUntil(lambda: widget.status.value.startswith("No preview. Strength is 'much'"))
    viewer.layers.remove(layer)
    qtbot.waitUntil(lambda: not widget.preview.live.switch.value)


@pytest.mark.parametrize("name", ["Smooth along axis", "Deconvolve"])
def test_the_other_widgets_preview_too(viewer, dock, run, previewed, rng, name):
    viewer.add_image(np.outer([1, 3, 1], [1, 3, 1]), name="PSF")
    source = viewer.add_image(rng.normal(CLEAN[12], 0.05))
    widget = dock(name)
    widget.preview.live.switch.value = True
    layer = previewed(widget)
    run(widget)
    np.testing.assert_allclose(
        layer.data, part_of(viewer.layers[-1].data, source, layer), atol=0.01
    )


def test_a_tiffs_voxel_size_is_shown_and_editable(viewer, dock, run, rng, tmp_path, qtbot):
    data = np.float32(rng.normal(np.stack([CLEAN[:6, :30, :30]] * 2, axis=1), 0.1))
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 0.5}
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, resolution=(10, 10), metadata=metadata)
    (layer,) = viewer.open(tmp_path / "a.tif")
    widget = dock()
    assert (widget.preview.voxel_size.text.value, widget.preview.voxel_size.unit.value) == (
        "0.5; 0.1; 0.1",
        "µm",
    )
    widget.preview.voxel_size.text.native.selectAll()
    qtbot.keyClicks(widget.preview.voxel_size.text.native, "0.3; 0.1")
    assert "Give 3 positive numbers" in run(widget)
    qtbot.keyClicks(widget.preview.voxel_size.text.native, "; 0.1")
    run(widget)
    assert (parameters(viewer)["spacing"], parameters(viewer)["channel_axis"]) == (
        [0.3, 0.1, 0.1],
        1,
    )
    assert tuple(layer.scale) == tuple(viewer.layers[-1].scale) == (0.3, 1, 0.1, 0.1)


def test_a_region_loses_the_same_stripes_and_hot_pixels_as_the_whole(
    viewer, dock, run, previewed, rng
):
    noisy = np.float32(rng.normal(CLEAN + rng.normal(0, 0.1, 96), 0.1))
    noisy[:, 48, 48] = 9
    stack = viewer.add_image(noisy)
    widget = dock()
    widget.form.boxes["remove_stripes"].value = True
    widget.preview.live.region.value = viewer.add_shapes([[(40, 40), (56, 56)]])
    widget.preview.live.switch.value = True
    layer = previewed(widget)
    widget.preview.live.switch.value, widget.preview.live.region.value = False, None
    run(widget)
    assert layer.data.max() < 2
    assert rms(layer.data - part_of(viewer.layers[-1].data, stack, layer)) < 0.005
