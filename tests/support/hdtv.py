"""HDTV and blur as explicit matrices, sharing only the list of directions with the package."""

import functools
import itertools
import math

import cvxpy as cp
import numpy as np
from scipy import ndimage, sparse
from scipy.interpolate import BSpline
from support.references import huber, solve_by_cvxpy

from napari_hubertv.penalties.directions import quadrature


def taps(filters, degree, order):
    """{offset: weight} of one axis's filter."""
    if (filters, degree, order) == ("difference", 2, 1):
        return {-1: -0.5, 1: 0.5}
    if filters == "difference":
        first = -(order // 2)
        return {first + k: (-1) ** (order - k) * math.comb(order, k) for k in range(order + 1)}
    spline = BSpline.basis_element(np.arange(degree + 2) - (degree + 1) / 2)
    offsets = np.arange(degree + 1) - degree // 2
    return dict(zip(offsets, spline(degree % 2 / 2 - offsets, nu=order), strict=True))


def axis_matrix(length, filters, degree, order):
    matrix, stencil = np.zeros((length, length)), taps(filters, degree, order)
    for row in range(length):
        if all(0 <= row + offset < length for offset in stencil):
            for offset, weight in stencil.items():
                matrix[row, row + offset] = weight
    return sparse.csr_array(matrix)


def directional_matrices(shape, penalty, filters="difference", spacing=None):
    """A matrix for the derivative along each direction, and the directions' weights."""
    dimensions = len(shape)
    scales = np.ones(dimensions) if spacing is None else min(spacing) / np.array(spacing)
    if penalty.startswith("hdtv"):
        degree, (vectors, weights) = int(penalty[4]), quadrature(dimensions)
    else:
        degree, filters, vectors, weights = 1, "difference", np.eye(dimensions), [1] * dimensions

    @functools.cache
    def partial(orders):
        factors = (axis_matrix(n, filters, degree, k) for n, k in zip(shape, orders, strict=True))
        return functools.reduce(sparse.kron, factors)

    def along(vector):  # (u·∇)ⁿ, multiplied out
        return sum(
            np.prod((vector * scales)[list(axes)])
            * partial(tuple(map(axes.count, range(dimensions))))
            for axes in itertools.product(range(dimensions), repeat=degree)
        )

    return [along(vector) for vector in vectors], np.asarray(weights, float)


def is_isotropic(penalty):
    return penalty == "tv" or penalty.endswith("_iso")


def penalty_value(x, penalty, delta, voxel_weights=1.0, **options):
    matrices, weights = directional_matrices(x.shape, penalty, **options)
    sizes = np.abs([matrix @ x.ravel() for matrix in matrices])
    if is_isotropic(penalty):
        terms = huber(np.sqrt(weights @ sizes**2), delta)
    else:
        terms = weights @ huber(sizes, delta)
    return np.sum(voxel_weights * terms.reshape(x.shape))


def penalty_in_cvxpy(parts, shape, penalty, delta, voxel_weights=1.0, **options):
    """The same for variables: one for a real image, or two for a complex one."""

    def huber_of_lengths(rows):
        rows, cost = cp.vstack(rows), 0
        if delta:
            inner = cp.Variable(rows.shape)
            rows, cost = rows - inner, cp.sum(cp.square(inner), axis=0) / (2 * delta)
        cost += cp.abs(rows[0]) if rows.shape[0] == 1 else cp.norm(rows, axis=0)
        return np.broadcast_to(voxel_weights, shape).ravel() @ cost

    pairs = list(zip(*directional_matrices(shape, penalty, **options), strict=True))
    if is_isotropic(penalty):
        return huber_of_lengths([w**0.5 * matrix @ x for matrix, w in pairs for x in parts])
    return sum(w * huber_of_lengths([matrix @ x for x in parts]) for matrix, w in pairs)


def denoise_by_cvxpy(y, penalty, strength, delta, weights=1.0, bounds=None, **options):
    observed = [y.real.ravel(), y.imag.ravel()] if np.iscomplexobj(y) else [y.ravel()]
    parts = [cp.Variable(y.size) for _ in observed]
    weights = np.broadcast_to(weights, y.shape).ravel()
    misfit = sum(weights @ cp.square(x - b) / 2 for x, b in zip(parts, observed, strict=True))
    cost = strength * penalty_in_cvxpy(parts, y.shape, penalty, delta, **options)
    limits = [parts[0] >= bounds[0], parts[0] <= bounds[1]] if bounds else []
    solve_by_cvxpy(misfit + cost, limits, accuracy=1e-10)
    return sum(x.value * unit for x, unit in zip(parts, (1, 1j), strict=False)).reshape(y.shape)


def blur_matrix(psf, shape):
    """Circular convolution."""
    points = np.eye(math.prod(shape)).reshape(-1, *shape)
    return np.array([ndimage.convolve(point, psf, mode="wrap").ravel() for point in points]).T


def deconvolve_by_cvxpy(
    y, psf, padded, penalty, strength, delta, lower, counts=None, seen=None, **options
):
    """The minimiser over the ``padded`` domain, cropped, and its objective."""
    window = tuple(
        slice((n - m) // 2, (n - m) // 2 + m) for n, m in zip(padded, y.shape, strict=True)
    )
    used = np.ones(y.shape, bool) if seen is None else seen > 0
    rows, y = np.arange(math.prod(padded)).reshape(padded)[window][used], y[used]
    x = cp.Variable(math.prod(padded))
    predicted = sparse.csr_array(blur_matrix(psf, padded)[rows]) @ x
    if counts:
        level, zero = counts
        misfit = level * cp.sum(cp.kl_div(np.maximum(y.ravel() - zero, 0), predicted - zero))
    else:
        misfit = cp.sum_squares(predicted - y.ravel()) / 2
    objective = misfit + strength * penalty_in_cvxpy([x], padded, penalty, delta, **options)
    solve_by_cvxpy(objective, [] if lower is None else [x >= lower], accuracy=1e-9)
    return x.value.reshape(padded)[window], objective.value
