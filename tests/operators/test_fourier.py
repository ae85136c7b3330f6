"""Our Fourier transforms against NumPy's, in double precision."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from napari_hubertv.kernels import pool
from napari_hubertv.operators.fourier import FourierGrid

LENGTHS = st.sampled_from([1, 2, 3, 5, 7, 8, 9, 15, 16, 18, 25, 32, 45, 50])


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.tuples(st.integers(1, 3), LENGTHS, LENGTHS, LENGTHS))
@example((1, 1, 400, 1125))
@example((2, 45, 96, 150))
def test_transform_is_numpys_and_is_undone(shape):
    image = np.random.default_rng(shape).standard_normal(shape, np.float32)
    grid, expected = FourierGrid(shape, real=True), np.fft.rfftn(np.float64(image), axes=(1, 2, 3))
    spectrum = grid.transform(image)
    assert spectrum.dtype == np.complex64
    np.testing.assert_allclose(spectrum, expected, atol=2e-6 * np.sqrt(image[0].size))
    np.testing.assert_allclose(grid.filtered([image], lambda *_: None)[0], image, atol=4e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "shape", [(1, 6, 5, 9), (2, 4, 10, 24), (3, 1, 30, 50), (2, 20, 1, 16), (2, 45, 96, 150)]
)
def test_any_filter_is_numpys(rng, shape, dtype):
    image, half = rng.standard_normal(shape, dtype), (1, *shape[1:3], shape[3] // 2 + 1)
    transfer = rng.standard_normal(half, dtype) + 1j * rng.standard_normal(half, dtype)
    spectrum = np.fft.rfftn(np.float64(image), axes=(1, 2, 3))
    for conjugate, factors in ((False, transfer), (True, transfer.conj())):
        found = FourierGrid(shape, real=True).convolved(image, transfer, conjugate)
        assert found.dtype == dtype
        expected = np.fft.irfftn(spectrum * factors, shape[1:], (1, 2, 3))
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_threads_and_strides_do_not_change_it(rng):
    image = rng.standard_normal((1, 150, 160, 54), np.float32).transpose(0, 3, 1, 2)
    grid = FourierGrid(image.shape, real=True)
    with pool.limited_to(1):
        alone = grid.transform(image.copy())
    with pool.limited_to(2):
        np.testing.assert_array_equal(grid.transform(image), alone)
