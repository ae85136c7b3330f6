"""Cones, and fans that are not rebinned. All data are exact integrals through ellipsoids."""

import functools

import cvxpy as cp
import dask
import dask.array as da
import numpy as np
import pytest
from imageio.v3 import imread
from scipy import sparse
from skimage.filters import threshold_otsu
from support.ct import BALLS, CONE, LONG_ROD, ball_values, cone_scan, rmse
from support.hdtv import penalty_in_cvxpy
from support.references import solve_by_cvxpy

import napari_hubertv as hv
from napari_hubertv.datasets.cone_phantoms import project_ellipsoids
from napari_hubertv.operators.divergent import ConeExtent, DivergentProjector, Source
from napari_hubertv.tasks.ct import CT

TURN, SHORT = np.arange(0, 360, 5.0), np.arange(30, 241, 3.0)


def reconstruct(lines, angles=TURN, method="fbp", pixel_size=2, cone=(), **more):
    cone = CONE | dict(cone)
    return hv.reconstruct_ct(lines, angles, method=method, cone=cone, pixel_size=pixel_size, **more)


@pytest.fixture(scope="module")
def balls():
    return cone_scan(BALLS, TURN)


@functools.cache
def rod(tilt=0):
    return cone_scan(LONG_ROD, TURN, tilt=tilt)


@pytest.fixture(scope="module", params=["turn", "short", "backwards"])
def off_centre(request):
    angles = {"turn": TURN, "short": SHORT, "backwards": -SHORT}[request.param]
    return cone_scan(BALLS, angles, center=25.4), angles


@pytest.mark.parametrize("method", ["fbp", "low_dose", "few_view"])
def test_balls_keep_their_value_and_place(method, off_centre):
    result = reconstruct(*off_centre, method, center="auto")
    assert result.report.converged
    assert result.report.parameters["center"] == pytest.approx(25.4, abs=0.15)
    np.testing.assert_allclose(ball_values(result.image), 1, atol=0.04)


@pytest.mark.parametrize("method", ["fbp", "low_dose"])
def test_a_long_rod_has_no_bright_ends_and_unseen_voxels_are_zero(method, rng):
    image = reconstruct(rng.normal(rod(), 0.1), method=method).image
    assert image.dtype == np.float64
    inside = image[:, 16:36, 14:34]
    ends = np.concatenate([inside[:8], inside[-8:]])
    np.testing.assert_allclose(ends[ends != 0], 1, atol=0.08)
    assert (inside[6:-6] > 0.9).all()
    assert not inside[0, 0].any()


def test_the_midplane_is_the_fan(balls):
    fan = hv.reconstruct_ct(balls[:, 24], TURN, method="fbp", fan=CONE, pixel_size=2).image
    assert rmse(reconstruct(balls).image[24], fan) < 0.025
    np.testing.assert_array_equal(reconstruct(balls[:, 24]).image, fan)


def test_offsets_tilt_and_tall_pixels_are_undone():
    place = {"center": 22.5, "midplane": 20.0, "aspect": 1.25}
    cone, options = {"row_offset": -4, "column_offset": -1.5}, {"pixel_size": (2.5, 2)}
    upright = reconstruct(cone_scan(BALLS[:2], TURN, **place), cone=cone, **options).image
    np.testing.assert_allclose(
        ball_values(upright, [(0, 6, -12), (8, -9, 4)], (20, 24, 24)), 1, 0.03
    )
    leaning = cone_scan(BALLS[:2], TURN, tilt=6, **place)
    result = reconstruct(leaning, cone=cone | {"tilt": 6}, center="auto", **options)
    assert result.report.parameters["center"] == pytest.approx(22.5, abs=0.25)
    ignored = reconstruct(leaning, cone=cone, **options).image
    assert rmse(result.image, upright) < rmse(ignored, upright) / 3


