"""MRI's encoding against the explicit sum."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support.mri import complex_noise, encoding_matrix, grid_points

from napari_hubertv.operators.coils import Encoding
from napari_hubertv.operators.sampling import CartesianGrid, Trajectory


@settings(max_examples=25)
@given(
    st.lists(st.integers(2, 6), min_size=2, max_size=3),
    st.sampled_from(["points", "lines", "free"]),
)
def test_the_encoding_is_the_explicit_sum(shape, kind):
    rng, packed = np.random.default_rng(0), (1, 1, *shape)[-3:]
    maps, x = complex_noise(rng, 2, *shape), complex_noise(rng, *shape)
    if kind == "free":
        points = rng.uniform(-0.5, 0.5, (9, len(shape))) * shape
        data = values = complex_noise(rng, 2, 1, 9)
        sampling = Trajectory(points[None], packed)
    else:
        mask = np.broadcast_to(
            rng.random(shape if kind == "points" else (shape[-2], 1)) < 0.7, shape
        )
        points, data = grid_points(shape)[mask], complex_noise(rng, 2, 1, *packed)
        sampling, values = CartesianGrid(mask.reshape(1, *packed)), data.reshape(2, *shape)[:, mask]
    matrix, encoding = (
        encoding_matrix(maps, points),
        Encoding(maps.reshape(2, 1, *packed), sampling),
    )
    normal = matrix.conj().T @ matrix
    np.testing.assert_allclose(
        encoding.adjoint(data).ravel(), matrix.conj().T @ values.ravel(), atol=1e-4
    )
    np.testing.assert_allclose(
        encoding.normal(x.reshape(1, *packed)).ravel(), normal @ x.ravel(), atol=1e-4
    )
    seen = np.ravel(sampling.forward((maps[0] * x).reshape(1, *packed)))
    seen = seen if kind == "free" else seen[mask.ravel()]
    np.testing.assert_allclose(seen, matrix[: len(points)] @ x.ravel(), atol=1e-4)
    waves = encoding_matrix(np.ones((1, *shape)), grid_points(shape))
    diagonal = np.einsum("ki,ij,kj->k", waves, normal, waves.conj()).real.reshape(shape)
    np.testing.assert_allclose(
        np.broadcast_to(encoding.power, (1, *packed)).reshape(shape),
        np.fft.ifftshift(diagonal),
        atol=1e-4,
    )
