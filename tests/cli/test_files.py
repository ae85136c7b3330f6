"""Files with several images, channels and number types, from the command line and back."""

import io
import os
import sys

import ngff_zarr
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from support.microscope_files import write_lif

import napari_hubertv as hv
from napari_hubertv.cli import main

AS_IT_IS = ("--strength", "0", "--delta", "1", "--quiet")


@pytest.fixture(autouse=True)
def _in_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def denoise(*words):
    return main(["denoise", *words, *AS_IT_IS])


def results():
    return sorted(name for name in os.listdir() if "denoised" in name and "json" not in name)


def add_image(group, path, value):
    image = group.require_group(path)
    image.create_array("0", data=np.full((8, 9), value, np.uint8))
    axes = [{"name": name, "type": "space"} for name in "yx"]
    image.attrs["multiscales"] = [{"axes": axes, "datasets": [{"path": "0"}]}]


def test_every_image_is_done_or_those_chosen(rng):
    tifffile.imwrite(
        "a.tif",
        data := rng.random((2, 3, 2, 4, 8, 9)),
        photometric="minisblack",
        metadata={"axes": "TRCZYX"},
    )
    assert denoise("a.tif") == 0
    assert results() == ["a_1_denoised.ome.tif", "a_2_denoised.ome.tif", "a_denoised.ome.tif"]
    assert denoise("a.tif", "--scene", "2", "-o", "third.ome.tif") == 0
    image = hv.read("third.ome.tif")
    np.testing.assert_array_equal(image.data, data[:, 2])
    assert image.metadata.axis_labels == list("tczyx")
    assert denoise("a.tif", "--scene", "7", "-o", "none.npy") == 1


def test_the_images_of_an_ome_tiff_keep_their_own_voxel_sizes(rng):
    with tifffile.TiffWriter("a.ome.tif") as file:
        for size, shape in ((0.1, (8, 9)), (0.2, (6, 7))):
            file.write(rng.random(shape), metadata={"PhysicalSizeX": size, "PhysicalSizeY": size})
    assert denoise("a.ome.tif") == 0
    assert [hv.read(name).metadata.scale for name in results()] == [[0.2] * 2, [0.1] * 2]


def test_an_axis_that_a_flag_calls_the_channels_is_saved_as_those(rng):
    tifffile.imwrite("a.ome.tif", rng.random((8, 8, 9)), metadata={"axes": "CYX"})
    assert denoise("a.ome.tif", "--channel-axis", "0") == 0
    assert hv.read("a_denoised.ome.tif").metadata.axis_labels == list("cyx")


def test_the_series_of_bioformats2raw():
    group = zarr.open_group("a.zarr", mode="w", attributes={"bioformats2raw.layout": 3})
    for number in range(3):
        add_image(group, str(number), number)
    assert denoise("a.zarr") == 0
    assert [hv.read(name).data.max() for name in results()] == [1, 2, 0]


def test_the_wells_of_a_plate_are_named_after_it():
    wells = [{"path": "A/1"}, {"path": "B/2"}]
    plate = zarr.open_group("plate.zarr", mode="w", attributes={"plate": {"wells": wells}})
    for number, well in enumerate(wells):
        plate.require_group(well["path"]).attrs["well"] = {"images": [{"path": "0"}]}
        add_image(plate, f"{well['path']}/0", number)
    expected = ["plate_A_1_0_denoised.ome.zarr", "plate_B_2_0_denoised.ome.zarr"]
    for inputs in (["plate.zarr"], ["plate.zarr/A/1/0", "plate.zarr/B/2/0", "--overwrite"]):
        assert (denoise(*inputs), results()) == (0, expected)


def test_channels_survive_into_both_formats(tmp_path, rng):
    write_lif(tmp_path / "a.lif", {"one": rng.integers(99, size=(3, 2, 8, 9), dtype=np.uint16)})
    assert denoise("a.lif", "-o", "b.ome.tif") == denoise("b.ome.tif", "-o", "c.ome.zarr") == 0
    channels = ome_types.from_tiff("b.ome.tif").images[0].pixels.channels
    assert [(c.name, c.color.as_hex(), c.emission_wavelength) for c in channels] == [
        ("EGFP", "#0f0", 520),
        ("mCherry", "#f00", 630),
    ]
    looks = ngff_zarr.from_ngff_zarr("c.ome.zarr").metadata.omero.channels
    assert [(each.label, each.color) for each in looks] == [
        ("EGFP", "00FF00"),
        ("mCherry", "FF0000"),
    ]
    assert hv.read("c.ome.zarr").metadata.channels == hv.read("a.lif").metadata.channels


@pytest.mark.parametrize("ending", ["ome.tif", "ome.zarr"])
def test_another_kind_of_axis_is_not_saved_as_z(rng, ending):
    tifffile.imwrite("a.ome.tif", rng.random((5, 8, 9)), metadata={"axes": "HYX"})
    assert denoise("a.ome.tif", "-o", f"b.{ending}") == 0
    stated = hv.read(f"b.{ending}").metadata
    assert (stated.axis_labels, stated.report["parameters"]["axes"]) == (
        ["lifetime", "y", "x"],
        [1, 2],
    )


@pytest.mark.parametrize("ending", ["ome.tif", "ome.zarr", "npy"])
def test_a_type_is_rounded_and_counts_what_it_clips(capsys, ending):
    np.save("a.npy", np.tile([-3, 0.4, 1.6, 254.7, 300], (600, 1)))
    assert denoise("a.npy", "--dtype", "uint8", "-o", f"b.{ending}") == 0
    assert "1200 samples were beyond the range of uint8" in capsys.readouterr().err
    assert denoise(f"b.{ending}", "--dtype", "same", "-o", "c.npy") == 0
    assert (np.load("c.npy").dtype, np.load("c.npy")[0].tolist()) == (np.uint8, [0, 0, 2, 255, 255])
    if ending == "ome.zarr":
        assert zarr.open_group("b.ome.zarr")["1"][0].tolist() == [0, 128]


