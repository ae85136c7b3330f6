"""Inspect result, in a real viewer."""

import numpy as np
import pytest
from support.layers import add_case
from support.references import psnr
from support.viewer import open_from_menu

from napari_hubertv.datasets.phantoms import calcium_movie

CLEAN = calcium_movie(30, 48)


@pytest.fixture
def denoised(viewer, dock, run, rng):
    place = {"axis_labels": "tyx", "scale": (1, 0.5, 0.5), "units": ("s", "µm", "µm")}
    source = viewer.add_image(np.float32(rng.normal(CLEAN, 0.1)), name="movie", **place)
    widget = dock()
    widget.model.quality.value = False  # A refined result has no error bound.
    run(widget)
    return source, viewer.layers[-1]


def curves(plot):
    return [curve.yData for curve in plot.curves]


def test_the_report_is_shown_overlaid_and_exported(viewer, dock, run, denoised, choose_file):
    source, result = denoised
    widget = open_from_menu(viewer, "&Layers", "Measure", "Inspect result")
    report = result.metadata["hubertv"]
    assert (widget.source.value, widget.original.value) == (result, source)
    assert "Converged in" in widget.summary.value
    assert f"Within {report['error_bound']:.2g} (RMS)" in widget.summary.value
    assert "penalty: huber" in widget.settings.value
    source.blending = result.blending = "additive"
    assert "no loss of signal was found" in run(widget)
    assert viewer.layers["movie denoised removed"].blending == "translucent"
    removed = (source.data - result.data) / report["noise"][0]["sigma"]
    np.testing.assert_allclose(viewer.layers["movie denoised removed"].data, removed, atol=0.05)

    denoiser = dock()
    denoiser.form.numbers["strength"].set(1.5)
    denoiser.form.numbers["delta"].set(0)
    run(denoiser)
    assert "Signal was lost" in run(widget)
    widget.second.value = result
    assert curves(widget.residual)[1].tolist() == report["residual_history"]
    assert (
        curves(widget.objective)[0].tolist()
        == widget.source.value.metadata["hubertv"]["objective_history"]
    )

    widget.source.value, path = result, choose_file("history.csv")
    run(widget, widget.export)
    table = np.genfromtxt(path, delimiter=",", names=True)
    assert table["objective"].tolist() == report["objective_history"]
    assert table["iteration"][-1] == report["iterations"]


def test_scores(viewer, dock, run, denoised):
    source, result = denoised
    widget = dock("Inspect result")
    widget.reference.value = viewer.add_image(CLEAN, units=source.units)
    expected = psnr(result.data / np.ptp(CLEAN), CLEAN / np.ptp(CLEAN))
    assert run(widget, widget.score).startswith(f"Result: PSNR {expected:.2f} dB, SSIM 0.")


def test_the_report_is_found_again_in_an_ome_tiff(viewer, dock, run, denoised, tmp_path):
    source, result = denoised
    result.save(str(tmp_path / "é b.ome.tif"), plugin="napari-hubertv")
    viewer.layers.clear()
    widget = dock("Inspect result")
    assert "There is no result" in run(widget)
    (opened,) = viewer.open(tmp_path / "é b.ome.tif")
    np.testing.assert_array_equal(opened.data, result.data)
    assert widget.source.value is opened
    assert opened.metadata["hubertv"] == result.metadata["hubertv"]
    for name in ("axis_labels", "scale", "units"):
        assert tuple(getattr(opened, name)) == tuple(getattr(result, name))
    assert "Choose the Source" in run(widget)
    widget.original.value = viewer.add_layer(source)
    assert "no loss of signal was found" in run(widget)


@pytest.mark.parametrize(
    "name", ["Deconvolve", "Reconstruct CT", "Reconstruct MRI", "Reconstruct dynamic series"]
)
def test_every_task_has_a_residual_where_its_data_are(viewer, dock, run, rng, name):
    add_case(viewer, name, rng)
    source = viewer.layers[-1]
    run(dock(name))
    assert "times the noise" in run(dock("Inspect result"))
    assert viewer.layers[-1].data.shape == source.data.shape[name == "Reconstruct MRI" :]


def test_the_noise_is_plotted_and_said_to_remain(viewer, dock, run, rng):
    viewer.add_image(np.float32(rng.normal(CLEAN, 0.1)), axis_labels="tyx")
    denoiser = dock()
    denoiser.form.numbers["strength"].set(0.005)
    run(denoiser)
    widget = dock("Inspect result")
    assert not widget.noise.variance.native.isVisible()
    assert "Noise remains" in run(widget)
    assert widget.folds["Noise"].isExpanded()
    variances, powers = (
        np.concatenate([item.yData for item in plot.native.getPlotItem().listDataItems()])
        for plot in (widget.noise.variance, widget.noise.spectrum)
    )
    np.testing.assert_allclose(variances, 0.01, rtol=0.3)
    assert np.median(powers) == pytest.approx(1, abs=0.1)
