"""Batch, in a real viewer."""

import csv
import shlex

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication
from support.microscope_files import write_lif

import napari_hubertv as hv
from napari_hubertv.cli import main
from napari_hubertv.widgets.components.batch_process import for_terminal


@pytest.fixture
def batch(viewer, dock, run, blocks, tmp_path):
    (folder := tmp_path / "raw [1]").mkdir()
    stated = {"imagej": True, "resolution": (4, 4), "metadata": {"axes": "CYX", "unit": "um"}}
    for name in ("=a", "b"):
        tifffile.imwrite(folder / f"{name}.tif", np.float32(blocks(2, 30, 30)), **stated)
    (folder / "bad.tif").write_text("no image")
    viewer.open(folder / "b.tif", plugin="napari")
    run(dock())
    widget = dock("Batch")
    widget.inputs.value, widget.output.value = str(folder), str(tmp_path / "out")
    return widget


def test_a_folder_is_done_alike_and_then_only_the_rest(viewer, batch, run, tmp_path):
    assert "2 done, and 1 failed" in run(batch)
    assert len(viewer.layers) == 2
    out = tmp_path / "out"
    results = [hv.read(out / f"{name}_denoised.ome.tif") for name in ("=a", "b")]
    assert len({tuple(e.metadata.report["parameters"]["strength"]) for e in results}) == 1
    assert (results[0].data.shape, results[0].metadata.scale[-1]) == ((2, 30, 30), 0.25)
    np.testing.assert_allclose(results[1].data, viewer.layers[-1].data, atol=1e-4)
    assert (out / "contact_sheet_1.png").exists()
    (out / "b_denoised.ome.tif").unlink()
    (out / "b_denoised.ome.tif.json").unlink()
    batch.copy.native.click()
    assert main(shlex.split(QApplication.clipboard().text())[1:]) == 1
    rows = list(csv.DictReader((out / "batch.csv").read_text("utf-8-sig").splitlines()))
    assert [row["state"] for row in rows] == ["done before", "done", "failed"]
    batch.table.native.cellDoubleClicked.emit(0, 0)
    assert len(viewer.layers) == 6
    batch.adapts.value = True
    assert "other settings" in run(batch)
    batch.output.value = batch.inputs.value
    assert "holds the inputs" in run(batch)


def test_measured_psfs_are_passed_on_and_each_scene_opens(viewer, dock, run, rng, tmp_path):
    scenes = {name: rng.poisson(50, (4, 2, 20, 24)).astype(np.uint16) for name in ("one", "two")}
    write_lif(path := tmp_path / "a.lif", scenes)
    psfs = np.array([np.einsum("i,j,k", *[[1.0, peak, 1]] * 3) for peak in (3, 9)])
    viewer.open(path, plugin="napari-hubertv")
    deconvolve = dock("Deconvolve")
    psf = viewer.add_image(psfs, name="PSF", axis_labels="czyx", rgb=False)
    deconvolve.model.quality.value, deconvolve.form.boxes["max_iter"].value = False, 3
    run(deconvolve)
    expected = np.stack([each.data for each in viewer.layers[-2:]], 1)
    viewer.layers.remove(psf)
    widget = dock("Batch")
    widget.inputs.value, widget.output.value = f'"{path}"', str(tmp_path / "out")
    assert "2 done" in run(widget)
    np.testing.assert_allclose(hv.read(widget.table.rows[1].result).data, expected, rtol=1e-3)
    widget.table.native.cellDoubleClicked.emit(1, 0)
    np.testing.assert_array_equal(viewer.layers[-4].data, scenes["two"][:, 0])

    widget.recipe.value = str(tmp_path / "out" / "recipe.json")
    assert "Choose its file at “PSF”" in run(widget)
    widget.recipe.value, deconvolve.preview.channels.all.value = "", False
    deconvolve.source.value = viewer.layers[0]
    deconvolve.psf.value = viewer.add_image(psfs[0], name="PSF", rgb=False)
    run(deconvolve)
    assert "for one channel of several" in run(widget)


def test_a_command_is_quoted_for_windows():
    words = ["run", "C:\\R&D\\a.json", "C:\\my data\\*.tif", "-o", "C:\\my out\\", "D:\\b.tif"]
    expected = 'run "C:\\R&D\\a.json" "C:\\my data\\*.tif" -o "C:\\my out" D:\\b.tif'
    assert for_terminal(words, windows=True) == expected


def test_cancel_stops_the_process(batch, qtbot):
    batch.run()
    batch.cancel()
    qtbot.waitUntil(lambda: batch.run_button.enabled, timeout=30_000)
    assert batch.status.value.startswith("Cancelled: 0 done")


def test_a_result_of_a_result_keeps_its_history(viewer, dock, run, blocks):
    viewer.add_image(blocks(30, 30))
    widget = dock()
    run(widget)
    widget.source.value = viewer.layers[-1]
    run(widget)
    assert [each["task"] for each in viewer.layers[-1].metadata["hubertv"]["history"]] == [
        "denoise"
    ]
    run(widget, widget.runner.recipes.buttons.methods)
    assert "They were then denoised" in QApplication.clipboard().text()
