"""The metadata of OME-TIFF and ImageJ files."""

import os

import numpy as np
import pytest
import tifffile

from napari_hubertv.io.images import ome_tiff
from napari_hubertv.io.images.reading import read_image


def attributes(labels, **changes):
    ndim = len(labels)
    return {
        **{"name": 'a <b> &amp; "é"', "rgb": False, "multiscale": False, "axis_labels": labels},
        **{
            "scale": [0.5, 2, 300, 0.1, 0.2][-ndim:],
            "units": ["µm", "s", "nm", "µm", "µm"][-ndim:],
        },
        **{
            "translate": range(ndim),
            "contrast_limits": (0, 1),
            "metadata": {"hubertv": {"task": "<&>"}},
        },
        **changes,
    }


@pytest.mark.parametrize(
    ("labels", "shape", "axes"),
    [
        (["z", "y", "x"], (3, 4, 5), "ZYX"),
        (["channel", "time", "z", "y", "x"], (2, 3, 4, 5, 6), "CTZYX"),
        (["-4", "-3", "-2", "-1"], (2, 3, 4, 5), "TZYX"),
        (["t", "x"], (4, 5), "YX"),
        (["y", "x"], (4, 5, 3), "YXS"),
    ],
    ids=str,
)
def test_ome_tiff_keeps_the_axes_and_report(tmp_path, rng, labels, shape, axes):
    path, data = str(tmp_path / "a.ome.tif"), rng.random(shape, np.float32)
    given = attributes(labels, rgb=axes.endswith("S"))
    ome_tiff.write_layer(path, data, given)
    with tifffile.TiffFile(path) as file:
        np.testing.assert_array_equal(file.asarray(), data)
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (file.series[0].axes, pixels["PhysicalSizeX"]) == (axes, 0.2)
        assert pixels.get("PhysicalSizeZ") == (0.3 if "Z" in axes else None)
    stated = read_image(path).metadata
    assert (stated.axis_labels, stated.scale, stated.units) == (
        labels,
        given["scale"],
        given["units"],
    )
    assert (stated.report, stated.translate) == ({"task": "<&>"}, list(given["translate"]))


def test_other_programs_voxel_sizes_are_read(tmp_path):
    data, path = np.zeros((2, 3, 4, 5), np.uint16), tmp_path / "a.tif"
    metadata = {"axes": "ZCYX", "unit": "micron", "spacing": 0.5}
    tifffile.imwrite(path, data, imagej=True, resolution=(10, 5), metadata=metadata)
    stated = read_image(path).metadata
    assert (stated.axis_labels, stated.scale) == (list("zcyx"), [0.5, 1, 0.2, 0.1])
    assert stated.units == ["µm", "pixel", "µm", "µm"]
    metadata = {"axes": "TZYX", "PhysicalSizeZ": 400, "PhysicalSizeZUnit": "nm", "PhysicalSizeX": 2}
    tifffile.imwrite(path, data, ome=True, photometric="minisblack", metadata=metadata)
    assert read_image(path).metadata.scale == [1, 0.4, 1, 2]
    tifffile.imwrite(path, data[0, 0])
    assert read_image(path).metadata.units == ["pixel"] * 2


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def half(path, *_arguments, **_options):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "a.ome.tif").write_text("mine")
    monkeypatch.setattr(tifffile, "imwrite", half)
    with pytest.raises(OSError, match=r"a\.ome\.tif could not be written.*No space"):
        ome_tiff.write_layer(str(tmp_path / "a.ome.tif"), np.ones((4, 5)), attributes(["y", "x"]))
    assert (os.listdir(tmp_path), (tmp_path / "a.ome.tif").read_text()) == (["a.ome.tif"], "mine")
