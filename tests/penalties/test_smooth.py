"""The penalties of a dynamic series against their formulas."""

import numpy as np
import pytest

from napari_hubertv.penalties.smooth import LowRank, PowerVariation


def rho(sizes, delta, p):
    return np.where(
        sizes < delta, sizes**2 / (2 * delta), delta * (((sizes / delta) ** p - 1) / p + 0.5)
    )


@pytest.mark.parametrize("exponent", [1, 0.5])
@pytest.mark.parametrize("kind", ["variation", "rank"])
@pytest.mark.parametrize("parts", [(1, 0), (1, 1j)], ids=["real", "complex"])
def test_penalties_have_their_formulas_and_gradients(rng, kind, exponent, parts):
    x, step = (rng.normal(size=(4, 2, 3, 5, 2)) @ parts for _ in range(2))
    scales, delta = (1, 0.5, 1, 0.8), 1.1
    if kind == "rank":
        penalty = LowRank(exponent)
        value = 30 * rho(np.linalg.svdvals(x.reshape(4, 30)) / 30**0.5, delta, exponent).sum()
    else:
        penalty = PowerVariation(exponent, scales)
        steps = [s * np.diff(x, axis=a, append=x.take([-1], a)) for a, s in enumerate(scales)]
        value = rho(np.linalg.norm(steps, axis=0), delta, exponent).sum()
    assert penalty.evaluate(x, delta, 2, gradient := np.zeros_like(x)) == pytest.approx(value)
    ahead, behind = (penalty.evaluate(x + size * step, delta, 0, None) for size in (1e-6, -1e-6))
    assert (ahead - behind) / 1e-6 == pytest.approx(np.vdot(gradient, step).real, rel=1e-5)
