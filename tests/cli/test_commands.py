"""The command line against the functions that it calls."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import napari_hubertv as hv
from napari_hubertv.cli import main
from napari_hubertv.cli.flags import parse, parse_value
from napari_hubertv.datasets import mri_phantoms, samples
from napari_hubertv.io.images.ngff import read_pyramids
from napari_hubertv.io.images.reading import read_image
from napari_hubertv.io.mri import cfl
from napari_hubertv.io.recipes import Recipe
from napari_hubertv.tasks.registry import TASKS

COMMANDS = {task.command: set(task.parameters) for task in TASKS.values()} | {"run": {"psf"}}


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, code=0):
        assert main(command.split() if isinstance(command, str) else command) == code
        return "".join(capsys.readouterr())

    return run


def save_stack(path, values, axes="ZYX", size=(0.5, 0.2), **options):
    metadata = {"axes": axes, "spacing": size[0], "unit": "um"}
    resolution = (1 / size[1],) * 2
    tifffile.imwrite(path, values, imagej=True, resolution=resolution, metadata=metadata, **options)


def report_of(name):
    return json.loads(Path(f"{name}.json").read_text())


@pytest.mark.parametrize("ending", ["ome.tif", "ome.zarr"])
def test_voxel_size_axes_and_report_are_kept(cli, blocks, ending):
    y = np.float32(blocks(2, 6, 2, 30, 40))
    save_stack("Mes cellules é.TIF", y, "TZCYX", compression="lzw")
    said = cli(["denoise", "Mes cellules é.TIF", "--format", ending, "--penalty", "tv"])
    expected = hv.denoise(y, axes=(1, 3, 4), channel_axis=2, spacing=(0.5, 0.2, 0.2), penalty="tv")
    image = read_image(name := f"Mes cellules é_denoised.{ending}")
    data, stated = image.data, image.metadata
    order = [stated.axis_labels.index(label) for label in "tzcyx"]
    np.testing.assert_allclose(np.asarray(data).transpose(order), expected.image, atol=1e-5)
    assert stated.spacing([order[1], *order[3:]]) == pytest.approx([0.5, 0.2, 0.2])
    assert stated.units[-1] in ("µm", "micrometer")
    assert stated.report == report_of(name)
    assert "Converged" in said
    assert "Solving" in said


@pytest.mark.parametrize("source", ["plain.tif", "packed.tif", "a.npy", "a.ome.zarr"])
def test_every_format_is_read_tile_by_tile(cli, blocks, source):
    y = np.float32(blocks(20, 100, 100))
    tifffile.imwrite("plain.tif", y, byteorder=">")
    tifffile.imwrite("packed.tif", y, compression="zlib")
    np.save("a.npy", np.asfortranarray(y))
    hv.write_ome_zarr(hv.smooth(y, strength=0, delta=0), "a.ome.zarr")
    cli(f"denoise {source} -o out.zarr --memory 4MB --quiet")
    assert report_of("out.zarr")["tiles"]["count"] > 1
    assert np.abs(read_pyramids("out.zarr")[0][0][0][:] - hv.denoise(y).image).std() < 0.004


def test_a_batch_goes_on_past_bad_files_and_spares_old_ones(cli, blocks):
    for name in "abc":
        tifffile.imwrite(f"{name}.tif", np.float32(blocks(5, 30, 30)), photometric="minisblack")
    Path("b.tif").write_bytes(Path("b.tif").read_bytes()[:9000])
    Recipe.of(hv.denoise(blocks(5, 30, 30), penalty="tv").report.to_dict()).save("recipe.json")
    said = cli("run recipe.json *.tif lost.tif -o out", 1)
    assert said.endswith("2 of 4 file(s) failed:\n  b.tif\n  lost.tif\n")
    assert "shorter than its header" in said
    expected = hv.denoise(
        tifffile.imread("c.tif"), **json.loads(Path("recipe.json").read_text())["arguments"]
    )
    np.testing.assert_array_equal(tifffile.imread("out/c_denoised.ome.tif"), expected.image)

    Path("out/a_denoised.ome.tif").write_text("mine")
    assert "--overwrite" in cli("run recipe.json a.tif -o out", 1)
    assert Path("out/a_denoised.ome.tif").read_text() == "mine"
    cli("run out/c_denoised.ome.tif.json a.tif -o out --overwrite")
    assert report_of("out/a_denoised.ome.tif")["parameters"] == expected.report.parameters
    assert "one of the inputs" in cli("smooth a.tif -o a.tif --overwrite", 1)
    assert "earlier input" in cli("smooth a.tif ./a.tif --overwrite", 1)


def test_a_psf_is_resampled_by_the_files_voxel_sizes(cli, blocks):
    y, psf = np.float32(blocks(8, 30, 30)), np.float32(np.pad(np.ones((3, 5, 5)), 1))
    save_stack("y.tif", y)
    save_stack("psf.tif", psf, size=(0.5, 0.1))
    cli("deconvolve --no-adaptive y.tif --psf psf.tif --max_iter 5 --background -1 -o x.npy")
    sizes = {"spacing": (0.5, 0.2, 0.2), "psf_spacing": (0.5, 0.1, 0.1)}
    expected = hv.deconvolve(y, psf, adaptive=False, max_iter=5, background=-1, **sizes)
    np.testing.assert_allclose(np.load("x.npy"), expected.image, atol=1e-4)
    assert "or --psf" in cli("run x.npy.json y.tif", 1)
    assert "Not converged" in cli("run x.npy.json y.tif --psf psf.tif")


def test_ct_from_a_scan_and_from_a_sinogram(cli):
    layers = samples.low_dose_scan()
    darks, flats, views = (data[:, :3] for data, _, _ in layers)
    angles = layers[2][1]["metadata"]["angles"]
    with h5py.File("scan.h5", "w") as file:
        arrays = {"data": views, "data_white": flats, "data_dark": darks, "theta": angles}
        file.update({f"exchange/{name}": values for name, values in arrays.items()})
    cli("ct scan.h5 --method fbp --pixel-size 2 -o ct.ome.zarr")
    given = {"flats": flats, "darks": darks, "center": "auto", "pixel_size": 2, "method": "fbp"}
    levels, stated = read_pyramids("ct.ome.zarr")[0]
    np.testing.assert_allclose(levels[0], hv.reconstruct_ct(views, angles, **given).image)
    assert stated.scale == [2, 2, 2]

    np.save("head.npy", sinogram := samples.few_view_sinogram()[0][0])
    assert "Give --angles" in cli("ct head.npy", 1)
    cli("ct head.npy --angles 0:180 --method fbp")
    expected = hv.reconstruct_ct(
        sinogram, np.arange(32) * 180 / 32, center="auto", method="fbp"
    ).image
    np.testing.assert_allclose(np.load("head_reconstructed.npy"), expected)
    assert "of another kind" in cli("mri scan.h5", 1)


def test_mri_and_dynamic(cli, rng):
    maps = mri_phantoms.coil_maps(4, (48, 48))
    views = maps * mri_phantoms.brain()[::4, ::4]
    kspace = mri_phantoms.scan(views, np.arange(48)[:, None] % 2 == 0, 0.01)
    for name, values in (("k.cfl", kspace), ("maps.cfl", maps)):
        cfl.write(name, values, ("coil", "y", "x"))
    cli("mri --g-factor k.cfl --maps maps.cfl --solver unfold")
    expected = hv.reconstruct_mri(kspace, maps=maps, solver="unfold", g_factor=True)
    np.testing.assert_allclose(cfl.read("k_reconstructed.cfl").values, expected.image, atol=1e-4)
    g_factor = np.load("k_reconstructed.cfl.g_factor.npy")
    np.testing.assert_allclose(g_factor, expected.extras["g_factor"], rtol=1e-3)
    cli("mri k.cfl --maps maps.cfl --solver unfold -o magnitude.tif")
    np.testing.assert_allclose(tifffile.imread("magnitude.tif"), abs(expected.image), atol=1e-4)

    save_stack("movie.tif", movie := np.float32(rng.normal(size=(6, 16, 16))), "TYX")
    cli("dynamic movie.tif --max-iter 3")
    image = read_image("movie_reconstructed.ome.tif")
    data, stated = image.data, image.metadata
    np.testing.assert_allclose(data, hv.reconstruct_dynamic(movie, max_iter=3).image, atol=1e-5)
    assert stated.axis_labels == ["t", "y", "x"]


def test_flags_take_numbers_as_people_type_them():
    words = "denoise --spacing 2 1 1 a.tif --bounds -1,none --axes=0,1 --channel_axis -1 b.tif"
    assert parse(words.split()).inputs == ["a.tif", "b.tif"]
    assert parse(words.split()).arguments == {
        "spacing": [2, 1, 1],
        "bounds": [-1, None],
        "axes": [0, 1],
        "channel_axis": -1,
    }
    words = "ct a --angles -90:90 --fan source_to_axis=5,detector=curved"
    words += " --couple-slices --flats a,b.tif"
    assert parse(words.split()).arguments == {
        "angles": "-90:90",
        "fan": {"source_to_axis": 5, "detector": "curved"},
        "couple_slices": True,
        "flats": "a,b.tif",
    }


@given(st.lists(st.floats(allow_nan=False), min_size=2), st.text())
def test_any_numbers_survive_parsing_and_any_text_parses(numbers, text):
    assert parse_value(",".join(map(repr, numbers))) == numbers
    assert isinstance(parse_value(text), str | int | float | list | dict | None)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("denoise a.tif b.tif -o c.tif", "Give a folder"),
        ("denoise a.tif -o c.png", "no format that we write"),
        ("denoise a.tif --memory much", "budget is 'much'"),
        ("run none.json a.tif", "none.json cannot be read"),
    ],
)
def test_a_mistake_in_the_command_stops_it_at_once(cli, command, message):
    assert message in cli(command, 2)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_has_help(capsys, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "5000")
    with pytest.raises(SystemExit):
        parse([command, "--help"])
    entries = re.findall(r"^  (-.*?)(?:  +(.*)|\n {6,}(.*))?$", capsys.readouterr().out, re.M)
    helps = {flags: "".join(texts).partition("Default:")[0] for flags, *texts in entries}
    assert [flags for flags, text in helps.items() if len(text.split()) < 3] == []
    assert not [flags for flags in helps if re.search(r" X\b| ,|\|\|", flags)]
    for name in COMMANDS[command] - {"callback"}:
        assert any(re.search(rf"--{name}\b", flags) for flags in helps), name


def test_flags_show_their_choices_and_types(capsys):
    with pytest.raises(SystemExit):
        parse(["ct", "--help"])
    shown = " ".join(capsys.readouterr().out.split())
    for flag in (
        *(
            "--method {low_dose,few_view,fbp}",
            "--penalty {tv,huber,hdtv2}",
            "--size INTEGER|auto|none",
        ),
        *("--remove-stripes {auto,true,false}", "--strength NUMBER|auto", "--flats FILE|auto|none"),
    ):
        assert flag in shown


def test_a_recipes_axes_follow_the_files_labels(cli, blocks):
    save_stack("a.tif", np.float32(blocks(6, 24, 24)))
    save_stack("b.tif", np.float32(blocks(6, 2, 24, 24)), "ZCYX")
    cli("denoise a.tif")
    assert "for other axes" in cli("run a_denoised.ome.tif.json b.tif")
    used = report_of("b_denoised.ome.tif")["parameters"]
    assert (used["axes"], used["channel_axis"]) == ([0, 2, 3], 1)


@pytest.mark.parametrize(
    ("shape", "options", "channel_axis", "alpha"),
    [
        ((24, 24, 4), {"photometric": "rgb"}, 2, True),
        ((4, 24, 24), {"photometric": "rgb", "planarconfig": "separate"}, 0, True),
        ((3, 24, 24), {"photometric": "rgb", "planarconfig": "separate", "ome": True}, 0, False),
        ((24, 24, 2), {"photometric": "minisblack", "extrasamples": ["unassalpha"]}, 2, True),
        ((8, 24, 24), {"imagej": True, "metadata": {"axes": "CYX", "mode": "composite"}}, 0, False),
    ],
)
def test_colours_are_channels(cli, rng, shape, options, channel_axis, alpha):
    tifffile.imwrite("a.tif", rng.integers(100, 200, shape, np.uint8), **options)
    cli("denoise a.tif")
    used = report_of("a_denoised.ome.tif")["parameters"]
    assert (used["channel_axis"], used["alpha"]) == (channel_axis, alpha)


def test_the_frame_interval_is_kept_and_further_images_are_done(cli, blocks):
    movie = np.float32(blocks(6, 24, 24))
    tifffile.imwrite("a.tif", movie, imagej=True, metadata={"axes": "TYX", "finterval": 2.5})
    for _ in range(2):
        tifffile.imwrite("b.tif", movie, append=True)
    assert "b_1_denoised.ome.tif" in cli("denoise a.tif b.tif")
    with tifffile.TiffFile("a_denoised.ome.tif") as file:
        assert 'TimeIncrement="2.5"' in file.ome_metadata


def test_the_manuals_commands_run(cli, blocks):
    page = (Path(__file__).parents[2] / "docs" / "cli.md").read_text("utf-8")
    for name in ("stack.tif", "movie.tif", "day1.tif", "day2.tif"):
        tifffile.imwrite(name, np.float32(blocks(6, 24, 24)))
    tifffile.imwrite("psf.tif", np.ones((5, 5, 5), np.float32))
    np.save("sinogram.npy", blocks(30, 24))
    cfl.write("kspace.cfl", mri_phantoms.scan(blocks(24, 24), True, 0), "yx")
    cfl.write("series.cfl", mri_phantoms.scan(blocks(1, 6, 24, 24), True, 0)[0], ("t", "ky", "kx"))
    commands = re.findall(r"^napari-hubertv (.*)", page, re.MULTILINE)
    assert {command.split()[0] for command in commands} == set(COMMANDS)
    for command in commands:
        assert " -> " in cli(command)
    assert len(list(Path("denoised").glob("*.tif"))) == 2


def test_the_tutorials_commands_run(cli, blocks):
    page = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text("utf-8")
    for name in ("a.tif", "b.tif"):
        tifffile.imwrite(name, np.float32(blocks(6, 24, 24)))
    Recipe.of(hv.denoise(tifffile.imread("a.tif"), refine=True).report.to_dict()).save(
        "recipe.json"
    )
    for command in re.findall(r"^napari-hubertv (.*)", page, re.MULTILINE):
        assert cli(command).count(" -> ") == 2
        shutil.rmtree("denoised")


@pytest.mark.slow
def test_the_installed_command_needs_no_viewer(tmp_path, blocks):
    np.save(tmp_path / "a.npy", blocks(20, 20))
    for name in ("napari", "qtpy", "magicgui"):
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    command = [Path(sys.executable).with_name("napari-hubertv"), "denoise", "a.npy"]
    subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True
    )
    assert np.load(tmp_path / "a_denoised.npy").shape == (20, 20)
