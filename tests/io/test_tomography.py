"""Data Exchange and NXtomo files."""

import dask.array as da
import h5py
import numpy as np
import pytest
from support.ct_files import ANGLES, FRAMES, write_exchange, write_nxtomo

from napari_hubertv.io.reader import reader_for


def read(path):
    """{role: (data, settings)}"""
    layers = reader_for(str(path))(str(path))
    return {settings["metadata"]["hubertv_role"]: (data, settings) for data, settings, _ in layers}


@pytest.mark.parametrize("units", ["deg", "Degrees", "rad", "radians"])
@pytest.mark.parametrize("axes", ["theta:y:x", "y:theta:x", "x:y:theta"])
def test_data_exchange(tmp_path, axes, units):
    layers = read(write_exchange(tmp_path / "dent é.h5", axes, units))
    data, settings = layers["projections"]
    assert isinstance(data, da.Array)
    np.testing.assert_array_equal(data, FRAMES[:5])
    np.testing.assert_array_equal(layers["flats"][0], FRAMES[5:8])
    np.testing.assert_array_equal(layers["darks"][0], FRAMES[8:])
    np.testing.assert_allclose(settings["metadata"]["angles"], ANGLES)
    assert settings["scale"] == pytest.approx((1.5,) * 3)


def test_data_exchange_defaults(tmp_path):
    with h5py.File(tmp_path / "bare.h5", "w") as file:
        file["exchange/data"], file["exchange/data_white"] = FRAMES[:5], FRAMES[5]
    layers = read(tmp_path / "bare.h5")
    assert set(layers) == {"projections", "flats"}
    assert layers["flats"][0].shape == (1, 3, 4)
    assert layers["projections"][1]["metadata"]["angles"].tolist() == [0, 45, 90, 135, 180]


@pytest.mark.parametrize("entry", ["entry0000", "entry1/tomo_entry"])
def test_nxtomo(tmp_path, entry):
    layers = read(write_nxtomo(tmp_path / "scan.nxs", entry))
    for role, frames in (("projections", [2, 3, 4, 6, 7]), ("flats", [1, 8]), ("darks", [0])):
        assert isinstance(layers[role][0], da.Array)
        np.testing.assert_array_equal(layers[role][0], FRAMES[frames])
    np.testing.assert_allclose(layers["projections"][1]["metadata"]["angles"], ANGLES)
    np.testing.assert_allclose(layers["flats"][1]["metadata"]["angles"], [0, 180])
    assert layers["projections"][1]["scale"][1:] == pytest.approx((4, 2))


def test_each_entry_is_a_scan_and_alignment_frames_are_left_out(tmp_path):
    path = write_nxtomo(write_nxtomo(tmp_path / "two.nx", "a"), "b")
    with h5py.File(path, "a") as file:
        file["b/instrument/camera/image_key_control"] = [2, 1, 0, 0, 0, 3, 0, -1, 1]
    lengths = {s["name"]: len(data) for data, s, _ in reader_for(str(path))(str(path))}
    assert (lengths["two a"], lengths["two b"], len(lengths)) == (5, 4, 6)


def test_other_hdf5_files_are_left_to_other_plugins(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["volume/data"] = FRAMES
    assert reader_for(str(tmp_path / "other.h5")) is None


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("sample/rotation_angle", None, "has no rotation_angle"),
        ("instrument/camera/image_key", [0, 0], "2 image keys"),
        ("instrument/camera/image_key", [1] * 9, "no frame is marked as a projection"),
        ("instrument/camera/data", h5py.ExternalLink("frames.h5", "x"), "frames.h5, which is miss"),
    ],
)
def test_damaged_scans_name_the_file_and_the_cause(tmp_path, name, value, message):
    with h5py.File(path := write_nxtomo(tmp_path / "scan.nx"), "a") as file:
        del file["entry"][name]
        if value is not None:
            file["entry"][name] = value
    with pytest.raises(ValueError, match=rf"scan\.nx.*{message}"):
        read(path)


def test_missing_virtual_frames_are_not_read_as_zeros(tmp_path):
    layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
    layout[:] = h5py.VirtualSource("frames.h5", "x", FRAMES.shape)
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.create_virtual_dataset("exchange/data", layout)
    with pytest.raises(ValueError, match=r"frames\.h5, which is missing"):
        read(tmp_path / "scan.h5")


def test_a_truncated_file_says_so_when_opened_or_read(tmp_path):
    path = write_exchange(tmp_path / "scan.h5")
    data = read(path)["projections"][0]
    path.write_bytes(path.read_bytes()[:900])
    for attempt in (lambda: read(path), data.compute):
        with pytest.raises(OSError, match=r"scan\.h5 cannot be read.*complete"):
            attempt()
