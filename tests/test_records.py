"""What is kept of a result: its recipe, its residual, and its OME-TIFF file."""

import json
import os

import numpy as np
import pytest
import tifffile
from ct_references import half_turn, scan_of
from hypothesis import given
from hypothesis import strategies as st
from mri_references import along
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import napari_hubertv as hv
from napari_hubertv import mri_phantoms as mri
from napari_hubertv.io import tiff
from napari_hubertv.io.recipes import Recipe, load_recipe
from napari_hubertv.phantoms import calcium_movie, cells
from napari_hubertv.tasks.quality import psnr_and_ssim
from napari_hubertv.tasks.residuals import removed_part

CELLS = cells((16, 64, 64))
PSF = ndimage.gaussian_filter(np.pad([[[1.0]]], 3), 1.0)


def case(name):
    """A task, its data, its arguments that are arrays, and the others."""
    rng = np.random.default_rng(0)
    if name in ("denoise", "shot noise"):
        y = rng.normal(CELLS, 0.1) if name == "denoise" else rng.poisson(1 + 40 * CELLS)
        return "denoise", y, {}, {"noise": "auto", "bounds": (-1, None)}
    if name in ("smooth", "time-lapse"):
        task, options = ("smooth", {"axis": 0}) if name == "smooth" else ("reconstruct_dynamic", {})
        return task, rng.normal(calcium_movie(80, 32), 0.1), {}, options
    if name == "deconvolve":
        y = rng.normal(5 + ndimage.convolve(CELLS, PSF), 0.03)
        return name, y, {"psf": PSF}, {"background": 5}
    if name == "ct":
        counts = rng.poisson(2000 * np.exp(-0.04 * scan_of(half_turn(90), center=47.5)))
        options = {"angles": half_turn(90), "center": "auto", "pixel_size": 0.5}
        return "reconstruct_ct", counts, {"flats": np.full(96, 2000)}, options
    maps = mri.coil_maps(4, (64, 64))
    if name == "mri":
        kspace = mri.scan(maps * mri.brain(64), mri.variable_density((64, 64), 3, 16), 0.03)
        return "reconstruct_mri", kspace, {}, {}
    spokes = mri.spokes(16, 16, 48)
    return (
        "reconstruct_dynamic",
        along(spokes, mri.perfusion(16, 48), 0.05),
        {"trajectory": spokes},
        {},
    )


CASES = ["smooth", "denoise", "shot noise", "deconvolve", "ct", "mri", "dynamic", "time-lapse"]


@pytest.mark.parametrize("name", CASES)
def test_a_recipe_and_its_python_call_give_the_same_image(name, tmp_path):
    task, data, arrays, options = case(name)
    result = getattr(hv, task)(data, **arrays, **options)
    Recipe.of(result.report.to_dict()).save(tmp_path / "recipe.json")
    recipe = load_recipe(tmp_path / "recipe.json")
    exec(recipe.as_python("data"), names := {"data": data, **arrays})
    for again in (recipe.run(data, **arrays), names["result"]):
        assert np.abs(again.image - result.image).max() < 1e-3 * np.abs(result.image).max()
    if arrays:
        with pytest.raises(ValueError, match=f"also needs {next(iter(arrays))}"):
            recipe.run(data)


@pytest.mark.parametrize("name", CASES)
def test_the_removed_part_is_noise_unless_the_strength_is_too_high(name):
    task, data, arrays, options = case(name)
    usual = getattr(hv, task)(data, **arrays, **options)
    used = usual.report.parameters
    strong = getattr(hv, task)(
        data, **arrays, **options, strength=30 * used["strength"], delta=used["delta"]
    )
    fine, coarse = (
        removed_part(r.report.to_dict(), r.image, data, arrays) for r in (usual, strong)
    )
    assert 0.4 < fine.level < 1.15
    assert (fine.holds_structure, coarse.holds_structure) == (False, True)
    assert fine.image.shape == data.shape[name == "mri" :]
    if name == "denoise":
        np.testing.assert_allclose(fine.image, data - usual.image, atol=1e-6)


