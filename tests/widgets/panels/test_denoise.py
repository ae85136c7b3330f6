"""Denoise, in a real viewer."""

import pytest
from support.viewer import parameters


def test_denoise_offers_hdtv(viewer, dock, run, blocks):
    viewer.add_image(blocks(30, 30))
    widget = dock()
    assert not widget.form.boxes["filters"].enabled
    widget.form.boxes["penalty"].value, widget.form.boxes["filters"].value = "hdtv2", "spline"
    assert run(widget).startswith("Converged")
    assert (parameters(viewer)["penalty"], parameters(viewer)["filters"]) == ("hdtv2", "spline")
    widget.form.boxes["penalty"].value = "tv"
    assert run(widget).startswith("Converged")


def test_hot_pixels_are_replaced_unless_that_is_turned_off(viewer, dock, run, blocks):
    image = blocks(100, 100, noise=0.05)
    image[[10, 50, 80], [20, 70, 40]] = 30
    source = viewer.add_image(image)
    widget = dock()
    assert "Warning" not in run(widget)
    assert viewer.layers[-1].data.max() < 5
    widget.source.value, widget.form.boxes["remove_hot_pixels"].value = source, False
    assert "tick 'Replace hot pixels'" in run(widget)
    assert viewer.layers[-1].data.max() > 25


def test_stripes_are_named_and_removed(viewer, dock, run, rng):
    source = viewer.add_image(rng.normal(rng.normal(size=(200, 1)), 1, (200, 200)))
    widget = dock()
    assert "tick 'Remove stripes'" in run(widget)
    widget.source.value, widget.form.boxes["remove_stripes"].value = source, True
    assert "Warning" not in run(widget)
    assert parameters(viewer)["remove_stripes"]


@pytest.mark.parametrize("blending", ["additive", "translucent"])
def test_a_source_that_would_add_to_its_result_is_hidden(viewer, dock, run, blocks, blending):
    source = viewer.add_image(blocks(24, 24), blending=blending)
    run(dock())
    assert (source.visible, viewer.layers[-1].blending) == (blending != "additive", blending)


def test_frames_help_each_other_unless_each_is_to_be_alone(viewer, dock, run, blocks):
    viewer.add_image(blocks(24, 24))
    widget = dock()
    assert widget.model.frames_alone.native.isHidden()
    source = viewer.add_image(blocks(4, 30, 30), axis_labels="tyx")
    widget.source.value = source
    assert not widget.model.frames_alone.native.isHidden()
    assert "Refined across frames" in run(widget)
    used = parameters(viewer)
    assert (used["time_axis"], used["axes"]) == (0, [1, 2])
    widget.source.value, widget.model.frames_alone.value = source, True
    run(widget)
    assert parameters(viewer)["time_axis"] is None
    widget._apply(used)
    assert not widget.model.frames_alone.value
    widget.source.value, widget.model.quality.value = source, False
    assert not widget.model.frames_alone.enabled
    run(widget)
    assert parameters(viewer)["time_axis"] is None
