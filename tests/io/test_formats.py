"""Files that other tools wrote, through `hv.read`."""

import pickle
import uuid

import imagecodecs
import mrcfile
import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr
from ome_types import model
from support.microscope_files import write_lif

import napari_hubertv as hv
from napari_hubertv.io.images.reading import read_images

GREY = {"photometric": "minisblack"}


def counts(*shape):
    return np.random.default_rng(0).integers(1000, size=shape, dtype=np.uint16)


def ome(path, data, axes, **stated):
    tifffile.imwrite(path, data, ome=True, metadata={"axes": axes, **stated}, **GREY)
    return path


def imagej(path, data, axes, **stated):
    tifffile.imwrite(path, data, imagej=True, resolution=(4, 4), metadata={"axes": axes, **stated})
    return path


def ngff(path, data, axes, scale, version="0.4"):
    group = zarr.open_group(path, mode="w", zarr_format=2)
    group.create_array("0", data=data)
    datasets = [{"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}]
    axes = [dict(zip(("name", "type", "unit"), axis, strict=False)) for axis in axes]
    group.attrs["multiscales"] = [{"version": version, "axes": axes, "datasets": datasets}]
    return path


@pytest.fixture
def tif(tmp_path):
    return tmp_path / "a.tif"


def test_stage_positions_are_separate_images(tif):
    tifffile.imwrite(tif, data := counts(2, 3, 8, 9), metadata={"axes": "TRYX"}, **GREY)
    images = read_images(tif)
    assert [image.metadata.roles for image in images] == [["time", "space", "space"]] * 3
    np.testing.assert_array_equal(hv.read(tif, scene=2).data, data[:, 2])
    with pytest.warns(hv.DataWarning, match="first of the file's 3 images"):
        hv.read(tif)
    with pytest.raises(ValueError, match="has 3 image"):
        hv.read(tif, scene=3)


@pytest.mark.parametrize("axes", ["AZYX", "HYX", "TPYX", "CEYX"])
def test_a_modulo_axis_is_never_space(tif, axes):
    image = hv.read(ome(tif, counts(*[3] * (len(axes) - 2), 8, 9), axes))
    assert image.arguments["axes"] == [n for n, letter in enumerate(axes) if letter in "ZYX"]


@pytest.mark.parametrize(
    ("unit", "microns"),
    [("pm", 2e-6), ("in", 50800), ("Å", 2e-4), ("pixel", None), ("reference frame", None)],
)
def test_ome_units(tif, unit, microns):
    sizes = {f"PhysicalSize{a}{b}": v for a in "XY" for b, v in (("", 2), ("Unit", unit))}
    path = ome(tif, counts(2, 3, 8, 9), "TCYX", TimeIncrement=1, TimeIncrementUnit="d", **sizes)
    stated = hv.read(path).metadata
    assert stated.axis_labels == list("tcyx")
    assert stated.scale == pytest.approx([86400, 1, microns or 2, microns or 2])
    assert stated.units[-1] == ("µm" if microns else "pixel")


@pytest.mark.parametrize("unit", ["micrometer", "Micron", "inch", "\\u00C5", "\\u00B5m", "pixel"])
def test_imagej_units_keep_the_anisotropy(tif, unit):
    z, y, x = hv.read(imagej(tif, counts(3, 8, 9), "ZYX", unit=unit, spacing=1.5)).arguments[
        "spacing"
    ]
    assert (z / x, y / x) == pytest.approx((6, 1))


def test_what_is_not_understood_is_dropped_alone(tif):
    sizes = {"PhysicalSizeX": 2, "PhysicalSizeY": 2}
    path = ome(
        tif, counts(2, 3, 8, 9), "TCYX", TimeIncrement=1, TimeIncrementUnit="blinks", **sizes
    )
    with pytest.warns(hv.DataWarning, match="step along t is left out.*blinks"):
        stated = hv.read(path).metadata
    assert (stated.axis_labels, stated.scale) == (list("tcyx"), [1, 1, 2, 2])


def test_many_channels_are_z_only_if_nothing_describes_them(tif):
    waves = {"EmissionWavelength": list(range(500, 580, 10))}
    assert hv.read(ome(tif, counts(8, 8, 9), "CYX", Channel=waves)).arguments["channel_axis"] == 0
    with pytest.warns(hv.DataWarning, match="taken for z"):
        assert hv.read(ome(tif, counts(8, 8, 9), "CYX")).arguments["axes"] == [0, 1, 2]


def test_pixels_are_not_mixed_with_microns(tif):
    with pytest.warns(hv.DataWarning, match="step along z is not known"):
        image = hv.read(ome(tif, counts(3, 8, 9), "ZYX", PhysicalSizeX=0.1, PhysicalSizeY=0.1))
    assert image.arguments["spacing"] == [0.1] * 3


def pixels(channels, **more):
    sizes = {"size_x": 9, "size_y": 8, "size_z": 1, "size_t": 1, "size_c": len(channels)}
    return model.Pixels(dimension_order="XYCZT", type="uint16", channels=channels, **sizes, **more)


def test_ome_optics(tif):
    lens = model.Objective(lens_na=1.4, immersion="Oil", nominal_magnification=100)
    light = {"emission_wavelength": 0.52, "emission_wavelength_unit": "µm", "pinhole_size": 90.63}
    mode = "LaserScanningConfocalMicroscopy"
    channel = model.Channel(name="GFP", color="lime", acquisition_mode=mode, **light)
    image = model.Image(pixels=pixels([channel], tiff_data_blocks=[model.TiffData()]))
    xml = model.OME(images=[image], instruments=[model.Instrument(objectives=[lens])]).to_xml()
    tifffile.imwrite(tif, counts(8, 9), description=xml.encode(), metadata=None)
    [found] = hv.read(tif).metadata.channels
    assert (found.name, found.colour, found.optics.pop("model")) == ("GFP", "#00ff00", "confocal")
    expected = {
        "numerical_aperture": 1.4,
        "immersion_index": 1.515,
        "wavelength": 0.52,
        "pinhole": 2,
    }
    assert found.optics == pytest.approx(expected, rel=1e-3)


def test_a_set_of_files_is_whole_or_names_the_missing_one(tmp_path):
    data, ids = counts(3, 8, 9), [uuid.UUID(int=n).urn for n in range(3)]
    parts = [
        model.TiffData(
            first_c=c, plane_count=1, uuid={"file_name": f"c{c}.ome.tif", "value": ids[c]}
        )
        for c in range(3)
    ]
    image = model.Image(pixels=pixels([model.Channel() for _ in ids], tiff_data_blocks=parts))
    for c, plane in enumerate(data):
        xml = model.OME(images=[image], uuid=ids[c]).to_xml().encode()
        tifffile.imwrite(tmp_path / f"c{c}.ome.tif", plane, description=xml, metadata=None)
    for path in (tmp_path / "c0.ome.tif", tmp_path):
        np.testing.assert_array_equal(hv.read(path).data, data)
    (tmp_path / "c1.ome.tif").unlink()
    with pytest.raises(ValueError, match=r"c1\.ome\.tif is missing"):
        hv.read(tmp_path / "c0.ome.tif")


@pytest.mark.parametrize("shape", [(6, 40, 48, 1), (1, 5, 8, 9), (4, 8, 9, 3), (8, 9)])
@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"byteorder": ">"}], ids=str)
def test_any_part_of_a_tiff_is_read_lazily(tif, shape, options):
    tifffile.imwrite(tif, data := counts(*shape), **options)
    lazy = pickle.loads(pickle.dumps(hv.read(tif, lazy=True).data))
    for index in (np.s_[...], np.s_[-1, 1:4], np.s_[::-2, ::3], np.s_[..., 0], np.s_[1:1]):
        np.testing.assert_array_equal(lazy[index], data[index])


