"""The Poisson misfit, whose logarithm is our own in single precision, against SciPy's."""

import numpy as np
import pytest
from scipy.special import kl_div

from napari_hubertv.kernels.splitting import Steps, step_data


@pytest.mark.parametrize("brightness", [1e-3, 1, 1e4])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_poisson_misfit_is_the_kullback_leibler_divergence(rng, dtype, brightness):
    means = (brightness * np.exp(rng.uniform(-3, 3, (1, 1, 4, 101)))).astype(dtype)
    counts = rng.poisson(means).astype(dtype)
    steps = Steps._make(map(dtype, (1, 1, 1, 1, 1, 0, 1, 0)))
    arrays = [means.copy() for _ in range(3)]
    misfit = step_data(*arrays, counts, None, None, (0, 0, 0, 0), steps, (0, 4))
    expected = kl_div(np.float64(counts), np.float64(means)).sum()
    rounding = 10 * np.finfo(dtype).eps * (means + counts).sum()
    assert misfit == pytest.approx(expected, abs=float(rounding))
