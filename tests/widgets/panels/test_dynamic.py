"""Reconstruct dynamic series, in a real viewer."""

import numpy as np
from support.mri import relative_error
from support.viewer import open_from_menu, parameters

from napari_hubertv.datasets.mri_phantoms import perfusion
from napari_hubertv.datasets.phantoms import calcium_movie


def test_perfusion_sample_from_the_menu(viewer, run, monkeypatch):
    # The search takes a minute at this size, and is tested on smaller series.
    monkeypatch.setattr("napari_hubertv.tasks.dynamic.model.choose_factors", lambda *_: (1, 1, 1))
    viewer.open_sample("napari-hubertv", "perfusion_mri")
    widget = open_from_menu(viewer, "&Layers", "Transform", "Reconstruct dynamic series")
    widget.form.boxes["tol"].value = 0.02
    assert "Converged" in run(widget)
    assert relative_error(viewer.layers[-1].data, abs(perfusion(40))) < 0.06


def test_a_real_time_lapse_stays_in_its_place(viewer, dock, run, rng):
    movie = calcium_movie(40, 40)
    source = viewer.add_image(rng.normal(movie, 0.1), translate=(0, 5, 9), colormap="green")
    widget = dock("Reconstruct dynamic series")
    widget.form.boxes["exponent"].value = 1
    assert "Sharing strength" in run(widget)
    layer = viewer.layers[-1]
    assert (tuple(layer.translate), layer.colormap.name, source.visible) == (
        (0, 5, 9),
        "green",
        True,
    )
    assert parameters(viewer)["exponent"] == 1
    assert np.std(layer.data - movie) < 0.03
