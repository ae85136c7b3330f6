"""Denoise, in a real viewer."""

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
