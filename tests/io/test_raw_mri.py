"""fastMRI and ISMRMRD files."""

import dask.array as da
import h5py
import ismrmrd
import numpy as np
import pytest
from support.mri import relative_error, spokes
from support.mri_files import OVERSAMPLED, VIEWS, acquisition, header, write_ismrmrd

import napari_hubertv as hv
from napari_hubertv.datasets.mri_phantoms import scan
from napari_hubertv.io.layer_data import WARNINGS
from napari_hubertv.io.reader import reader_for

KSPACE = scan(VIEWS, True, 0)


def read(path):
    return {s["metadata"]["hubertv_role"]: s for _, s, _ in reader_for(str(path))(str(path))}


def test_ismrmrd_slices_repetitions_averages_and_noise(tmp_path, rng):
    noise = rng.normal(size=(3, 40))
    lines = [
        acquisition(
            (1 + s + 2 * r + a - 0.5) * OVERSAMPLED[:, y],
            step_1=y,
            slice=s,
            repetition=r,
            average=a,
        )
        for r, s, a, y in rng.permutation(list(np.ndindex(3, 2, 2, 12))) * (1, 1, 1, 2)
    ]
    others = [
        acquisition(noise, ismrmrd.ACQ_IS_NOISE_MEASUREMENT),
        acquisition(np.ones((3, 48)), ismrmrd.ACQ_IS_NAVIGATION_DATA, step_1=1),
    ]
    layers = read(write_ismrmrd(tmp_path / "scan.h5", header(), others + lines))
    kspace = layers["kspace"]
    assert kspace["axis_labels"] == ("coil", "slice", "t", "ky", "kx")
    assert kspace["scale"][-2:] == (3, 2)
    gains = np.add.outer([1, 2], [0, 2, 4])[..., None, None] * (np.arange(24)[:, None] % 2 == 0)
    np.testing.assert_allclose(
        kspace["metadata"]["complex"], KSPACE[:, None, None] * gains, atol=1e-4
    )
    np.testing.assert_allclose(layers["noise"]["metadata"]["complex"], noise, atol=1e-6)


def test_ismrmrd_partial_fourier_and_separate_calibration(tmp_path):
    mode = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
    lines = [acquisition(OVERSAMPLED[:, y, 12:], centre=12, step_1=y - 6) for y in range(6, 24)]
    flag = ismrmrd.ACQ_IS_PARALLEL_CALIBRATION
    lines += [acquisition(2 * OVERSAMPLED[:, y], flag, step_1=y - 6) for y in range(8, 16)]
    layers = read(write_ismrmrd(tmp_path / "scan.h5", header(centre=6, extra=mode), lines))
    kspace, centre = (layers[role]["metadata"]["complex"] for role in ("kspace", "calibration"))
    assert np.argwhere(kspace[0]).min(axis=0).tolist() == [6, 6]
    assert relative_error(kspace[:, 6:, 6:], KSPACE[:, 6:, 6:]) < 0.03
    np.testing.assert_allclose(centre[:, 8:16], 2 * KSPACE[:, 8:16], atol=1e-4)


def test_ismrmrd_volume_and_trajectory(tmp_path):
    lines = [acquisition(z * OVERSAMPLED[:, y], step_1=y, step_2=z) for z, y in np.ndindex(4, 24)]
    volume = read(write_ismrmrd(tmp_path / "volume.h5", header(depth=4), lines))["kspace"]
    assert volume["axis_labels"] == ("coil", "kz", "ky", "kx")
    np.testing.assert_allclose(volume["metadata"]["complex"][:, 3], 3 * KSPACE, atol=1e-4)

    points = spokes(2, 5, 24)
    lines = [
        acquisition(KSPACE[:, s + t], points=np.float32(points[t, s, :, ::-1] / 24), repetition=t)
        for s, t in np.ndindex(5, 2)
    ]
    layers = read(write_ismrmrd(tmp_path / "radial.h5", header(trajectory="radial"), lines))
    np.testing.assert_allclose(layers["trajectory"]["metadata"]["trajectory"], points, atol=1e-5)
    np.testing.assert_array_equal(layers["kspace"]["metadata"]["complex"][:, 1], KSPACE[:, 1:6])


