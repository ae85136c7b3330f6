"""The widgets in a real viewer, driven by Qt events. They need a display, such as Xvfb."""

import json

import numpy as np
import pytest
from magicgui.widgets import Container
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel
from support.references import psnr
from support.viewer import (
    COMPILE_TIMEOUT,
    SOLVING_WIDGETS,
    WIDGETS,
    hurried,
    open_from_menu,
    parameters,
    start_long_run,
)

import napari_hubertv as hv
from napari_hubertv.core import Task
from napari_hubertv.datasets import phantoms
from napari_hubertv.datasets.demo import populate


@pytest.mark.parametrize("path", [("&Plugins", "HuberTV"), ("&Layers", "Filter")], ids=str)
@pytest.mark.parametrize("name", ["Denoise", "Smooth along axis"])
def test_opens_from_the_menu_and_runs(viewer, run, blocks, path, name):
    viewer.add_image(blocks(12, 20, 20))
    widget = open_from_menu(viewer, *path, name)
    assert run(widget).startswith("Converged")
    assert len(viewer.layers) == 2


def test_result_keeps_the_look_and_place_of_its_source(viewer, dock, run, blocks):
    data = (1000 * blocks(10, 30, 40) + 2000).astype(np.uint16)
    affine = np.eye(4)
    affine[1, 3] = 7
    source = viewer.add_image(
        data.copy(),
        name="stack",
        scale=(0.6, 200, -200),
        units=("µm", "nm", "nm"),
        translate=(1, 2, 3),
        rotate=30,
        affine=affine,
        axis_labels=("z", "y", "x"),
        colormap="magma",
        contrast_limits=(1500, 3300),
        gamma=0.8,
    )
    widget = dock()
    run(widget)
    result = viewer.layers["stack denoised"]
    np.testing.assert_allclose(result.data_to_world((3, 5, 7)), source.data_to_world((3, 5, 7)))
    for name in ("units", "axis_labels", "colormap", "contrast_limits", "gamma"):
        assert getattr(result, name) == getattr(source, name)
    expected = hv.denoise(data, spacing=(3, 1, 1), refine=True).image
    np.testing.assert_allclose(result.data, expected, rtol=1e-5)
    np.testing.assert_array_equal(source.data, data)
    assert json.loads(json.dumps(result.metadata["hubertv"], allow_nan=False))["converged"]
    assert widget.source.value is source


@pytest.mark.parametrize(
    ("shape", "options", "axes", "channel_axis"),
    [
        ((9, 20, 20), {}, [0, 1, 2], None),
        ((9, 20, 3), {"rgb": False}, [0, 1, 2], None),
        ((20, 20, 3), {"rgb": True}, [0, 1], 2),
        ((9, 20, 20), {"axis_labels": ("Time (s)", "y", "x")}, [1, 2], None),
        ((3, 5, 2, 20, 20), {"axis_labels": tuple("TZCYX")}, [1, 3, 4], 2),
        ((3, 5, 1, 20, 20), {}, [1, 3, 4], None),
    ],
)
def test_guesses_axes(viewer, dock, run, blocks, shape, options, axes, channel_axis):
    source = viewer.add_image((100 * blocks(*shape) + 70).clip(0, 255).astype(np.uint8), **options)
    run(hurried(dock()))
    assert (parameters(viewer)["axes"], parameters(viewer)["channel_axis"]) == (axes, channel_axis)
    assert viewer.layers[-1].rgb == source.rgb
    assert viewer.layers[-1].contrast_limits == source.contrast_limits


def test_expert_settings_reach_the_task_and_outlast_a_run(viewer, dock, run, blocks):
    weights = viewer.add_image(np.full((3, 20, 20), 2.0))
    viewer.add_image(blocks(3, 20, 20))
    widget = dock()
    assert not widget.folds["Expert settings"].isExpanded()
    widget.model.roles.boxes[0].value = "channel"
    widget.form.write({"penalty": "tv", "max_iter": 2})
    widget.bounds[0].value, widget.weights.value = "0", weights
    for _ in range(2):
        assert run(widget).startswith("Not converged")
        used = parameters(viewer)
        assert (used["channel_axis"], used["penalty"], used["bounds"]) == (0, "tv", [0, None])
        assert used["weights"]["max"] == 2
        assert len(widget.form.numbers["strength"].text.value.split(";")) == 3


def test_automatic_values_show_and_can_be_typed_over(viewer, dock, run, blocks, qtbot):
    viewer.add_image(blocks(40, 40))
    widget = dock()
    run(widget)
    assert float(widget.form.numbers["strength"].text.value) == pytest.approx(
        parameters(viewer)["strength"], rel=1e-3
    )
    widget.form.numbers["strength"].text.native.selectAll()
    qtbot.keyClicks(widget.form.numbers["strength"].text.native, "0,5")
    assert "Strength is '0,5'" in run(widget)
    widget.form.numbers["strength"].text.native.selectAll()
    qtbot.keyClicks(widget.form.numbers["strength"].text.native, "0.5")
    run(widget)
    assert parameters(viewer)["strength"] == 0.5


