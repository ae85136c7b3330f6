"""Preview, watching a run, sweeps, recipes and closing things, in a real viewer."""

import numpy as np
import pytest
import tifffile
from ct_references import half_turn, scan_of
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QScrollArea, QSlider
from references import rms
from viewer_fixtures import COMPILE_TIMEOUT, WIDGETS, jobs, parameters

import napari_hubertv as hv
from napari_hubertv import mri_phantoms
from napari_hubertv.phantoms import calcium_movie, cells
from napari_hubertv.tiling.part import Parts

CLEAN = cells((24, 96, 96))


@pytest.fixture
def stack(viewer, rng):
    noisy = np.float32(rng.normal(CLEAN, 0.1))
    return viewer.add_image(noisy, name="stack", scale=(2, 1, 1), translate=(4, 10, 20))


@pytest.fixture
def previewed(viewer, qtbot):
    def wait(widget):
        preview = widget.preview
        qtbot.wait(100)
        qtbot.waitUntil(
            lambda: preview.layer.layer is not None and not (preview._stale or preview._job),
            timeout=COMPILE_TIMEOUT,
        )
        return preview.layer.layer

    return wait


def part_of(image, source, layer):
    corner = np.round(source.world_to_data(layer.data_to_world((0,) * layer.ndim))).astype(int)
    return image[tuple(map(slice, corner, corner + layer.data.shape))]


def start_long_run(widget, qtbot):
    widget.strength.set(20)
    widget.delta.set(0)
    widget.penalty.value, widget.tol.value, widget.max_iter.value = "tv", 0.0001, 1_000_000
    qtbot.mouseClick(widget.run_button.native, Qt.MouseButton.LeftButton)
    qtbot.waitUntil(lambda: widget.status.value == "Solving…", timeout=COMPILE_TIMEOUT)


def test_the_preview_follows_the_slider_and_matches_the_run(
    viewer, dock, run, stack, previewed, qtbot
):
    widget = dock()
    widget.folds["Explore"].expand(animate=False)
    qtbot.wait(50)
    viewer.reset_view()
    viewer.screenshot(flash=False)
    widget.preview.switch.native.click()
    layer = previewed(widget)
    usual, first = float(widget.strength.text.value), layer.data
    assert (layer.data.shape, viewer.layers.selection.active) == ((1, 96, 96), stack)
    for _ in range(10):
        qtbot.keyClick(
            widget.preview.sliders["strength"].native.findChild(QSlider), Qt.Key.Key_Right
        )
    assert previewed(widget) is layer
    assert widget.strength.read() == pytest.approx(2 * usual, rel=2e-3)
    assert rms(layer.data - first) > 0.005
    run(widget)
    assert [each.name for each in viewer.layers] == ["stack", "stack denoised"]
    assert rms(layer.data - part_of(viewer.layers[-1].data, stack, layer)) < 0.003


def test_the_preview_follows_the_view_a_rectangle_and_3d(viewer, dock, stack, previewed):
    whole = hv.denoise(stack.data, spacing=(2, 1, 1)).image
    widget = dock()
    widget.preview.switch.value = True
    previewed(widget)
    viewer.dims.set_current_step(0, 3)
    viewer.scene.camera.zoom *= 3
    viewer.screenshot(flash=False)
    layer = previewed(widget)
    assert layer.translate[0] == 10
    assert layer.data.size < 96 * 96 / 2
    assert rms(layer.data - part_of(whole, stack, layer)) < 0.003

    widget.preview.region.value = viewer.add_shapes([[(20, 40), (49, 59)]], shape_type="rectangle")
    assert (previewed(widget).data.shape, tuple(layer.translate[1:])) == ((1, 30, 20), (20, 40))
    viewer.dims.ndisplay = 3
    assert previewed(widget).data.shape == (24, 30, 20)
    assert rms(layer.data - part_of(whole, stack, layer)) < 0.003


def test_the_preview_takes_on_a_new_sources_look(viewer, dock, stack, previewed, rng):
    widget = dock()
    widget.preview.switch.value = True
    previewed(widget)
    colour = viewer.add_image(rng.integers(0, 255, (40, 40, 3), np.uint8), name="colour")
    assert (previewed(widget).rgb, viewer.layers[-1].name) == (True, "colour preview")
    widget.preview.sliders["strength"].value = 5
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
    widget.preview.switch.value = True
    assert previewed(widget).translate[0] == pytest.approx(2)


def test_a_batch_keeps_the_roles_of_the_axes(viewer, dock, run, rng):
    stacks = [viewer.add_image(rng.normal(CLEAN[:4, :40, :40], 0.1)) for _ in range(2)]
    widget = dock()
    widget.roles.boxes[0].value, viewer.layers.selection = "time", stacks
    run(widget, widget.replay.batch)
    assert [e.metadata["hubertv"]["parameters"]["axes"] for e in viewer.layers[2:]] == [[1, 2]] * 2


