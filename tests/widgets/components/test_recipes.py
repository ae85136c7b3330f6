"""Recipes and batches, in a real viewer."""

import json

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication
from support.layers import add_case
from support.viewer import SOLVING_WIDGETS, parameters

from napari_hubertv.datasets.phantoms import cells

CLEAN = cells((24, 96, 96))


def test_a_batch_keeps_the_roles_of_the_axes(viewer, dock, run, rng):
    stacks = [viewer.add_image(rng.normal(CLEAN[:4, :40, :40], 0.1)) for _ in range(2)]
    widget = dock()
    widget.model.roles.boxes[0].value, viewer.layers.selection = "time", stacks
    run(widget, widget.runner.recipes.batch)
    assert [e.metadata["hubertv"]["parameters"]["axes"] for e in viewer.layers[2:]] == [[1, 2]] * 2


@pytest.mark.parametrize("name", SOLVING_WIDGETS)
def test_a_recipe_goes_from_one_widget_to_another_and_a_sweep_runs(
    viewer, dock, run, rng, choose_file, name
):
    settings = add_case(viewer, name, rng)
    first = dock(name)
    first.runner.recipes.apply(settings)
    run(first)
    result, source = first.runner.recipes.result(), first.source.value
    assert {
        key: result.metadata["hubertv"]["parameters"][key] for key in settings if key != "tissues"
    } == {key: value for key, value in settings.items() if key != "tissues"}
    choose_file("recipe.json")
    assert run(first, first.runner.recipes.buttons.save).startswith("Saved")
    viewer.window.remove_dock_widget("all")

    second = dock(name)
    second.source.value = source
    assert run(second, second.runner.recipes.load).startswith("Loaded")
    run(second)
    np.testing.assert_allclose(second.runner.recipes.result().data, result.data, atol=2e-3)
    assert "'strength' slider" in run(second, second.runner.sweep.start)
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
    run(widget, widget.runner.recipes.buttons.copy)
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    np.testing.assert_allclose(names["result"].image, viewer.layers[-1].data, atol=1e-6)

    choose_file("recipe.json")
    for button in (widget.runner.recipes.buttons.save, widget.runner.recipes.load):
        run(widget, button)
    viewer.layers.selection = others
    run(widget, widget.runner.recipes.batch)
    assert [layer.name for layer in viewer.layers[-2:]] == ["it's 12 denoised", "it's 16 denoised"]
    assert parameters(viewer)["strength"] == strength
    smooth = dock("Smooth along axis")
    assert "It is for denoise" in run(smooth, smooth.runner.recipes.load)


def test_a_recipe_without_a_switch_has_it_as_python_does(viewer, dock, run, choose_file, blocks):
    viewer.add_image(blocks(30, 30))
    widget = dock()
    run(widget)
    path = choose_file("recipe.json")
    run(widget, widget.runner.recipes.buttons.save)
    recipe = json.loads(path.read_text())
    assert recipe["arguments"].pop("remove_hot_pixels")
    path.write_text(json.dumps(recipe))
    assert run(widget, widget.runner.recipes.load).startswith("Loaded")
    assert not widget.form.boxes["remove_hot_pixels"].value


@pytest.mark.parametrize("adapts", [False, True])
def test_a_recipe_treats_layers_alike_or_adapts(viewer, dock, run, rng, choose_file, adapts):
    first, other = (viewer.add_image(rng.poisson(peak * CLEAN[12] + 2)) for peak in (30, 120))
    widget = dock()
    recipes, widget.source.value = widget.runner.recipes, first
    run(widget)
    made_with, recipes.buttons.adapts.value = parameters(viewer), adapts
    choose_file("recipe.json")
    run(widget, recipes.buttons.save)
    assert ("adapts to each" if adapts else "every image alike") in run(widget, recipes.load)
    assert widget.form.alike.visible == widget.form.alike.value != adapts
    widget.source.value = other
    run(widget)
    for name in ("strength", "measured"):
        assert (parameters(viewer)[name] == made_with[name]) != adapts

    widget.form.alike.value, widget.source.value = False, other
    run(widget)
    assert parameters(viewer)["measured"] != made_with["measured"]


def apply_to(widget, run, *chosen):
    widget.viewer.layers.selection = chosen
    run(widget, widget.runner.recipes.batch)
    return widget.status.value, [
        e.metadata["hubertv"]["parameters"] for e in widget.viewer.layers if "hubertv" in e.metadata
    ]


@pytest.mark.parametrize("adapts", [False, True])
def test_the_selection_is_treated_alike_or_adapts(viewer, dock, run, rng, adapts):
    images = [viewer.add_image(rng.normal(CLEAN[z], 0.1)) for z in (3, 12, 16)]
    widget = dock()
    widget.runner.recipes.buttons.adapts.value = adapts
    _, used = apply_to(widget, run, *images)
    assert len({each["strength"] for each in used}) == (3 if adapts else 1)
    assert not widget.form.alike.value


def test_each_layer_keeps_its_roles_and_a_failure_is_named_and_skipped(viewer, dock, run, blocks):
    stack = viewer.add_image(blocks(3, 30, 30), axis_labels="zyx", name="stack")
    bad = viewer.add_image(
        blocks(3, 30, 30) * np.nan, axis_labels="zyx", name="bad", contrast_limits=(0, 1)
    )
    colours = viewer.add_image(blocks(3, 30, 30), axis_labels="cyx", name="colours")
    widget = dock()
    widget.source.value, widget.runner.recipes.buttons.adapts.value = stack, True
    status, used = apply_to(widget, run, stack, bad, colours)
    assert [(each["axes"], each["channel_axis"]) for each in used] == [
        ([0, 1, 2], None),
        ([1, 2], 0),
    ]
    assert [line.split(" ")[:2] for line in status.splitlines()] == [
        ["stack:", "Converged"],
        ["bad:", "Cannot"],
        ["colours:", "Converged"],
    ]
    widget.runner.recipes.apply(used[0])
    assert [box.value for box in widget.model.roles.boxes] == ["channel", "space", "space"]


def test_typed_optics_overrule_each_files(viewer, dock, run, rng):
    optics = {"model": "confocal", "numerical_aperture": 1.2, "immersion_index": 1.33, "pinhole": 1}
    place = {"scale": (0.1, 0.1), "units": ("µm", "µm")}
    channels = [
        viewer.add_image(
            rng.poisson(50, (30, 30)) + 0.0,
            metadata={
                "hubertv_channels": [{"name": name, "optics": optics | {"wavelength": light}}]
            },
            **place,
        )
        for name, light in (("green", 0.52), ("red", 0.6))
    ]
    widget = dock("Deconvolve")
    widget.optics.model.value, widget.optics.boxes["numerical_aperture"].value = "widefield", "0.7"
    _, used = apply_to(widget, run, *channels)
    found = [
        [each["psf"][0][key] for key in ("model", "numerical_aperture", "wavelength")]
        for each in used
    ]
    assert found == [["widefield", 0.7, 0.52], ["widefield", 0.7, 0.6]]
    widget.source.value = channels[0]
    assert widget.optics.model.value == "confocal"
    viewer.add_image(np.ones((9, 9)))
    assert widget.optics.model.value == "widefield"
