"""Results on disk: their format, resuming, and a cluster of separate processes."""

import errno
import json
import os
import shutil
import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
import zarr
from distributed import Client, LocalCluster
from ome_zarr.io import parse_url
from ome_zarr.reader import Reader
from ome_zarr_models.v04.image import ImageAttrs
from skimage.transform import downscale_local_mean

import napari_hubertv as hv
from napari_hubertv.cli import main
from napari_hubertv.core.progress import watching
from napari_hubertv.datasets.phantoms import cells
from napari_hubertv.io.images.ngff import read_pyramids
from napari_hubertv.kernels import pool
from napari_hubertv.tiling import staging
from napari_hubertv.tiling.tiled_run import TiledRun


@pytest.fixture(autouse=True)
def small_tiles():
    with dask.config.set({"hubertv.memory": "6MB"}):
        yield


@pytest.fixture
def volume(rng):
    return da.asarray(np.float32(rng.normal(cells((16, 160, 160)), 0.1)))


@pytest.fixture
def solved(monkeypatch):
    """The tiles that this process solves."""
    indices, solve = [], TiledRun.solve
    monkeypatch.setattr(
        TiledRun, "solve", lambda job, at, **how: (solve(job, at, **how), indices.append(at))[0]
    )
    return indices


def interrupt(result, path, after=0.4):
    def watch(stage, fraction):
        if stage == "Solving tiles" and fraction > after:
            raise KeyboardInterrupt

    with watching(watch), pytest.raises(KeyboardInterrupt):
        hv.write_ome_zarr(result, path)


def test_another_library_reads_the_levels_axes_and_voxel_size(rng, tmp_path):
    y = np.float32(rng.normal(size=(3, 1030, 41, 2)))
    lazy = hv.denoise(da.asarray(y), channel_axis=3, spacing=(2, 0.25, 0.25), strength=1, delta=1)
    stored = hv.write_ome_zarr(lazy, path := tmp_path / "mé tissue.ome.zarr", units="µm")
    np.testing.assert_array_equal(stored.image, expected := lazy.image.compute())
    assert stored.report.converged
    assert stored.report.tiles["solved"] == stored.report.tiles["count"] > 1

    attributes = zarr.open_group(path, mode="r").attrs.asdict()
    [image] = ImageAttrs(**attributes).multiscales
    assert [(axis.name, axis.unit) for axis in image.axes] == [
        ("c", None),
        *((name, "micrometer") for name in "zyx"),
    ]
    scale, shift = image.datasets[1].coordinateTransformations
    assert (scale.scale, shift.translation) == ([1, 2, 0.5, 0.5], [0, 0, 0.125, 0.125])
    levels = next(Reader(parse_url(path))()).data
    assert [level.shape[2] for level in levels] == [1030, 515, 257]
    np.testing.assert_array_equal(levels[0], finest := np.moveaxis(expected, 3, 0))
    halved = downscale_local_mean(finest[..., :40], (1, 1, 2, 2))
    np.testing.assert_allclose(levels[1], halved, atol=1e-6)
    assert read_pyramids(path)[0][1].report == stored.report.to_dict()
    assert sorted(os.listdir(path)) == [".zattrs", ".zgroup", "0", "1", "2"]


def test_an_interrupted_run_is_no_image_and_resumes(volume, tmp_path, solved):
    path, draft = tmp_path / "a.ome.zarr", tmp_path / "a.ome.zarr.partial"
    interrupt(lazy := hv.denoise(volume), path)
    assert os.listdir(tmp_path) == [draft.name]
    with pytest.raises(FileNotFoundError):
        zarr.open_group(draft, mode="r")
    with pytest.raises(ValueError, match="unfinished"):
        hv.read(draft)
    for other in (hv.denoise(volume, strength=0.05), hv.denoise(2 * volume)):
        with pytest.raises(FileExistsError, match="other data or settings"):
            hv.write_ome_zarr(other, path)

    before = len(solved)
    with dask.config.set({"hubertv.memory": "60MB"}):  # It keeps its tiles all the same.
        resumed = hv.write_ome_zarr(hv.denoise(volume), path)
    assert len(solved) == len(set(solved)) == lazy.report.tiles["count"]
    assert resumed.report.tiles["resumed"] == before > 1
    np.testing.assert_allclose(resumed.image, lazy.image, atol=1e-5)
    assert os.listdir(tmp_path) == [path.name]


@pytest.mark.parametrize("room", [True, False])
def test_compressed_planes_are_unpacked_once_if_there_is_room(volume, tmp_path, monkeypatch, room):
    reads, values, usage = [], np.asarray(volume), shutil.disk_usage(tmp_path)
    planes = volume.rechunk((1, -1, -1)).map_blocks(lambda a: (reads.append(1), a)[1], meta=values)
    monkeypatch.setattr(staging, "FEWEST_SAMPLES", 0)
    monkeypatch.setattr(staging, "SLAB_BYTES", 3 * values[0].nbytes)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=(2 + room) * 2e6))
    interrupt(lazy := hv.denoise(planes), path := tmp_path / "a.ome.zarr")
    assert not list(tmp_path.rglob("input"))
    reads.clear()
    stored = hv.write_ome_zarr(lazy, path)
    assert (len(reads) == len(values)) == room
    assert stored.report.tiles["resumed"] > 0
    np.testing.assert_allclose(stored.image, hv.denoise(values).image, atol=0.01)