def test_a_last_axis_of_one_sample_is_no_damage(rng):
    tifffile.imwrite("a.tif", data := rng.random((6, 40, 48, 1), np.float32), compression="zlib")
    assert denoise("a.tif", "-o", "b.ome.zarr") == 0
    image = hv.read("b.ome.zarr")
    np.testing.assert_array_equal(image.data[0], data[..., 0])
    assert image.metadata.axis_labels == list("czyx")


def test_hopeless_runs_are_refused_before_solving(monkeypatch, capsys):
    monkeypatch.setattr(
        "napari_hubertv.core.task.Task.run", lambda *_: pytest.fail("It was solved.")
    )
    np.save("a.npy", np.eye(8))
    assert denoise("a.npy", "-o", f"{'long' * 62}.npy") == 1
    assert "could not be written" in capsys.readouterr().err
    zarr.create_array("huge.zarr", shape=(10**5,) * 3, chunks=(64,) * 3, dtype="u1")
    assert denoise("huge.zarr") == 1
    assert "the limit is 1e+13" in capsys.readouterr().err


def test_a_narrow_encoding_crashes_nothing(monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "cp1252"))
    np.save("细胞.npy", np.eye(8))
    assert denoise("细胞.npy") == 0
    with pytest.raises(SystemExit, match="0"):
        main(["ct", "--help"])


def test_python_keeps_a_sources_metadata(tmp_path, rng):
    write_lif(tmp_path / "a.lif", {"one": rng.integers(99, size=(3, 2, 8, 9), dtype=np.uint16)})
    image = hv.read("a.lif")
    result = hv.denoise(image.data, **image.arguments)
    hv.write_ome_zarr(result, "b.ome.zarr", like=image, dtype="same")
    stored = hv.read("b.ome.zarr")
    assert (stored.data.dtype, stored.metadata.channels) == (np.uint16, image.metadata.channels)
    assert stored.metadata.in_microns([1, 2, 3]) == pytest.approx([0.5, 0.1, 0.1])


@pytest.mark.skipif(os.name != "posix", reason="These are POSIX permissions.")
@pytest.mark.parametrize("ending", ["ome.tif", "ome.zarr"])
def test_results_get_ordinary_permissions(ending):
    np.save("a.npy", np.eye(8))
    os.mkdir("folder")
    assert denoise("a.npy", "-o", f"b.{ending}") == 0
    assert (
        os.stat(f"b.{ending}").st_mode == os.stat("folder" if "zarr" in ending else "a.npy").st_mode
    )
    assert os.stat(f"b.{ending}.json").st_mode == os.stat("a.npy").st_mode


def test_the_time_axis_is_the_files_or_the_one_given(rng, capsys):
    def write(name, axes, *shape):
        tifffile.imwrite(
            name, rng.poisson(9, shape).astype("u2"), imagej=True, metadata={"axes": axes}
        )

    def used(name):
        parameters = hv.read(f"{name}_denoised.ome.tif").metadata.report["parameters"]
        return parameters["time_axis"], parameters["axes"]

    write("a.tif", "TCYX", 5, 2, 30, 30)
    write("b.tif", "ZYX", 5, 30, 30)
    assert main(["denoise", "--time-axis", "a.tif"]) == 0
    assert used("a") == (0, [2, 3])
    assert main(["denoise", "b.tif", "--time-axis"]) == 1
    assert "Give its number" in capsys.readouterr().err
    assert main(["denoise", "b.tif", "--time-axis", "0"]) == 0
    assert used("b") == (0, [1, 2])
    assert hv.read("b_denoised.ome.tif").metadata.axis_labels[0] == "t"


def test_a_stacks_recipe_does_not_couple_another_files_channels(rng):
    for name, axes in (("stack.tif", "ZYX"), ("colours.tif", "CYX")):
        tifffile.imwrite(
            name, rng.random((3, 20, 20), np.float32), imagej=True, metadata={"axes": axes}
        )
    assert denoise("stack.tif") == main(["run", "stack_denoised.ome.tif.json", "colours.tif"]) == 0
    used = hv.read("colours_denoised.ome.tif").metadata.report["parameters"]
    assert (used["axes"], used["channel_axis"]) == ([1, 2], 0)


def test_a_chain_is_kept_replayed_and_described(rng, capsys):
    tifffile.imwrite("a.tif", rng.poisson(30, (6, 24, 24)).astype("u2"))
    optics = [
        "--na",
        "1.2",
        "--wavelength",
        "0.5",
        "--immersion-index",
        "1.33",
        "--spacing",
        "0.3,0.1,0.1",
    ]
    assert main(["smooth", "a.tif", "--axis", "0", "-o", "b.ome.tif"]) == 0
    assert main(["deconvolve", "b.ome.tif", *optics, "--max-iter", "5", "-o", "c.ome.zarr"]) == 0
    chained = hv.read("c.ome.zarr")
    assert [each["task"] for each in chained.metadata.report["history"]] == ["smooth"]
    capsys.readouterr()
    assert main(["run", "c.ome.zarr.json", "a.tif", "--methods"]) == 0
    np.testing.assert_allclose(hv.read("a_deconvolved.ome.tif").data, chained.data, rtol=1e-3)
    said = capsys.readouterr().out
    for words in (
        "Images were smoothed",
        "then deconvolved",
        "NA 1.2",
        "short of convergence",
        "S. F. Gibson",
    ):
        assert words in said
    assert "Richardson" not in said
    assert not [name for name in os.listdir() if name.startswith(".")]
