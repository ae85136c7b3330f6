"""What each maker's files say, beyond the common formats."""

import pickle
import struct
import sys
from datetime import timedelta
from types import SimpleNamespace

import dask.array as da
import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from support.microscope_files import write_czi, write_deltavision, write_ims, write_scanimage

import napari_hubertv as hv
from napari_hubertv.io.images import other_formats
from napari_hubertv.io.images.reading import read_image, read_images


def counts(*shape):
    return np.random.default_rng(0).integers(1000, size=shape, dtype=np.uint16)


def steps(image):
    """By label, for the axes that have one."""
    stated = image.metadata
    axes = zip(stated.axis_labels, stated.scale, stated.units, strict=True)
    return {label: round(step, 4) for label, step, unit in axes if unit in ("µm", "s")}


def header(prefix, text):
    return "\n".join(prefix + line.replace("=", " = ").replace(",", " ") for line in text.split())


TWO_CHANNELS = "hChannels.channelSave=[1;3] hRoiManager.scanFramePeriod=0.1 "
FAST_2020 = header(
    "SI.",
    f"{TWO_CHANNELS} hStackManager.enable=true hStackManager.stackMode='fast' "
    "hStackManager.actualNumSlices=3 hStackManager.numSlices=9 hStackManager.framesPerSlice=1 "
    "hStackManager.numFramesPerVolume=3 hStackManager.numFramesPerVolumeWithFlyback=4 "
    "hStackManager.actualStackZStepSize=5 hRoiManager.imagingFovUm=[-9,-2;9,-2;9,2;-9,2]",
)
# Its header, the axes of its pages, and its steps. A fast volume ends with a flyback frame.
SCANIMAGE = {
    "3, a movie": (
        "state.acq.savingChannel1=1\rstate.acq.savingChannel2=1\rstate.acq.frameRate=4",
        {"t": 6, "c": 2},
        {"t": 0.25},
    ),
    "3, an averaged stack": (
        header("state.acq.", "numberOfZSlices=6 numberOfFrames=4 averaging=1 zStepSize=-2"),
        {"z": 6},
        {"z": 2},
    ),
    "4, fast": (
        header(
            "scanimage.SI4.",
            "channelsSave=[1;2] stackNumSlices=3 acqNumFrames=1 fastZEnable=true stackZStepSize=4 "
            "fastZDiscardFlybackFrames=true fastZNumDiscardFrames=1 scanFramePeriod=0.1",
        ),
        {"t": 5, "z": 4, "c": 2},
        {"t": 0.4, "z": 4},
    ),
    "2016, a stack with repeats": (
        header(
            "SI.",
            f"{TWO_CHANNELS} hFastZ.enable=false hStackManager.numSlices=3 "
            "hStackManager.framesPerSlice=8 hScan2D.logAverageFactor=2 hStackManager.zs=[1,3,5]",
        ),
        {"z": 3, "t": 4, "c": 2},
        {"z": 2, "t": 0.2},
    ),
    "2020, a movie": (
        header(
            "SI.",
            f"{TWO_CHANNELS} hStackManager.enable=false hStackManager.numSlices=3 "
            "hStackManager.framesPerSlice=Inf hStackManager.actualStackZStepSize=[]",
        ),
        {"t": 6, "c": 2},
        {"t": 0.1},
    ),
    "2020, fast": (FAST_2020, {"t": 2, "z": 4, "c": 2}, {"t": 0.4, "z": 5, "y": 0.5, "x": 2}),
}


@pytest.mark.parametrize("version", SCANIMAGE)
def test_scanimage(tmp_path, version):
    text, lengths, expected = SCANIMAGE[version]
    data = counts(*lengths.values(), 8, 9)
    image = read_image(write_scanimage(tmp_path / "a.tif", data.reshape(-1, 8, 9), text))
    assert not image.metadata.warnings
    np.testing.assert_array_equal(image.data, data[:, :3] if "fast" in version else data)
    assert (image.metadata.axis_labels, steps(image)) == ([*lengths, "y", "x"], expected)


def test_a_scanimage_file_may_start_and_end_within_a_volume(tmp_path):
    data = counts(4, 4, 2, 8, 9)
    path = write_scanimage(tmp_path / "a.tif", data.reshape(-1, 8, 9)[4:-6], FAST_2020, 3)
    with pytest.warns(hv.DataWarning, match="2 of the file's frames belong to no whole volume"):
        np.testing.assert_array_equal(hv.read(path).data, data[1:3, :3])
    write_scanimage(path, data[0, :2].reshape(-1, 8, 9), FAST_2020)
    np.testing.assert_array_equal(hv.read(path).data, data[0, :2])


