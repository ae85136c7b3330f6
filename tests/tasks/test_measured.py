"""What one run measured treats another image alike."""

import copy
import json
from contextlib import nullcontext

import dask
import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, signal
from support.references import rms
from support.widefield import OIL, uncut_psf

import napari_hubertv as hv
from napari_hubertv.cli import main
from napari_hubertv.datasets import phantoms
from napari_hubertv.io.recipes import Recipe

SPECIMENS = {
    "plane": phantoms.filaments((128, 256), seed=1),
    "volume": phantoms.cells((12, 32, 160), seed=1),
}
RUNS = {
    "fast": ("denoise", {}),
    "shot noise": ("denoise", {"noise": "poisson"}),
    "refined": ("denoise", {"noise": "auto", "refine": True, "remove_hot_pixels": True}),
    "deconvolved": ("deconvolve", {}),
    "by likelihood": ("deconvolve", {"noise": "poisson", "background": "auto"}),
}
TASKS = pytest.mark.parametrize("task", ["denoise", "deconvolve"])


def psf_for(image, width=1.5):
    return ndimage.gaussian_filter(np.pad(np.ones([1] * image.ndim), round(4 * width)), width)


def run(task, image, /, **options):
    psf = [options.pop("psf", psf_for(image))] * (task == "deconvolve")
    return getattr(hv, task)(image, *psf, **options)


def photons_of(name, peak=50):
    return peak * ndimage.gaussian_filter(SPECIMENS[name], 1.5) + 5


def stored(report):
    return json.loads(json.dumps(report.parameters, allow_nan=False))


def warns_of_brightness():
    return pytest.warns(hv.DataWarning, match="-fold in range, .* may not come out alike")


@pytest.fixture
def counts(rng):
    return rng.poisson(photons_of("plane"))


@pytest.mark.parametrize("specimen", SPECIMENS)
@pytest.mark.parametrize("name", RUNS)
def test_a_shared_region_comes_out_alike_whatever_lies_beside_it(rng, name, specimen):
    (task, options), photons = RUNS[name], photons_of(specimen)
    first, half = np.float32(rng.poisson(photons)), photons.shape[-1] // 2
    result, left = run(task, first, **options), np.s_[..., : half - 24]
    brighter = (rng.poisson(4 * photons), 4 * first, far_brighter := rng.poisson(20 * photons))
    for beside in ((3 * photons + first) / 4, *brighter, 0 * first + 5):
        other = np.concatenate([first[..., :half], np.float32(beside[..., half:])], axis=-1)
        is_warned_of = task == "deconvolve" and beside is far_brighter
        with warns_of_brightness() if is_warned_of else nullcontext():
            again = run(task, other, **stored(result.report))
        assert rms((again.image - result.image)[left]) < 0.03 * photons.mean() ** 0.5
        assert again.report.parameters == result.report.parameters


@pytest.mark.parametrize("specimen", SPECIMENS)
@pytest.mark.parametrize("name", ["deconvolved", "by likelihood"])
def test_a_shared_region_comes_out_alike_by_the_recipe_of_an_uneven_image(rng, name, specimen):
    (task, options), photons = RUNS[name], photons_of(specimen)
    even, half = np.float32(rng.poisson(photons)), photons.shape[-1] // 2
    gains = ndimage.gaussian_filter1d(np.where(np.arange(photons.shape[-1]) < half, 0.0, 3), 1.5)
    uneven = even + rng.poisson(gains * photons)
    result = run(task, np.float32(uneven), **options)
    change = run(task, even, **stored(result.report)).image - result.image
    for part in (np.s_[..., : half - 24], np.s_[..., :4]):  # The bright face is opposite that one.
        assert rms(change[part]) < 0.03 * photons.mean() ** 0.5


