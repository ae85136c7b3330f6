"""Watching a run, sweeps and closing things, in a real viewer."""

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QScrollArea
from support.references import rms
from support.viewer import COMPILE_TIMEOUT, WIDGETS, parameters, start_long_run, workers

import napari_hubertv as hv
from napari_hubertv.datasets.phantoms import cells

CLEAN = cells((24, 96, 96))


@pytest.fixture
def stack(viewer, rng):
    noisy = np.float32(rng.normal(CLEAN, 0.1))
    return viewer.add_image(noisy, name="stack", scale=(2, 1, 1), translate=(4, 10, 20))


def test_a_run_is_plotted_shown_and_stopped(viewer, dock, run, stack, qtbot):
    widget = dock()
    start_long_run(widget, qtbot)
    curve = widget.runner.monitor.plot.curves[0]
    qtbot.waitUntil(lambda: curve.xData is not None and len(curve.xData) > 5)
    qtbot.mouseClick(widget.runner.monitor.peek.native, Qt.MouseButton.LeftButton)
    qtbot.waitUntil(lambda: "stack denoised so far" in viewer.layers)
    assert run(widget, widget.runner.monitor.stop).startswith("Not converged: stopped")
    assert [layer.name for layer in viewer.layers] == ["stack", "stack denoised (not converged)"]
    report = viewer.layers[-1].metadata["hubertv"]
    assert (report["converged"], report["stop_reason"]) == (False, "callback")
    assert len(curve.xData) == report["iterations"]


def test_a_sweep_of_strengths_and_using_one(viewer, dock, run, stack):
    widget = dock()
    widget.folds["Explore"].expand(animate=False)
    sweep = widget.runner.sweep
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


@pytest.mark.parametrize("change", ["remove", "rename"])
def test_a_run_outlives_its_source(viewer, dock, run, stack, qtbot, change):
    widget = dock()
    start_long_run(widget, qtbot)
    widget.preview.live.switch.value = True
    qtbot.wait(50)
    if change == "remove":
        viewer.layers.remove(stack)
    else:
        stack.name = "other"
    run(widget, widget.runner.monitor.stop)
    assert viewer.layers[-1].name == "stack denoised (not converged)"


@pytest.mark.parametrize("closed", ["widget", "viewer"])
def test_closing_in_mid_run_leaves_no_thread(viewer, dock, stack, qtbot, closed):
    widget = dock()
    start_long_run(widget, qtbot)
    widget.preview.live.switch.value = True
    qtbot.wait(50)
    if closed == "widget":
        widget.native.parent().destroyOnClose()
    else:
        viewer.close()
    qtbot.waitUntil(lambda: not workers(), timeout=COMPILE_TIMEOUT)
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
