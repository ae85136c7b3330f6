"""Reconstruct MRI, in a real viewer."""

import numpy as np
import pytest
from support.mri import along, relative_error, spokes
from support.mri_files import OVERSAMPLED, acquisition, encoding, header, header_of, write_ismrmrd
from support.viewer import open_from_menu, parameters

from napari_hubertv.datasets.mri_phantoms import brain, coil_maps, scan
from napari_hubertv.io.mri import cfl

HEAD, MAPS = brain(48), coil_maps(4, (48, 48))
LINES = (np.arange(48) % 2 == 0)[:, None]


def test_random_sample_from_the_menu_and_saved_for_bart(viewer, run, tmp_path):
    viewer.open_sample("napari-hubertv", "random_mri")
    widget = open_from_menu(viewer, "&Layers", "Transform", "Reconstruct MRI")
    widget.output.phase.value = widget.output.maps.value = True
    assert "Acceleration 6." in run(widget)
    _, maps, phase, layer = viewer.layers
    assert relative_error(layer.data, np.abs(brain())) < 0.06
    assert (tuple(layer.scale), layer.axis_labels) == ((1.2, 1.2), ("y", "x"))
    np.testing.assert_allclose(
        layer.data * np.exp(1j * phase.data), layer.metadata["complex"], atol=1e-6
    )

    widget.kspace.companions["maps"].value = maps
    run(widget)
    assert relative_error(viewer.layers[-2].data, phase.data) < 1e-2
    layer.save(str(tmp_path / "image.cfl"), plugin="napari-hubertv")
    (opened,) = viewer.open(tmp_path / "image.cfl", plugin="napari-hubertv")
    np.testing.assert_array_equal(opened.metadata["complex"], layer.metadata["complex"])
    np.testing.assert_allclose(opened.data, layer.data)


def test_sense_and_segmentation_on_the_regular_sample(viewer, dock, run):
    viewer.open_sample("napari-hubertv", "regular_mri")
    widget = dock("Reconstruct MRI")
    widget.method.value, widget.form.boxes["g_factor"].value = "unfold", True
    assert "solved exactly" in run(widget)
    assert 1 <= viewer.layers["twofold reconstructed g-factor"].data[96, 96] < 2

    widget.method.value = "anand"
    widget.tissues.tissues.value, widget.tissues.budget.value = "two", 12
    assert "Write it like 4" in run(widget)
    widget.tissues.tissues.value = "3"
    widget.tissues.object_mask.value = viewer.add_labels(np.uint8(np.abs(brain()) > 0))
    assert "Tissues of magnitude 0;" in run(widget)
    assert np.unique(viewer.layers["twofold reconstructed tissues"].data).tolist() == [0, 1, 2]


@pytest.mark.parametrize("form", ["parts", "polar"])
def test_two_real_layers_with_the_coils_last(viewer, dock, run, form, tmp_path):
    kspace = np.moveaxis(scan(MAPS * HEAD, LINES, 0.001), 0, -1)
    first, second = (
        (kspace.real, kspace.imag) if form == "parts" else (abs(kspace), np.angle(kspace))
    )
    other = viewer.add_image(second, rgb=False)
    viewer.add_image(first, rgb=False)
    widget = dock("Reconstruct MRI")
    assert "holds no complex values" in run(widget)
    widget.kspace.form.value = form
    assert "Choose the second layer" in run(widget)
    widget.kspace.other.value = other
    widget.kspace.roles.boxes[0].value, widget.kspace.roles.boxes[2].value = (
        "space or k-space",
        "coil",
    )
    assert "no coil maps, and no calibration region" in run(widget)

    for name, maps in (("wrong", MAPS[:, :40]), ("right", MAPS)):
        np.save(tmp_path / f"{name}.npy", np.moveaxis(maps, 0, -1))
        widget.kspace.load_file(tmp_path / f"{name}.npy")
        status = run(widget)
        assert (
            name == "right"
            or "(4, 40, 48), but kspace has 4 coil(s) and images of shape (48, 48)" in status
        )
    assert relative_error(viewer.layers[-1].metadata["complex"], HEAD) < 0.05


