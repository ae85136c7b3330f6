"""The blur against an explicit matrix."""

import numpy as np
import pytest
from support import hdtv as reference

from napari_hubertv.operators.blur import Blur


def test_blur_is_circular_convolution_with_an_exact_adjoint(rng):
    psf, shape = rng.random((3, 5, 7)), (4, 7, 6)  # It is longer than the last axis.
    x, y = rng.normal(size=(2, 1, *shape))
    blur = Blur(psf, x.shape, float)
    np.testing.assert_allclose(
        blur.forward(x).ravel(), reference.blur_matrix(psf, shape) @ x.ravel()
    )
    assert np.vdot(blur.forward(x), y) == pytest.approx(np.vdot(x, blur.adjoint(y)))
