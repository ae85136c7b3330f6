"""The axes and the separate images that the names of a folder's files give."""

import itertools

import numpy as np
import pytest
import tifffile

import napari_hubertv as hv
from napari_hubertv.io.images.reading import read_images


def write(folder, names):
    """Each plane holds its place in the list."""
    for number, name in enumerate(names):
        tifffile.imwrite(folder / f"{name}.tif", np.full((4, 5), number, np.uint16))
    return folder


def places(image):
    return np.asarray(image.data)[..., 0, 0].tolist()


@pytest.mark.parametrize(
    ("names", "label", "step"),
    [
        ([f"z{n}" for n in range(-3, 4)], "z", 1),
        ([f"z{n:+}" for n in range(-3, 4)], "z", 1),
        ([f"a_{n}" for n in range(-11, -8)], "z", 1),
        ([f"img-{n}" for n in range(8, 12)], "z", 1),
        ([f"2024-01-05-{n:03}" for n in range(3)], "z", 1),
        ([f"z_{n / 2}um" for n in range(4)], "z", 0.5),
        ([f"z_{n / 4:g}µm" for n in range(-5, 6)], "z", 0.25),
        ([f"a {n / 2:.1f}um".replace(".", ",") for n in range(4)], "z", 0.5),
        ([f"z{n / 2:.1f}um".replace(".", "p") for n in range(4)], "z", 0.5),
        ([f"z{n / 3:.2f}" for n in range(7)], "z", 1),
        ([f"exp1.{n}" for n in range(1, 13)], "z", 1),
        ([f"exp1.{n}" for n in range(8, 13)], "z", 1),
        ([f"a_{n}min" for n in (0, 5, 10)], "t", 300),
        ([f"t{n}_{1000 + 37 * n * n}" for n in range(4)], "t", 1),
        (["a_405nm", "a_488nm", "a_640nm"], "c", 1),
        (["a_w1DAPI", "a_w2Cy5", "a_w4Texas Red"], "c", 1),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_one_number_is_one_axis_in_numerical_order(tmp_path, names, label, step):
    [image] = read_images(write(tmp_path, names))
    assert places(image) == list(range(len(names)))
    assert (image.metadata.axis_labels, image.metadata.warnings) == ([label, "y", "x"], [])
    assert image.metadata.scale[0] == pytest.approx(step)


def test_a_step_in_the_names_does_not_give_the_size_of_the_pixels(tmp_path):
    with pytest.warns(hv.DataWarning, match="size of the pixels is not known"):
        assert hv.read(write(tmp_path, ["z_0um", "z_2um"])).arguments["spacing"] == [2, 2, 2]


def test_a_point_between_two_counters_is_no_decimal(tmp_path):
    image = hv.read(write(tmp_path, ["a1.1", "a1.2", "a1.3", "a2.1", "a2.2", "a2.3"]))
    assert places(image) == [[0, 1, 2], [3, 4, 5]]


def test_named_axes_are_never_merged(tmp_path):
    with pytest.raises(ValueError, match="none for z 1, c 2"):
        hv.read(write(tmp_path, ["a_z1_ch1", "a_z2_ch2"]))


def test_numbers_that_run_apart_draw_a_warning(tmp_path):
    with pytest.warns(hv.DataWarning, match="differ in more than one number"):
        hv.read(write(tmp_path, ["mouse1_cell7", "mouse2_cell3", "mouse3_cell5"]))


GUID = "{z}78EB128-BD0D-4D94-A6AD-3FF28BB1B1{c}{field}"
PLATES = {
    "Operetta": "r{row:02}c{column:02}f{field:02}p{z:02}-ch{c}sk1fk1fl1",
    "Yokogawa": "plate-2C_{well}_T0001F{field:03}L01A{c:02}Z{z:02}C{c:02}",
    "ImageXpress": "plate_{well}_s{field}_z{z}_w{c}" + GUID,
    "any": "{well}_field{field}_z{z}_ch{c}",
}


@pytest.mark.parametrize("maker", PLATES)
def test_a_plate_with_a_well_missing(tmp_path, maker):
    wells = {"B02": (2, 2), "B03": (2, 3), "C02": (3, 2)}
    names = [
        PLATES[maker].format(well=well, row=row, column=column, field=field, z=z, c=c)
        for (well, (row, column)), field, z, c in itertools.product(
            wells.items(), (1, 2), (1, 2, 3), (1, 2)
        )
    ]
    images = read_images(write(tmp_path, names))
    expected = [f"{well} field {field}" for well in wells for field in (1, 2)]
    assert [image.metadata.name for image in images] == expected
    assert {(*each.metadata.axis_labels, *each.metadata.warnings) for each in images} == {
        (*"zcyx",)
    }
    assert list(map(places, images)) == np.arange(36).reshape(6, 3, 2).tolist()

    (tmp_path / f"{names[-1]}.tif").unlink()
    first, *others = read_images(tmp_path)
    [warning] = first.metadata.warnings
    assert (len(others), warning.startswith("C02 field 2 is left out")) == (4, True)
    assert "none for z 3, c 2" in warning


def test_thumbnails_are_no_planes(tmp_path):
    names = ["a_B02_w1", "a_B02_w2", "a_B02_w1_thumb", "a_B02_w2_Thumb"]
    assert places(hv.read(write(tmp_path, names))) == [0, 1]


def test_numbered_movies_are_not_stacked_in_z(tmp_path):
    for number in range(3):
        movie = np.ones((5, 8, 9), np.uint16)
        tifffile.imwrite(tmp_path / f"a_{number}.tif", movie, imagej=True, metadata={"axes": "TYX"})
    assert hv.read(tmp_path).metadata.roles == ["other", "time", "space", "space"]