@pytest.mark.parametrize(
    ("xml", "flags", "message"),
    [
        (header(centre=40), (), "overrun"),
        (header()[:90], (), "line 1"),
        (header(), (ismrmrd.ACQ_IS_REVERSE,), "EPI"),
        (header(), (ismrmrd.ACQ_IS_NOISE_MEASUREMENT,), "no imaging"),
        (header().replace("<y>24", "<y>2000000000"), (), "GB"),
    ],
    ids=["overrun", "truncated", "reversed", "empty", "huge"],
)
def test_ismrmrd_that_cannot_be_read_says_why(tmp_path, xml, flags, message):
    path = write_ismrmrd(tmp_path / "scan.h5", xml, [acquisition(OVERSAMPLED[:, 0], *flags)])
    with pytest.raises(ValueError, match=rf"scan\.h5.*{message}"):
        read(path)


@pytest.mark.parametrize("coils", [np.s_[:], 0], ids=["several", "one"])
def test_fastmri(tmp_path, coils):
    sampled = np.arange(24) % 3 == 0
    with h5py.File(tmp_path / "knee.h5", "w") as file:
        file["kspace"] = [gain * OVERSAMPLED[coils].swapaxes(-1, -2) * sampled for gain in (1, 2)]
        file["mask"], file["ismrmrd_header"] = sampled, header()
    layer = read(tmp_path / "knee.h5")["kspace"]
    values = layer["metadata"]["complex"]
    assert isinstance(values, da.Array)
    assert (layer["axis_labels"][-3:], layer["scale"][-2:]) == (("slice", "kx", "ky"), (2, 3))
    expected = 2 * KSPACE[coils].swapaxes(-1, -2) * sampled
    np.testing.assert_allclose(values[..., 1, :, :], expected, atol=1e-4)
    assert not values[..., ~sampled].any().compute()


def stopped_warnings(tmp_path, lines, slices=1):
    """``lines`` are (line, slice), of a plan of 24 lines."""
    limits = f"</kspace_encoding_step_1><slice><maximum>{slices - 1}</maximum></slice>"
    xml = header().replace("</kspace_encoding_step_1>", limits)
    xml = xml.replace("<center>", "<minimum>0</minimum><maximum>23</maximum><center>")
    made = [acquisition(OVERSAMPLED[:, y], step_1=y, slice=s) for y, s in lines]
    layers = read(write_ismrmrd(tmp_path / "scan.h5", xml, made))
    return " ".join(layers["kspace"]["metadata"][WARNINGS])


ORDERS = {
    "rising": list(range(24)),
    "falling": list(range(24))[::-1],
    "centric": sorted(range(24), key=lambda line: abs(line - 11.8)),
    "every other": list(range(0, 24, 2)),
    "partial Fourier": list(range(7, 24)),
}


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize("share", [0.4, 0.6, 1])
def test_a_scan_that_was_stopped_is_told_from_one_that_skips_lines(tmp_path, order, share):
    lines = [(line, 0) for line in order[: int(share * len(order))]]
    assert ("stopped early" in stopped_warnings(tmp_path, lines)) == (share < 1)


def test_a_scan_that_was_stopped_in_its_second_slice_of_three(tmp_path):
    said = stopped_warnings(tmp_path, [(n % 24, n // 24) for n in range(40)], slices=3)
    assert "2 of the 3 slices" in said
    assert "its last image has only lines 0 to 15 of 0 to 23" in said


def test_an_array_that_stops_before_its_middle_is_warned_of():
    with pytest.warns(hv.DataWarning, match="one side of the middle"):
        hv.reconstruct_mri(KSPACE * (np.arange(24)[:, None] < 10), solver="rss")