def test_a_half_acquisition_shows_its_whole_field():
    wide = [(0, 0, 0, 10, 30, 30, 1), (2, 20, -8, 5, 5, 5, 1)]
    angles = np.arange(0, 360, 3.0)
    image = reconstruct(cone_scan(wide, angles, center=9), angles, center=9, size="auto").image
    np.testing.assert_allclose(ball_values(image, wide, (24, 38, 38)), [1, 2], rtol=0.04)


def test_the_wrong_direction_is_noticed_or_put_right(balls):
    with pytest.warns(hv.DataWarning) as raised:
        reconstruct(balls, -TURN)
    assert "turn the other way" in str(raised[0].message)
    result = reconstruct(balls, -TURN, cone={"reverse": "auto"})
    assert result.report.parameters["cone"]["reverse"] is True
    np.testing.assert_array_equal(result.image, reconstruct(balls).image)
    assert (
        reconstruct(balls, cone={"reverse": "auto"}).report.parameters["cone"]["reverse"] is False
    )


@pytest.mark.parametrize("beam", ["fan", "cone"])
def test_too_short_a_scan_is_warned_of(beam):
    angles = np.arange(0, 181, 3.0)
    with pytest.warns(hv.DataWarning, match="span 180°, but this beam needs 206°"):
        hv.reconstruct_ct(
            cone_scan(BALLS, angles), angles, method="fbp", pixel_size=2, **{beam: CONE}
        )


@pytest.mark.parametrize("detector", ["flat", "curved"])
def test_a_fan_of_few_views_is_not_blurred_by_rebinning(detector):
    angles, offsets = np.arange(15) * 24.0, np.arange(64) - 32.0
    discs = [(0, 0, 0, 9, 26, 24, 1), (0, 16, 6, 9, 4, 4, 1), (0, -5, -15, 9, 3, 3, -1)]
    places = (offsets + shift for shift in (-1 / 3, 0, 1 / 3))
    places = (at if detector == "flat" else 70 * np.tan(at / 70) for at in places)
    lines = sum(project_ellipsoids(discs, angles, np.zeros((1, 1)), at, 70)[:, 0] for at in places)
    fan = {"source_to_axis": 70, "source_to_detector": 70, "detector": detector}
    image = hv.reconstruct_ct(lines / 3, angles, method="few_view", fan=fan).image
    values = [image[31 + y : 34 + y, 31 + x : 34 + x].mean() for _, y, x, *_ in discs]
    np.testing.assert_allclose(values, [1, 2, 0], atol=0.15)


def test_the_minimiser_is_cvxpys(rng):
    angles, shape, strength = np.arange(7) * 360 / 7, (7, 9, 9), 0.3
    extent = ConeExtent(range(7), range(7), 3, 1.0)
    projector = DivergentProjector(angles, 9, 4, 9, Source(30), extent)
    matrix = np.array([projector.forward(e.reshape(shape)).ravel() for e in np.eye(7 * 81)]).T
    places = np.arange(9) - 4
    lines = project_ellipsoids(
        [(0, 0.4, -0.3, 1.7, 3, 2.5, 1)], angles, places[1:-1, None], places, 30
    )
    lines = np.where(lines > 0, rng.normal(lines, 0.2), 0)
    x = cp.Variable(7 * 81)
    errors = sparse.csr_array(matrix) @ x - lines.swapaxes(0, 1).ravel()
    solve_by_cvxpy(
        cp.sum_squares(errors) / 2 + strength * penalty_in_cvxpy([x], shape, "tv", 0), [x >= 0]
    )
    cone = {"source_to_axis": 30, "source_to_detector": 30}
    options = {"strength": strength, "delta": 0, "pad": 0, "tol": 0.003, "max_iter": 2000}
    image = hv.reconstruct_ct(lines, angles, cone=cone, **options).image
    np.testing.assert_allclose(
        image[1:-1, 2:-2, 2:-2], x.value.reshape(shape)[1:-1, 2:-2, 2:-2], atol=5e-3
    )


