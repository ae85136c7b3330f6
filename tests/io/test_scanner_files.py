"""ISMRMRD, fastMRI and BART files as scanners' converters write them, through the command line."""

import h5py
import ismrmrd
import numpy as np
import pytest
from support.mri import along, every, relative_error, spokes
from support.mri_files import acquisition, encoding, header_of, write_ismrmrd

import napari_hubertv as hv
from napari_hubertv.cli import main
from napari_hubertv.datasets.mri_phantoms import brain, coil_maps, scan
from napari_hubertv.io.mri import cfl
from napari_hubertv.io.mri.mrd_records import Flag

HEAD = brain(48)
VIEWS = coil_maps(4, (48, 48)) * HEAD
KSPACE, TRUTH, PLANE = scan(VIEWS, True, 0.005), np.abs(HEAD), (1, 48, 48)


def lines(kspace, *flags, rows=range(48), first=0, **more):
    return [acquisition(kspace[:, y], *flags, step_1=y - first, **more) for y in rows]


@pytest.fixture
def write(tmp_path):
    return lambda records, *spaces: write_ismrmrd(
        tmp_path / "scan.h5", header_of(*spaces or [encoding(PLANE)]), records
    )


@pytest.fixture
def result_of(tmp_path):
    def run(path, *words, name="out.ome.tif", command="mri"):
        assert main([command, str(path), "-o", str(tmp_path / name), *map(str, words)]) == 0
        return hv.read(tmp_path / name)

    return run


def test_the_flags_are_the_formats_own():
    known = [flag for flag in Flag if hasattr(ismrmrd, f"ACQ_IS_{flag.name}")]
    assert len(known) >= 10
    assert all(getattr(ismrmrd, f"ACQ_IS_{flag.name}") == flag for flag in known)


@pytest.mark.parametrize("normal", [(0, 0.6, 0.8), (0, 0, 0)])
def test_interleaved_slices_are_sorted_and_spaced(write, result_of, normal):
    records = []
    for number, height in enumerate((0, 20, 40, 10, 30)):
        fields = {"position": (3, 0.6 * height, 0.8 * height), "slice_dir": normal}
        records += lines((1 + height / 10) * KSPACE, slice=number, fields=fields)
    result = result_of(path := write(records), "--solver", "rss")
    np.testing.assert_allclose(
        result.data.sum(axis=(1, 2)) / result.data[0].sum(), [1, 2, 3, 4, 5], 1e-4
    )
    assert result.metadata.scale == [10, 2.5, 2.5]
    read = hv.read(path)
    assert read.metadata.scale[1:] == [10, 2.5, 2.5]
    assert hv.reconstruct_mri(read.data, **read.arguments).image.shape == (5, 48, 48)


@pytest.mark.parametrize("layout", ["ismrmrd", "fastmri"])
def test_phase_oversampling_is_cropped(write, result_of, tmp_path, layout):
    space, kspace, truth = encoding(PLANE, (1, 40, 48)), KSPACE * every(2, 48, 16), TRUTH[4:44]
    if layout == "ismrmrd":
        path = write(lines(kspace, rows=np.flatnonzero(every(2, 48, 16))), space)
    else:
        with h5py.File(path := tmp_path / "knee.h5", "w") as file:
            file["kspace"], file["ismrmrd_header"] = kspace.swapaxes(1, 2)[None], header_of(space)
        truth = truth.T
    assert relative_error(np.squeeze(result_of(path).data), truth) < 0.05


@pytest.mark.parametrize("centre", [24, 23])
def test_bipolar_echoes_are_flipped_and_share_their_maps(write, result_of, centre):
    second = scan(VIEWS * np.where(TRUTH > 0.6, 0.3, 1), True, 0)[..., ::-1]
    records = lines(KSPACE) + lines(second, ismrmrd.ACQ_IS_REVERSE, contrast=1, centre=centre)
    first, second = result_of(write(records), "--solver", "cg", name="out.npy").data
    assert np.abs(np.angle(second * first.conj(), deg=True)[TRUTH > 0.3]).mean() < 1


def test_echo_planar_lines_are_still_refused(write):
    records = lines(KSPACE, rows=[0]) + lines(KSPACE, ismrmrd.ACQ_IS_REVERSE, rows=[1])
    with pytest.raises(ValueError, match="EPI"):
        hv.read(write(records))


