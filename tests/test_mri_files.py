"""BART, fastMRI and ISMRMRD files. The last are written by the format's own library."""

import os

import dask.array as da
import h5py
import ismrmrd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mri_references import relative_error

from napari_hubertv.io import cfl
from napari_hubertv.io.reader import cfl_reader_for, read_npy, reader_for
from napari_hubertv.mri_phantoms import brain, coil_maps, scan, spokes

VIEWS = coil_maps(3, (24, 24)) * brain(24)
KSPACE = scan(VIEWS, True, 0)
OVERSAMPLED = scan(np.pad(VIEWS, ((0, 0), (0, 0), (12, 12))), True, 0)


def header(depth=1, centre=12, extra="", trajectory="cartesian"):
    def space(name, x):
        size, field = f"<x>{x}</x><y>24</y><z>{depth}</z>", f"<x>{2 * x}</x><y>72</y><z>5</z>"
        inner = f"<matrixSize>{size}</matrixSize><fieldOfView_mm>{field}</fieldOfView_mm>"
        return f"<{name}>{inner}</{name}>"

    return (
        '<?xml version="1.0" encoding="utf-8"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">'
        f"<encoding>{space('encodedSpace', 48)}{space('reconSpace', 24)}<encodingLimits>"
        f"<kspace_encoding_step_1><center>{centre}</center></kspace_encoding_step_1>"
        f"</encodingLimits><trajectory>{trajectory}</trajectory>{extra}</encoding></ismrmrdHeader>"
    )


def acquisition(samples, *flags, points=None, centre=24, **counters):
    made = ismrmrd.Acquisition.from_array(np.complex64(samples), points, center_sample=centre)
    for name, value in counters.items():
        setattr(made.idx, name.replace("step", "kspace_encode_step"), value)
    for flag in flags:
        made.set_flag(flag)
    return made


def write_ismrmrd(path, xml, acquisitions):
    with ismrmrd.Dataset(str(path)) as dataset:
        dataset.write_xml_header(xml.encode())
        for each in acquisitions:
            dataset.append_acquisition(each)
    return path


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
