"""`reconstruct_mri`: SENSE against dense solves, compressed sensing against CVXPY, and its maps."""

import json
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from support.hdtv import penalty_in_cvxpy
from support.mri import along, complex_noise, encoding_matrix, grid_points, relative_error, spokes
from support.references import solve_by_cvxpy

import napari_hubertv as hv
from napari_hubertv.datasets.mri_phantoms import brain, coil_maps, scan, variable_density

HEAD, MAPS = brain(96), coil_maps(6, (96, 96))
RANDOM = variable_density((96, 96), 4, 16)
INSIDE = np.abs(HEAD) > 0.1


def dense_solve(matrix, data, strength):
    normal = matrix.conj().T @ matrix + strength * np.eye(matrix.shape[1])
    return np.linalg.solve(normal, matrix.conj().T @ data.ravel())


@pytest.mark.parametrize(
    ("shape", "lines"),
    [
        ((8, 5), np.s_[::2]),
        ((9, 6), np.s_[2::3]),
        ((5, 6), np.s_[:, 1::2]),
        ((4, 6, 3), np.s_[1::2, ::2]),
    ],
    ids=str,
)
@pytest.mark.parametrize("strength", [0, 0.3])
def test_unfolding_and_its_g_factor_match_a_dense_solve(rng, shape, lines, strength):
    maps, mask = complex_noise(rng, 6, *shape), np.zeros(shape, bool)
    mask[lines] = True
    kspace, matrix = (
        complex_noise(rng, 6, *shape) * mask,
        encoding_matrix(maps, grid_points(shape)[mask]),
    )
    result = hv.reconstruct_mri(
        kspace, maps=maps, penalty="tikhonov", strength=strength, g_factor=True
    )
    best = dense_solve(matrix, kspace[:, mask], strength)
    assert (result.report.solver, result.image.dtype) == ("unfold", np.complex128)
    np.testing.assert_allclose(result.image.ravel(), best, atol=1e-5)
    misfit = np.linalg.norm(matrix @ best - kspace[:, mask].ravel()) ** 2
    objective = (misfit + strength * np.linalg.norm(best) ** 2) / 2
    assert result.report.objective_history == [pytest.approx(objective, rel=1e-4)]
    normal = matrix.conj().T @ matrix
    g = np.sqrt(np.diag(np.linalg.inv(normal)) * np.diag(normal)).real
    np.testing.assert_allclose(result.extras["g_factor"].ravel(), g, rtol=1e-4)


@pytest.mark.parametrize("on_grid", [True, False])
def test_cg_sense_with_whitening_is_generalised_least_squares(rng, on_grid):
    shape = (7, 6)
    maps, mask = complex_noise(rng, 3, *shape), rng.random(shape) < 0.6
    noise = complex_noise(rng, 3, 3) @ complex_noise(rng, 3, 200)
    points = grid_points(shape)[mask] + (0 if on_grid else rng.uniform(-0.4, 0.4, (mask.sum(), 2)))
    kspace = complex_noise(rng, 3, *shape) * mask
    where = {} if on_grid else {"trajectory": points, "image_shape": shape}
    result = hv.reconstruct_mri(
        kspace if on_grid else kspace[:, mask],
        **{
            "maps": maps,
            "noise_scan": noise,
            "solver": "cg",
            "strength": 0.2,
            "tol": 1e-6,
            **where,
        },
    )
    covariance = noise @ noise.conj().T
    root = np.linalg.inv(np.linalg.cholesky(covariance / np.diag(covariance).real.mean()))
    matrix = encoding_matrix(np.tensordot(root, maps, 1), points)
    assert result.report.converged
    np.testing.assert_allclose(
        result.image.ravel(), dense_solve(matrix, root @ kspace[:, mask], 0.2), atol=5e-4
    )


