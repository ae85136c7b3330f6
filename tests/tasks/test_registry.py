"""A task and a penalty that the package has never heard of, once they are registered."""

import json
from pathlib import Path

import cvxpy as cp
import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from support.ct import half_turn, scan_of
from support.references import removed_part, rms
from support.toy_penalty import BENDS
from support.toy_task import MOVING_MEAN

import napari_hubertv as hv
from napari_hubertv.api import public
from napari_hubertv.cli import main
from napari_hubertv.io.recipes import Recipe
from napari_hubertv.penalties.registry import PENALTIES
from napari_hubertv.tasks.registry import TASKS

moving_mean = public(MOVING_MEAN)


@pytest.fixture(autouse=True)
def registered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TASKS.register(MOVING_MEAN)
    PENALTIES.register(BENDS)
    yield
    del TASKS[MOVING_MEAN.name], PENALTIES[BENDS.name]


def cli(command):
    return main(command.split())


def test_the_task_runs_from_python_with_its_checks_and_report(blocks):
    y = np.float32(blocks(30, 40))
    result = moving_mean(y, radius=np.int64(2), negate=np.True_)
    np.testing.assert_array_equal(result.image, ndimage.uniform_filter(-y, 5))
    report = json.loads(json.dumps(result.report.to_dict()))
    assert (report["task"], report["converged"]) == ("moving_mean", True)
    assert (
        report["parameters"].items() >= {"radius": 2, "border": "reflect", "negate": True}.items()
    )
    assert removed_part(moving_mean(y), y).level == pytest.approx(1, abs=0.2)
    with pytest.raises(ValueError, match=r"border is 'wrap'\. Use one of 'reflect', 'nearest'"):
        moving_mean(y, border="wrap")


def test_the_task_runs_from_the_command_line_and_a_recipe(blocks, capsys):
    y, weights = np.float32(blocks(4, 30, 40)), np.float32(blocks(30, 40))
    tifffile.imwrite("a.tif", y, imagej=True, metadata={"axes": "TYX"})
    np.save("w.npy", weights)
    expected = ndimage.uniform_filter(-y * weights, (1, 5, 5), mode="nearest")
    assert cli("mean --negate a.tif --radius 2 --border nearest --weights w.npy") == 0
    np.testing.assert_array_equal(tifffile.imread("a_averaged.ome.tif"), expected)

    Recipe.of(json.loads(Path("a_averaged.ome.tif.json").read_text())).save("recipe.json")
    assert cli("run recipe.json a.tif -o b.npy") == 1
    assert "Give --weights" in capsys.readouterr().err
    assert cli("run recipe.json a.tif -o b.npy --weights w.npy") == 0
    np.testing.assert_array_equal(np.load("b.npy"), expected)

    with pytest.raises(SystemExit):
        main(["mean", "--help"])
    shown = " ".join(capsys.readouterr().out.split())
    assert "--radius INTEGER How many neighbours count on each side. Default: 1." in shown
    assert "--border {reflect,nearest}" in shown


def test_the_task_runs_in_tiles(blocks):
    y = np.float32(blocks(40, 90, 90))
    y[-1, -1, -1] = -500
    with dask.config.set({"hubertv.memory": "1MB"}), pytest.warns(hv.DataWarning) as raised:
        result = moving_mean(da.from_array(y, 32), radius=2).compute()
    assert result.report.tiles["count"] > 4
    assert [str(each.message) for each in raised] == result.report.warnings
    assert result.report.warnings == ["Some values are very low."]
    np.testing.assert_allclose(result.image, ndimage.uniform_filter(y, 5), atol=1e-5)


def test_the_penalty_is_the_one_that_is_minimised(blocks):
    y, x = blocks(9, 10), cp.Variable((9, 10))
    bends = sum(cp.sum(cp.huber(cp.diff(x, 2, axis), 0.05)) / 0.1 for axis in (0, 1))
    cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2 + 0.2 * bends)).solve()
    result = hv.denoise(y, penalty="bends", strength=0.2, delta=0.05, tol=1e-3)
    assert rms(result.image - x.value) < 0.002 * rms(y - x.value)


def test_the_penalty_runs_from_the_command_line_a_recipe_and_in_tiles(blocks):
    np.save("a.npy", y := np.float32(blocks(160, 160)))
    whole = hv.denoise(y, penalty="bends").image
    assert rms(whole - blocks(160, 160, noise=0)) < 0.1
    assert cli("denoise a.npy --penalty bends") == 0
    assert cli("run a_denoised.npy.json a.npy -o b.npy") == 0
    for name in ("a_denoised.npy", "b.npy"):
        np.testing.assert_allclose(np.load(name), whole, atol=1e-5)
    with dask.config.set({"hubertv.memory": "500kB"}):
        tiled = hv.denoise(da.from_array(y), penalty="bends").compute()
    assert tiled.report.tiles["count"] > 1
    assert rms(tiled.image - whole) < 0.03 * 0.2


def test_the_penalty_serves_the_other_tasks(blocks):
    y, angles = np.float32(blocks(24, 24)), half_turn(30)
    calls = [
        lambda **given: hv.deconvolve(5 + y, [[0, 1, 0], [1, 4, 1], [0, 1, 0]], **given),
        lambda **given: hv.reconstruct_ct(np.float32(scan_of(angles, 32)), angles, **given),
        lambda **given: hv.reconstruct_mri(
            np.fft.fftshift(np.fft.fft2(np.fft.fftshift(y))), **given
        ),
    ]
    for call in calls:
        ours = call(penalty="bends", max_iter=5)
        given = {name: ours.report.parameters[name] for name in ("strength", "delta", "max_iter")}
        assert ours.report.parameters["penalty"] == "bends"
        assert 0 < rms(np.abs(ours.image - call(penalty="hdtv2", **given).image)) < ours.image.std()


def test_unknown_and_repeated_names_fail():
    with pytest.raises(ValueError, match=r"penalty is 'l2'\. Use one of 'huber'"):
        PENALTIES["l2"]
    with pytest.raises(ValueError, match="already a penalty named 'bends'"):
        PENALTIES.register(type(BENDS)(name="bends", title="", degree=1))


@pytest.mark.parametrize("name", TASKS)
def test_warming_up_runs_the_task(name):
    reports = [result.report for result in TASKS[name].warm_up()]
    assert {report.task for report in reports} == {name}