@pytest.mark.slow
def test_the_haze_is_found_alike_in_an_image_that_differs_far_away(rng):
    clean, voxel = 500 * phantoms.cells((16, 64, 256), seed=3), (0.3, 0.13, 0.13)
    psf = uncut_psf((16, 96, 96), voxel, **OIL)  # It holds the cone of light.
    first = rng.poisson(light := signal.fftconvolve(clean, psf, "same").clip(0))
    result = hv.deconvolve(first, OIL, spacing=voxel)
    assert "haze" in result.report.parameters["measured"]["channels"][0]
    other = np.concatenate([first[..., :192], rng.poisson(2 * light[..., 192:])], axis=-1)
    again = hv.deconvolve(other, **stored(result.report))
    assert again.report.parameters == result.report.parameters
    assert rms((again.image - result.image)[..., 32:96]) < 0.03 * first.mean() ** 0.5


@pytest.mark.parametrize("name", RUNS)
def test_measured_alone_repeats_the_automatic_values(rng, counts, name):
    task, options = RUNS[name]
    used = run(task, counts, **options).report.parameters
    other = rng.poisson(photons_of("plane", 150))
    assert run(task, other, **options, measured=used["measured"]).report.parameters == used
    assert run(task, other, **options).report.parameters["strength"] != used["strength"]


@TASKS
@pytest.mark.parametrize("factor", [0.4, 2.5])
def test_clearly_other_noise_is_warned_of(rng, task, factor):
    photons = photons_of("plane") + 50
    used = stored(run(task, rng.normal(photons, 4)).report)
    assert not run(task, rng.normal(photons[::-1], 4.6), **used).report.warnings
    with pytest.warns(
        hv.DataWarning, match=f"about {str(factor)[:-1]}.* times the noise .* adapts"
    ):
        run(task, rng.normal(photons, 4 * factor), **used)


@TASKS
def test_another_offset_is_warned_of_where_the_data_term_follows_it(rng, task):
    image = rng.normal(photons := photons_of("plane"), np.sqrt(200 + photons))
    used = stored(run(task, image, noise="poisson").report)
    assert used["noise"] == "poisson"
    with pytest.warns(hv.DataWarning, match="times the noise"):
        run(task, image + 1e4, **used)


@pytest.mark.parametrize("name", ["refined", "deconvolved"])
@pytest.mark.parametrize("factor", [1e-20, 1e200])
def test_an_image_of_quite_another_scale_is_measured_anew(counts, name, factor):
    task, options = RUNS[name]
    first = run(task, counts, **options)
    with pytest.warns(hv.DataWarning, match="measured anew"):
        result = run(task, factor * counts, **options, measured=first.report.parameters["measured"])
    assert rms(result.image / factor - first.image) < 0.1


def test_a_recipe_from_an_image_without_noise_warns_of_one_with(rng):
    drawing = np.pad(np.ones((30, 30)), 20)
    with pytest.warns(hv.DataWarning, match="No noise was found"):
        used = stored(hv.denoise(drawing).report)
    with pytest.warns(hv.DataWarning, match="the recipe's image had none"):
        hv.denoise(rng.normal(drawing, 0.1), **used)


@pytest.mark.parametrize(
    ("task", "changes"),
    [
        ("denoise", {"penalty": "tv"}),
        ("denoise", {"noise": "poisson"}),
        ("denoise", {"weights": np.full(256, 2.0)}),
        ("deconvolve", {"adaptive": False}),
        ("deconvolve", {"psf": psf_for(SPECIMENS["plane"], 1.0)}),
    ],
)
def test_with_other_settings_the_image_is_measured_anew_with_a_warning(counts, task, changes):
    measured = run(task, counts).report.parameters["measured"]
    with pytest.warns(hv.DataWarning, match="measured anew"):
        result = run(task, counts, measured=measured, **changes)
    np.testing.assert_array_equal(result.image, run(task, counts, **changes).image)


def test_a_replay_takes_the_same_iterations_and_says_if_they_did_not_suffice(rng, counts):
    report = run("deconvolve", counts).report
    brighter = rng.poisson(photons_of("plane", 1000))
    with warns_of_brightness():
        again = run("deconvolve", brighter, **stored(report)).report
    assert again.residual_history[-1] > again.parameters["tol"]
    assert (again.iterations, again.converged) == (report.iterations, False)
    assert again.stop_reason == "measured"
    finer = run("deconvolve", counts, **stored(report) | {"tol": 0.05}).report
    assert finer.converged
    assert finer.iterations > report.iterations


