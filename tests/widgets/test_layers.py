"""Layers as people have them, in a real viewer."""

import ast

import numpy as np
import pytest
import tifffile
from napari.layers import Image, Labels
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication
from skimage.transform import radon
from support.viewer import COMPILE_TIMEOUT, SOLVING_WIDGETS, parameters

import napari_hubertv as hv
from napari_hubertv.datasets import mri_phantoms
from napari_hubertv.io.images.reading import read_image

ANGLES = np.arange(40) * 4.5
KERNEL = np.outer([1, 2, 1], [1, 2, 1]).astype(np.uint32)


@pytest.mark.parametrize(
    "name", ["Denoise", "Smooth along axis", "Deconvolve", "Reconstruct dynamic series"]
)
def test_a_32_bit_tiff_that_opened_as_labels(viewer, dock, run, blocks, tmp_path, qtbot, name):
    stack = np.uint32(1000 * blocks(6, 30, 40) + 100_000)
    metadata = {"axes": "ZYX", "PhysicalSizeZ": 0.6, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    tifffile.imwrite(tmp_path / "Zellen ä.OME.TIF", stack, metadata=metadata, compression="lzw")
    tifffile.imwrite(tmp_path / "mask.tif", np.uint32(blocks(6, 30, 40, noise=0) > 0.5))
    [source], [mask] = (viewer.open(tmp_path / n) for n in ("Zellen ä.OME.TIF", "mask.tif"))
    viewer.add_image(KERNEL, name="psf")
    assert isinstance(source, Labels)
    widget = dock(name)
    assert widget.source.value is source
    assert mask not in widget.source.choices
    if name == "Denoise":
        widget.preview.live.switch.value = True
        qtbot.waitUntil(
            lambda: widget.preview.live.layer.layer is not None, timeout=COMPILE_TIMEOUT
        )
    assert run(widget).startswith("Converged")
    result = viewer.layers[-1]
    assert isinstance(result, Image)
    assert result.scale == pytest.approx([0.6, 0.2, 0.2])
    assert np.std(result.data[:3, :12, :16]) < 0.8 * np.std(stack[:3, :12, :16])
    assert "times the noise" in run(dock("Inspect result"))


@pytest.mark.parametrize("name", ["Denoise", "Smooth along axis", "Deconvolve"])
def test_rgba_keeps_its_alpha(viewer, dock, run, blocks, name):
    rgba = np.uint8((100 * blocks(30, 40, 4) + 60).clip(0))
    viewer.add_image(rgba, rgb=True)
    viewer.add_image(KERNEL, name="psf")
    assert run(dock(name)).startswith("Converged")
    result = viewer.layers[-1]
    assert result.rgb
    np.testing.assert_array_equal(result.data[..., 3], rgba[..., 3])
    assert np.std(result.data[:12, :16, 0]) < 0.8 * np.std(rgba[:12, :16, 0])


@pytest.mark.parametrize("name", SOLVING_WIDGETS)
def test_the_error_on_nan_names_the_control_that_helps(viewer, dock, run, blocks, name):
    data = blocks(8, 24, 24)
    if name == "Reconstruct MRI":
        data = mri_phantoms.scan(data[0], True, 0)
    data[..., 3, 5] = np.nan
    metadata = {"complex": data} if np.iscomplexobj(data) else {}
    viewer.add_image(np.abs(data), metadata=metadata)
    viewer.add_image(KERNEL, name="psf")
    widget = dock(name)
    if name == "Reconstruct CT":
        widget.scan.open_beam.set(0)
    message = run(widget)
    assert f"{np.isnan(data).sum()} NaN" in message
    assert repr(widget.form.boxes["nan_policy"].label) in message
    widget.form.boxes["nan_policy"].value = "omit"
    run(widget)
    assert parameters(viewer)["nan_policy"] == "omit"
    assert np.isfinite(viewer.layers[-1].data).all()


def test_a_scan_with_axes_of_length_one(viewer, dock, run):
    sinogram = radon(np.pad(np.ones((10, 14)), [(11, 11), (9, 9)]), ANGLES).T
    viewer.add_image(np.stack([sinogram] * 2, 1)[None, None].astype(">f4"))
    widget = dock("Reconstruct CT")
    widget.form.boxes["method"].value = "fbp"
    widget.form.numbers["center"].set(16)
    run(widget)
    expected = hv.reconstruct_ct(sinogram, ANGLES, method="fbp").image
    np.testing.assert_allclose(viewer.layers[-1].data, [expected] * 2, atol=1e-4)


def test_units_may_differ_between_axes_and_between_layers(viewer, dock, run, blocks):
    viewer.add_image(blocks(6, 30, 40), scale=(0.6, 200, 200), units=("µm", "nm", "nm"))
    viewer.add_image(np.ones((3, 5, 5)), name="psf", scale=(3e-4, 1e-4, 1e-4), units=("mm",) * 3)
    run(dock("Deconvolve"))
    assert parameters(viewer)["spacing"] == pytest.approx([0.6, 0.2, 0.2])
    assert parameters(viewer)["psf_spacing"] == pytest.approx([0.3, 0.1, 0.1])
    assert viewer.layers[-1].units == viewer.layers[0].units


def test_a_layers_name_stays_text(viewer, dock, run, blocks, choose_file, tmp_path):
    name = '=1+1 <b>&amp;</b> \'"]); print("é")\n#'
    viewer.add_image(blocks(20, 30), name=name)
    run(widget := dock())
    widget.runner.recipes.buttons.copy.clicked()
    tree = ast.parse(QApplication.clipboard().text())
    assert sum(isinstance(node, ast.Call) for node in ast.walk(tree)) == 1
    assert name in [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    assert widget.source.native.currentText() == name
    assert widget.status.native.textFormat() == Qt.TextFormat.PlainText

    table = choose_file("history.csv")
    dock("Inspect result").export.clicked()
    assert np.isfinite(np.loadtxt(table, delimiter=",", skiprows=1)).all()
    viewer.layers[-1].save(str(tmp_path / "a.ome.tif"), plugin="napari-hubertv")
    assert read_image(tmp_path / "a.ome.tif").metadata.report["task"] == "denoise"
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as file:
        written = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Name"]
    assert written == viewer.layers[-1].name.replace("\n", " ")