@pytest.mark.parametrize(
    ("stamp", "flags", "extremes", "value"),
    [
        (1146047817, 0, (0, 0), 200),
        (1146047817, 1, (0, 200), -56),
        (0, 0, (0, 200), 200),
        (0, 0, (-56, 0), -56),
    ],
)
def test_the_bytes_of_an_mrc_have_the_sign_that_it_states(tmp_path, stamp, flags, extremes, value):
    mrcfile.write(path := tmp_path / "a.mrc", np.full((3, 8, 9), -56, np.int8))
    content = bytearray(path.read_bytes())
    struct.pack_into("<2f", content, 76, *extremes)
    struct.pack_into("<2i", content, 152, stamp, flags)
    path.write_bytes(content)
    assert (hv.read(path).data == value).all()


@pytest.mark.parametrize(
    ("sequence", "name", "order"), [(0, "a.mrc", "<"), (1, "a.dv", ">"), (2, "a.dv", "<")]
)
def test_deltavision(tmp_path, sequence, name, order):
    image = hv.read(
        write_deltavision(tmp_path / name, data := counts(3, 2, 4, 8, 9), sequence, order)
    )
    axes = [image.metadata.axis_labels.index(label) for label in "tczyx"]
    np.testing.assert_array_equal(image.data.transpose(axes), data)
    assert steps(image) == {"t": 4, "z": 0.3, "y": 0.1, "x": 0.1}
    lens = {"model": "widefield", "numerical_aperture": 1.35, "immersion_index": 1.515}
    light = {"wavelength": 0.632, "excitation_wavelength": 0.561}
    assert image.metadata.channels[1].optics == lens | light
    assert [each.colour for each in image.metadata.channels] == ["#00ff00", "#ff0000"]


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({"cf": 0, "c0": -32768.0, "c1": 1.0}, np.int16(-1000)),
        ({"cf": 0, "c0": 1.0, "c1": 0.5}, np.float32(15885)),
        ({"cf": 0, "c0": -32768.0, "c1": 1.0, "zeroclip": "true"}, np.int16(0)),
        ({"cf": 5, "c0": 2.0, "c1": 0.5}, np.float32(2 * 31768**0.5)),
        ({"cf": 20}, np.uint16(31768)),
    ],
    ids=str,
)
def test_imagej_values_are_calibrated(tmp_path, stated, expected):
    stored = np.full((3, 8, 9), 31768, np.uint16)
    tifffile.imwrite(path := tmp_path / "a.tif", stored, imagej=True, metadata=stated)
    lazy = pickle.loads(pickle.dumps(hv.read(path, lazy=True).data))
    np.testing.assert_array_equal(np.asarray(lazy), np.full(stored.shape, expected), strict=True)


def test_an_unknown_calibration_of_values_is_named(tmp_path):
    stated = {"cf": 7, "c0": 1, "c1": 2}
    tifffile.imwrite(path := tmp_path / "a.tif", data := counts(8, 9), imagej=True, metadata=stated)
    with pytest.warns(hv.DataWarning, match="calibration of its values is left out"):
        np.testing.assert_array_equal(hv.read(path).data, data)


@pytest.mark.parametrize(("label", "wavelength"), [("c:2/2 z:1/3 - a", 0.6), ("mine", None)])
def test_a_channel_split_off_in_imagej_has_only_its_own_optics(tmp_path, label, wavelength):
    info = " SizeC = 2\nInformation|Instrument|Objective|LensNA = 1.4\n" + "".join(
        f"Information|Image|Channel|EmissionWavelength #{n} = {400 + 100 * n}\n" for n in (1, 2)
    )
    stated = {"axes": "ZYX", "Info": info, "Labels": [label] * 3}
    tifffile.imwrite(path := tmp_path / "a.tif", counts(3, 8, 9), imagej=True, metadata=stated)
    [channel] = hv.read(path).metadata.channels
    assert (channel.optics["numerical_aperture"], channel.optics.get("wavelength")) == (
        1.4,
        wavelength,
    )


@pytest.mark.parametrize(
    "options", [{"ome": True}, {"ome": True, "bigtiff": True}, {"imagej": True}, {}], ids=str
)
def test_a_tiff_that_ends_in_zeros_is_refused(tmp_path, options):
    path, stated = tmp_path / "a.tif", {"axes": "ZYX"}
    tifffile.imwrite(path, counts(4, 64, 64), photometric="minisblack", metadata=stated, **options)
    content = path.read_bytes()
    for share in (0.1, 0.5, 0.9, 0.97, 0.99):
        path.write_bytes(content[: int(share * len(content))].ljust(len(content), b"\0"))
        with pytest.raises(ValueError, match=r"a\.tif cannot be read.*damaged"):
            hv.read(path)