@pytest.mark.parametrize("kind", ["from 0", "from 0, with no mode", "second encoding"])
def test_separate_calibration_lines_are_used(write, result_of, kind):
    mode = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
    spaces, fields = [encoding(PLANE, extra=mode if kind == "from 0" else "")], {}
    if kind == "second encoding":
        spaces.append(encoding((1, 16, 48)).replace("<y>40.0", "<y>120.0"))
        fields = {"encoding_space_ref": 1}
    flag = ismrmrd.ACQ_IS_PARALLEL_CALIBRATION
    records = lines(KSPACE, flag, rows=range(16, 32), first=16, fields=fields)
    path = write(records + lines(KSPACE, rows=range(0, 48, 2)), *spaces)
    assert relative_error(result_of(path).data, TRUTH) < 0.05


def test_a_line_beyond_the_matrix_is_dropped(write, result_of, capsys):
    path = write(lines(np.roll(KSPACE, -1, axis=1)), encoding(PLANE, centre=23))
    assert relative_error(result_of(path).data, TRUTH) < 0.05
    assert "no room for line 47" in capsys.readouterr().err


POINTS = spokes(1, 60, 48)[0]
RADIAL = along(np.broadcast_to(POINTS, (4, *POINTS.shape)), VIEWS, 0.005)


def stars(unit, gain=1, **more):
    each = [None] * 60 if unit is None else np.float32(POINTS[..., ::-1] * unit).copy()
    return [acquisition(gain * RADIAL[:, n], points=each[n], step_1=n, **more) for n in range(60)]


@pytest.mark.parametrize("unit", [1, 1 / 48, 2 * np.pi / 48, 1000 / 120, None])
def test_a_radial_scan_is_solved_on_its_encoded_field(write, result_of, tmp_path, unit, capsys):
    path, words = write(stars(unit), encoding(PLANE, (1, 32, 32), trajectory="radial")), []
    if unit is None:
        assert main(["mri", str(path)]) == 1
        assert "Give the trajectory" in capsys.readouterr().err
        np.save(tmp_path / "points.npy", POINTS * 2 * np.pi / 48)
        words = ["--trajectory", tmp_path / "points.npy"]
    result = result_of(path, *words)
    assert relative_error(result.data, TRUTH[8:40, 8:40]) < 0.06
    assert result.metadata.report["parameters"]["spacing"] == [2.5, 2.5]


@pytest.mark.parametrize("partitions", [range(4), range(1, 4)], ids=["all", "partial"])
def test_a_stack_of_stars_is_a_volume(write, result_of, partitions):
    profile = np.array([0.8, 1.0, 1.2, 1.0])
    gains = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(profile), norm="ortho"))
    records = [each for z in partitions for each in stars(1 / 48, gains[z], step_2=z)]
    result = result_of(
        write(records, encoding((4, 48, 48), trajectory="radial")), "--solver", "rss"
    )
    assert relative_error(result.data, np.multiply.outer(profile, TRUTH)) < 0.12


def test_each_slice_of_a_cine_is_done(write, result_of, tmp_path):
    records = [
        each
        for number, phase in np.ndindex(2, 3)
        for each in lines((1 + number) * KSPACE, slice=number, phase=phase)
    ]
    first = result_of(path := write(records), name="out.npy", command="dynamic").data
    second = np.load(tmp_path / "out_1.npy")
    assert relative_error(np.abs(first), np.array([TRUTH] * 3)) < 0.05
    assert relative_error(np.abs(second), 2 * np.abs(first)) < 0.01
    chosen = result_of(path, "--scene", 1, name="one.npy", command="dynamic").data
    np.testing.assert_array_equal(chosen, second)


def test_barts_axes_are_kept_and_its_two_sets_taken(result_of, tmp_path):
    cfl.write(tmp_path / "k.cfl", KSPACE, ["coil", "z", "y"])
    sets = coil_maps(4, (48, 48))[:, None] * [[[1]], [[0]]]
    cfl.write(tmp_path / "maps.cfl", sets, ["coil", "map", "z", "y"])
    result = result_of(tmp_path / "k.cfl", "--maps", tmp_path / "maps.cfl", name="out.cfl")
    assert (tmp_path / "out.hdr").read_text().split()[2:6] == ["1", "48", "48", "1"]
    assert relative_error(result.data, HEAD) < 0.03


def test_a_siemens_file_is_sent_to_its_converter(tmp_path, capsys):
    (path := tmp_path / "meas.dat").write_bytes(bytes(100))
    assert main(["mri", str(path)]) == 1
    assert "siemens_to_ismrmrd" in capsys.readouterr().err
