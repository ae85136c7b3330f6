"""Lazy and multiscale layers, and results written to OME-Zarr, in a real viewer."""

import os

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from support.references import rms
from support.viewer import COMPILE_TIMEOUT, hurried, parameters

import napari_hubertv as hv
from napari_hubertv.datasets import samples
from napari_hubertv.datasets.phantoms import cells


@pytest.fixture
def noisy(rng):
    return np.float32(rng.normal(cells((12, 96, 640)), 0.1))


def test_a_multiscale_layer_is_restored_at_the_level_chosen(viewer, dock, run, noisy, previewed):
    levels = [zarr.array(noisy), zarr.array(noisy[:, ::2, ::2])]
    viewer.add_image(levels, name="big", multiscale=True, scale=(2, 1, 1))
    run(widget := hurried(dock()))
    expected = hv.denoise(noisy, **parameters(viewer)).image
    np.testing.assert_allclose(viewer.layers[-1].data, expected, atol=1e-5)

    widget.preview.level.value, widget.preview.live.switch.value = 1, True
    preview = previewed(widget)
    run(widget)
    result = viewer.layers["big level 1 denoised"]
    assert (result.data.shape, parameters(viewer)["spacing"]) == ((12, 48, 320), [2, 2, 2])
    np.testing.assert_array_equal([result.scale, result.translate], [(2, 2, 2), (0, 0.5, 0.5)])
    plane = round(preview.translate[0] / 2)
    assert rms(preview.data[0] - result.data[plane]) < 0.005


def test_a_large_result_is_written_resumed_and_reopened(viewer, dock, run, noisy, tmp_path, qtbot):
    layer = viewer.add_image(da.asarray(noisy), name="a/b", scale=(2, 0.5, 0.5), units="µm")
    widget = dock()
    widget.runner.destination.box.value = tmp_path
    with dask.config.set({"hubertv.memory": "4MB"}):
        widget.run()
        qtbot.waitUntil(lambda: bool(list(tmp_path.glob("*/*/0-*.json"))), timeout=COMPILE_TIMEOUT)
        widget.cancel()
        qtbot.waitUntil(lambda: widget.run_button.enabled)
        assert os.listdir(tmp_path) == ["a_b denoised.ome.zarr.partial"]
        assert "of them from before" in run(widget)
    result = viewer.layers[-1]
    assert result.multiscale
    assert len(result.data) == 2
    assert result.contrast_limits == layer.contrast_limits
    assert rms(np.asarray(result.data[0]) - hv.denoise(noisy, **parameters(viewer)).image) < 0.003
    assert "times the noise" in run(dock("Inspect result"))
    assert "a_b denoised 2.ome.zarr" in run(widget)

    [reopened] = viewer.open(tmp_path / "a_b denoised.ome.zarr", plugin="napari")
    assert (list(reopened.scale), str(reopened.units[0])) == ([2, 0.5, 0.5], "micrometer")
    assert reopened.metadata["hubertv"] == result.metadata["hubertv"]


def test_a_huge_layer_is_previewed_and_refused_without_being_read(viewer, dock, run, qtbot):
    chunks = da.core.normalize_chunks((500, 64, 64), (400_000, 512, 512))
    huge = da.map_blocks(  # dask's own generator takes long to seed so many chunks.
        lambda block_id: np.random.default_rng(block_id).random((500, 64, 64), np.float32),
        chunks=chunks,
        meta=np.empty((0, 0, 0), np.float32),
    )
    viewer.add_image(huge, contrast_limits=(0, 1), visible=False)
    said = run(widget := dock())
    assert "needs about 419.4 GB" in said
    assert widget.folds["Large images"].isExpanded()
    widget.preview.live.region.value = viewer.add_shapes([[(0, 0), (40, 40)]])
    widget.preview.live.switch.value = True
    qtbot.waitUntil(lambda: widget.preview.live.layer.layer is not None, timeout=COMPILE_TIMEOUT)
    assert widget.preview.live.layer.layer.data.std() < 0.1


def test_ct_is_written_by_slabs(viewer, dock, run, tmp_path):
    for data, settings, _ in samples.low_dose_scan():
        viewer.add_image(zarr.array(data), **settings)
    widget = dock("Reconstruct CT")
    widget.form.boxes["method"].value, widget.runner.destination.box.value = "fbp", tmp_path
    with dask.config.set({"hubertv.memory": "12MB"}):
        assert "tiles" in run(widget)
    widget.runner.destination.box.line_edit.value = ""
    run(widget)
    np.testing.assert_allclose(viewer.layers[-2].data[0], viewer.layers[-1].data, atol=1e-6)