@pytest.mark.parametrize(("kind", "factor"), [("scale", 1), ("rotation", 0)])
def test_a_scale_for_a_whole_ome_zarr_multiscale_is_applied(tmp_path, kind, factor):
    def system(name, **unit):
        return {"name": name, "axes": [{"name": each, "type": "space", **unit} for each in "yx"]}

    own = {"type": "scale", "scale": [2, 2], "input": {"path": "0"}, "output": {"name": "own"}}
    whole = {"type": kind, "input": {"name": "own"}, "output": {"name": "world"}}
    whole[kind] = [0.25, 0.1] if factor else [[0, 1], [-1, 0]]
    image = {
        "coordinateSystems": [system("world", unit="micrometer"), system("own")],
        "datasets": [{"path": "0", "coordinateTransformations": [own]}],
        "coordinateTransformations": [whole],
    }
    group = zarr.open_group(path := tmp_path / "a.zarr", mode="w")
    group.create_array("0", data=counts(8, 9))
    group.attrs["ome"] = {"version": "0.6", "multiscales": [image]}
    stated = hv.read(path).metadata
    expected = ([0.5, 0.2], ["micrometer"] * 2) if factor else ([2, 2], ["pixel"] * 2)
    assert (stated.scale, stated.units) == expected


def test_the_highest_tile_of_a_czi_mosaic_is_on_top(tmp_path):
    tiles = [(np.full((4, 6), m + 1, np.uint16), {"X": 4 * m, "M": m}) for m in (2, 0, 1)]
    row = hv.read(write_czi(tmp_path / "a.czi", tiles)).data[0]
    assert row.tolist() == [1] * 4 + [2] * 4 + [3] * 6


@pytest.mark.parametrize("compression", [5, 6])
@pytest.mark.parametrize("shape", [(8, 9), (8, 9, 3)])
def test_both_forms_of_zstd_in_czi(tmp_path, compression, shape):
    path = write_czi(tmp_path / "a.czi", [(data := counts(*shape), {})], compression=compression)
    np.testing.assert_array_equal(hv.read(path).data, data)


@pytest.mark.parametrize(
    ("positions", "stamps"),
    [
        ("<List><Offsets>0 2.5 5</Offsets></List>", ()),
        ("<Interval><Increment>1</Increment></Interval>", (70, 72.5, 75)),
        ("<Interval><Increment>2.5</Increment></Interval>", ()),
    ],
)
def test_the_time_step_of_a_czi(tmp_path, positions, stamps):
    xml = f"<T><Positions>{positions}</Positions></T>"
    xml = f"<Information><Image><Dimensions>{xml}</Dimensions></Image></Information>"
    frames = [(counts(8, 9), {"T": t}) for t in range(3)]
    assert steps(hv.read(write_czi(tmp_path / "a.czi", frames, xml, stamps=stamps))) == {"t": 2.5}


def test_uneven_times_draw_a_warning(tmp_path):
    frames = [(counts(8, 9), {"T": t}) for t in range(4)]
    with pytest.warns(hv.DataWarning, match="along t are uneven, from 1 to 60 s"):
        hv.read(write_czi(tmp_path / "a.czi", frames, stamps=(0, 1, 2, 62)))


IMARIS = {
    "Image": {"Unit": "um", "NumericalAperture": 1.2, "MicroscopeMode": "Spinning Disk Confocal"}
    | {"ExtMin0": 10, "ExtMax0": 11.1, "ExtMin1": 0, "ExtMax1": 0.9, "ExtMin2": 0, "ExtMax2": 1.5},
    "TimeInfo": {f"TimePoint{t + 1}": f"2020-02-05 15:27:{4 + 3 * t:02}.250" for t in range(11)},
    "Channel 0": {
        "Name": "GFP 488",
        "Color": "0.000 1.000 0.000",
        "LSMEmissionWavelength": "525 nm",
    },
    "Channel 1": {"Name": "(name not specified)"},
}


def test_imaris(tmp_path):
    path = write_ims(tmp_path / "a.ims", data := counts(11, 2, 3, 9, 11), IMARIS)
    image = hv.read(path, lazy=True)
    lazy = pickle.loads(pickle.dumps(image.data))
    for index in (np.s_[...], np.s_[10, 1, 1:, ::2, -1]):
        np.testing.assert_array_equal(lazy[index], data[index])
    assert steps(image) == {"t": 3, "z": 0.5, "y": 0.1, "x": 0.1}
    assert image.metadata.translate[-1] == pytest.approx(10.05)
    first, second = image.metadata.channels
    assert (first.name, first.colour, second.name) == ("GFP 488", "#00ff00", "")
    assert first.optics == {
        "model": "spinning_disk",
        "numerical_aperture": 1.2,
        "wavelength": 0.525,
    }
    with h5py.File(path, "r+") as file:
        del file["DataSet/ResolutionLevel 0/TimePoint 10/Channel 1/Data"]
    with pytest.warns(hv.DataWarning, match="3 of the file's planes were not recorded"):
        assert not hv.read(path).data[10, 1].any()
    write_ims(path, data[:1, :1], IMARIS)
    np.testing.assert_array_equal(hv.read(path).data, data[0, 0], strict=True)