FORMAT_1 = """{"format": "napari-hubertv recipe", "format_version": 1, "package_version": "0.1.0",
"task": "denoise", "arguments": {"penalty": "tv", "strength": 0.5, "delta": 0.0}, "needs": []}"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_recipe_of_format_1_loads(tmp_path, encoding):
    (tmp_path / "é.JSON").write_bytes(FORMAT_1.replace("\n", "\r\n").encode(encoding))
    assert load_recipe(tmp_path / "é.JSON").arguments == {
        "penalty": "tv",
        "strength": 0.5,
        "delta": 0,
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "Upgrade"),
        ("napari-hubertv recipe", "other", "another kind"),
        ('"denoise"', '"__import__"', "'task' out of"),
        ('"penalty"', '"callback"', "no setting 'callback'"),
        ("[]}", "[", "line 2"),
    ],
)
def test_a_bad_recipe_says_why(tmp_path, old, new, message):
    (tmp_path / "r.json").write_text(FORMAT_1.replace(old, new))
    with pytest.raises(ValueError, match=rf"r\.json cannot be read as a recipe.*{message}"):
        load_recipe(tmp_path / "r.json")


@given(
    st.sampled_from(["task", "arguments", "needs", "format_version"]),
    st.recursive(
        st.none() | st.integers() | st.text(),
        lambda s: st.lists(s) | st.dictionaries(st.text(), s),
        max_leaves=3,
    ),
)
def test_any_json_is_a_recipe_or_a_clear_error(tmp_path_factory, key, value):
    path = tmp_path_factory.getbasetemp() / "recipe.json"
    path.write_text(json.dumps(json.loads(FORMAT_1) | {key: value}))
    try:
        outcome = load_recipe(path).task
    except ValueError as error:
        outcome = str(error)
    assert outcome == "denoise" or "cannot be read as a recipe" in outcome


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
    tiff.write_layer(path, data, given)
    with tifffile.TiffFile(path) as file:
        np.testing.assert_array_equal(file.asarray(), data)
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (file.series[0].axes, pixels["PhysicalSizeX"]) == (axes, 0.2)
        assert pixels.get("PhysicalSizeZ") == (0.3 if "Z" in axes else None)
    facts = tiff.read_facts(path)
    assert (facts.axis_labels, facts.scale, facts.units) == (labels, given["scale"], given["units"])
    assert (facts.report, facts.translate) == ({"task": "<&>"}, list(given["translate"]))


def test_other_programs_voxel_sizes_are_read(tmp_path):
    data, path = np.zeros((2, 3, 4, 5), np.uint16), tmp_path / "a.tif"
    metadata = {"axes": "ZCYX", "unit": "micron", "spacing": 0.5}
    tifffile.imwrite(path, data, imagej=True, resolution=(10, 5), metadata=metadata)
    facts = tiff.read_facts(path)
    assert (facts.axis_labels, facts.scale) == (list("zcyx"), [0.5, 1, 0.2, 0.1])
    assert facts.units == ["µm", "pixel", "µm", "µm"]
    metadata = {"axes": "TZYX", "PhysicalSizeZ": 400, "PhysicalSizeZUnit": "nm", "PhysicalSizeX": 2}
    tifffile.imwrite(path, data, ome=True, photometric="minisblack", metadata=metadata)
    assert tiff.read_facts(path).scale == [1, 0.4, 1, 2]
    tifffile.imwrite(path, data[0, 0])
    assert tiff.read_facts(path) is None


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def half(path, *_arguments, **_options):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "a.ome.tif").write_text("mine")
    monkeypatch.setattr(tifffile, "imwrite", half)
    with pytest.raises(OSError, match=r"a\.ome\.tif could not be written.*No space"):
        tiff.write_layer(str(tmp_path / "a.ome.tif"), np.ones((4, 5)), attributes(["y", "x"]))
    assert (os.listdir(tmp_path), (tmp_path / "a.ome.tif").read_text()) == (["a.ome.tif"], "mine")


def test_psnr_and_ssim_are_scikit_images(rng):
    noisy, peak = rng.normal(CELLS, 0.1), float(np.ptp(CELLS))
    expected = (
        f(np.float64(CELLS), noisy, data_range=peak)
        for f in (peak_signal_noise_ratio, structural_similarity)
    )
    assert psnr_and_ssim(noisy, CELLS) == pytest.approx(tuple(expected), rel=1e-5)
