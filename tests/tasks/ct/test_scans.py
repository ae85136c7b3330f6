"""What real scans need first: counts, stripes, the centre, wide objects and fans."""

from functools import partial

import h5py
import numpy as np
import pytest
from scipy import ndimage
from support.ct import ROD, half_turn, rmse, scan_of, truth

import napari_hubertv as hv
from napari_hubertv.datasets.phantoms import project_ellipses

ANGLES = half_turn(120)
GAIN = 0.04  # attenuation for each pixel's length


def fbp(*arguments, **options):
    return hv.reconstruct_ct(*arguments, method="fbp", **options)


def test_flats_and_darks_are_undone(rng):
    lines = np.stack([scan_of(ANGLES), scan_of(ANGLES, width=60)], axis=1)
    beam, dark = rng.uniform(500, 1000, (2, 96)), rng.uniform(90, 110, (2, 96))
    counts = dark + beam * np.exp(-GAIN * lines)
    flats = [dark + 0.9 * beam, dark + 1.1 * beam]
    result = fbp(counts, ANGLES, flats=flats, darks=dark, pixel_size=GAIN, remove_stripes=False)
    np.testing.assert_allclose(result.image, fbp(lines, ANGLES).image, atol=1e-9)


@pytest.mark.parametrize("method", ["fbp", "low_dose"])
@pytest.mark.filterwarnings("ignore:Faulty or missing:napari_hubertv.DataWarning")
def test_dead_pixels_and_lost_values_leave_no_trace(rng, method):
    flat = np.full(96, 1e5)
    counts = rng.poisson(flat * np.exp(-GAIN * scan_of(ANGLES))).astype(np.float32)
    counts[:, 30] = flat[30] = 0  # dead in the flat too
    counts[:, 61] = counts[17] = counts[50, 40] = 0
    counts[80, 55], counts[90, 20] = np.nan, np.inf
    result = hv.reconstruct_ct(counts, ANGLES, method=method, flats=flat, pixel_size=GAIN)
    assert result.report.noise[0]["unmeasured"] == 2 * 120 + 94 + 3
    assert rmse(result.image, truth()) < 0.027


def test_starved_rays_count_for_little(rng):
    counts = rng.poisson(300 * np.exp(-0.12 * scan_of(ANGLES))).astype(np.uint16)
    assert (counts == 0).mean() > 0.02
    weighted, even = (
        hv.reconstruct_ct(counts, ANGLES, flats=300, pixel_size=0.12, weights=weights).image
        for weights in (None, 1)
    )
    assert rmse(weighted, truth()) < min(rmse(even, truth()), 0.06)


@pytest.mark.filterwarnings("ignore:Faulty or missing:napari_hubertv.DataWarning")
def test_stray_photons_and_saturated_columns_leave_no_trace(rng):
    counts = rng.poisson(3000 * np.exp(-GAIN * scan_of(ANGLES)))
    run = partial(hv.reconstruct_ct, angles=ANGLES, flats=3000, pixel_size=GAIN)
    clean = run(counts)
    counts[50, 40], counts[70, 60:62], counts[:, 25] = 2 * counts[50, 40], 65535, 4095
    result = run(counts)
    assert [each.report.noise[0]["unmeasured"] for each in (clean, result)] == [0, 123]
    assert rmse(result.image, truth()) < 1.05 * rmse(clean.image, truth())


def test_noise_that_the_detector_blurs_is_not_missed(rng):
    noise = ndimage.gaussian_filter1d(rng.normal(size=(120, 96)), 1.0)
    result = hv.reconstruct_ct(scan_of(ANGLES) + 2 * noise / noise.std(), ANGLES, max_iter=1)
    assert result.report.noise[0]["sigma"] == pytest.approx(2, rel=0.3)