def test_stale_requests_are_dropped_and_errors_shown(
    viewer, dock, stack, previewed, qtbot, monkeypatch
):
    widget, solved, solve = dock(), [], Parts.solve
    monkeypatch.setattr(Parts, "solve", lambda *a, **k: (solved.append(k), solve(*a, **k))[1])
    widget.preview.switch.value = True
    previewed(widget)
    solved.clear()
    for place in range(1, 30):
        widget.preview.sliders["strength"].value = place
        QApplication.processEvents()
    layer = previewed(widget)
    assert len(solved) < 10
    assert solved[-1]["strength"] == widget.strength.read()
    widget.strength.text.value = "much"
    qtbot.waitUntil(lambda: widget.status.value.startswith("No preview. Strength is 'much'"))
    viewer.layers.remove(layer)
    qtbot.waitUntil(lambda: not widget.preview.switch.value)


@pytest.mark.parametrize("name", ["Smooth along axis", "Deconvolve"])
def test_the_other_widgets_preview_too(viewer, dock, run, previewed, rng, name):
    viewer.add_image(np.outer([1, 3, 1], [1, 3, 1]), name="PSF")
    source = viewer.add_image(rng.normal(CLEAN[12], 0.05))
    widget = dock(name)
    widget.preview.switch.value = True
    layer = previewed(widget)
    run(widget)
    np.testing.assert_allclose(
        layer.data, part_of(viewer.layers[-1].data, source, layer), atol=0.01
    )


def test_a_run_is_plotted_shown_and_stopped(viewer, dock, run, stack, qtbot):
    widget = dock()
    start_long_run(widget, qtbot)
    qtbot.waitUntil(
        lambda: len(widget.watch.plot.curves[0].getData()[0] if widget.watch._plotted else []) > 5
    )
    qtbot.mouseClick(widget.watch.peek.native, Qt.MouseButton.LeftButton)
    qtbot.waitUntil(lambda: "stack denoised so far" in viewer.layers)
    assert run(widget, widget.watch.stop).startswith("Not converged: stopped")
    assert [layer.name for layer in viewer.layers] == ["stack", "stack denoised (not converged)"]
    report = viewer.layers[-1].metadata["hubertv"]
    assert (report["converged"], report["stop_reason"]) == (False, "callback")
    assert len(widget.watch.plot.curves[0].getData()[0]) == report["iterations"]


def test_a_sweep_of_strengths_and_using_one(viewer, dock, run, stack):
    widget = dock()
    widget.folds["Explore"].expand(animate=False)
    sweep = widget.sweeps["strength"]
    QApplication.processEvents()
    viewer.reset_view()
    viewer.screenshot(flash=False)
    run(widget, sweep.start)
    layer, usual = viewer.layers[-1], parameters(viewer)["strength"]
    assert (layer.data.shape, layer.axis_labels[0]) == ((7, 1, 96, 96), "strength")
    assert (np.diff([rms(np.diff(frame)) for frame in layer.data]) < 0).all()
    viewer.dims.set_current_step(0, 6)
    run(widget, sweep.adopt)
    run(widget)
    assert parameters(viewer)["strength"] == pytest.approx(4 * usual)
    plane = round(stack.world_to_data(layer.data_to_world((0, 0, 0, 0)))[0])
    assert rms(layer.data[6, 0] - viewer.layers[-1].data[plane]) < 0.005


def add_case(viewer, name, rng):
    """A layer for that widget, and settings that differ from its defaults."""
    if name == "Reconstruct CT":
        sinogram = rng.normal(scan_of(half_turn(40), 48), 0.3)
        viewer.add_image(sinogram, metadata={"angles": half_turn(40)})
        return {"method": "few_view", "penalty": "huber", "nonnegative": False}
    if name == "Reconstruct MRI":
        kspace = mri_phantoms.scan(
            mri_phantoms.coil_maps(4, (40, 40)) * mri_phantoms.brain(40), True, 0.05
        )
        viewer.add_image(np.abs(kspace), metadata={"complex": kspace})
        anand = {"kernel": "four_point", "tissues": 3, "tissue_penalties": ["segmentation"]}
        return {"penalty": "bilateral_huber", "max_iter": 14, **anand}
    viewer.add_image(np.outer([1, 3, 1], [1, 3, 1]), name="PSF")
    viewer.add_image(rng.normal(calcium_movie(12, 40), 0.1))
    return {
        "Smooth along axis": {"axis": 1},
        "Denoise": {"penalty": "tv", "axes": [1, 2], "channel_axis": None, "bounds": [0, None]},
        "Deconvolve": {"axes": [1, 2], "adaptive": False, "background": -0.5},
    }.get(name, {"exponent": 1.0})