def test_slices_and_frames_are_kept_apart(viewer, dock, run, tmp_path):
    images = np.multiply.outer([[1, 2, 3], [4, 5, 6]], HEAD)
    kspace = scan(MAPS[:, None, None] * images, True, 0.001)
    cfl.write(tmp_path / "k.cfl", kspace, ["coil", "slice", "t", "y", "x"])
    viewer.open(tmp_path / "k.cfl", plugin="napari-hubertv")
    run(dock("Reconstruct MRI"))
    assert viewer.layers[-1].axis_labels == ("slice", "t", "y", "x")
    assert relative_error(viewer.layers[-1].data, abs(images)) < 0.02

    viewer.dims.set_point(1, 1)
    run(dock("Reconstruct dynamic series"))
    assert relative_error(viewer.layers[-1].data, abs(images[1])) < 0.02


def test_one_calibration_scan_serves_every_repetition(viewer, dock, run, tmp_path):
    mode = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
    lines = [
        acquisition(OVERSAMPLED[:, 2 * y], step_1=2 * y, slice=s, repetition=r)
        for s, r, y in np.ndindex(2, 3, 12)
    ]
    lines += [acquisition(OVERSAMPLED[:, y], 20, step_1=y, slice=s) for s, y in np.ndindex(2, 24)]
    viewer.open(
        write_ismrmrd(tmp_path / "k.h5", header(extra=mode), lines), plugin="napari-hubertv"
    )
    for name, shape in (("MRI", (2, 3, 24, 24)), ("dynamic series", (3, 24, 24))):
        assert "Converged" in run(dock(f"Reconstruct {name}"))
        assert viewer.layers[-1].data.shape == shape


def test_a_radial_scan_in_barts_layout(viewer, dock, run, tmp_path):
    points = spokes(1, 40, 48)[0]
    cfl.write(tmp_path / "t.cfl", np.pad(points[..., ::-1], ((0, 0), (0, 0), (0, 1))), "zyx")
    cfl.write(
        tmp_path / "k.cfl", along(np.array([points] * 4), MAPS * HEAD, 0.01), ["coil", "z", "y"]
    )
    widget = dock("Reconstruct MRI")
    viewer.open(tmp_path / "k.cfl", plugin="napari-hubertv")
    viewer.open(tmp_path / "t.cfl", plugin="napari-hubertv")
    assert "Converged" in run(widget)
    assert relative_error(viewer.layers[-1].data, abs(HEAD)) < 0.08


def test_radial_echoes_share_maps_and_keep_the_files_geometry(viewer, dock, run, tmp_path):
    views, points = coil_maps(4, (48, 48)) * brain(48), spokes(1, 60, 48)[0]
    samples = along(np.broadcast_to(points, (4, *points.shape)), views, 0.005)
    records = [
        acquisition(gain * samples[:, n], points=np.float32(points[n, :, ::-1] / 48), contrast=echo)
        for echo, gain in enumerate((1, 0.5j))
        for n in range(60)
    ]
    space = encoding((1, 48, 48), (1, 32, 32), trajectory="radial")
    path = write_ismrmrd(tmp_path / "scan.h5", header_of(space), records)
    viewer.open(path, plugin="napari-hubertv")
    widget = dock("Reconstruct MRI")
    widget.output.maps.value = True
    assert run(widget).startswith("Converged")
    maps, result = viewer.layers[-2:]
    assert (result.data.shape, list(result.scale[1:])) == ((2, 32, 32), [2.5, 2.5])
    assert (parameters(viewer)["shared_maps"], list(maps.translate[2:])) == (True, [-20, -20])
    assert "times the noise" in run(dock("Inspect result"))
    widget.method.value = "rss"
    assert run(widget).startswith("Combined the coils")
    assert relative_error(viewer.layers[-1].data, result.data) < 0.1
