"""BART's files, and complex .npy."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.mri_files import VIEWS

from napari_hubertv.datasets.mri_phantoms import scan
from napari_hubertv.io.mri import cfl
from napari_hubertv.io.reader import cfl_reader_for, read_npy

KSPACE = scan(VIEWS, True, 0)


def test_cfl_is_column_major_with_the_coils_fourth(tmp_path):
    (tmp_path / "k.hdr").write_text("# Dimensions\n1 24 24 3 1 \n# Command\nfmac a b\n")
    KSPACE.transpose(2, 1, 0).ravel("F").tofile(tmp_path / "k.cfl")
    ((shown, settings, _),) = cfl_reader_for(str(tmp_path / "k.hdr"))(str(tmp_path / "k.hdr"))
    assert settings["axis_labels"] == ["coil", "kz", "ky"]
    np.testing.assert_array_equal(settings["metadata"]["complex"], KSPACE)
    assert (shown.dtype, shown.max()) == (np.float32, 4)


@given(st.lists(st.sampled_from(["x", "y", "z", "coil", "t", "slice"]), min_size=2, unique=True))
def test_cfl_round_trip(tmp_path_factory, labels):
    path = tmp_path_factory.getbasetemp() / "é b.CFL"
    values = np.random.default_rng(0).random((2, 3, 4, 5, 6, 7)[: len(labels)]) * (1 + 2j)
    cfl.write(path, values, labels)
    found, axes = cfl.read(path)
    np.testing.assert_allclose(found.transpose([axes.index(a) for a in labels]), values, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [("24 24 4", "calls for 18432 bytes"), ("ENVI\nsamples = 3", "list of sizes"), (None, "k.hdr")],
)
def test_damaged_cfl_says_why(tmp_path, text, message):
    KSPACE.tofile(tmp_path / "k.cfl")
    if text:
        (tmp_path / "k.hdr").write_text(text)
    with pytest.raises(ValueError, match=rf"k\.cfl cannot be read.*{message}"):
        cfl.read(tmp_path / "k.cfl")
    assert cfl_reader_for(str(tmp_path / "other.hdr")) is None


def test_a_failed_write_leaves_the_old_files(tmp_path, monkeypatch):
    cfl.write(tmp_path / "k.cfl", KSPACE, ["coil", "y", "x"])

    def full(_path, _content):
        raise OSError("No space left on device")

    monkeypatch.setattr("pathlib.Path.write_bytes", full)
    with pytest.raises(OSError, match="No space"):
        cfl.write(tmp_path / "k.cfl", KSPACE[0], ["y", "x"])
    np.testing.assert_array_equal(cfl.read(tmp_path / "k.cfl").values, KSPACE)
    assert sorted(os.listdir(tmp_path)) == ["k.cfl", "k.hdr"]


def test_npy_that_is_not_complex_or_is_pickled_is_refused(tmp_path):
    for values, message in (
        (np.ones((3, 3)), "no complex image"),
        (np.array([{}]), "cannot be read"),
    ):
        np.save(tmp_path / "a.npy", values)
        with pytest.raises(ValueError, match=message):
            read_npy(tmp_path / "a.npy")
