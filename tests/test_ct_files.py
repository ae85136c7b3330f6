"""Data Exchange and NXtomo files, and lists of angles."""

import dask.array as da
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_hubertv.io.angles import read_angles
from napari_hubertv.io.reader import reader_for

FRAMES = np.arange(9 * 3 * 4, dtype=np.uint16).reshape(9, 3, 4)
ANGLES = np.array([0, 30, 60, 90, 120.5])


def read(path):
    """{role: (data, settings)}"""
    layers = reader_for(str(path))(str(path))
    return {settings["metadata"]["hubertv_role"]: (data, settings) for data, settings, _ in layers}


def write_exchange(path, axes="theta:y:x", units="deg"):
    order = [["theta", "y", "x"].index(axis) for axis in axes.split(":")]
    with h5py.File(path, "w") as file:
        for name, frames in (("", FRAMES[:5]), ("_white", FRAMES[5:8]), ("_dark", FRAMES[8:])):
            file[f"exchange/data{name}"] = frames.transpose(order).astype(">u2")
            file[f"exchange/data{name}"].attrs["axes"] = axes.replace("theta", f"theta{name}")
        file["exchange/theta"] = np.radians(ANGLES) if units.lower().startswith("rad") else ANGLES
        file["exchange/theta"].attrs["units"] = np.bytes_(units)
        file["measurement/instrument/detector/actual_pixel_size_x"] = 1.5e-6
    return path


def write_nxtomo(path, entry="entry"):
    with h5py.File(path, "a") as file:
        group = file.create_group(entry)
        group["definition"] = "NXtomo"
        detector = group.create_group("instrument/camera")
        detector.attrs["NX_class"] = "NXdetector"
        detector["data"], detector["image_key"] = FRAMES, [2, 1, 0, 0, 0, 3, 0, 0, 1]
        for name, size in (("x_pixel_size", 0.002), ("y_pixel_size", 0.004)):
            detector.create_dataset(name, data=size).attrs["units"] = "mm"
        group["sample/rotation_angle"] = np.radians([0, 0, 0, 30, 60, 70, 90, 120.5, 180])
        group["sample/rotation_angle"].attrs["units"] = "rad"
    return path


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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "-10\n0\n22.5\n90\n",
        "# by the stage\r\nAngle (°)\r\n-10°\r\n0°\r\n\r\n22.5° # repeated\r\n9e1°",
        "[-10, 0, 22.5, 90]",
        "-10; 0; 22,5; 90",
        "-10,0\n0,0\n22,5\n90,0",
        "theta\n-10\n0\n22,5\n90",
        "1 -10\n2 0\n3 22.5\n4 90",
        '"file no","angle","dose"\n7,-10,1\n8,0,1\n9,22.5,1\n10,90,1',
        "time;Winkel (deg)\n0,5;-10\n1,5;0\n2;22,5\n3;90",
        "angle (rad)\n" + "\n".join(map(str, np.radians([-10, 0, 22.5, 90]))),
    ],
)
def test_angles_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "angles.txt").write_bytes(text.encode(encoding))
    np.testing.assert_allclose(read_angles(tmp_path / "angles.txt"), [-10, 0, 22.5, 90])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("0\n1\n1O\n", "line 3 has '1O'"),
        ("0,0\n1,2\n2,4", "one number or two"),
        ("5 6\n7 8", "2 columns"),
        ("0\n1 2\n", "different counts"),
    ],
)
def test_doubtful_angles_are_refused(tmp_path, text, message):
    (tmp_path / "angles.txt").write_text(text)
    with pytest.raises(ValueError, match=rf"angles\.txt.*{message}"):
        read_angles(tmp_path / "angles.txt")


@given(
    st.lists(st.floats(-720, 720), min_size=2, max_size=20),
    st.sampled_from(["\n", "\r\n", ",", ", ", ";", "\t", " "]),
)
def test_written_angles_are_read_back(tmp_path_factory, angles, separator):
    path = tmp_path_factory.getbasetemp() / "angles.txt"
    path.write_text(separator.join(f"{angle:.17e}" for angle in angles))
    assert read_angles(path).tolist() == angles


def test_other_columns_may_hold_text_but_the_angles_must_be_there(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        'Scan 7\nfile;angle;note\na.tif;0;\nb.tif;22,5;"x;y"\n'
    )
    assert read_angles(path).tolist() == [0, 22.5]
    path.write_text("view,angle\n0,\n1,\n")
    with pytest.raises(ValueError, match="line 2 has ''"):
        read_angles(path)
