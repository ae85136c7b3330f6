"""Recipes, reports and images that a release wrote open whole."""

import json
import shutil
from xml.etree import ElementTree

import numpy as np
import pint
import pytest
import tifffile
import zarr
from support.frozen import (
    RELEASES,
    arrays_of,
    assert_holds,
    distance,
    each_release,
    exit_status,
    files_of,
    read,
    save_inputs,
)

KEY = "napari-hubertv"


def each_file(*patterns):
    paths = sorted(path for each in RELEASES for pattern in patterns for path in each.glob(pattern))
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}-{p.name}")


def unit_names(units):
    """So that "s" and "second" are the same."""
    return [str(pint.Unit(str(unit))) for unit in units]


def opened(path):
    """The values, our own record, and what any OME reader learns of the axes."""
    if path.suffix == ".zarr":
        group = zarr.open_group(path, mode="r")
        (image,) = group.attrs["multiscales"]
        full = image["datasets"][0]
        ome = {"axes": image["axes"], "steps": full["coordinateTransformations"][0]["scale"]}
        return group[full["path"]][...], group.attrs[KEY], ome
    with tifffile.TiffFile(path) as file:
        image = ElementTree.fromstring(file.ome_metadata).find("{*}Image")
        pixels = image.find("{*}Pixels").attrib
        ome = {"axes": file.series[0].axes} | {
            name: (float(pixels[name]), pixels.get(f"{name}Unit", unit))
            for name, unit in [("TimeIncrement", "s"), *((f"PhysicalSize{a}", "µm") for a in "YX")]
        }
        return file.asarray(), json.loads(image.findtext("{*}Description"))[KEY], ome


@each_file("*.recipe.json", "*.report.json")
def test_a_recipe_or_report_runs_to_the_stored_result(path, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    name, arrays = path.name.partition(".")[0], arrays_of(path.parent)
    call = read(path.with_name("calls.json"))[name]
    save_inputs(arrays)
    needs = read(path.with_name(f"{name}.recipe.json"))["needs"]
    flags = [f"--{key}={array}.npy" for key, array in files_of(call).items() if key in needs]
    assert exit_status("run", path, f"{call['data']}.npy", *flags, "-o", "out.npy") == 0
    assert distance(np.load("out.npy"), arrays[f"{name}.image"]) <= call["tolerance"]
    stored = read(path.with_name(f"{name}.report.json"))
    assert_holds(read("out.npy.json")["parameters"], stored["parameters"])


@pytest.mark.parametrize("ending", ["ome.tif", "ome.zarr"])
@each_file("*.ome.tif", "*.ome.zarr")
def test_an_image_keeps_its_values_axes_voxel_size_and_units(path, ending, tmp_path):
    output = tmp_path / f"out.{ending}"
    assert exit_status("denoise", path, "--strength", 0, "--delta", 0.05, "-o", output) == 0
    values, record, ome = opened(output)
    np.testing.assert_allclose(values, opened(path)[0], atol=1e-6)
    _, stored_record, stored_ome = opened(path.with_name(f"command.{ending}"))
    assert ome == stored_ome
    assert set(stored_record) <= set(record)
    place = stored_record.keys() & {"axes", "axis_labels", "scale"}
    assert_holds(record, {key: stored_record[key] for key in place})
    assert unit_names(record.get("units", ())) == unit_names(stored_record.get("units", ()))
    tiles = stored_record["report"].get("tiles", ())
    assert set(tiles) <= set(record["report"].get("tiles", ()))
    used = stored_record["report"]["parameters"]
    assert_holds(record["report"]["parameters"], {key: used[key] for key in ("axes", "spacing")})


@each_release
def test_a_viewer_with_inspect_open_restores_an_ome_tiff(release, viewer, dock, tmp_path):
    stored = read(release / "layer.json")
    dock("Inspect result")
    (layer,) = viewer.open(shutil.copy(release / "layer.ome.tif", tmp_path))
    np.testing.assert_array_equal(layer.data, opened(release / "layer.ome.tif")[0])
    assert_holds(layer.metadata["hubertv"], stored["metadata"]["hubertv"])
    for name in ("axis_labels", "scale", "translate", "contrast_limits"):
        assert list(getattr(layer, name)) == stored[name], name
    assert unit_names(layer.units) == unit_names(stored["units"])