def test_rows_of_air_do_not_hide_the_object(rng):
    lines = np.zeros((120, 64, 96))
    lines[:, 29:31] = scan_of(ANGLES, center=50.3, width=84)[:, None]
    counts = rng.poisson(1000 * np.exp(-GAIN * lines))
    used = fbp(counts, ANGLES, flats=1000, center="auto").report.parameters
    assert (used["center"], used["pad"]) == (pytest.approx(50.3, abs=0.3), 0)


@pytest.mark.parametrize(
    "ellipses",
    [[(1, 0.03, 0.03, 0, 0, 0)], [(1, 0.7, 0.7, 0, 0, 0), (-1, 0.66, 0.66, 0, 0, 0)]],
    ids=["wire", "capillary"],
)
def test_what_is_centred_on_the_axis_is_no_stripe(rng, ellipses):
    lines = rng.normal(scan_of(ANGLES, ellipses=ellipses), 0.1)
    kept, plain = (fbp(lines, ANGLES, remove_stripes=flag).image for flag in (True, False))
    assert np.abs(kept - plain).max() < 0.1


def test_fbp_bridges_dropped_frames_and_uneven_steps():
    angles = np.delete(np.arange(360.0), [100, 101, 102])
    offset = fbp(scan_of(angles, 64, 12.4, 96), angles, center=12.4, size=96)
    assert rmse(offset.image, truth()) < 0.025
    angles = np.append(np.arange(0, 30, 0.1), np.arange(30, 180, 5))
    assert rmse(fbp(scan_of(angles), angles).image, truth()) < 0.045


def test_a_weight_of_zero_hides_any_value():
    b, weights = scan_of(ANGLES).astype(np.float32), np.ones((120, 96))
    weights[10:14], weights[:, 33] = 0, 0
    first, second = (
        hv.reconstruct_ct(np.where(weights, b, junk), ANGLES, weights=weights).image
        for junk in (np.nan, 1e9)
    )
    np.testing.assert_array_equal(first, second)
    assert rmse(first, truth()) < 0.02


@pytest.mark.filterwarnings("ignore:The sample is wider:napari_hubertv.DataWarning")
def test_counts_are_told_from_line_integrals(rng):
    lines = rng.normal(scan_of(ANGLES), 0.3)
    assert fbp(lines, ANGLES, flats="auto").report.parameters["flats"] is None
    assert fbp(scan_of(ANGLES, width=160), ANGLES, flats="auto").report.parameters["flats"] is None
    level = fbp(5000 * np.exp(-GAIN * lines), ANGLES, flats="auto").report.parameters["flats"]
    assert level == pytest.approx(5000, rel=0.005)


def test_stripes_go_and_the_object_stays(rng):
    angles = half_turn(180)
    lines = rng.normal(scan_of(angles, 192), 0.1)
    striped = lines + rng.normal(0, 0.3, 192) + 8 * (np.arange(192) == 70)
    clean, ringed = fbp(lines, angles).image, fbp(striped, angles).image
    assert rmse(fbp(striped, angles, remove_stripes=True).image, clean) < 0.4 * rmse(ringed, clean)
    assert rmse(fbp(lines, angles, remove_stripes=True).image, clean) < 0.003


@pytest.mark.parametrize(
    ("angles", "width", "center"),
    [
        (half_turn(180), 150, 101.3),
        (half_turn(30), 150, 88.6),
        (20 - np.arange(181.0), 150, 92.75),
        (np.arange(200) * 137.508 % 180, 150, 99.1),
        (half_turn(180), 260, 101.3),
        (np.arange(181) * 360 / 181, 150, 85.2),
        (np.arange(360.0), 300, 25.4),
        (np.arange(230.0), 150, 104.5),
        (np.arange(130.0), 150, 90.9),
    ],
    ids=["half", "few", "backwards", "golden", "wide", "full", "offset", "more", "less"],
)
@pytest.mark.filterwarnings("ignore:The sample is wider|The angles span 129")
def test_centre_is_found(rng, angles, width, center):
    b = rng.normal(scan_of(angles, 192, center, width), 0.5)
    assert fbp(b, angles, center="auto").report.parameters["center"] == pytest.approx(
        center, abs=0.3
    )


