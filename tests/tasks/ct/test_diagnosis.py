"""Scans that are not what they were taken for, and sound ones that only look like those."""

import dask.array as da
import numpy as np
import pytest
from support.ct import ROD, half_turn, rmse, scan_of, truth

import napari_hubertv as hv
from napari_hubertv.datasets.phantoms import HEAD, project_ellipses
from napari_hubertv.tasks.ct.geometry.consistency import are_radians
from napari_hubertv.tasks.ct.scan import Scan

pytestmark = pytest.mark.filterwarnings("ignore::napari_hubertv.DataWarning")

HOLED = [(1, 0.9, 0.9, 0, 0, 0), (-1, 0.1, 0.1, 0.05, 0.05, 0)]
TUBE = [(1, 0.9, 0.9, 0, 0, 0), (-0.8, 0.8, 0.8, 0, 0, 0)]


def fbp(sinogram, angles, **options):
    result = hv.reconstruct_ct(sinogram, angles, method="fbp", **options)
    result = result.compute() if isinstance(sinogram, da.Array) else result
    return result, " ".join(result.report.warnings)


@pytest.mark.parametrize(
    "angles", [np.linspace(0, 400, 200), np.arange(0, 720, 3.5), 111.246 * np.arange(150)]
)
def test_radians_past_one_turn_are_recognised(rng, angles):
    lines = rng.normal(scan_of(angles), 0.3)
    result, said = fbp(lines, np.radians(angles))
    assert said.endswith("taken for radians.")
    np.testing.assert_allclose(result.report.parameters["angles"], angles)
    np.testing.assert_allclose(result.image, fbp(lines, angles)[0].image, atol=1e-6)


def test_slabs_of_a_half_acquisition_in_radians_show_the_whole_field():
    angles = np.arange(0, 720, 3.5)
    lines = np.stack([scan_of(angles, 64, center=12, width=96)] * 3, axis=1)
    result, _ = fbp(da.from_array(lines), np.radians(angles), center="auto", size="auto")
    assert rmse(result.image[1], np.pad(truth(), (len(result.image[1]) - 96) // 2)) < 0.05


@pytest.mark.parametrize("span", [8, 13, 25, 60, 180, 360, 720])
@pytest.mark.parametrize("views", [16, 90])
def test_degrees_are_never_taken_for_radians(rng, span, views):
    angles = np.arange(views) * span / views
    for ellipses in (HEAD, HOLED, TUBE):
        for noise in (0, 0.5):
            lines = rng.normal(scan_of(angles, 48, 22, ellipses=ellipses), noise)
            assert not are_radians(Scan(lines[None], None, angles))


@pytest.mark.parametrize(("span", "is_short"), [(60, True), (150, True), (174, False)])
def test_a_missing_wedge_is_warned_of(span, is_short):
    angles = np.arange(span + 1.0)
    assert (
        f"span {span}°, but this beam needs 180°" in fbp(scan_of(angles), angles)[1]
    ) == is_short


@pytest.mark.parametrize("span", [200, 360])
@pytest.mark.parametrize("distance", [200, -300, 1e4])
def test_a_fan_that_was_not_given_is_warned_of_if_it_shows(rng, span, distance):
    angles, fan = np.arange(span), np.arctan(np.arange(-64, 64) / distance)
    lines = project_ellipses(ROD, 110, angles[:, None] - np.degrees(fan), distance * np.sin(fan))
    assert ("fit a fan" in fbp(rng.normal(lines, 0.2), angles)[1]) == (distance < 1e4)


@pytest.mark.parametrize("angles", [half_turn(60), 2 * half_turn(120)])
@pytest.mark.parametrize("center", [44, 47.5, 48, 51])
def test_a_default_centre_that_the_views_contradict_is_warned_of(rng, angles, center):
    lines = rng.normal(scan_of(angles, center=center, width=80), 0.5)
    assert ("center='auto'" in fbp(lines, angles)[1]) == (abs(center - 48) > 2)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_beam_that_has_faded_since_the_flats_is_no_wide_sample(rng, wrap):
    lines = 0.03 * np.stack([scan_of(half_turn(150), width=64)] * 3, axis=1)
    counts = rng.poisson(0.7 * 1e5 * np.exp(-lines))
    result, said = fbp(wrap(counts), half_turn(150), flats=1e5, center="auto")
    assert (said, result.report.noise[0]["air_level"]) == ("", pytest.approx(-np.log(0.7), 0.01))
    assert rmse(result.image[1] / 0.03, np.pad(truth(64), 16)) < 0.03
    again = hv.reconstruct_ct(counts, **result.report.parameters)
    np.testing.assert_allclose(again.image, result.image, atol=1e-6)


@pytest.mark.parametrize("ellipses", [ROD, HEAD, HOLED, TUBE], ids=["rod", "head", "holed", "tube"])
@pytest.mark.parametrize("width", [140, 200, 300])
def test_a_wide_sample_is_warned_of_as_that_and_not_as_counts(rng, ellipses, width):
    lines = rng.normal(scan_of(half_turn(60), width=width, ellipses=ellipses), 0.1)
    for scale in (1, 3 / lines.max()):
        result, said = fbp(scale * lines, half_turn(60), flats="auto")
        assert ("is wider" in said, "raw counts" in said) == (True, False)
        assert result.report.parameters["flats"] is None


def test_transmission_with_no_air_in_view_is_only_a_guess():
    lines = scan_of(half_turn(60), width=140, ellipses=HOLED)
    result, said = fbp(np.exp(-0.02 * lines), half_turn(60), flats="auto")
    assert result.report.parameters["flats"] is not None
    assert "it is a guess" in said
    assert "If they are not, give flats" in fbp(np.exp(-0.02 * lines), half_turn(60))[1]


@pytest.mark.realdata
def test_real_scans_get_only_true_warnings(data_folder):
    for name in ("scans/tiff_folder", "tooth.h5"):
        scan = hv.read(data_folder / name)
        said = fbp(scan.data, **scan.arguments, center="auto")[0].report.warnings
        assert [text for text in said if not text.startswith("Faulty or missing")] == []
    disc = np.load(data_folder / "scans" / "htc_disc.npy")
    assert "give any fan" in fbp(disc, np.linspace(0, 60, 121))[1]
