"""Which of a folder's files are a scan's views, its flats, its darks and its angles."""

import numpy as np
import pytest
import tifffile

from napari_hubertv.io.ct.scan_folder import find_files, read_scan

VIEWS = np.arange(1, 13)


def write(folder, pattern, numbers, level=None):
    """Each image holds its own number, or the ``level``."""
    for number in numbers:
        (path := folder / f"{pattern.format(number)}.tif").parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(path, np.full((2, 5), number if level is None else level, np.float32))


def values(frames):
    return np.asarray(frames.images)[:, 0, 0].tolist()


@pytest.mark.parametrize(
    ("views", "flats", "darks", "count"),
    [
        ("white_oak_{:04}", "flat_{}", "dark_{}", 2),
        ("white_oak_{:04}", "white_oak_white_{}", "white_oak_dark_{}", 20),
        ("dark_chocolate_{:04}", "dark_chocolate_flat_{}", "dark_{}", 20),
        ("egg_white_{}", "ff{}", "df{}", 2),
        ("flat_worm_tomo_{}", "flat_worm_ref_{}", "flat_worm_dark_{}", 3),
        ("tomo_oak_{}", "flat_20keV_{}", "darkend{}", 3),
        ("white_oak/{}", "flats/{}", "darks/img_{}", 30),
        ("tomo/oak_{}", "flat_before/oak_{}", "dark/oak_{}", 30),
    ],
)
def test_a_sample_may_be_named_like_a_flat(tmp_path, views, flats, darks, count):
    write(tmp_path, views, VIEWS)
    write(tmp_path, flats, range(count), 900)
    write(tmp_path, darks, range(count), 0.5)
    for given in {tmp_path, (tmp_path / views).parent}:
        scan = read_scan(given)
        assert (values(scan.projections), scan.warnings) == (VIEWS.tolist(), [])
        assert (values(scan.flats), values(scan.darks)) == ([900] * count, [0.5] * count)


def test_another_sample_is_no_flat(tmp_path):
    for name in ("pine", "white_oak"):
        write(tmp_path, name + "/{}", VIEWS)
    assert [read_scan(tmp_path / name).flats for name in ("pine", "white_oak")] == [None, None]


@pytest.mark.parametrize("pattern", ["p_{}", "p{:+.1f}deg", "tilt{}"])
@pytest.mark.parametrize("direction", [1, -1])
def test_views_named_by_their_angles_get_those_angles(tmp_path, pattern, direction):
    write(tmp_path, pattern, angles := np.arange(-90, 91, 15))
    np.savetxt(tmp_path / "angles.txt", angles[::direction])
    scan = read_scan(tmp_path)
    assert values(scan.projections) == scan.projections.angles.tolist() == angles.tolist()


def test_stray_images_and_gaps_are_named(tmp_path):
    write(tmp_path, "p_{}", kept := [*range(5), *range(7, 14)])
    write(tmp_path, "{}", ["overview", "p_3 - Copy"], 77)
    scan = read_scan(tmp_path)
    assert values(scan.projections) == kept
    assert "gaps" in scan.warnings[0]
    assert "overview.tif and p_3 - Copy.tif" in scan.warnings[1]


@pytest.mark.parametrize("other", ["white_oak_{}", "scan2_{}"])
def test_two_scans_in_one_folder_are_refused(tmp_path, other):
    write(tmp_path, "scan1_{}", VIEWS)
    write(tmp_path, other, VIEWS)
    with pytest.raises(ValueError, match=r"more than one series.*scan1_1\.tif and (white|scan2)"):
        read_scan(tmp_path)


def test_of_two_angle_lists_neither_is_guessed(tmp_path):
    write(tmp_path, "p_{}", VIEWS)
    np.savetxt(tmp_path / "angles.txt", 15 * VIEWS)
    np.savetxt(tmp_path / "rectangle.txt", VIEWS)
    np.savetxt(old := tmp_path / "angles - old.txt", 30 * VIEWS)
    with pytest.raises(ValueError, match=r"angles - old\.txt and angles\.txt.*disagree"):
        read_scan(tmp_path)
    assert read_scan(tmp_path, with_angles=False).projections.angles is None
    for angles, warnings in ((15 * VIEWS, 0), (VIEWS[1:], 1)):
        np.savetxt(old, angles)
        scan = read_scan(tmp_path)
        assert (scan.projections.angles[-1], len(scan.warnings)) == (180, warnings)


@pytest.mark.parametrize(
    "patterns",
    [
        ["gfp_{}", "bright_{}"],
        ["cells_z{}", "flat"],
        ["plate_A01_s1_w{}0A49256C-FF89-4C0F-DF19-F7728ABDB141"],
    ],
)
def test_a_microscopes_folder_is_no_scan(tmp_path, patterns):
    for pattern in patterns:
        write(tmp_path, pattern, range(1, 5))
    assert not find_files(tmp_path).are_a_scan


@pytest.mark.realdata
@pytest.mark.parametrize("name", ["imagexpress", "yokogawa", "ndtiff"])
def test_a_real_plate_is_no_scan(data_folder, name):
    assert not find_files(data_folder / "microscopes" / name).are_a_scan
