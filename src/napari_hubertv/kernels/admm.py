"""The two halves of row/column ADMM (Xu et al., eq. 36–39): line solves, and their consensus.

Each axis keeps one volume, ``pulls[axis]``. Before its lines are solved it is the scaled
multiplier, so that image + pull is what gets smoothed; afterwards it is what smoothing removed.
"""

import numpy as np

from .huber import curvature_of, huber
from .jit import Reals, kernel
from .line_scan import Floats, scan, tabulate

# Neighbouring lines are gathered together, so that a strided axis reads whole cache lines.
TILE = 16
# Lines are solved with each sample's own variance (about 1 for most) up to this. Beyond it, a
# heavily discounted sample would all but stop the flux through its edges from changing.
VARIANCE_CAP = 32.0


@kernel(allocates=True)
def smooth_lines(
    image: Reals,
    pull: Reals,
    variances: Reals | None,
    length: int,
    stride: int,
    strength: float,
    delta: float,
    rho: float,
    relaxation: float,
    lines: tuple[int, int],
) -> tuple[float, float]:
    """Solve a range of one axis's lines. Returns ``image``'s penalty and gap along them."""
    slack = delta / strength
    strengths, slacks = np.full(length - 1, strength / rho), np.full(length - 1, slack * rho)
    table = tabulate(length, slacks[0])
    pitch = min(TILE, stride)
    tiles, rows = np.empty((3, length, pitch), image.dtype), np.ones((5, length))
    # Indexed, since unpacking would hide from numba that these are contiguous.
    image_tile, pull_tile, variance_tile = tiles[0], tiles[1], tiles[2]
    x, y, weights, smoothed, flux = rows[0], rows[1], rows[2], rows[3], rows[4]
    penalty = gap = 0.0
    first = lines[0]
    while first < lines[1]:
        width = min(pitch, stride - first % stride, lines[1] - first)
        start = first // stride * stride * length + first % stride
        first += width
        _copy_tile(image[start:], stride, image_tile.ravel(), pitch, length, width)
        _copy_tile(pull[start:], stride, pull_tile.ravel(), pitch, length, width)
        if variances is not None:
            _copy_tile(variances[start:], stride, variance_tile.ravel(), pitch, length, width)
        for line in range(width):
            for k in range(length):
                x[k] = image_tile[k, line]
                y[k] = x[k] + pull_tile[k, line]
            if variances is None:
                scan(y, None, strengths, slacks, table, length, smoothed, flux)
            else:
                for k in range(length):
                    weights[k] = 1.0 / min(variance_tile[k, line], VARIANCE_CAP)
                scan(y, weights, strengths, slacks, table, length, smoothed, flux)
            total = 0.0
            for k in range(length):
                removed = y[k] - smoothed[k]
                total -= rho * weights[k] * removed
                flux[k] = total
                pull_tile[k, line] += relaxation * (removed - pull_tile[k, line])
            line_penalty, line_gap = _penalty_and_gap(x, flux, strength, delta)
            penalty += line_penalty
            gap += line_gap
        _copy_tile(pull_tile.ravel(), pitch, pull[start:], stride, length, width)
    return penalty, gap


@kernel(vectorised=True, inner=True)
def _copy_tile(
    source: Reals, source_stride: int, target: Reals, target_stride: int, length: int, width: int
) -> None:
    if width == 1:
        for k in range(length):
            target[np.uint64(k * target_stride)] = source[np.uint64(k * source_stride)]
    elif width == TILE:  # A constant trip count becomes two vector moves.
        for k in range(length):
            for j in range(TILE):
                target[np.uint64(k * target_stride + j)] = source[np.uint64(k * source_stride + j)]
    else:
        for k in range(length):
            for j in range(width):
                target[np.uint64(k * target_stride + j)] = source[np.uint64(k * source_stride + j)]


@kernel(vectorised=True, inner=True)
def _penalty_and_gap(x: Floats, flux: Floats, strength: float, delta: float) -> tuple[float, float]:
    curvature, slack = curvature_of(delta), delta / strength
    penalty = support = 0.0
    for k in range(x.size - 1):
        step = x[k + 1] - x[k]
        penalty += strength * huber(abs(step), delta, curvature)
        support += flux[k] * (step - 0.5 * slack * flux[k])
    return penalty, penalty - support


@kernel(vectorised=True)
def misfit_and_gap(
    data: Reals,
    image: Reals,
    pulls: Reals,
    variances: Reals | None,
    rho: float,
    relaxation: float,
    bounds: tuple[float, float],
    span: tuple[int, int],
) -> tuple[float, float]:
    """The data term of ``image`` and its part of the gap, once all lines are solved."""
    misfit = gap = 0.0
    for i in range(np.uint64(span[0]), np.uint64(span[1])):
        weight = 1.0 if variances is None else 1.0 / variances[i]
        pulled = rho * _total_pull(pulls, i) / min(1.0, VARIANCE_CAP * weight)
        # Only unrelaxed pulls are dual feasible. Before the solves, `pulled` was data − image.
        target = image[i] + (data[i] - image[i] - pulled) / relaxation
        best = min(max(target, bounds[0]), bounds[1])
        misfit += weight * (image[i] - data[i]) * (image[i] - data[i])
        gap += weight * (image[i] - best) * ((image[i] - target) + (best - target))
    return 0.5 * misfit, 0.5 * gap


@kernel(vectorised=True)
def agree(
    data: Reals,
    image: Reals,
    pulls: Reals,
    variances: Reals | None,
    rho: float,
    theta: float,
    bounds: tuple[float, float],
    span: tuple[int, int],
) -> None:
    """Move the image to the consensus; rescale the multipliers for a next rho of rho/theta."""
    count = len(pulls)
    for i in range(np.uint64(span[0]), np.uint64(span[1])):
        old = image[i]
        trust = 1.0 if variances is None else min(1.0, VARIANCE_CAP / variances[i])
        new = old + (trust * (data[i] - old) - rho * _total_pull(pulls, i)) / (trust + count * rho)
        image[i] = min(max(new, bounds[0]), bounds[1])
        change = image[i] - old
        pulls[0, i] = theta * (pulls[0, i] + change)
        if count > 1:
            pulls[1, i] = theta * (pulls[1, i] + change)
        if count > 2:
            pulls[2, i] = theta * (pulls[2, i] + change)


@kernel(vectorised=True, inner=True)
def _total_pull(pulls: Reals, i: int) -> float:
    # Written out, as in `agree`: an inner loop over the axes would stop the outer one vectorising.
    count = len(pulls)
    return pulls[0, i] + (pulls[1, i] if count > 1 else 0.0) + (pulls[2, i] if count > 2 else 0.0)