@pytest.mark.parametrize(
    ("penalty", "delta", "coils", "shape"),
    [
        ("tv", 0.05, 1, (6, 7)),
        ("tv", 0, 2, (6, 7)),
        ("huber", 0.05, 2, (6, 7)),
        ("hdtv1", 0.02, 1, (6, 7)),
        ("hdtv2", 0.05, 2, (6, 7)),
        ("hdtv2_iso", 0.05, 2, (6, 7)),
        ("tv", 0.05, 2, (3, 4, 5)),
    ],
    ids=str,
)
def test_compressed_sensing_reaches_the_minimum(rng, blocks, penalty, delta, coils, shape):
    maps = 3 + complex_noise(rng, coils, *shape) if coils > 1 else np.ones((1, *shape))
    mask = rng.random(shape) < 0.5
    mask[tuple(n // 2 for n in shape)] = True
    kspace = scan(maps * (blocks(*shape) + 1j * blocks(*shape)), mask, 0, len(shape))
    matrix, b = encoding_matrix(maps, grid_points(shape)[mask]), kspace[:, mask].ravel()
    re, im = cp.Variable(mask.size), cp.Variable(mask.size)
    misfit = cp.sum_squares(matrix.real @ re - matrix.imag @ im - b.real)
    misfit += cp.sum_squares(matrix.real @ im + matrix.imag @ re - b.imag)
    spacing = (2, 1, 1)[-len(shape) :]
    objective = misfit / 2 + 0.1 * penalty_in_cvxpy(
        [re, im], shape, penalty, delta, spacing=spacing
    )
    solve_by_cvxpy(objective, accuracy=1e-8)

    result = hv.reconstruct_mri(
        kspace,
        maps=maps,
        penalty=penalty,
        strength=0.1,
        delta=delta,
        spacing=spacing,
        tol=2e-5,
        max_iter=5000,
    )
    assert result.report.converged
    assert result.report.objective_history[-1] == pytest.approx(objective.value, rel=1e-3)
    assert relative_error(result.image.ravel(), re.value + 1j * im.value) < 5e-3


@pytest.mark.parametrize("shape", [(47, 48), (48, 45)])
def test_odd_sizes_are_centred(shape):
    point = np.zeros(shape)
    point[shape[0] // 2, shape[1] // 2] = np.sqrt(point.size)
    image = hv.reconstruct_mri(np.ones(shape, np.complex64), strength=0).image
    assert image.dtype == np.complex64
    np.testing.assert_allclose(image, point, atol=1e-4)


def test_espirit_finds_the_maps_up_to_a_smooth_phase():
    result = hv.reconstruct_mri(scan(MAPS * HEAD, RANDOM, 0.02))
    overlap = np.sum(result.extras["maps"] * MAPS.conj(), axis=0)
    assert np.abs(overlap[INSIDE]).min() > 0.99
    assert np.abs(np.angle(overlap[1:] * overlap[:-1].conj())[INSIDE[1:] & INSIDE[:-1]]).max() < 0.2
    assert result.report.converged
    assert result.report.noise[0]["sigma"] == pytest.approx(0.02, rel=0.2)
    assert relative_error(np.abs(result.image), np.abs(HEAD)) < 0.07


def test_whitening_leaves_the_brightness(rng):
    gains = np.linspace(0.5, 2, 6)[:, None]
    kspace = scan(MAPS * HEAD, RANDOM, 0) + 0.01 * gains[..., None] * complex_noise(rng, 6, 96, 96)
    result = hv.reconstruct_mri(kspace, mask=RANDOM, noise_scan=gains * complex_noise(rng, 6, 500))
    assert relative_error(np.abs(result.image), np.abs(HEAD)) < 0.07


def test_direct_sense_takes_missing_outer_lines_for_zeros_but_no_gap():
    row = np.arange(96)[:, None]
    run = partial(hv.reconstruct_mri, scan(MAPS * HEAD, True, 0.001), maps=MAPS, solver="unfold")
    assert relative_error(run(mask=(row % 2 == 0) & (row > 8)).image, HEAD) < 0.06
    with pytest.raises(ValueError, match="no gap"):
        run(mask=(row % 2 == 0) & (row != 10))


def test_mistaken_layouts_are_noticed():
    kspace = scan(MAPS * HEAD, True, 0.01)
    with pytest.raises(ValueError, match="fftshift"):
        hv.reconstruct_mri(np.fft.ifftshift(kspace, (1, 2)))
    with pytest.raises(ValueError, match=r"\(96, 96, 6\).*coil axis first"):
        hv.reconstruct_mri(np.moveaxis(kspace, 0, -1))
    with pytest.warns(hv.DataWarning, match="multislice=True"):
        hv.reconstruct_mri(np.stack([kspace[:1]] * 3, axis=1), solver="cg", max_iter=1)


def test_a_separate_calibration_scan_serves_direct_sense():
    lines = (np.arange(96) % 3 == 1)[:, None]
    centre = scan(MAPS * np.abs(HEAD) ** 2, True, 0.001)[:, 36:60]
    result = hv.reconstruct_mri(
        scan(MAPS * HEAD, lines, 0.001), calibration=centre, solver="unfold"
    )
    assert relative_error(np.abs(result.image), np.abs(HEAD)) < 0.02


@pytest.mark.parametrize("penalty", ["auto", "tv", "huber", "hdtv2", "bilateral_huber"])
def test_defaults_are_near_the_best_strength_and_beat_sense(penalty):
    kspace = scan(MAPS * HEAD, RANDOM, 0.03)

    def error(**options):
        return relative_error(hv.reconstruct_mri(kspace, maps=MAPS, **options).image, HEAD)

    usual = hv.reconstruct_mri(kspace, maps=MAPS, penalty=penalty)
    strength, errors = usual.report.parameters["strength"], [relative_error(usual.image, HEAD)]
    errors += [error(penalty=penalty, strength=factor * strength) for factor in (0.5, 2)]
    assert errors[0] < min(1.1 * min(errors), 0.75 * error(solver="cg"))


@pytest.mark.parametrize("kind", ["radial", "spiral"])
def test_trajectories_with_estimated_maps(kind):
    points = spokes(1, 48, 96)[0]
    if kind == "spiral":
        arms = np.linspace(0, 1, 900) ** 1.5 * 48
        turns = np.exp(2j * np.pi * (np.sqrt(arms / 48) * 6 + np.arange(6)[:, None] / 6)) * arms
        points = np.stack([turns.imag, turns.real], axis=-1)
    kspace = along(np.array([points] * 6), MAPS * HEAD, 0.02)
    result = hv.reconstruct_mri(kspace, trajectory=points)
    assert result.report.converged
    assert relative_error(np.abs(result.image), np.abs(HEAD)) < 0.09


def test_slices_are_reconstructed_each_on_its_own():
    images, masks = np.array([HEAD, 0.5 * HEAD.T]), np.array([RANDOM, RANDOM.T])
    kspace = scan(np.stack([MAPS, MAPS[::-1]], axis=1) * images, masks, 0.02)
    amounts = {"strength": 0.005, "delta": 0.005, "tol": 3e-4}
    both = hv.reconstruct_mri(kspace, multislice=True, **amounts)
    one = hv.reconstruct_mri(kspace[:, 1], maps=both.extras["maps"][:, 1], **amounts)
    assert relative_error(both.image[1], one.image) < 2e-3
    assert relative_error(np.abs(both.image), np.abs(images)) < 0.07


def test_a_volume_with_estimated_maps():
    z, y, x = np.moveaxis(grid_points((20, 32, 31)) / (10, 16, 15), -1, 0)
    volume = (z**2 + y**2 + x**2 < 0.7) * (1 - 0.5 * (x > 0.2))
    kspace = scan(
        coil_maps(4, volume.shape) * volume, variable_density((20, 32), 2.2, 12)[..., None], 0.01, 3
    )
    assert relative_error(np.abs(hv.reconstruct_mri(kspace).image), volume) < 0.06


@pytest.mark.parametrize("penalty", ["auto", "tikhonov", "bilateral_tv"])
def test_scale_changes_nothing_else_and_the_report_replays(penalty):
    kspace = scan(MAPS * HEAD, RANDOM, 0.03)
    kspace.flags.writeable = False
    plain = hv.reconstruct_mri(kspace, penalty=penalty)
    for gain in (np.float32(1e-20), np.float32(5e13)):
        result = hv.reconstruct_mri(gain * kspace, penalty=penalty)
        assert relative_error(result.image / gain, plain.image) < 2e-3
    report = json.loads(json.dumps(result.report.to_dict(), allow_nan=False))
    again = hv.reconstruct_mri(gain * kspace, **report["parameters"])
    assert relative_error(again.image / gain, plain.image) < 2e-3
    louder = hv.reconstruct_mri(kspace, maps=8 * plain.extras["maps"], penalty=penalty)
    assert relative_error(8 * louder.image, plain.image) < 2e-3


LINES = np.ones((4, 16, 12), complex) * (np.arange(16) % 2)[:, None]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"maps": None}, "no coil maps, and no calibration region"),
        ({"maps": np.ones((4, 12, 12))}, r"\(4, 12, 12\), but kspace has 4 coil.*\(4, 16, 12\)"),
        ({"maps": np.ones((16, 12, 4))}, "coil axis first"),
        ({"maps": np.zeros((4, 16, 12))}, "zero everywhere"),
        ({"mask": np.ones((12, 16))}, r"\(12, 16\), but kspace has \(4, 16, 12\)"),
        ({"mask": np.zeros(12)}, "masked out"),
        ({"kspace": LINES * np.nan}, "NaN"),
        ({"kspace": LINES[0, 0]}, r"\(coils, \[kz,\] ky, kx\)"),
        ({"kspace": LINES.real}, "k-space is complex"),
        ({"noise_scan": np.ones((3, 50))}, r"\(3, 50\), but kspace has 4"),
        ({"noise_scan": np.ones((4, 50))}, "copy of others"),
        ({"calibration": LINES}, "both maps and"),
        ({"maps": None, "calibration": LINES[:3]}, r"\(3, 16, 12\), but kspace has 4"),
        ({"trajectory": np.ones((5, 2))}, r"\(5, 2\), but kspace has"),
        ({"trajectory": np.full((16, 12, 2), 0.5)}, "cycles across"),
        ({"solver": "unfold", "penalty": "tv"}, "'tikhonov'"),
        ({"solver": "unfold", "mask": np.arange(12) != 5}, "every R-th line"),
        ({"solver": "cg", "tissues": 3}, "for solver='anand'"),
        ({"tissues": [1, 1]}, "different pixel values"),
        ({"penalty": "bilateral_tv", "delta": 0}, "above 0"),
    ],
)
def test_errors_name_the_cause(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hv.reconstruct_mri(**{"kspace": LINES, "maps": np.ones((4, 16, 12)), **changes})


@pytest.mark.realdata
def test_brain_predicts_withheld_samples(data_folder, rng):
    kspace = np.fromfile(data_folder / "brain_kspace.cfl", np.complex64).reshape(8, 230, 180)
    withheld = kspace.any(axis=0) & (rng.random((230, 180)) < 0.1)
    withheld[103:127, 78:102] = False
    result = hv.reconstruct_mri(kspace * ~withheld)
    predicted = scan(result.extras["maps"] * result.image, withheld, 0)
    assert result.report.converged
    assert relative_error(predicted / 1e12, kspace * withheld / 1e12) < 0.32