@pytest.mark.parametrize("peaks", [(20, 300), (300, 20)])
def test_a_far_brighter_or_dimmer_image_is_warned_of_in_tiles_too(rng, peaks):
    first, other = (rng.poisson(photons_of("plane", peak)) for peak in peaks)
    used, other = stored(run("deconvolve", first).report), da.from_array(other)
    with dask.config.set({"hubertv.memory": "1500kB"}), warns_of_brightness():
        assert run("deconvolve", other, **used).compute().report.tiles["count"] > 1


def test_measured_in_other_units_does_not_cost_precision(counts):
    used, image = stored(hv.denoise(counts).report), 1e9 + 1e-3 * counts
    given = {name: 1e-3 * used[name] for name in ("strength", "delta")}
    with pytest.warns(hv.DataWarning, match="times the noise"):
        result = hv.denoise(image, **used | given)
    np.testing.assert_allclose(result.image, hv.denoise(image, **given).image, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", ["refined", "deconvolved"])
@pytest.mark.parametrize("memory", ["1500kB", "1GB"])
def test_tiles_take_and_give_what_was_measured(rng, counts, name, memory):
    task, options = RUNS[name]
    other = rng.poisson(photons_of("plane", 100))
    with dask.config.set({"hubertv.memory": memory}):
        used = stored(run(task, da.from_array(counts), **options).compute().report)
        tiled = run(task, da.from_array(other), **used).compute()
    assert (tiled.report.tiles["count"] > 1) == (memory != "1GB")
    assert used == stored(run(task, counts, **options).report) == tiled.report.parameters
    assert rms(tiled.image - run(task, other, **used).image) < 0.03 * other.mean() ** 0.5


def test_the_command_line_treats_files_alike_or_adapts(rng, counts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", counts)
    np.save("b.npy", other := rng.poisson(photons_of("plane", 200)))
    assert main(["denoise", "a.npy", "--refine", "--noise", "auto"]) == 0
    recipe = Recipe.of(json.loads((tmp_path / "a_denoised.npy.json").read_text()))
    recipe.adapting({"strength": "auto", "delta": "auto", "noise": "auto"}).save("adapts.json")
    alike = hv.denoise(other, **recipe.arguments).image
    for line, expected in {
        "run a_denoised.npy.json b.npy": alike,
        "denoise b.npy --refine --measured a_denoised.npy.json": alike,
        "run adapts.json b.npy": hv.denoise(other, refine=True, noise="auto").image,
    }.items():
        assert main([*line.split(), "-o", "out.npy", "--overwrite"]) == 0
        np.testing.assert_allclose(np.load("out.npy"), expected, atol=1e-3)
    assert main(["denoise", "b.npy", "--measured", "adapts.json"]) == 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.clear(), "not what a run has measured"),
        (lambda m: m.update(format_version=99), "Upgrade"),
        (lambda m: m.update(channels=3), "faulty at channels: "),
        (lambda m: m["channels"][0].pop("median"), "channels/0/median"),
        (lambda m: m["channels"][0]["noise"]["model"].update(sigma=-1), "noise/model/sigma"),
        (lambda m: m["channels"][0]["noise"]["model"].update(gain=np.nan), "noise/model/gain"),
    ],
)
@TASKS
def test_a_faulty_value_is_refused_with_its_place(counts, task, spoil, message):
    measured = copy.deepcopy(run(task, counts, max_iter=1).report.parameters["measured"])
    spoil(measured)
    with pytest.raises(ValueError, match=message):
        run(task, counts, measured=measured)


def test_what_another_task_measured_is_refused(counts):
    measured = run("deconvolve", counts, max_iter=1).report.parameters["measured"]
    with pytest.raises(ValueError, match="of a run of this task"):
        hv.denoise(counts, measured=measured)
