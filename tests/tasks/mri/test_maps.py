"""Coil maps from scans as they come: echoes, folds, wrong centres, sparse centres, many coils."""

import numpy as np
import pytest
from scipy import fft
from support.mri import along, every, folded, relative_error, spiral

import napari_hubertv as hv
from napari_hubertv.datasets.mri_phantoms import brain, coil_maps, scan
from napari_hubertv.io.mri import cfl
from napari_hubertv.operators.coils import Encoding
from napari_hubertv.operators.sampling import CartesianGrid, centred
from napari_hubertv.tasks.mri import MRI

HEAD, MAPS = brain(64), coil_maps(8, (64, 64))
VIEWS = MAPS * HEAD


def rss(views):
    return np.linalg.norm(views, axis=0)


def error(result, truth):
    return relative_error(np.abs(result.image), np.abs(truth))


@pytest.fixture(params=["generated", pytest.param("real", marks=pytest.mark.realdata)])
def views(request, data_folder):
    if request.param == "generated":
        return centred(fft.ifftn, scan(VIEWS, True, 0.005), (-2, -1))
    return centred(fft.ifftn, cfl.read(data_folder / "scans/brain_full.cfl").values, (-2, -1))


def test_echoes_that_share_maps_keep_their_phase_difference(views):
    size = rss(views)
    dimmed = views * np.where(size > np.quantile(size, 0.75), 0.3, 1)
    echoes = scan(np.stack([views, dimmed, -1j * views], axis=1), True, 0)
    first, second, third = hv.reconstruct_mri(echoes, shared_maps=True, solver="cg").image
    tissue = size > 0.3 * size.max()
    assert np.abs(np.angle(second / np.where(tissue, first, 1), deg=True)[tissue]).mean() < 0.5
    np.testing.assert_allclose(np.angle(third[tissue] / first[tissue], deg=True), -90, atol=0.5)


def test_only_entries_of_one_slice_share_maps():
    kspace = scan(np.stack([VIEWS, VIEWS[::-1], 0.5 * VIEWS], axis=1), every(2, 64, 16), 0.01)
    result = hv.reconstruct_mri(kspace, shared_maps=[7, 2, 7])
    maps = result.extras["maps"]
    np.testing.assert_array_equal(maps[:, 0], maps[:, 2])
    assert error(result, np.multiply.outer([1, 1, 0.5], HEAD)) < 0.05
    with pytest.raises(ValueError, match="each of the 3 images"):
        hv.reconstruct_mri(kspace, shared_maps=[0, 1])


def test_a_folded_head_gets_a_second_set(views):
    small = folded(views, 2 * round(0.35 * views.shape[1]))
    kspace = scan(small, every(2, small.shape[1], 20), 0)
    result = hv.reconstruct_mri(kspace)
    assert (result.image.shape, list(result.extras)) == (small.shape[1:], ["maps"])
    assert result.extras["maps"].shape == small.shape
    assert error(result, rss(small)) < 0.07
    assert MRI.examine(result.report, result.image, kspace, {}).level < 1.3
    with pytest.warns(hv.DataWarning, match="unexplained, far more than their noise"):
        one = hv.reconstruct_mri(kspace, maps=result.extras["maps"])
    assert error(one, rss(small)) > 2 * error(result, rss(small))
    with pytest.warns(hv.DataWarning) as raised:
        hv.reconstruct_mri(kspace, solver="unfold")
    assert "wider than the field of view" in str(raised[0].message)
    assert hv.reconstruct_mri(scan(views, True, 0)).report.noise[0]["map_sets"] == 1


