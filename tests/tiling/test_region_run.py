"""A run on a region, against the same part of a run on the whole."""

import dask
import numpy as np
import pytest
from scipy import ndimage

import napari_hubertv as hv
from napari_hubertv.datasets.phantoms import cells
from napari_hubertv.io.images.model import ImageMetadata
from napari_hubertv.tasks.registry import TASKS
from napari_hubertv.tiling.dispatch import solve_now
from napari_hubertv.tiling.store import store
from napari_hubertv.tiling.tiled_run import TiledRun

NOISE, BOX = 0.1, np.s_[3:6, 40:70, 0:36]
POINT = np.pad([[1.0]], 4)


@pytest.fixture
def stack(rng):
    return rng.normal(cells((20, 96, 96))[8:], NOISE).astype(np.float32)


@pytest.mark.parametrize(
    ("task", "arguments"),
    [
        ("denoise", {}),
        ("denoise", {"refine": True, "axes": [1, 2]}),
        ("smooth", {"axis": 0}),
        ("deconvolve", {"psf": ndimage.gaussian_filter(POINT, 1), "axes": [1, 2]}),
    ],
)
def test_it_matches_the_whole(stack, task, arguments):
    whole = getattr(hv, task)(stack, **arguments)
    part = solve_now(TASKS[task], stack, arguments, region=BOX)
    assert np.sqrt(np.mean((part.image - whole.image[BOX]) ** 2)) < 0.03 * NOISE
    assert part.report.parameters["strength"] == pytest.approx(whole.report.parameters["strength"])
    assert part.report.converged
    assert part.report.to_dict()["region"] == [[3, 6], [40, 70], [0, 36]]
    assert "region" not in whole.report.to_dict()


def test_an_image_too_large_to_be_its_own_sample_is_still_measured_whole(stack, monkeypatch):
    monkeypatch.setattr("napari_hubertv.core.tiling.WHOLE_SAMPLES", 1000)
    part = solve_now(TASKS["denoise"], stack, {}, region=BOX)
    assert part.report.parameters["measured"] == hv.denoise(stack).report.parameters["measured"]


def test_it_is_stored_from_several_tiles_and_examined_against_the_whole_source(stack, tmp_path):
    task, box = TASKS["denoise"], np.s_[1:11, 9:90, 20:96]
    with dask.config.set({"hubertv.memory": "1.5MB"}):
        run = TiledRun(task, stack, {}, region=box)
    assert run.layout.count > 1
    metadata = ImageMetadata.plain(stack[box].shape)
    [image], report = store(run.lazy(), tmp_path / "a.ome.zarr", metadata, False)
    assert np.std(image.compute() - hv.denoise(stack).image[box]) < 0.03 * NOISE
    assert task.examine(report, image, stack, {}).level == pytest.approx(1, abs=0.15)


def test_it_may_not_cut_the_channels(stack):
    with pytest.raises(ValueError, match="all of the channels"):
        solve_now(TASKS["denoise"], stack[:2], {"channel_axis": 0}, region=np.s_[0:1, 0:9, 0:9])
