"""Anand's approximate Newton step against dense solves."""

import numpy as np
import pytest
from support.mri import complex_noise

from napari_hubertv.kernels import bilateral
from napari_hubertv.penalties.bilateral import BILATERAL, PixelPairs
from napari_hubertv.solvers.chebyshev_newton import Hessian, newton_step


def test_banded_solves_are_dense_ones(rng):
    bands = -rng.random((4, 2, 7, 3))
    bands[0] += 8
    right = complex_noise(rng, 2, 7, 3)
    factored, solved = bands.copy(), right.copy()
    bilateral.factor(factored)
    bilateral.solve(factored, solved)
    for plane, column in np.ndindex(2, 3):
        lower = sum(np.diag(bands[k, plane, : 7 - k, column], -k) for k in range(4))
        matrix = lower + np.tril(lower, -1).T
        np.testing.assert_allclose(matrix @ solved[plane, :, column], right[plane, :, column])


@pytest.mark.parametrize("along_rows", [True, False])
def test_a_step_leaves_at_most_a_fifth_of_the_error(rng, along_rows):
    x, pairs = complex_noise(rng, 1, 12, 11), PixelPairs("wide")
    _, weights, totals = pairs.majorise(x, BILATERAL["bilateral_tv"], 1.0)
    hessian = Hessian(
        lambda v: v, np.ones(x.shape), pairs.offsets, weights, totals, np.zeros(x.shape)
    )
    left = x + newton_step(hessian, hessian.apply(x), along_rows)
    assert np.vdot(left, hessian.apply(left)).real < 0.21**2 * np.vdot(x, hessian.apply(x)).real
