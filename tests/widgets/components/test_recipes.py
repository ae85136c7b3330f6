"""Recipes and batches, in a real viewer."""

import json

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication
from support.layers import add_case
from support.viewer import WIDGETS, parameters

from napari_hubertv.datasets.phantoms import cells

CLEAN = cells((24, 96, 96))


def test_a_batch_keeps_the_roles_of_the_axes(viewer, dock, run, rng):
    stacks = [viewer.add_image(rng.normal(CLEAN[:4, :40, :40], 0.1)) for _ in range(2)]
    widget = dock()
    widget.model.roles.boxes[0].value, viewer.layers.selection = "time", stacks
    run(widget, widget.runner.recipes.batch)
    assert [e.metadata["hubertv"]["parameters"]["axes"] for e in viewer.layers[2:]] == [[1, 2]] * 2


@pytest.mark.parametrize(
    "name", [name for name in WIDGETS if name not in ("Make PSF", "Inspect result")]
)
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