@pytest.mark.parametrize("cone", [CONE, None])
@pytest.mark.parametrize("factor", [2, 4])
def test_binning_keeps_values_and_the_detectors_own_numbers(cone, factor):
    ball, angles = [(0, 3, -2, 14, 14, 14, 0.02)], np.arange(0, 360, 10.0)
    counts = 1000 * np.exp(-cone_scan(ball, angles, center=26, size=50))
    counts[3, 20, 20] = np.nan
    options = {"cone": cone, "pixel_size": 2 if cone else 1, "binning": factor, "center": "auto"}
    options["remove_stripes"] = False  # A ball so few pixels wide, on the axis, is one.
    with pytest.warns(hv.DataWarning, match="left out: 1"):
        result = hv.reconstruct_ct(counts, angles, method="fbp", flats=1000, **options)
    used, middle = result.report.parameters, 25 // factor
    assert result.image.shape == (50 // factor,) * 3
    assert result.image[middle, middle, middle] == pytest.approx(0.02, rel=0.05)
    assert used["center"] == pytest.approx(26, abs=0.3)
    assert used["pixel_size"] == [options["pixel_size"]] * 2


class Watched:
    """An array that notes which rows were read."""

    def __init__(self, values):
        self.values, self.rows = values, []
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, 3

    def __getitem__(self, box):
        self.rows.append(len(range(self.shape[1])[box[1]]))
        return self.values[box]


@pytest.mark.parametrize("own_sample", [True, False])
@pytest.mark.parametrize(
    ("options", "memory", "tolerance"),
    [
        ({}, "2MB", 1e-5),
        ({"paganin": {"energy": 20, "distance": 1, "delta_beta": 200}}, "3MB", 1e-3),
        ({"cone": {"tilt": 2}, "binning": 2}, "600kB", 1e-5),
        ({"method": "low_dose"}, "9MB", 0.01),
    ],
)
def test_slabs_agree_and_read_only_their_rows(options, memory, tolerance, own_sample, monkeypatch):
    if not own_sample:
        monkeypatch.setattr("napari_hubertv.core.tiling.WHOLE_SAMPLES", 0)
    lines = Watched(rod(options.get("cone", {}).get("tilt", 0)))
    with dask.config.set({"hubertv.memory": memory}):
        lazy = reconstruct(da.from_array(lines, -1, meta=np.empty((0,) * 3, "f4")), **options)
        lines.rows.clear()
        tiled = lazy.compute()
    assert lazy.image.numblocks[0] > 1
    assert max(lines.rows) < 48
    assert tiled.report.converged
    assert rmse(tiled.image, reconstruct(lines.values, **options).image) < tolerance


def test_what_a_cone_leaves_unexplained_is_its_noise(rng):
    lines = rng.normal(rod(), 1.0)
    result = reconstruct(lines, method="low_dose")
    assert CT.examine(result.report, result.image, lines, {}).level == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cone": {"detector": "curved"}}, "may also have row_offset"),
        ({"cone": {"source_to_detector": 3}}, "both from the source"),
        ({"cone": {"tilt": 90}}, "swap the sinogram's last two axes"),
        ({"cone": {"row_offset": "up"}}, "Give a number"),
        ({"pixel_size": 2000}, "same unit"),
        ({"fan": CONE}, "both a fan and a cone"),
        ({"binning": 3}, "binning"),
    ],
)
def test_a_bad_geometry_is_refused(balls, options, message):
    with pytest.raises(ValueError, match=message):
        reconstruct(balls, **options)


@pytest.mark.realdata
def test_a_real_fan_of_sixty_degrees_shows_the_discs_holes(data_folder):
    lines = np.load(data_folder / "scans/htc_disc.npy")
    truth = np.squeeze(imread(data_folder / "scans/htc_disc_truth.png"))[::2, ::2] > 0
    fan = {"source_to_axis": 410.66, "source_to_detector": 553.74}
    with pytest.warns(hv.DataWarning, match="span 60°"):
        image = hv.reconstruct_ct(
            lines, np.linspace(0, 60, 121), fan=fan, pixel_size=0.2, binning=2, size=256
        ).image
    assert np.corrcoef((image > threshold_otsu(image)).ravel(), truth.ravel())[0, 1] > 0.68
