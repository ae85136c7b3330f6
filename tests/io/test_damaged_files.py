"""A damaged file gives an error that names it, and what a file says is never executed."""

import errno
import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_hubertv as hv
from napari_hubertv.cli import main
from napari_hubertv.io.ct.angles import read_angles
from napari_hubertv.io.images.model import KEY, ImageMetadata
from napari_hubertv.io.images.reading import open_file, read_image
from napari_hubertv.io.mri import cfl
from napari_hubertv.io.recipes import Recipe, load_recipe

STACK = np.random.default_rng(0).integers(100, 200, (6, 20, 24), np.uint16)
JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


def write_hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[name.replace("__", "/")] = values


FILES = {
    "plain.tif": ("denoise", lambda p: tifffile.imwrite(p, STACK, metadata=None)),
    "shaped.tif": ("denoise", lambda p: tifffile.imwrite(p, STACK)),
    "lzw.TIF": ("denoise", lambda p: tifffile.imwrite(p, STACK, compression="lzw", metadata=None)),
    "imagej.tif": ("denoise", lambda p: tifffile.imwrite(p, STACK, imagej=True)),
    "é b.ome.tif": ("denoise", lambda p: tifffile.imwrite(p, STACK, compression="zlib")),
    "a.npy": ("denoise", lambda p: np.save(p, STACK)),
    "k.cfl": ("mri", lambda p: cfl.write(p, STACK[0] + 1j, "yx")),
    "scan.H5": ("ct", lambda p: write_hdf5(p, exchange__data=STACK)),
    "k.h5": ("mri", lambda p: write_hdf5(p, kspace=np.complex64(STACK))),
}


@pytest.mark.parametrize("name", FILES)
def test_a_truncated_file_is_named_and_never_read_in_part(name, tmp_path, capsys):
    (command, write), path, out = FILES[name], tmp_path / name, tmp_path / "out.npy"
    words = [command, str(path), "-o", str(out), "--max-iter", "1", "--overwrite", "--quiet"]
    write(path)
    assert main(words) == 0
    content, whole = path.read_bytes(), np.load(out)
    for length in np.linspace(0, len(content) - 1, 23).astype(int):
        path.write_bytes(content[:length])
        capsys.readouterr()
        if main(words):
            assert f"{name} cannot be read" in capsys.readouterr().err
        np.testing.assert_array_equal(np.load(out), whole)


def test_a_header_that_claims_a_huge_array_is_refused_at_once(tmp_path, capsys):
    np.save(tmp_path / "a.npy", STACK)
    content = (tmp_path / "a.npy").read_bytes()
    claim = content.replace(b"(6, 20, 24), }" + b" " * 9, b"(6000, 20000, 24000), }")
    (tmp_path / "a.npy").write_bytes(claim)
    tifffile.imwrite(tmp_path / "b.tif", STACK[0], metadata=None)
    with tifffile.TiffFile(tmp_path / "b.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages.first.tags[tag].overwrite(1_000_000)
    write_hdf5(tmp_path / "c.h5", other=STACK)
    for command, name, cause in (
        ("denoise", "a.npy", "shorter than its header says"),
        ("denoise", "b.tif", "shorter than its header says"),
        ("ct", "c.h5", "of another kind"),
        ("mri", "c.h5", "of another kind"),
    ):
        assert main([command, str(tmp_path / name)]) == 1
        assert cause in capsys.readouterr().err.partition(name)[2]


@pytest.mark.parametrize("ending", ["ome.tif", "npy", "cfl"])
def test_a_full_disk_leaves_the_old_result(ending, tmp_path, monkeypatch, capsys):
    def fail(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    np.save(tmp_path / "a.npy", STACK)
    words = ["denoise", str(tmp_path / "a.npy"), "--format", ending, "--overwrite"]
    assert main(words) == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(shutil, "disk_usage", fail)
    monkeypatch.setattr(Path, "write_bytes", fail)
    assert main([*words, "--strength", "0"]) == 1
    assert "could not be written, and is as it was: No space" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@given(st.binary(max_size=30) | st.text("0123456789.,;-e \t\n#°angle", max_size=30).map(str.encode))
def test_any_bytes_are_read_or_refused_by_name(tmp_path_factory, content):
    folder = tmp_path_factory.getbasetemp()
    (folder / "any.cfl").write_bytes(bytes(32))
    for name, read in (
        ("any.txt", read_angles),
        ("any.hdr", lambda path: cfl.read(path).values),
        ("any.json", load_recipe),
    ):
        (folder / name).write_bytes(content)
        try:
            outcome = np.isfinite(read(folder / name)).all()
        except ValueError as error:
            outcome = name in str(error)
        assert outcome


def assert_usable(stated):
    """By napari and by the command line."""
    assert {len(stated.axis_labels), len(stated.scale), len(stated.units)} == {3}
    assert np.isfinite([*stated.spacing(range(3)), *stated.translate]).all()
    assert all(isinstance(label, str) for label in stated.axis_labels)
    assert stated.contrast_limits is None or stated.contrast_limits[0] < stated.contrast_limits[1]
    assert stated.report is None or isinstance(stated.report, dict)


FIELDS = ("axes", "axis_labels", "scale", "units", "translate", "report", "contrast_limits")


@settings(max_examples=150)
@given(st.sampled_from(FIELDS), JSON | st.lists(JSON | st.just("9**9**9"), min_size=3, max_size=3))
def test_any_description_in_a_tiff_is_usable_or_ignored(tmp_path_factory, key, value):
    path = tmp_path_factory.getbasetemp() / "any.ome.tif"
    ours = {"format_version": 1, "axes": "ZYX", **vars(ImageMetadata.plain(STACK.shape))}
    text = json.dumps({KEY: ours | {"translate": [0] * 3, key: value}})
    tifffile.imwrite(path, STACK, metadata={"axes": "ZYX", "Description": text})
    stated = read_image(path).metadata
    assert_usable(stated)


@settings(max_examples=40)
@given(st.sampled_from(["axes", "datasets", "coordinateTransformations", *FIELDS[-2:]]), JSON)
def test_any_attributes_of_an_ome_zarr_are_usable_or_refused(tmp_path_factory, key, value):
    group = zarr.open_group(path := tmp_path_factory.getbasetemp() / "any.zarr", mode="a")
    group.require_array("0", shape=STACK.shape, dtype="u2")
    image = {"datasets": [{"path": "0"}], key: value}
    group.attrs.put({"multiscales": [image], KEY: {key: value}})
    try:
        assert_usable(open_file(path)[0].metadata)
    except ValueError as error:
        assert "any.zarr cannot be read" in str(error)  # noqa: PT017


def test_a_recipe_is_data(tmp_path, capsys):
    code = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    np.save(tmp_path / "a.npy", STACK)
    for name in ("penalty", "strength", "spacing", "weights"):
        Recipe("denoise", {name: code}, []).save(tmp_path / "r.json")
        status = main(["run", str(tmp_path / "r.json"), str(tmp_path / "a.npy")])
        assert status == (2 if name == "spacing" else 1)  # That is a mistake in the recipe's form.
        assert name in capsys.readouterr().err
    # A report in a file reaches "Copy Python" without being loaded as a recipe.
    report = hv.smooth(STACK).report.to_dict()
    for forged in ({"task": f"smooth;{code}#"}, {"parameters": {f"axis={code},delta": 1}}):
        with pytest.raises(ValueError, match="recipe"):
            Recipe.of(report | forged).as_python("data")
    assert not (tmp_path / "ran").exists()