@pytest.mark.parametrize(
    "name", [name for name in WIDGETS if name not in ("Make PSF", "Inspect result")]
)
def test_a_recipe_goes_from_one_widget_to_another_and_a_sweep_runs(
    viewer, dock, run, rng, choose_file, name
):
    settings = add_case(viewer, name, rng)
    first = dock(name)
    first.apply(settings)
    run(first)
    result, source = first.replay.result(), first.source.value
    assert {
        key: result.metadata["hubertv"]["parameters"][key] for key in settings if key != "tissues"
    } == {key: value for key, value in settings.items() if key != "tissues"}
    choose_file("recipe.json")
    assert run(first, first.replay.buttons.save).startswith("Saved")
    viewer.window.remove_dock_widget("all")

    second = dock(name)
    second.source.value = source
    assert run(second, second.replay.load).startswith("Loaded")
    run(second)
    np.testing.assert_allclose(second.replay.result().data, result.data, atol=2e-3)
    assert "'strength' slider" in run(second, second.sweeps["strength"].start)
    assert (len(viewer.layers[-1].data), viewer.layers[-1].ndim) == (7, source.ndim + 1)


def test_a_recipe_is_applied_to_the_selection_and_copied(
    viewer, dock, run, rng, choose_file, qtbot
):
    first, *others = (
        viewer.add_image(rng.normal(CLEAN[z], 0.1), name=f"it's {z}") for z in (8, 12, 16)
    )
    widget = dock()
    widget.source.value = first
    run(widget)
    strength = parameters(viewer)["strength"]
    run(widget, widget.replay.buttons.copy)
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    np.testing.assert_allclose(names["result"].image, viewer.layers[-1].data, atol=1e-6)

    choose_file("recipe.json")
    for button in (widget.replay.buttons.save, widget.replay.load):
        run(widget, button)
    viewer.layers.selection = others
    run(widget, widget.replay.batch)
    assert [layer.name for layer in viewer.layers[-2:]] == ["it's 12 denoised", "it's 16 denoised"]
    assert parameters(viewer)["strength"] == strength
    smooth = dock("Smooth along axis")
    assert "It is for denoise" in run(smooth, smooth.replay.load)


def test_a_tiffs_voxel_size_is_shown_and_editable(viewer, dock, run, rng, tmp_path, qtbot):
    data = np.float32(rng.normal(np.stack([CLEAN[:6, :30, :30]] * 2, axis=1), 0.1))
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 0.5}
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, resolution=(10, 10), metadata=metadata)
    (layer,) = viewer.open(tmp_path / "a.tif")
    widget = dock()
    assert (widget.voxel_size.text.value, widget.voxel_size.unit.value) == ("0.5; 0.1; 0.1", "µm")
    widget.voxel_size.text.native.selectAll()
    qtbot.keyClicks(widget.voxel_size.text.native, "0.3; 0.1")
    assert "Give 3 positive numbers" in run(widget)
    qtbot.keyClicks(widget.voxel_size.text.native, "; 0.1")
    run(widget)
    assert (parameters(viewer)["spacing"], parameters(viewer)["channel_axis"]) == (
        [0.3, 0.1, 0.1],
        1,
    )
    assert tuple(layer.scale) == tuple(viewer.layers[-1].scale) == (0.3, 1, 0.1, 0.1)


@pytest.mark.parametrize("change", ["remove", "rename"])
def test_a_run_outlives_its_source(viewer, dock, run, stack, qtbot, change):
    widget = dock()
    start_long_run(widget, qtbot)
    widget.preview.switch.value = True
    qtbot.wait(50)
    if change == "remove":
        viewer.layers.remove(stack)
    else:
        stack.name = "other"
    run(widget, widget.watch.stop)
    assert viewer.layers[-1].name == "stack denoised (not converged)"


@pytest.mark.parametrize("closed", ["widget", "viewer"])
def test_closing_in_mid_run_leaves_no_thread(viewer, dock, stack, qtbot, closed):
    widget = dock()
    start_long_run(widget, qtbot)
    widget.preview.switch.value = True
    qtbot.wait(50)
    if closed == "widget":
        widget.native.parent().destroyOnClose()
    else:
        viewer.close()
    qtbot.waitUntil(lambda: not jobs(), timeout=COMPILE_TIMEOUT)
    qtbot.wait(100)
    assert [layer.name for layer in viewer.layers] == ["stack"] * (closed == "widget")


def test_two_widgets_run_at_once(viewer, dock, run, stack, qtbot):
    slow, quick = dock(), dock("Smooth along axis")
    start_long_run(slow, qtbot)
    assert run(quick).startswith("Converged")
    np.testing.assert_allclose(viewer.layers[-1].data, hv.smooth(stack.data, axis=0).image)
    assert run(slow, slow.cancel_button).startswith("Cancelled")


@pytest.mark.parametrize("name", WIDGETS)
def test_every_widget_fits_a_laptops_screen(viewer, dock, qtbot, name):
    viewer.add_image(np.zeros((2, 3, 4, 8, 8)), name="a layer with a very long name indeed" * 3)
    viewer.window.resize(1366, 768)
    widget = dock(name)
    for fold in widget.folds.values():
        fold.expand(animate=False)
    qtbot.wait(50)
    area = widget.native.findChild(QScrollArea)
    assert area.widget().minimumSizeHint().width() <= area.viewport().width() < 400
    assert viewer.window.geometry()[2:] == (1366, 768)