def test_a_tile_whose_input_has_changed_is_solved_again(volume, tmp_path):
    data, path = zarr.array(np.asarray(volume)), tmp_path / "a.ome.zarr"
    interrupt(lazy := hv.denoise(data), path)
    marks = (tmp_path / "a.ome.zarr.partial" / "progress").glob("*-*.json")
    done = [json.loads(mark.read_text()) for mark in marks]
    middle = tuple((a + b) // 2 for a, b in zip(done[0]["start"], done[0]["stop"], strict=True))
    data[middle] = 50  # after the sample was taken, as if the sample had missed it
    resumed = hv.write_ome_zarr(lazy, path)
    assert resumed.image[middle].compute() > 40
    assert resumed.report.tiles["resumed"] < len(done)


def test_a_second_run_is_refused_while_the_first_lives(volume, tmp_path):
    path, result = tmp_path / "a.ome.zarr", hv.smooth(np.asarray(volume[0]))
    code = (
        "import pathlib, sys; from napari_hubertv.io.files import locked\n"
        "with locked(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as first:
        first.stdout.readline()
        with pytest.raises(FileExistsError, match="Another run is writing"):
            hv.write_ome_zarr(result, path, overwrite=True)
        first.kill()
    hv.write_ome_zarr(result, path, overwrite=True)
    assert os.listdir(tmp_path) == [path.name]


def test_nothing_is_overwritten_unasked_or_before_the_new_is_whole(volume, tmp_path):
    path, folder = tmp_path / "a.ome.zarr", tmp_path / "thesis"
    first = np.asarray(hv.write_ome_zarr(hv.smooth(np.asarray(volume[0])), path).image)
    with pytest.raises(FileExistsError, match="ask to overwrite"):
        hv.write_ome_zarr(hv.denoise(volume), path)
    with pytest.raises(ValueError, match=r"tile at \[.*NaN"):
        hv.write_ome_zarr(with_a_late_fault(volume), path, overwrite=True)
    np.testing.assert_array_equal(read_pyramids(path)[0][0][0], first)
    assert hv.write_ome_zarr(hv.denoise(volume), path, overwrite=True).image.ndim == 3
    folder.mkdir()
    with pytest.raises(FileExistsError, match="no Zarr store"):
        hv.write_ome_zarr(hv.denoise(volume), folder, overwrite=True)


def with_a_late_fault(volume):
    data = zarr.array(np.asarray(volume))
    result = hv.denoise(data)
    data[-1, -1, -1] = np.nan
    return result


def test_a_full_disk_is_named_early_or_late(volume, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    lazy, usage = hv.denoise(volume), shutil.disk_usage(tmp_path)
    monkeypatch.setattr(zarr.Array, "__setitem__", fail)
    with pytest.raises(OSError, match=r"a\.ome\.zarr could not be written.*No space"):
        hv.write_ome_zarr(lazy, tmp_path / "a.ome.zarr")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1000))
    with pytest.raises(OSError, match=r"a\.ome\.zarr.*needs about 1.64 MB"):
        hv.write_ome_zarr(lazy, tmp_path / "a.ome.zarr")


def test_version_0_5_is_read(tmp_path):
    group = zarr.open_group(tmp_path / "new.zarr", mode="w")
    group.create_array("s0", data=np.ones((2, 4, 4)))
    axes = [{"name": "t", "type": "time", "unit": "second"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    dataset = {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [5, 9, 9]}]}
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [dataset]}]}
    _, stated = read_pyramids(tmp_path / "new.zarr")[0]
    assert (stated.roles, stated.scale) == (["time", "space", "space"], [5, 9, 9])
    group.attrs["ome"] = {}
    with pytest.raises(ValueError, match=r"new\.zarr cannot be read.*multiscales"):
        hv.read(tmp_path / "new.zarr")


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.slow
def test_a_cluster_shares_the_cores_and_outlives_a_worker(volume, tmp_path):
    expected, folder, cores = hv.denoise(volume).compute().image, str(tmp_path), pool.thread_count()

    def note_and_die_once(progress):
        with open(f"{folder}/{os.getpid()}-{pool.thread_count()}.seen", "a") as file:
            file.write("." * (progress.iteration == 1))
        if progress.iteration == 3:
            try:
                os.mkdir(f"{folder}/killed")
            except FileExistsError:
                return
            psutil.Process().kill()

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", silence_logs=50, **options) as cluster:
        with Client(cluster):
            lazy = hv.denoise(volume, callback=note_and_die_once)
            stored = hv.write_ome_zarr(lazy, tmp_path / "a.ome.zarr")
            from_futures = hv.denoise(volume.persist()).image.compute()
        before = cluster.scheduler.n_tasks
        np.save(source := tmp_path / "b.npy", np.asarray(volume))
        assert main(["denoise", str(source), "--scheduler", cluster.scheduler_address]) == 0
        assert cluster.scheduler.n_tasks > before

    assert (tmp_path / "killed").exists()
    seen = [file.stem.split("-") for file in tmp_path.glob("*.seen")]
    assert len({pid for pid, _ in seen} - {str(os.getpid())}) >= 2
    assert min(int(threads) for _, threads in seen) == max(cores // 2, 1)
    assert stored.report.converged
    for image in (stored.image, from_futures, np.load(tmp_path / "b_denoised.npy")):
        assert np.abs(image - expected).max() < 0.01