@pytest.mark.parametrize("version", ["0.4", "0.5", "0.6"])
def test_ome_zarr_versions(tmp_path, version):
    place = {"scale": {"z": 2, "y": 0.5, "x": 0.5}, "translation": {"z": 0, "y": 3, "x": 4}}
    image = ngff_zarr.to_ngff_image(
        counts(3, 8, 9), "zyx", axes_units=dict.fromkeys("zyx", "picometer"), **place
    )
    ngff_zarr.to_ngff_zarr(
        tmp_path / "a.zarr", ngff_zarr.to_multiscales(image, []), version=version
    )
    stated = hv.read(tmp_path / "a.zarr").metadata
    assert (stated.scale, stated.translate, stated.units) == (
        [2, 0.5, 0.5],
        [0, 3, 4],
        ["picometer"] * 3,
    )


def test_odd_ome_zarr_axes_and_an_unknown_version(tmp_path):
    axes = [("t", "time", "second"), ("dose", "custom"), ("y", "space"), ("x", "space")]
    image = hv.read(ngff(tmp_path / "a.zarr", counts(1, 3, 8, 9), axes, [0, 1, 2, 2]))
    assert image.metadata.roles == ["time", "other", "space", "space"]
    assert image.arguments["spacing"] == [2, 2]
    with pytest.raises(ValueError, match=r"is OME-Zarr 1\.2"):
        hv.read(ngff(tmp_path / "b.zarr", counts(1, 3, 8, 9), axes, [1] * 4, "1.2"))


