"""No run replaces an input, or another run's result, on any system."""

import os
import uuid

import numpy as np
import psutil
import pytest
import tifffile
from ome_types import model
from support.microscope_files import write_czi, write_deltavision, write_ims

from napari_hubertv.cli import main, outputs
from napari_hubertv.io import files
from napari_hubertv.io.images.reading import read_image

STACK = np.random.default_rng(0).integers(100, 200, (3, 12, 14), np.uint16)


def smooth(source, target, *flags):
    return main(["smooth", str(source), "-o", str(target), "--quiet", *flags])


def contents(folder):
    return {path: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(path := tmp_path / "raw.tif", STACK, photometric="minisblack")
    return path


def test_a_plane_of_an_input_folder_is_never_replaced(tmp_path, capsys):
    for z, plane in enumerate(STACK):
        tifffile.imwrite(tmp_path / f"z{z}.tif", plane)
    before = contents(tmp_path)
    assert smooth(tmp_path, tmp_path / "z0.tif", "--overwrite") == 1
    assert "z0.tif is one of the inputs" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_nor_is_another_file_of_a_set(tmp_path, capsys):
    names = {f"z{z}.ome.tif": uuid.UUID(int=z).urn for z in range(3)}
    parts = [
        model.TiffData(first_z=z, plane_count=1, uuid={"file_name": name, "value": names[name]})
        for z, name in enumerate(names)
    ]
    sizes = {"size_x": 14, "size_y": 12, "size_z": 3, "size_t": 1, "size_c": 1}
    pixels = model.Pixels(dimension_order="XYZCT", type="uint16", tiff_data_blocks=parts, **sizes)
    for name, plane in zip(names, STACK, strict=True):
        xml = model.OME(images=[model.Image(pixels=pixels)], uuid=names[name]).to_xml().encode()
        tifffile.imwrite(tmp_path / name, plane, description=xml, metadata=None)
    before = contents(tmp_path)
    assert smooth(tmp_path / "z0.ome.tif", tmp_path / "z1.ome.tif", "--overwrite") == 1
    assert "z1.ome.tif is one of the inputs" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_nor_is_an_input_under_another_name(source, capsys):
    """As it has where the case of names is ignored."""
    if not (other := source.with_name("RAW.tif")).exists():
        os.link(source, other)
    assert smooth(source, other, "--overwrite") == 1
    assert "is one of the inputs" in capsys.readouterr().err


@pytest.mark.parametrize("ending", ["ome.tif", "npy", "cfl"])
def test_of_two_runs_to_one_name_the_later_fails(source, ending, monkeypatch, capsys):
    target, write, kept = source.with_name(f"out.{ending}"), outputs.write, {}

    def overtaken(*arguments, **options):
        monkeypatch.undo()
        assert smooth(source, target, "--strength", "0") == 0
        kept.update(contents(source.parent))
        return write(*arguments, **options)

    monkeypatch.setattr(outputs, "write", overtaken)
    assert smooth(source, target) == 1
    assert "Another run has written" in capsys.readouterr().err
    assert contents(source.parent) == kept
    with files.locked(target):
        assert smooth(source, target, "--overwrite") == 1
    assert "Another run is writing" in capsys.readouterr().err
    assert contents(source.parent) == kept


@pytest.mark.parametrize(("refusals", "status"), [(2, 0), (99, 1)])
def test_windows_refuses_to_replace_an_open_file(source, refusals, status, monkeypatch, capsys):
    (target := source.with_name("out.ome.tif")).write_text("old")
    replace, tries = os.replace, []

    def refusing(draft, place):
        tries.append(place)
        if len(tries) <= refusals:
            raise PermissionError(13, "Access is denied")
        replace(draft, place)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(files, "PAUSES", (0, 0, 0))
    assert smooth(source, target, "--overwrite") == status
    assert ("open in another program" in capsys.readouterr().err) == bool(status)
    assert (target.read_bytes() == b"old") == bool(status)


def test_no_reader_keeps_its_file_open_or_mapped(source, tmp_path):
    """On Windows, it could then be neither replaced nor moved."""
    np.save(tmp_path / "a.npy", STACK)
    tifffile.imwrite(tmp_path / "packed.tif", STACK[0], compression="zlib")
    write_czi(tmp_path / "a.czi", [(STACK[0], {})])
    write_deltavision(tmp_path / "a.dv", STACK[None, None], 0)
    write_ims(tmp_path / "a.ims", STACK[None, None], {"Image": {}})
    images = [read_image(path) for path in tmp_path.iterdir()]
    assert all(image.data[...].any() for image in images)
    process = psutil.Process()
    held = [*process.open_files(), *getattr(process, "memory_maps", list)()]  # macOS lacks that.
    assert not [each.path for each in held if tmp_path.name in each.path]
