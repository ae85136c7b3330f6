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
    np.testing.assert_allclose(grid.invert(spectrum), image, atol=4e-6)


@pytest.mark.parametrize("shape", [(1, 6, 5, 9), (2, 4, 10, 24)])
def test_inverse_of_any_half_spectrum_is_numpys(rng, shape):
    half = (*shape[:3], shape[3] // 2 + 1)
    spectrum = np.complex64(rng.normal(size=half) + 1j * rng.normal(size=half))
    expected = np.fft.irfftn(spectrum, shape[1:], (1, 2, 3))
    np.testing.assert_allclose(FourierGrid(shape, real=True).invert(spectrum), expected, atol=1e-6)


def test_threads_and_strides_do_not_change_it(rng):
    image = rng.standard_normal((1, 150, 160, 54), np.float32).transpose(0, 3, 1, 2)
    grid = FourierGrid(image.shape, real=True)
    with pool.limited_to(1):
        alone = grid.transform(image.copy())
    with pool.limited_to(2):
        np.testing.assert_array_equal(grid.transform(image), alone)
