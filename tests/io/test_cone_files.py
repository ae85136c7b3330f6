"""Cone-beam scans as files, from reading them to the command line's result."""

import h5py
import numpy as np
import pytest
import tifffile
from support.ct import BALLS, LONG_ROD, ball_values, cone_scan
from support.ct_files import write_nxtomo, write_xtekct

import napari_hubertv as hv
from napari_hubertv.cli import main


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_nikon_scan_needs_no_flags(tmp_path, mirrored):
    path = write_xtekct(tmp_path, mirrored=mirrored)
    words = ["ct", str(path.parent if mirrored else path), "-o", str(out := tmp_path / "o.ome.tif")]
    assert main([*words, "--method", "fbp", "--remove-stripes", "false"]) == 0
    result = hv.read(out)
    assert result.metadata.scale == pytest.approx([100] * 3)
    balls = [(z, y, -x if mirrored else x) for z, y, x, *_ in BALLS]
    np.testing.assert_allclose(ball_values(result.data, balls), 0.02 / 100, rtol=0.05)


def test_a_flag_changes_one_of_the_files_values(tmp_path):
    words = ["ct", str(write_xtekct(tmp_path)), "-o", str(out := tmp_path / "o.ome.tif")]
    assert main([*words, "--method", "fbp", "--cone", "tilt=0.1", "--binning", "2"]) == 0
    result = hv.read(out)
    cone = result.metadata.report["parameters"]["cone"]
    assert (cone["tilt"], cone["source_to_axis"], result.metadata.scale[0]) == (0.1, 10_200, 200)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_are_read_however_windows_wrote_them(tmp_path, encoding):
    path = write_xtekct(tmp_path, "CentreOfRotationTop=0\nCentreOfRotationBottom = 0,168\nUnits=µm")
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    arguments = hv.read(path).arguments
    assert arguments["cone"]["tilt"] == pytest.approx(1, abs=0.01)
    assert (arguments["angles"][:2].tolist(), arguments["pixel_size"]) == ([0, -5], (200, 200))


def test_what_is_missing_or_not_applied_is_named(tmp_path):
    with pytest.warns(hv.DataWarning, match="ObjectTilt of 2 is not applied"):
        hv.read(write_xtekct(tmp_path, "ObjectTilt=2"))
    with pytest.raises(ValueError, match="SrcToObject is missing"):
        hv.read(path := write_xtekct(tmp_path, "SrcToObject="))
    (path.parent / "part_0007.tif").unlink()
    with pytest.raises(ValueError, match=r"1 of its 72 projections are missing.* number 7"):
        hv.read(path)


@pytest.mark.parametrize(
    ("source", "cone", "width"),
    [(-0.002, {"source_to_axis": 2, "source_to_detector": 8}, 2), (-0.018, None, 1.5)],
)
def test_nxtomos_distances_make_a_cone_if_it_would_show(tmp_path, source, cone, width):
    with h5py.File(path := write_nxtomo(tmp_path / "a.nx"), "a") as file:
        for name, distance in (("source", source), ("camera", 0.006)):
            place = f"entry/instrument/{name}/distance"
            file.create_dataset(place, data=distance).attrs["units"] = "mm"
    arguments = hv.read(path).arguments
    assert arguments.get("cone") == (cone and pytest.approx(cone))
    assert arguments["pixel_size"][1] == pytest.approx(width)


@pytest.mark.parametrize(
    "stated",
    [
        "ObjectOffsetX=0.15",
        "DetectorOffsetX=-0.3",
        "ObjectOffsetX=0.4\nDetectorOffsetX=0.5\nCentreOfRotationTop=9\nCentreOfRotationBottom=9",
        "CentreOfRotationTop=0.3\nCentreOfRotationBottom=0.3",
    ],
)
def test_the_axis_is_where_the_file_says(tmp_path, stated):
    scan = hv.read(write_xtekct(tmp_path, stated))
    result = hv.reconstruct_ct(scan.data, **scan.arguments, method="fbp", remove_stripes=False)
    assert result.report.parameters["center"] == pytest.approx(25)
    np.testing.assert_allclose(ball_values(result.image), 0.02 / 100, rtol=0.05)


@pytest.mark.parametrize("center", [26, 38], ids=["whole", "cut off"])
def test_an_offset_of_the_other_sign_is_noticed(tmp_path, center):
    path = write_xtekct(tmp_path, f"DetectorOffsetX={0.2 * (center - 23.5)}")
    lines = cone_scan(LONG_ROD, -5.0 * np.arange(72), center, 23.5)
    for number, view in enumerate(np.uint16(60_000 * np.exp(-0.02 * lines)), 1):
        tifffile.imwrite(path.with_name(f"part_{number:04}.tif"), view)
    scan = hv.read(path)
    with pytest.warns(hv.DataWarning) as caught:
        hv.reconstruct_ct(scan.data, **scan.arguments, method="fbp")
    assert any(f"axis about {2 * center - 47} columns" in str(each.message) for each in caught)
    found = hv.reconstruct_ct(scan.data, **scan.arguments, method="fbp", center="auto")
    assert found.report.parameters["center"] == pytest.approx(center, abs=0.2)


def test_a_wide_tube_casts_no_doubt_on_the_centre(rng):
    squares = np.arange(-24, 24) ** 2
    chords = 2 * (np.sqrt(94**2 - squares) - np.sqrt(85**2 - squares))
    with pytest.warns(hv.DataWarning, match="wider than the detector") as caught:
        hv.reconstruct_ct(rng.normal(chords, 10, (120, 48)), np.arange(0, 360, 3), method="fbp")
    assert not any("put the axis" in str(each.message) for each in caught)


def test_an_axis_far_to_the_side_is_warned_of(tmp_path):
    with pytest.warns(hv.DataWarning, match="far to the side"):
        hv.read(write_xtekct(tmp_path, "ObjectOffsetX=2"))