def test_renaming_layers_keeps_the_choices(viewer, dock, blocks):
    _, source, weights = (viewer.add_image(blocks(5, 9, 9), name=name) for name in "abc")
    widget = dock()
    widget.source.value, widget.weights.value = source, weights
    widget.model.roles.boxes[0].value = "time"
    source.name, weights.name = "b2", "c2"
    assert (widget.source.current_choice, widget.weights.current_choice) == ("b2", "c2")
    assert widget.model.roles.having("time") == [0]
    viewer.layers.remove(weights)
    assert widget.weights.value is None


def test_axis_labels_are_the_layers_own_and_may_change(viewer, dock, blocks):
    viewer.add_image(blocks(5, 9, 9), axis_labels=tuple("tyx"))
    stack = viewer.add_image(blocks(5, 9, 9))
    widget = dock()
    assert widget.model.roles.having("space") == [0, 1, 2]
    stack.axis_labels = tuple("cyx")
    assert widget.model.roles.having("channel") == [0]


def test_a_pyramid_is_denoised_at_full_resolution(viewer, dock, run, blocks):
    data = blocks(64, 64)
    viewer.add_image([data, data[::2, ::2]], multiscale=True)
    run(dock())
    assert viewer.layers[-1].data.shape == (64, 64)


@pytest.mark.parametrize("name", ["Denoise", "Smooth along axis"])
def test_bad_input_is_explained_and_the_widget_recovers(viewer, dock, run, blocks, name):
    widget = dock(name)
    assert "no image layer" in run(widget)
    layer = viewer.add_image(blocks(20, 20))
    layer.data[3, 4] = np.nan
    assert "1 NaN" in run(widget)
    assert len(viewer.layers) == 1
    layer.data[3, 4] = 0
    assert run(widget).startswith("Converged")


def test_too_many_space_axes_are_explained(viewer, dock, run, blocks):
    viewer.add_image(blocks(5, 5, 9, 9))
    widget = dock()
    widget.model.roles.boxes[0].value = "space"
    assert "4 axes are set to space" in run(widget)


def test_viewer_stays_responsive_and_cancel_adds_nothing(viewer, dock, run, blocks, qtbot):
    viewer.add_image(blocks(32, 128, 128))
    widget = dock()
    start_long_run(widget, qtbot)
    assert widget.progress.visible
    assert not widget.run_button.enabled
    qtbot.mouseClick(widget.cancel_button.native, Qt.MouseButton.LeftButton)
    qtbot.waitUntil(lambda: widget.run_button.enabled, timeout=COMPILE_TIMEOUT)
    assert widget.status.value.startswith("Cancelled")
    assert len(viewer.layers) == 1


def test_an_unexpected_error_frees_the_widget(viewer, dock, run, blocks, qtbot, monkeypatch):
    def fail(*_args, **_options):
        raise RuntimeError("odd")

    viewer.add_image(blocks(9, 9))
    monkeypatch.setattr(Task, "run", fail)
    with qtbot.captureExceptions() as raised:
        assert run(dock()) == "Failed. RuntimeError: odd"
    assert len(raised) == 1


def test_every_control_has_a_tooltip(viewer, dock, blocks):
    def leaves(container):
        for child in container:
            yield from leaves(child) if isinstance(child, Container) else [child]

    viewer.add_image(blocks(9, 9))
    for name in WIDGETS:
        assert not [control for control in leaves(dock(name).rows) if not control.tooltip], name


def test_the_controls_are_labelled_and_start_at_the_tasks_defaults(dock):
    for name in SOLVING_WIDGETS:
        form = (widget := dock(name)).form
        labels = {label.text() for label in widget.native.findChildren(QLabel)}
        assert {number.label for number in form.numbers.values()} | {"NaN values"} <= labels, name
        given = form.read(unused=["noise", "axis"])
        defaults = {key: form.task.parameters[key].default for key in given}
        defaults |= dict.fromkeys(given.keys() & {"remove_hot_pixels", "refine"}, True)
        stated = {key: value for key, value in defaults.items() if value is not None}
        assert {key: given[key] for key in stated} == stated, name


def test_smoothing_the_calcium_sample_runs_along_time(viewer, dock, run):
    viewer.open_sample("napari-hubertv", "cells")
    widget = dock("Smooth along axis")
    [source] = viewer.open_sample("napari-hubertv", "calcium")
    assert widget.axis.current_choice == "t (200)"
    run(widget)
    clean = phantoms.calcium_movie()
    assert psnr(viewer.layers["calcium smoothed"].data, clean) > psnr(source.data, clean) + 10


def test_the_low_light_sample_is_treated_as_shot_noise(viewer, dock, run):
    viewer.open_sample("napari-hubertv", "dim_cells")
    assert "growing with brightness" in run(hurried(dock()))


def test_the_demo_ends_with_its_result_in_place(viewer, qtbot):
    populate(viewer)
    qtbot.waitUntil(lambda: len(viewer.layers) == 2, timeout=COMPILE_TIMEOUT)
    assert psnr(viewer.layers[-1].data, phantoms.cells()) > 28


@pytest.mark.realdata
def test_pollen_from_file_to_3d_view(viewer, dock, run, data_folder):
    [source] = viewer.open(data_folder / "pollen.tif", plugin="napari")
    assert run(hurried(dock())).startswith("Converged")
    assert viewer.layers[-1].metadata["hubertv"]["solver"] == "primal_dual"
    source.visible = False
    viewer.dims.ndisplay = 3
    assert viewer.screenshot(flash=False)[..., 0].std() > 10
