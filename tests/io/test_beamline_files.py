"""HDF5 layouts as beamlines write them."""

import h5py
import hdf5plugin
import numpy as np
import pint
import pytest
from nxtomo import NXtomo
from support.ct_files import ANGLES, FRAMES, write_exchange, write_nxtomo

from napari_hubertv.io.ct.angles import read_angles
from napari_hubertv.io.ct.reading import read_ct_scans

UNITS = pint.get_application_registry()


@pytest.fixture
def exchange(tmp_path):
    return str(write_exchange(tmp_path / "a.h5"))


def test_an_aps_scan_with_only_its_plan(tmp_path):
    with h5py.File(path := str(tmp_path / "a.h5"), "w") as file:
        file.create_dataset("exchange/data", data=FRAMES, **hdf5plugin.Blosc()).attrs["axes"] = (
            "theta"
        )
        file["exchange/data_white"] = file["exchange/data_dark"] = 0 * FRAMES[:1]
        stated = {
            "rotation/rotation_start": 10,
            "rotation/rotation_step": 40,
            "rotation/num_angles": 9,
        }
        stated |= {"flat_fields/flat_field_value": 900, "dark_fields/dark_field_value": 100}
        for name, value in stated.items():
            file[f"process/acquisition/{name}"] = [value]
        file["measurement/instrument/detection_system/objective/resolution"] = [0.69]
        file["measurement/instrument/monochromator/energy"] = [25.0]
    [scan] = read_ct_scans(path)
    np.testing.assert_array_equal(scan.projections.images, FRAMES)
    np.testing.assert_array_equal(scan.projections.angles, 10 + 40 * np.arange(9))
    assert [float(each.images.mean()) for each in (scan.flats, scan.darks)] == [900, 100]
    assert (scan.pixel_size, scan.beamline) == ((0.69, 0.69), {"energy": 25})
    assert "planned ones are used" in scan.warnings[0]


def test_assumed_angles_and_radians_are_announced(exchange):
    with h5py.File(exchange, "a") as file:
        del file["exchange/theta"]
    assert "from 0° to 180°" in read_ct_scans(exchange)[0].warnings[0]
    with h5py.File(exchange, "a") as file:
        file["exchange/theta"] = np.linspace(0, 4 * np.pi, 5)
    [scan] = read_ct_scans(exchange)
    assert (scan.projections.angles[-1], "radians" in scan.warnings[0]) == (720, True)


@pytest.mark.parametrize("name", ["theta", "data_white", "data_dark"])
def test_a_broken_link_names_its_file(exchange, name):
    with h5py.File(exchange, "a") as file:
        del file[f"exchange/{name}"]
        file[f"exchange/{name}"] = h5py.ExternalLink("gone.h5", "x")
    with pytest.raises(ValueError, match=r"gone\.h5, which is missing"):
        read_ct_scans(exchange)


def test_a_file_that_is_missing_two_virtual_datasets_deep(tmp_path):
    for name, inner, source in (("a.h5", "exchange/data", "b.h5"), ("b.h5", "x", "c.h5")):
        layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
        layout[...] = h5py.VirtualSource(source, "x", FRAMES.shape)
        with h5py.File(tmp_path / name, "w") as file:
            file.create_virtual_dataset(inner, layout)
    with pytest.raises(ValueError, match=r"c\.h5, which is missing"):
        read_ct_scans(str(tmp_path / "a.h5"))


@pytest.mark.parametrize(
    ("across", "down"), [(False, False), (True, False), (False, True), (True, True)]
)
def test_a_file_that_nxtomo_wrote(tmp_path, across, down):
    entry = NXtomo()
    detector, sample = entry.instrument.detector, entry.sample
    detector.data, detector.image_key_control = FRAMES, [2, 1, 1, 0, 0, 0, 0, 0, -1]
    sample.rotation_angle = np.r_[0, 0, 0, ANGLES, 0] * UNITS.degree
    detector.x_pixel_size = detector.y_pixel_size = 6.5 * UNITS.micrometer
    sample.x_pixel_size = sample.y_pixel_size = 0.65 * UNITS.micrometer
    entry.energy, detector.distance = 19.0 * UNITS.keV, 0.05 * UNITS.meter
    detector.set_transformation_from_lr_flipped(across)
    detector.set_transformation_from_ud_flipped(down)
    entry.save(str(tmp_path / "a.nx"), "entry")
    [scan] = read_ct_scans(str(tmp_path / "a.nx"))
    np.testing.assert_array_equal(
        scan.projections.images, FRAMES[3:8, :: 1 - 2 * down, :: 1 - 2 * across]
    )
    assert scan.pixel_size == pytest.approx((0.65, 0.65))
    assert scan.beamline == pytest.approx({"energy": 19, "distance": 50})


