"""The projector against analytic projections and scikit-image, and its preconditioner."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.transform import radon
from support.ct import ROD, half_turn, rmse, scan_of, truth

from napari_hubertv.kernels import pool
from napari_hubertv.operators.projector import Projector
from napari_hubertv.operators.ramp import Ramp

ANGLES = st.lists(st.floats(-720, 720) | st.sampled_from([0, 45, 90, 135]), min_size=1, max_size=11)


@given(ANGLES, st.integers(2, 40), st.floats(0, 1), st.integers(2, 45))
def test_adjoint_is_exact(angles, columns, place, size):
    rng = np.random.default_rng(0)
    projector = Projector(np.array(angles, float), columns, place * (columns - 1), size)
    x, y = rng.normal(size=(2, size, size)), rng.normal(size=(2, len(angles), columns))
    assert np.vdot(projector.forward(x), y) == pytest.approx(
        np.vdot(x, projector.adjoint(y)), abs=1e-9
    )


@given(ANGLES, st.integers(2, 45))
def test_no_ray_misses_a_pixel_of_the_disc(angles, size):
    projector = Projector(np.array(angles, float), size + 12, size / 2 + 5.7, size)
    seen = projector.back_project(np.ones((len(angles), size + 12)))
    np.testing.assert_allclose(seen, len(angles) * projector.disc, atol=1e-9)


@pytest.mark.parametrize(("size", "columns", "center"), [(128, 128, 64), (127, 150, 80.3)])
def test_views_are_the_analytic_ones(rng, size, columns, center):
    angles = np.append(rng.uniform(-360, 360, 40), [0, 45, 90, 135])
    views = Projector(angles, columns, center, size).forward(truth(size)[None])[0]
    exact = scan_of(angles, columns, center, size, ROD)
    assert rmse(views, exact) < 0.004 * exact.max()


@pytest.mark.parametrize("size", [96, 97])
def test_views_are_scikit_images(size):
    image, angles = truth(size), half_turn(60)
    views = Projector(angles, size, size // 2, size).forward(image[None].astype(np.float32))[0]
    assert views.dtype == np.float32
    assert rmse(views, radon(image, angles).T) < 0.002 * views.max()


def test_threads_change_nothing(rng, monkeypatch):
    projector = Projector(half_turn(37), 50, 20.5, 50)
    x = rng.normal(size=(1, 50, 50))
    alone = projector.adjoint(projector.forward(x))
    monkeypatch.setenv("HUBERTV_NUM_THREADS", "3")
    monkeypatch.setattr(pool, "MIN_SAMPLES_PER_THREAD", 1)
    np.testing.assert_array_equal(projector.adjoint(projector.forward(x)), alone)


@pytest.mark.parametrize(
    "angles",
    [half_turn(5), half_turn(40), 2 * half_turn(24), np.arange(20.0), np.repeat(half_turn(6), 3)],
    ids=["few", "many", "full turn", "narrow", "repeated"],
)
def test_preconditioned_norm_is_just_below_one(angles):
    projector, count = Projector(angles, 20, 8.5, 25), 20 * len(angles)
    units = np.eye(count).reshape(count, -1, 20)
    product = Ramp(projector).inverse(1, 0)(projector.forward(projector.adjoint(units)))
    assert 0.9 < np.linalg.eigvals(product.reshape(count, count)).real.max() < 1