def test_a_folder_is_in_natural_order_with_its_files_voxel_size(tmp_path):
    for z, plane in enumerate(data := counts(12, 8, 9)):
        imagej(tmp_path / f"slice_{z}.tif", plane, "YX", unit="um", spacing=2)
    image = hv.read(tmp_path)
    np.testing.assert_array_equal(image.data, data)
    assert (image.metadata.axis_labels, image.metadata.scale) == (list("zyx"), [2, 0.25, 0.25])
    (tmp_path / "slice_5.tif").unlink()
    with pytest.warns(hv.DataWarning, match="gaps"):
        hv.read(tmp_path)
    tifffile.imwrite(tmp_path / "slice_5.tif", counts(4, 4))
    with pytest.raises(ValueError, match=r"slice_5\.tif is uint16 of shape \(4, 4\)"):
        hv.read(tmp_path)


def test_the_numbers_in_a_folders_names_are_its_axes(tmp_path):
    data = counts(3, 2, 8, 9)
    for z, c in np.ndindex(3, 2):
        (tmp_path / f"exp7_z{z}_ch{c}.png").write_bytes(imagecodecs.png_encode(data[z, c]))
    image = hv.read(tmp_path)
    np.testing.assert_array_equal(image.data, data)
    assert image.metadata.axis_labels == list("zcyx")
    (tmp_path / "exp7_z1_ch1.png").unlink()
    with pytest.raises(ValueError, match="every combination of z and c"):
        hv.read(tmp_path)


def test_a_colour_png_keeps_its_sixteen_bits(tmp_path):
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(data := counts(8, 9, 4)))
    image = hv.read(tmp_path / "a.png")
    np.testing.assert_array_equal(image.data, data)
    assert (image.arguments["channel_axis"], image.arguments["alpha"]) == (2, True)


def test_mrc(tmp_path):
    with mrcfile.new(path := tmp_path / "a.mrc", data := counts(3, 8, 9)) as file:
        file.voxel_size = (10, 20, 50)
    image = hv.read(path)
    np.testing.assert_array_equal(image.data, data)
    assert image.metadata.scale == pytest.approx([0.005, 0.002, 0.001])
    with mrcfile.open(path, "r+") as file:
        file.set_image_stack()
    with pytest.warns(hv.DataWarning, match="separate images"):
        assert hv.read(path).arguments["axes"] == [1, 2]


def test_lif(tmp_path):
    write_lif(
        path := tmp_path / "a.lif", {"one": counts(3, 2, 8, 9), "two": (data := counts(4, 2, 5, 6))}
    )
    image = hv.read(path, scene=1)
    np.testing.assert_array_equal(image.data, data)
    assert (image.metadata.name, image.metadata.axis_labels) == ("two", list("zcyx"))
    assert image.arguments["spacing"] == pytest.approx([0.5, 0.1, 0.1])
    found = [(c.name, c.colour, c.optics["wavelength"]) for c in image.metadata.channels]
    assert found == [("EGFP", "#00ff00", 0.52), ("mCherry", "#ff0000", 0.63)]


@pytest.mark.parametrize("ending", ["nd2", "czi", "lif", "mrc", "png"])
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_damaged_file_is_named(tmp_path, ending):
    (path := tmp_path / f"a.{ending}").write_bytes(b"not an image" * 200)
    with pytest.raises(ValueError, match=rf"a\.{ending} cannot be read"):
        hv.read(path)


@pytest.mark.realdata
def test_real_nd2(data_folder):
    import nd2

    image = hv.read(path := data_folder / "microscopes" / "cluster.nd2")
    np.testing.assert_array_equal(image.data, nd2.imread(path))
    assert image.metadata.axis_labels == list("tzcyx")
    assert image.arguments["spacing"] == pytest.approx([0.5, 0.168, 0.168], abs=1e-3)
    optics = [channel.optics for channel in image.metadata.channels]
    assert [(each["wavelength"], each["numerical_aperture"]) for each in optics] == [
        (0.525, 0.95),
        (0.7, 0.95),
    ]


@pytest.mark.realdata
def test_real_czi(data_folder):
    import czifile

    image = hv.read(path := data_folder / "microscopes" / "two_scenes.czi", scene=1)
    with czifile.CziFile(path) as file:
        expected = (
            file.scenes[1].asarray() if hasattr(file, "scenes") else file.asarray().squeeze()[1]
        )
    np.testing.assert_array_equal(image.data, expected)
    assert image.arguments["spacing"] == pytest.approx([0.3, 0.196, 0.196], abs=1e-3)
    optics = image.metadata.channels[0].optics
    assert (optics["model"], optics["immersion_index"]) == ("airyscan", 1.518)


@pytest.mark.realdata
def test_scans_come_with_what_their_tasks_take(data_folder):
    scan = hv.read(data_folder / "tooth.h5")
    assert hv.reconstruct_ct(scan.data, **scan.arguments, method="fbp", center=295).image.ndim == 3
    assert hv.read(data_folder / "brain_kspace.cfl").data.dtype.kind == "c"
