"""A real viewer, and ways to drive our widgets in it. It needs a display, such as Xvfb."""

import threading

import pytest
from napari.settings import get_settings
from npe2 import PluginManager
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

COMPILE_TIMEOUT = 120_000
SOLVING_WIDGETS = [
    *("Denoise", "Smooth along axis", "Deconvolve"),
    *("Reconstruct CT", "Reconstruct MRI", "Reconstruct dynamic series"),
]
WIDGETS = [*SOLVING_WIDGETS, "Make PSF", "Inspect result", "Twin slicer", "Batch"]


def workers():
    return [thread for thread in threading.enumerate() if thread.name == "hubertv-worker"]


@pytest.fixture
def viewer(make_napari_viewer, qtbot, monkeypatch):
    # Warming up each widget anew would take a good part of these tests' time.
    monkeypatch.setattr("napari_hubertv.core.task.Task.warm_up", lambda *_: None)
    # napari would read every plugin's manifest anew, and overwrite the developer's own settings.
    monkeypatch.setattr(PluginManager, "discover", lambda *_, **__: 0)
    monkeypatch.setattr(type(get_settings()), "save", lambda *_, **__: None)
    manager = PluginManager.instance()
    for plugin in ("napari", "napari-hubertv"):
        if plugin not in manager:
            manager.register(plugin)
    viewer = make_napari_viewer(show=True)
    yield viewer
    qtbot.waitUntil(lambda: not workers(), timeout=COMPILE_TIMEOUT)


@pytest.fixture
def dock(viewer):
    return lambda name="Denoise": viewer.window.add_plugin_dock_widget("napari-hubertv", name)[1]


@pytest.fixture
def run(qtbot):
    def click_run_and_wait(widget, button=None):
        if button is not None:  # It can be clicked only once it is laid out.
            for fold in widget.folds.values():
                fold.expand(animate=False)
            qtbot.waitUntil(lambda: button.native.isVisible() and button.native.height() > 10)
        qtbot.mouseClick((button or widget.run_button).native, Qt.MouseButton.LeftButton)
        qtbot.waitUntil(lambda: widget.run_button.enabled, timeout=COMPILE_TIMEOUT)
        return widget.status.value

    return click_run_and_wait


@pytest.fixture
def previewed(qtbot):
    """Wait for the preview to rest: it shows a draft first."""

    def wait(widget):
        preview = widget.preview.live
        qtbot.wait(100)
        qtbot.waitUntil(
            lambda: (
                preview.layer.layer is not None
                and not (preview._stale or preview._worker or preview.is_draft)
            ),
            timeout=COMPILE_TIMEOUT,
        )
        return preview.layer.layer

    return wait


@pytest.fixture
def choose_file(monkeypatch, tmp_path):
    """Answer the next file dialogs with a file of this name."""

    def choose(name):
        for dialog in ("getOpenFileName", "getSaveFileName"):
            monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(tmp_path / name), ""))
        return tmp_path / name

    return choose


def hurried(widget):
    """Denoise or Deconvolve at the fast quality, for a test of something else."""
    widget.model.quality.value = False
    return widget


def start_long_run(widget, qtbot):
    endless = {"strength": 20, "delta": 0, "penalty": "tv", "tol": 0.0001, "max_iter": 1_000_000}
    widget.form.write(endless)
    qtbot.mouseClick(widget.run_button.native, Qt.MouseButton.LeftButton)
    qtbot.waitUntil(lambda: widget.status.value == "Solving…", timeout=COMPILE_TIMEOUT)


def fill_in_optics(widget, **texts):
    usual = {"numerical_aperture": "1.4", "wavelength": "520", "immersion_index": "1.515"}
    for name, text in (usual | texts).items():
        widget.optics.boxes[name].value = text


def parameters(viewer):
    return viewer.layers[-1].metadata["hubertv"]["parameters"]


def open_from_menu(viewer, *titles):
    menu = viewer.window.main_menu
    for title in titles:
        action = next(action for action in menu.actions() if action.text().startswith(title))
        if menu := action.menu():
            menu.aboutToShow.emit()
    action.trigger()
    return list(viewer.window.dock_widgets.values())[-1]
