"""Anand's method, from k-space to a segmentation."""

import cvxpy as cp
import numpy as np
import pytest
from support.mri import anand_scan, complex_noise, encoding_matrix, grid_points, relative_error
from support.references import solve_by_cvxpy

import napari_hubertv as hv
from napari_hubertv.datasets.mri_phantoms import brain, coil_maps, scan
from napari_hubertv.penalties.bilateral import KERNELS


def pairs_of(shape, kernel):
    """Each pair of flat indices once, and its c."""
    points = np.indices(shape).reshape(2, -1).T
    distances = np.sum((points[:, None] - points) ** 2, axis=-1)
    first, second = np.nonzero(np.triu(np.isin(distances, list(KERNELS[kernel]))))
    return first, second, np.array([KERNELS[kernel][d] for d in distances[first, second]])


@pytest.mark.parametrize("penalty", ["bilateral_quadratic", "bilateral_tv", "bilateral_huber"])
def test_the_minimum_is_reached_and_the_error_bound_holds(rng, blocks, penalty):
    shape, strength, delta = (6, 5), 0.5, 0.2
    maps, mask = (
        complex_noise(rng, 3, *shape),
        np.broadcast_to(np.arange(6)[:, None] % 2 == 0, shape),
    )
    kspace = scan(maps * blocks(*shape), mask, 0.3)
    matrix, b = encoding_matrix(maps, grid_points(shape)[mask]), kspace[:, mask].ravel()
    x, (first, second, shares) = cp.Variable((30, 2)), pairs_of(shape, "wide")
    misfit = cp.sum_squares(matrix.real @ x[:, 0] - matrix.imag @ x[:, 1] - b.real)
    misfit += cp.sum_squares(matrix.real @ x[:, 1] + matrix.imag @ x[:, 0] - b.imag)
    steps, inner = x[first] - x[second], cp.Variable((len(first), 2))
    costs = {
        "bilateral_quadratic": cp.sum(cp.square(steps), axis=1) / (2 * delta),
        "bilateral_tv": cp.norm(cp.hstack([steps, np.full((len(first), 1), delta)]), axis=1)
        - delta,
        "bilateral_huber": cp.norm(steps - inner, axis=1)
        + cp.sum(cp.square(inner), axis=1) / (2 * delta),
    }
    objective = misfit / 2 + strength * shares @ costs[penalty]
    solve_by_cvxpy(objective, accuracy=1e-9)
    best = (x.value @ (1, 1j)).reshape(shape)

    options = {"maps": maps, "penalty": penalty, "strength": strength, "delta": delta, "tol": 0}
    short, long = (hv.reconstruct_mri(kspace, max_iter=budget, **options) for budget in (4, 80))
    for result in (short, long):
        assert (
            np.sqrt(np.mean(np.abs(result.image - best) ** 2)) <= result.report.error_bound + 1e-5
        )
    assert (short.report.iterations, short.report.converged) == (4, False)
    assert long.report.error_bound < 1e-3
    assert long.report.objective_history[-1] == pytest.approx(objective.value, rel=1e-4)
    assert np.diff(long.report.objective_history[10:]).max() < 1e-4  # Every step goes downhill.


@pytest.mark.filterwarnings("ignore:Signal was lost:napari_hubertv.DataWarning")
def test_more_noise_than_signal_is_segmented():
    truth, maps, kspace = anand_scan(128)
    direct = hv.reconstruct_mri(kspace, maps=maps, solver="unfold", strength=0).image
    wide, narrow = (
        hv.reconstruct_mri(
            kspace, maps=maps, object_mask="auto", tissues=[0, 1, 1j], kernel=kernel, max_iter=15
        )
        for kernel in KERNELS
    )
    errors = [relative_error(image, truth) for image in (wide.image, narrow.image, direct)]
    assert errors[0] < min(errors[1], 0.1 * errors[2])
    assert np.mean(np.take([0, 1, 1j], wide.extras["labels"]) == truth) > 0.94
    assert wide.report.error_bound is None  # Segmentation is not convex.
    again = hv.reconstruct_mri(kspace, **{**wide.report.parameters, "maps": maps})
    np.testing.assert_allclose(again.image, wide.image, atol=1e-4)


@pytest.mark.parametrize(
    "prior",
    [
        {"object_mask": "auto"},
        {"object_mask": "given"},
        {"tissues": [0, 1, 1j], "tissue_penalties": ["simplex"]},
        {"tissues": [0, 1, 1j], "tissue_penalties": ["magnet"]},
    ],
    ids=str,
)
def test_each_prior_lowers_the_error(prior):
    truth, maps, kspace = anand_scan(64, noise=0.7)
    options = {"maps": maps, "solver": "anand", "strength": 0.1, "max_iter": 30}
    prior = {"object_mask": truth != 0} if prior.get("object_mask") == "given" else prior
    informed, plain = (hv.reconstruct_mri(kspace, **options, **more) for more in (prior, {}))
    assert relative_error(informed.image, truth) < 0.9 * relative_error(plain.image, truth)
    assert "labels" not in informed.extras


def test_tissues_are_found_under_a_smooth_phase():
    levels = np.array([0, 0.4, 0.8])
    labels = np.abs(np.abs(brain(96))[..., None] - levels).argmin(axis=-1)
    image = levels[labels] * np.exp(1j * np.linspace(0, 3, 96))
    kspace = scan(coil_maps(4, (96, 96)) * image, True, 0.1)
    result = hv.reconstruct_mri(kspace, tissues=3, max_iter=30)
    assert result.report.parameters["tissues"] == pytest.approx(levels, abs=0.08)
    assert np.mean(result.extras["labels"] == labels) > 0.95
