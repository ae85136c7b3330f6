"""What a file leaves in doubt about its optics is said when they are used."""

import warnings

import dask.array as da
import numpy as np
import pytest
import tifffile
from ome_types import model

import napari_hubertv as hv
from napari_hubertv.cli import main
from napari_hubertv.optics.settings import CONVERTED_PINHOLE

CONFOCAL, SPACING = "LaserScanningConfocalMicroscopy", (0.05, 0.05)


def write(path, *channels):
    lens = model.Objective(lens_na=1.4, immersion="Oil", nominal_magnification=100)
    light = {"emission_wavelength": 520, "excitation_wavelength": 488, "pinhole_size": 50}
    pixels = model.Pixels(
        **{"size_x": 32, "size_y": 32, "size_z": 1, "size_t": 1, "size_c": len(channels)},
        **{"physical_size_y": SPACING[0], "physical_size_x": SPACING[1]},
        dimension_order="XYCZT",
        type="uint16",
        channels=[model.Channel(name=name, acquisition_mode=by, **light) for name, by in channels],
        tiff_data_blocks=[model.TiffData()],
    )
    instruments = [model.Instrument(objectives=[lens])]
    xml = model.OME(images=[model.Image(pixels=pixels)], instruments=instruments).to_xml()
    data = np.random.default_rng(0).poisson(50, (len(channels), 32, 32)).astype(np.uint16)
    tifffile.imwrite(path, data, description=xml.encode(), metadata=None, photometric="minisblack")
    return str(path)


def make_psf(image, optics):
    hv.make_psf((32, 32), SPACING, **optics)


def deconvolve(image, optics):
    hv.deconvolve(image.data, [optics] * 2, **image.arguments, max_iter=2)


def deconvolve_lazily(image, optics):
    hv.deconvolve(da.from_array(image.data), optics, **image.arguments, max_iter=2).image.compute()


@pytest.mark.parametrize("use", [make_psf, deconvolve, deconvolve_lazily])
@pytest.mark.parametrize(
    ("change", "count"), [({}, 1), ({"pinhole": 1.0}, 0), ({"model": "widefield"}, 0)]
)
def test_a_converted_pinhole_is_doubted_once_where_it_is_used(tmp_path, use, change, count):
    path = write(tmp_path / "a.ome.tif", ("GFP", CONFOCAL), ("RFP", CONFOCAL))
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        image = hv.read(path)
        assert not raised
        use(image, image.metadata.channels[0].optics | change)
    assert [str(each.message) for each in raised].count(CONVERTED_PINHOLE) == count


@pytest.mark.parametrize(
    ("channels", "flags", "expected"),
    [
        ([("GFP", CONFOCAL), ("T PMT", None)], [], "not known for channel “T PMT”, and"),
        ([(None, None), ("GFP", CONFOCAL), ("B", None)], [], "for channels 1 of 3, “B”, and"),
        ([("GFP", None), ("T PMT", None)], [], "not known, and is taken to be widefield. Give"),
        ([("GFP", CONFOCAL), ("T PMT", None)], ["--model", "confocal,widefield"], ""),
    ],
)
def test_channels_of_an_unknown_kind_are_named(tmp_path, capsys, channels, flags, expected):
    path = write(tmp_path / "a.ome.tif", *channels)
    assert main(["deconvolve", path, "--max-iter", "2", "--quiet", *flags]) == 0
    said = capsys.readouterr().err
    assert expected in said
    assert said.count("The kind of microscope") == bool(expected)
    assert said.count(CONVERTED_PINHOLE) == any(mode for _, mode in channels)