def test_two_given_sets_are_the_dense_solve(rng):
    sets = rng.normal(size=(5, 2, 6, 4, 2)) @ (1, 1j)
    mask, parts = rng.random((6, 4)) < 0.8, rng.normal(size=(2, 6, 4, 2)) @ (1, 1j)
    kspace = scan((sets * parts).sum(axis=1), mask, 0)
    columns = [scan((sets * e.reshape(2, 6, 4)).sum(axis=1), mask, 0).ravel() for e in np.eye(48)]
    matrix = np.array(columns, complex).T
    exact = np.linalg.solve(
        matrix.conj().T @ matrix + 0.1 * np.eye(48), matrix.conj().T @ kspace.ravel()
    )
    image = hv.reconstruct_mri(kspace, maps=sets, solver="cg", strength=0.1, tol=1e-6).image
    np.testing.assert_allclose(np.abs(image), rss(exact.reshape(2, 6, 4)), atol=1e-4)
    first, second = sets.swapaxes(0, 1)[:, :, None, None]
    encoding = Encoding(first, CartesianGrid(mask[None, None]), second)
    np.testing.assert_allclose(
        np.ravel(list(encoding.forward(parts[:, None]))), kspace.ravel(), atol=1e-5
    )


def test_a_wrong_centre_is_calibrated_at_the_peak(views):
    height = views.shape[1]
    kspace = scan(views, every(2, height, 20), 0)
    with pytest.warns(hv.DataWarning, match="calibrated at the peak"):
        result = hv.reconstruct_mri(rolled := np.roll(kspace, height // 4, axis=1))
    assert error(result, hv.reconstruct_mri(kspace).image) < 0.02
    predicted = scan(result.extras["maps"] * result.image, rolled != 0, 0)
    assert relative_error(predicted, rolled) < 0.1


def test_the_maps_have_no_hole_where_the_calibration_was_dark():
    hollow = np.hypot(*(np.indices((64, 64)) - 32)) > 17
    calibration = scan(VIEWS * hollow, True, 0.001)[:, 20:44, 20:44]
    result = hv.reconstruct_mri(scan(VIEWS, True, 0.05), calibration=calibration)
    assert result.image[np.abs(HEAD) > 0].all()


@pytest.mark.parametrize("step", [2, 3])
def test_a_spiral_with_arms_left_out_needs_no_maps(step):
    points, head, coils = spiral(12, 40, 240)[::step], brain(40), coil_maps(8, (40, 40))
    kspace = along(np.broadcast_to(points, (8, *points.shape)), coils * head, 0.01)
    found, known = (
        hv.reconstruct_mri(kspace, trajectory=points, image_shape=(40, 40), maps=maps)
        for maps in (None, coils)
    )
    assert error(found, head) < 1.3 * error(known, head)


def test_four_central_lines_are_enough(views):
    full, few = (hv.reconstruct_mri(scan(views, every(2, views.shape[1], n), 0)) for n in (24, 4))
    assert error(few, rss(views)) < 1.3 * error(full, rss(views))


def test_the_root_sum_of_squares_is_numpys():
    kspace = scan(VIEWS, every(2, 64, 0), 0.1)
    result = hv.reconstruct_mri(kspace, solver="rss", crop=(51, 64))
    expected = rss(np.fft.fftshift(np.fft.ifft2(kspace, norm="ortho"), (1, 2)))
    np.testing.assert_allclose(result.image, expected[7:58], atol=1e-5)
    assert "strength" not in result.report.parameters
    points = spiral(12, 64)
    samples = along(np.broadcast_to(points, (8, *points.shape)), VIEWS)
    assert error(hv.reconstruct_mri(samples, trajectory=points, solver="rss"), HEAD) < 0.1


def test_many_coils_are_compressed_at_no_cost(rng):
    kspace = scan(coil_maps(24, (64, 64)) * HEAD, every(3, 64, 16), 0.02)
    noise = rng.normal(size=(24, 4000, 2)) @ (1, 1j)
    fewer, every_one, six = (
        hv.reconstruct_mri(kspace, virtual_coils=n, noise_scan=noise) for n in ("auto", None, 6)
    )
    assert [r.report.noise[0]["coils"] < 16 for r in (fewer, every_one)] == [True, False]
    assert six.report.noise[0]["coils"] == 6
    assert error(fewer, HEAD) < 1.01 * error(every_one, HEAD)
    assert (
        relative_error(
            fewer.extras["maps"] * fewer.image, every_one.extras["maps"] * every_one.image
        )
        < 0.03
    )
