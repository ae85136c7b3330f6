"""Anand's penalties and their majorisers."""

import numpy as np
import pytest
from support.mri import complex_noise

from napari_hubertv.kernels import bilateral
from napari_hubertv.penalties.bilateral import BILATERAL, KERNELS, PixelPairs
from napari_hubertv.penalties.tissues import TissuePenalties


def pairs_of(shape, kernel):
    """Each pair of flat indices once, and its c."""
    points = np.indices(shape).reshape(2, -1).T
    distances = np.sum((points[:, None] - points) ** 2, axis=-1)
    first, second = np.nonzero(np.triu(np.isin(distances, list(KERNELS[kernel]))))
    return first, second, np.array([KERNELS[kernel][d] for d in distances[first, second]])


def assert_bowl(function, x, rng):
    """``function`` gives a value, its gradient, and the quadratic form of a majoriser."""
    value, gradient, form = function(x)
    step = complex_noise(rng, *x.shape)
    slope = (function(x + 1e-6 * step)[0] - function(x - 1e-6 * step)[0]) / 2e-6
    assert slope == pytest.approx(np.vdot(gradient, step).real, rel=1e-4)
    for size in (0.01, 0.3, 3):
        bowl = value + size * np.vdot(gradient, step).real + form(size * step) / 2
        assert function(x + size * step)[0] <= bowl + 1e-9


@pytest.mark.parametrize("kernel", KERNELS)
def test_kernels_sum_to_one(kernel):
    first, second, shares = pairs_of((9, 9), kernel)
    assert shares[(first == 40) | (second == 40)].sum() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("name", BILATERAL)
def test_bilateral_penalties_lie_under_their_parabolas(rng, name):
    penalty = PixelPairs("wide")

    def pulls(image, weights):
        bilateral.add_pulls(image, penalty.offsets, weights, out := np.zeros_like(image))
        return out

    def function(x):
        value, weights, _ = penalty.majorise(x, BILATERAL[name], 0.7)
        return value, pulls(x, weights), lambda step: np.vdot(step, pulls(step, weights)).real

    assert_bowl(function, complex_noise(rng, 2, 6, 3), rng)


@pytest.mark.parametrize("values", [[0, 1, 1j], [0, 0.4, 1], [0, 1, 1j, 1 + 1j, 0.5]], ids=str)
@pytest.mark.parametrize("name", ["simplex", "magnet", "segmentation"])
def test_tissue_penalties_lie_under_their_bowls(rng, name, values):
    tissues = TissuePenalties(np.array(values, complex))

    def function(x):
        value, gradient, curvature = getattr(tissues, name)(x, *[0.4] * (name == "segmentation"))
        return value, gradient, lambda step: np.sum(curvature * np.abs(step) ** 2)

    assert_bowl(function, complex_noise(rng, 50), rng)


def test_the_magnet_pulls_to_the_nearest_mixture():
    points = np.array([0.2 + 0.2j, -1 - 1j, 0.5 - 2j, 1 + 1j, 3 + 0.5j])
    pulled = points - TissuePenalties(np.array([0, 1, 1j])).magnet(points)[1]
    np.testing.assert_allclose(pulled, [0.2 + 0.2j, 0, 0.5, 0.5 + 0.5j, 1], atol=1e-12)