def test_another_format_goes_to_bioio_or_says_how_to_get_it(tmp_path, monkeypatch):
    data = counts(2, 3, 2, 1, 8, 9)

    class BioImage:
        scenes, dims, shape, dtype = (
            "ab",
            SimpleNamespace(order="TCZYX"),
            data.shape[1:],
            data.dtype,
        )
        physical_pixel_sizes, time_interval = (None, 0.2, 0.1), timedelta(minutes=1)
        channel_names = ("DAPI", "Channel:0:1")

        def __init__(self, _path):
            self.scene = 0

        def set_scene(self, scene):
            self.scene = scene

        def get_image_dask_data(self, letters):
            assert letters == "TCYX"
            return da.from_array(data[self.scene, :, :, 0])

    (path := tmp_path / "a.OIR").touch()
    monkeypatch.setattr(other_formats, "_endings", lambda: ())
    with pytest.raises(ValueError, match="pip install bioio bioio-bioformats"):
        hv.read(path)
    monkeypatch.setattr(other_formats, "_endings", lambda: (".oir", ".h5"))
    monkeypatch.setitem(sys.modules, "bioio", SimpleNamespace(BioImage=BioImage))
    image = read_image(path, 1)
    np.testing.assert_array_equal(image.data[1:, 1:], data[1, 1:, 1:, 0])
    assert steps(image) == {"t": 60, "y": 0.2, "x": 0.1}
    assert [each.name for each in image.metadata.channels] == ["DAPI", ""]
    assert not other_formats.is_known("scan.h5")


@pytest.mark.parametrize("ending", ["dv", "ims"])
def test_a_damaged_file_is_named(tmp_path, ending):
    (path := tmp_path / f"a.{ending}").write_bytes(b"not an image" * 200)
    with pytest.raises(ValueError, match=rf"a\.{ending} cannot be read"):
        hv.read(path)


REAL = {
    "scanimage.tif": ((30, 64, 64), "tyx", {"t": 0.1229}),
    "zstd.czi": ((512, 512), "yx", {}),
    "deltavision.dv": ((2, 17, 128, 128), "czyx", {"z": 0.3, "y": 0.1326, "x": 0.1326}),
    "cluster.nd2": (
        (3, 10, 2, 31, 38),
        "tzcyx",
        {"t": 10.6475, "z": 0.5, "y": 0.1678, "x": 0.1678},
    ),
    "ndtiff": ((8, 2, 16, 64, 64), "tczyx", {"t": 0.39, "z": 0.4, "y": 1, "x": 1}),
    "yokogawa": ((4, 2, 2000, 2000), "zcyx", {}),
    "imagexpress": ((3, 512, 512), "cyx", {"y": 1.3668, "x": 1.3668}),
}


@pytest.mark.realdata
@pytest.mark.parametrize("name", REAL)
def test_real_axes_and_steps(data_folder, name):
    [image] = read_images(data_folder / "microscopes" / name)
    assert (image.data[...].shape, "".join(image.metadata.axis_labels), steps(image)) == REAL[name]
    assert not image.metadata.warnings


@pytest.mark.realdata
def test_real_channels(data_folder):
    def found(name, key):
        channels = read_image(data_folder / name).metadata.channels
        return [each.name if key == "name" else each.optics.get(key) for each in channels]

    assert found("microscopes/ndtiff", "name") == ["DAPI", "FITC"]
    assert found("microscopes/deltavision.dv", "model") == ["deconvolved"] * 2
    assert found("microscopes/embryo.lsm", "numerical_aperture") == [0.8] * 3
    lasers = found("microscopes/embryo.lsm", "excitation_wavelength")
    assert lasers == pytest.approx([0.405, 0.561, None])
    nucleus = "resolution/dna_confocal_widefield_zcyx.tif"
    assert found(nucleus, "model") == ["confocal", "widefield"]
    assert found(nucleus, "numerical_aperture") == pytest.approx([1.2] * 2)
    assert found(nucleus, "immersion_index") == [1.333] * 2
    assert found(nucleus, "pinhole") == pytest.approx([1.24, None], abs=0.001)


@pytest.mark.realdata
def test_frames_missing_from_an_nd2_are_counted(data_folder, tmp_path):
    whole = data_folder / "microscopes" / "cluster.nd2"
    content = whole.read_bytes().replace(b"ImageDataSeq|29!", b"ImageDataSe_|29!")
    (path := tmp_path / "a.nd2").write_bytes(content)
    expected = hv.read(whole).data.copy()
    expected[-1, -1] = 0
    with pytest.warns(hv.DataWarning, match="2 of the file's planes were not recorded"):
        np.testing.assert_array_equal(hv.read(path).data, expected)
