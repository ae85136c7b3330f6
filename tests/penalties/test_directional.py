"""The directional penalties against explicit matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg
from scipy.spatial.transform import Rotation
from support import hdtv as reference

from napari_hubertv.penalties.directional import DirectionalPenalty
from napari_hubertv.penalties.directions import mirrors_of, quadrature, steering
from napari_hubertv.penalties.registry import PENALTIES


def packed(image):
    return image.reshape((1,) * (4 - image.ndim) + image.shape)


def penalty_for(name, dimensions, filters="difference", spacing=None, **options):
    scales = np.ones(dimensions) if spacing is None else min(spacing) / np.array(spacing)
    return DirectionalPenalty(PENALTIES[name].over(scales, filters), **options)


def check_value_and_gradient(x, name, filters, delta, rng):
    options = {"filters": filters, "spacing": rng.uniform(1, 3, x.ndim)}
    weights = rng.uniform(0.5, 2, x.shape)
    penalty = penalty_for(name, x.ndim, weights=packed(weights), **options)
    gradient = np.zeros_like(packed(x))
    sums = penalty.add_gradient(packed(x), delta, 1.0, gradient)

    def value(image, delta=delta):
        return reference.penalty_value(image, name, delta, weights, **options)

    step = 1e-6 * rng.permutation(x.ravel()).reshape(x.shape)
    assert sums.value(delta) == pytest.approx(value(x), rel=1e-9, abs=1e-12)
    assert penalty.value(packed(x), 0) == pytest.approx(value(x, 0), rel=1e-7, abs=1e-12)
    slope = (value(x + step) - value(x - step)) / 2
    assert np.vdot(gradient, step).real == pytest.approx(slope, rel=1e-4, abs=1e-11)


@pytest.mark.parametrize("shape", [(9, 11), (5, 6, 7)], ids=str)
@pytest.mark.parametrize(
    ("name", "filters"),
    [(name, "difference") for name in PENALTIES]
    + [(name, "spline") for name in PENALTIES if name.startswith("hdtv")],
)
def test_value_and_gradient_match_explicit_matrices(rng, name, shape, filters):
    check_value_and_gradient(rng.normal(size=shape), name, filters, 0.4, rng)


@pytest.mark.parametrize(
    ("name", "shape"), [("hdtv2", (9, 11)), ("hdtv2_iso", (9, 11)), ("hdtv1", (5, 6, 7))], ids=str
)
def test_complex_value_and_gradient_match_explicit_matrices(rng, name, shape):
    x = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    check_value_and_gradient(x, name, "spline", 0.4, rng)


@settings(max_examples=20)
@given(
    st.tuples(*[st.integers(1, 5)] * 3),
    st.sampled_from(["hdtv1", "hdtv2", "hdtv2_iso"]),
    st.floats(0.01, 3),
)
def test_any_small_shape(shape, name, delta):
    rng = np.random.default_rng(0)
    check_value_and_gradient(rng.normal(size=shape), name, "difference", delta, rng)


@pytest.mark.parametrize("width", [15, 16, 17, 33])
def test_rows_of_whole_vectors_and_a_part_in_both_precisions(rng, width):
    x, penalty = rng.normal(size=(3, 4, width)), penalty_for("hdtv2", 3)
    check_value_and_gradient(x, "hdtv2", "difference", 0.4, rng)
    double, single = np.zeros((1, *x.shape)), np.zeros((1, *x.shape), np.float32)
    sums = penalty.add_gradient(packed(x), 0.4, 1.0, double)
    assert penalty.add_gradient(packed(np.float32(x)), 0.4, 1.0, single) == pytest.approx(
        sums, 1e-5
    )
    np.testing.assert_allclose(single, double, atol=1e-5)


@pytest.mark.parametrize("name", ["hdtv2", "hdtv2_iso"])
@pytest.mark.parametrize("delta", [0, 0.05, 0.4])
def test_a_softer_gradient_comes_with_the_sharper_value(rng, name, delta):
    x, penalty = rng.normal(size=(5, 6, 7)), penalty_for(name, 3)
    found, expected = np.zeros((2, 1, *x.shape))
    _, value = penalty.add_softer_gradient(packed(x), delta, 0.4, 2.0, found)
    penalty.add_gradient(packed(x), 0.4, 2.0, expected)
    assert value == pytest.approx(reference.penalty_value(x, name, delta), rel=1e-9)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_only_mirrored_directions_take_the_short_cut(rng):
    for dimensions in (2, 3):
        vectors, weights = quadrature(dimensions)
        orders = penalty_for("hdtv2", dimensions).derivatives.orders
        roots = np.sqrt(weights)
        axes, quads, *planes = mirrors_of(steering(vectors, orders) * roots[:, None], roots)
        pairs = np.concatenate(planes)
        limits = np.concatenate([axes, *[quads[:, -1]] * 4, *[pairs[:, -1]] * 2])
        assert np.linalg.norm(limits) == pytest.approx(1)
        turned = vectors @ linalg.qr(rng.normal(size=(dimensions, dimensions)))[0]
        assert mirrors_of(steering(turned, orders) * roots[:, None], roots) is None


@pytest.mark.parametrize("name", ["hdtv2", "hdtv3"])
def test_threads_and_strips_leave_no_seam(rng, name):
    x = rng.normal(size=(4, 75, 1100))
    penalty, gradient = penalty_for(name, 3), np.zeros((1, *x.shape))
    value = penalty.add_gradient(packed(x), 0.5, 1.0, gradient).value(0.5)
    turned = packed(x.transpose(1, 0, 2).copy())  # Now there is one strip, of four rows.
    expected = np.zeros_like(turned)
    assert penalty.add_gradient(turned, 0.5, 1.0, expected).value(0.5) == pytest.approx(value)
    np.testing.assert_allclose(gradient, expected.transpose(0, 2, 1, 3), atol=1e-10)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_directions_integrate_polynomials_like_the_sphere(dimensions):
    vectors, weights = quadrature(dimensions)
    along = vectors @ (np.arange(1, dimensions + 1) / np.linalg.norm(np.arange(dimensions + 1)))
    expected = [1 / 2, 3 / 8, 5 / 16] if dimensions == 2 else [1 / 3, 1 / 5, 1 / 7]
    assert [weights @ along**power for power in (2, 4, 6)] == pytest.approx(expected)


@pytest.mark.parametrize("filters", ["difference", "spline"])
@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("name", [name for name in PENALTIES if name.startswith("hdtv")])
def test_a_rotated_ridge_costs_the_same(name, dimensions, filters):
    grid = np.indices([57] * dimensions).reshape(dimensions, -1) - 28
    turns = [Rotation.from_euler("z", angle, degrees=True) for angle in (0, 10, 27, 45, 70)]
    if dimensions == 3:
        turns += list(Rotation.random(4, rng=0))
    values = []
    for turn in turns:
        along = turn.as_matrix()[:dimensions, :dimensions] @ grid
        ridge = np.exp(-0.5 * np.sum((along.T / [7, 3, 4][:dimensions]) ** 2, axis=1))
        image = packed(ridge.reshape([57] * dimensions))
        values.append(penalty_for(name, dimensions, filters).value(image, 0))
    assert np.ptp(values) < 0.03 * np.mean(values)


@pytest.mark.parametrize("filters", ["difference", "spline"])
@pytest.mark.parametrize("shape", [(9, 10), (5, 5, 6)], ids=str)
@pytest.mark.parametrize("name", ["hdtv1", "hdtv2", "hdtv3"])
def test_the_symbol_majorises_the_curvature(name, shape, filters):
    matrices, weights = reference.directional_matrices(shape, name, filters)
    curvature = sum(w * (m.T @ m) for w, m in zip(weights, matrices, strict=True)).toarray()
    penalty, axes = penalty_for(name, len(shape), filters), range(1, len(shape) + 1)
    symbol = penalty.symbol([2 * np.pi * np.fft.fftfreq(n) for n in (1, *shape)[-3:]])
    points = np.eye(len(curvature)).reshape(-1, *shape)
    circulant = np.fft.ifftn(np.fft.fftn(points, axes=axes) * symbol.reshape(shape), axes=axes)
    majoriser = circulant.real.reshape(curvature.shape) + 1e-8 * np.eye(len(curvature))
    # Dropping some derivatives at a border can add a little; momentum is stable up to 4/3.
    assert linalg.eigvalsh(curvature, majoriser)[-1] < 1.1
    assert linalg.eigvalsh(curvature)[-1] <= penalty.norm_squared