def test_nexus_with_no_definition_and_linked_frames(tmp_path):
    with h5py.File(tmp_path / "frames.h5", "w") as file:
        file["entry/data"] = FRAMES
    with h5py.File(path := str(tmp_path / "a.nxs"), "w") as file:
        file["entry/instrument/imaging/image_key"] = [2, 2, 1, 1, 0, 0, 0, 0, 0]
        file["entry/imaging/data"] = h5py.ExternalLink("frames.h5", "entry/data")
        file["entry/imaging_sum/gts_theta_value"] = np.r_[0, 0, 0, 0, ANGLES]
    [scan] = read_ct_scans(path)
    np.testing.assert_array_equal(scan.projections.images, FRAMES[4:])
    np.testing.assert_array_equal(scan.projections.angles, ANGLES)
    (tmp_path / "frames.h5").unlink()
    with pytest.raises(ValueError, match=r"frames\.h5, which is missing"):
        read_ct_scans(path)


@pytest.mark.parametrize("last", ["Total,300", ",300", "Sum;300", "mean,60"])
def test_a_totals_row_is_no_angle(tmp_path, last):
    (tmp_path / "a.csv").write_text("view,angle\n0,0\n1,30\n2,60\n3,90\n4,120\n" + last)
    assert read_angles(tmp_path / "a.csv").tolist() == [0, 30, 60, 90, 120]


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 30", "1 2"])
def test_a_refusal_blames_the_right_cell(tmp_path, cell):
    (tmp_path / "a.csv").write_text(f"name,angle\nfirst,{cell}\nsecond,30\nthird,60\n")
    with pytest.raises(ValueError, match=f"line 2 has '{cell}'"):
        read_angles(tmp_path / "a.csv")


@pytest.mark.realdata
@pytest.mark.parametrize(("name", "axes"), [("left_right", 2), ("up_down", 1), ("both", (1, 2))])
def test_the_flips_of_files_with_esrfs_axes(data_folder, name, axes):
    with h5py.File(path := data_folder / "scans" / "esrf_flips" / f"{name}.nx") as file:
        stored = file["entry/instrument/detector/data"][()]
    [scan] = read_ct_scans(str(path))
    np.testing.assert_array_equal(scan.projections.images, np.flip(stored, axes))


@pytest.mark.parametrize(
    ("version", "vector", "axes"),
    [(1.5, [0, 0, 1], 2), (1.5, [0, 1, 0], 1), (1.5, [1, 0, 0], (1, 2)), (2.0, [0, 1, 0], 2)],
)
def test_the_layouts_version_says_what_a_half_turn_flips(tmp_path, version, vector, axes):
    with h5py.File(path := write_nxtomo(str(tmp_path / "a.nx")), "a") as file:
        file["entry"].attrs["version"] = version
        turn = file.create_dataset("entry/instrument/camera/transformations/turn", data=180)
        turn.attrs.update(transformation_type="rotation", vector=vector, units="deg")
    views = read_ct_scans(path)[0].projections.images
    np.testing.assert_array_equal(views[:3], np.flip(FRAMES[2:5], axes))


@pytest.mark.parametrize("other", ["diffraction", "imaging_sum", "zoom"])
@pytest.mark.parametrize("is_missing", [False, True])
def test_of_two_detectors_the_larger_is_read(tmp_path, other, is_missing):
    gone = h5py.ExternalLink("gone.h5", "data")
    with h5py.File(path := str(tmp_path / "a.nxs"), "w") as file:
        for name in ("imaging", other):
            file[f"entry/instrument/{name}/image_key"] = [2, 2, 1, 1, 0, 0, 0, 0, 0]
        file["entry/imaging/data"] = FRAMES
        file[f"entry/{other}/data"] = gone if is_missing else FRAMES[:, :1, :1]
        file["entry/aaa/data"] = file["entry/aaa/theta"] = gone
        file["entry/imaging_sum/gts_theta_value"] = np.r_[0, 0, 0, 0, ANGLES]
    [scan] = read_ct_scans(path)
    np.testing.assert_array_equal(scan.projections.images, FRAMES[4:])
    np.testing.assert_array_equal(scan.projections.angles, ANGLES)
    assert ["gone.h5" in text for text in scan.warnings] == [True] * is_missing
    with h5py.File(path, "a") as file:
        del file["entry/imaging/data"]
        file["entry/imaging/data"] = gone
    with pytest.raises(ValueError, match=r"gone\.h5, which is missing"):
        read_ct_scans(path)
