"""The table, resuming and stopping, and what differs on Windows and macOS."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_hubertv as hv
from napari_hubertv.cli import main
from napari_hubertv.cli.supervised import supervised
from napari_hubertv.io import batch_table, contact_sheets
from napari_hubertv.io.recipes import Recipe

BATCH = ["smooth", "--strength=1", "--delta=0", "-o", "out/", "--table", "--resume", "--quiet"]


@pytest.fixture(autouse=True)
def _three_files(monkeypatch, tmp_path, rng):
    monkeypatch.chdir(tmp_path)
    for name in "abc":
        tifffile.imwrite(f"{name}.tif", rng.random((8, 8), np.float32))


def column(name):
    lines = Path("out/batch.csv").read_text("utf-8-sig").splitlines()
    return [row[name] for row in csv.DictReader(lines)]


def test_a_picture_that_fails_does_not_fail_its_file(monkeypatch):
    monkeypatch.setattr(contact_sheets, "save_pair", lambda *_: 1 / 0)
    assert main([*BATCH, "a.tif"]) == 0
    assert column("state") == ["done"]
    assert "left off the contact sheet" in column("warnings")[0]


def test_a_stopped_run_keeps_its_sheet_and_the_next_does_the_rest(monkeypatch):
    Path("token").touch()
    add = batch_table.BatchTable.add
    with monkeypatch.context() as patch:
        patch.setattr(batch_table.BatchTable, "add", lambda *row: (add(*row), os.remove("token")))
        assert supervised("token", [*BATCH, "*.tif"]) == 130
    assert Path("out/contact_sheet_1.png").exists()
    os.remove("out/a_smoothed.ome.tif.json")  # as if it was killed between its two files
    Path("list.txt").write_text('"a.tif"\r\n\r\nb.tif\r\n', "utf-16")
    assert main([*BATCH, "--files-from", "list.txt"]) == 0
    assert column("state") == ["done before", "done"]


def test_another_file_of_the_same_name_is_not_taken_for_done():
    assert main([*BATCH, "a.tif"]) == 0
    os.replace("b.tif", "a.tif")
    assert main([*BATCH, "a.tif"]) == 1
    assert "another file of this name" in column("warnings")[0]


def test_a_table_that_a_spreadsheet_locks_for_a_while_loses_no_row(monkeypatch):
    refusals = [PermissionError(13, "in use")] * 3

    def locked_open(path, mode, **options):
        if mode == "a" and refusals:
            raise refusals.pop()
        return open(path, mode, **options)

    monkeypatch.setattr(batch_table, "open", locked_open, raising=False)
    assert main([*BATCH, "*.tif", "[ab].tif"]) == 0
    assert column("file") == ["a.tif", "b.tif", "c.tif"]


def test_an_input_is_known_under_another_name():
    os.link("b.tif", "a_smoothed.ome.tif")  # as B.TIF is b.tif on macOS
    assert main(["smooth", "a.tif", "b.tif", "--overwrite", "--quiet"]) == 1
    assert os.path.samefile("b.tif", "a_smoothed.ome.tif")


@pytest.mark.parametrize("axes", [[1, 2], [0, 2, 3]])
def test_a_recipe_for_channels_meets_a_plain_stack(axes, rng, capsys):
    stack = rng.random((2, 8, 8), np.float32)
    tifffile.imwrite("z.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    layout = {"axes": axes, "channel_axis": len(axes) - 2, "delta": 0.1}
    Recipe("denoise", layout | {"strength": [0.1, 0.2]}, []).save("recipe.json")
    assert main(["run", "recipe.json", "z.tif", "--quiet"]) == 1
    assert "is for 2 channels, and the file has 1" in capsys.readouterr().err
    Recipe("denoise", layout, []).save("recipe.json")
    assert main(["run", "recipe.json", "z.tif", "--quiet"]) == 0
    made = hv.read("z_denoised.ome.tif").metadata
    assert (made.axis_labels, made.report["parameters"]["channel_axis"]) == (["z", "y", "x"], None)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"axes": [0.0, 1.0], "max_iter": 50.0}, ""),
        ({"axes": 1.0, "channel_axis": 0.0, "spacing": 2}, ""),
        ({"axes": [0.5, 1]}, "its axes holds 0.5. Give a whole number"),
        ({"axes": ["y", "x"]}, "its axes holds 'y'"),
        ({"axes": [-7]}, "but the array has 2 axes"),
        ({"spacing": [1, None]}, "Give a list of numbers"),
    ],
)
def test_a_recipe_from_another_program_runs_or_is_explained(arguments, complaint, capsys):
    Recipe("denoise", {"strength": 0.1, "delta": 0.1} | arguments, []).save("recipe.json")
    assert bool(main(["run", "recipe.json", "a.tif", "--quiet"])) == bool(complaint)
    assert complaint in capsys.readouterr().err
    if not complaint:
        used = hv.read("a_denoised.ome.tif").metadata.report["parameters"]
        assert json.dumps(used["axes"]) == str(np.ravel(arguments["axes"]).astype(int).tolist())