@pytest.mark.parametrize("method", ["fbp", "low_dose"])
@pytest.mark.filterwarnings("ignore:The sample is wider|The fit is far:napari_hubertv.DataWarning")
def test_padding_removes_the_rim_of_a_wide_object(method):
    b, inner = scan_of(ANGLES, width=160).astype(np.float32), truth(160)[32:128, 32:128]
    seen = np.hypot(*(np.indices((96, 96)) - 48)) < 46
    padded, bare = (hv.reconstruct_ct(b, ANGLES, method=method, pad=pad) for pad in ("auto", 0))
    assert padded.report.parameters["pad"] > 0
    assert rmse(padded.image[seen], inner[seen]) < min(
        0.07, rmse(bare.image[seen], inner[seen]) / 2
    )


@pytest.mark.parametrize("method", ["fbp", "low_dose"])
@pytest.mark.parametrize("center", [12.5, 80])
def test_a_full_turn_with_an_offset_axis_sees_twice_as_wide(method, center):
    angles = 2 * half_turn(240)
    b = scan_of(angles, center=center, width=160).astype(np.float32)
    result = hv.reconstruct_ct(b, angles, method=method, center=center, size=160)
    assert result.report.parameters["pad"] == 0
    assert rmse(result.image, truth(160)) < 0.02


def fan_scan(angles, detector, center):
    """Each ray from its two end points: the source 120 from the axis, pixels of 2 at 240."""
    along = 2 * (np.arange(112) - center)
    ends = along + 240j if detector == "flat" else 240j * np.exp(-1j * along / 240)
    turn = np.exp(1j * np.radians(angles))[:, None]
    source, normal = -120j * turn, -1j * ends / np.abs(ends) * turn
    return project_ellipses(ROD, 96, np.angle(normal, deg=True), (source * normal.conj()).real)


@pytest.mark.parametrize("detector", ["flat", "curved"])
@pytest.mark.parametrize(
    ("method", "angles"), [("fbp", np.arange(360.0)), ("low_dose", np.arange(-50.0, 188))]
)
def test_fans_are_rebinned(detector, method, angles):
    fan = {"source_to_axis": 60, "source_to_detector": 120, "detector": detector}
    b = 0.5 * fan_scan(angles, detector, 58.2).astype(np.float32)
    result = hv.reconstruct_ct(
        b, angles, method=method, fan=fan, center="auto", size=96, weights=np.ones(112)
    )
    assert result.report.parameters["center"] == pytest.approx(58.2, abs=0.2)
    assert rmse(result.image, truth()) < 0.025


@pytest.mark.realdata
def test_tooth(data_folder):
    with h5py.File(data_folder / "tooth.h5") as file:
        counts, flats, darks = (file[f"exchange/data{k}"][:, 0] for k in ("", "_white", "_dark"))
        angles = file["exchange/theta"][:]
    raw = {"flats": flats, "darks": darks}
    whole = hv.reconstruct_ct(counts, angles, center="auto", **raw)
    assert whole.report.converged

    def negative_mass(center):  # A wrong centre leaves arcs, which dip below zero.
        image = fbp(counts, angles, center=center, **raw).image
        return -np.minimum(ndimage.gaussian_filter(image, 1), 0).sum()

    center = whole.report.parameters["center"]
    assert negative_mass(center) < min(negative_mass(center - 0.5), negative_mass(center + 0.5))
    few, streaky = (
        hv.reconstruct_ct(counts[::6], angles[::6], method=method, center="auto", **raw)
        for method in ("few_view", "fbp")
    )
    assert few.report.converged
    assert few.report.parameters["center"] == pytest.approx(center, abs=0.25)
    assert rmse(few.image, whole.image) < 0.2 * rmse(streaky.image, whole.image)
