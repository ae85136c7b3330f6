"""The voxel-by-voxel steps of the majorise-minimise solver, each fused into one pass.

Arrays are four-dimensional, and a kernel works on a span of rows. The data fill a window, whose
first sample is at ``corner``. Within it, ``measured`` is 0 at samples that are left out, and
AT_LEAST at those that saturated.
"""

from typing import Any, NamedTuple

import numpy as np

from .jit import Reals, kernel

Corner = tuple[int, int, int, int]
Span = tuple[int, int]


AT_LEAST = -1


class Steps(NamedTuple):
    """All of the arrays' type."""

    share: float  # of this iteration's solution in the running average
    relaxation: float
    data_coupling: float
    bound_coupling: float
    bound_rescaling: float  # The coupling before this iteration, over the new one.
    lower: float
    level: float  # For shot noise, the count at which the misfit has curvature 1. Else 0.
    zero: float  # The intensity that stands for no count.


@kernel()
def step_data(
    predicted: Reals,
    state: Reals,
    average: Reals,
    data: Reals,
    measured: Reals | None,
    haze: Reals | None,
    corner: Corner,
    s: Steps,
    span: Span,
) -> float:
    """Update the data's split, and replace ``predicted`` by the next linear step's target.

    Returns the misfit of the look-ahead image, for which it keeps a running ``average``. The
    ``haze`` has been taken off the data, but its photons still count as shot noise.
    """
    misfit = 0.0
    for row in range(*span):
        at, inside, seen = _locate(row, predicted, data, corner)
        # Where nothing is observed, the target follows the prediction.
        start, stop = (corner[3], corner[3] + data.shape[3]) if seen else (0, 0)
        _follow(predicted[at][:start], state[at][:start], s.relaxation)
        _follow(predicted[at][stop:], state[at][stop:], s.relaxation)
        if seen:
            rows = (predicted[at][start:stop], state[at][start:stop], average[inside], data[inside])
            marks = None if measured is None else measured[inside]
            if s.level:
                glow = None if haze is None else haze[inside]
                misfit += _poisson_row(*rows, marks, glow, s)
            else:
                misfit += _gaussian_row(*rows, marks, s)
    return misfit


@kernel()
def step_image(
    solution: Reals,
    state: Reals,
    average: Reals,
    ahead: Reals,
    reference: Reals,
    measured: Reals | None,
    corner: Corner,
    s: Steps,
    span: Span,
) -> tuple[float, float, float]:
    """Update the averages and the bound's split, and replace ``solution`` by the bound's pull.

    Returns, where there are data, the squares of how far ``ahead`` moved and is from ``reference``,
    and the sum of what it lacks to reach the bound.
    """
    moved = distance = deficit = 0.0
    for row in range(*span):
        at, inside, seen = _locate(row, solution, reference, corner)
        if seen:
            start, stop = corner[3], corner[3] + reference.shape[3]
            rows = (solution[at][start:stop], average[at][start:stop], ahead[at][start:stop])
            marks = None if measured is None else measured[inside]
            sums = _measure_row(*rows, reference[inside], marks, s)
            moved, distance, deficit = moved + sums[0], distance + sums[1], deficit + sums[2]
        _image_row(solution[at], state[at], average[at], ahead[at], s)
    return moved, distance, deficit


@kernel(vectorised=True)
def divide(
    solutions: Reals,
    pulls: Reals,
    targets: Reals,
    transfers: Reals,
    symbols: Reals,
    weights: tuple[float, float, float],
    span: Span,
) -> None:
    """The linear step, on a ``span`` of each line of spectra. The ``pulls`` become copies of the
    ``solutions``, and the ``targets`` their predictions."""
    data_weight, bound_weight, penalty_weight = weights
    for at in np.ndindex(solutions.shape[:2]):
        solution, pull, target = solutions[at], pulls[at], targets[at]
        transfer, symbol = transfers[at[1]], symbols[at[1]]
        for i in range(np.uint64(span[0]), np.uint64(span[1])):
            re, im = i + i, i + i + np.uint64(1)
            h_re, h_im = transfer[re], transfer[im]
            inertia = penalty_weight * symbol[i]
            top_re = pull[re] + data_weight * (h_re * target[re] + h_im * target[im])
            top_im = pull[im] + data_weight * (h_re * target[im] - h_im * target[re])
            bottom = data_weight * (h_re * h_re + h_im * h_im) + bound_weight + inertia
            z_re = (top_re + inertia * solution[re]) / bottom
            z_im = (top_im + inertia * solution[im]) / bottom
            solution[re] = pull[re] = z_re
            solution[im] = pull[im] = z_im
            target[re], target[im] = h_re * z_re - h_im * z_im, h_re * z_im + h_im * z_re


@kernel(inner=True)
def _locate(
    row: int, whole: Reals, window: Reals, corner: Corner
) -> tuple[tuple[int, int, int], tuple[int, int, int], bool]:
    plane, y = divmod(row, whole.shape[2])
    batch, z = divmod(plane, whole.shape[1])
    inside = (batch, z - corner[1], y - corner[2])
    seen = 0 <= inside[1] < window.shape[1] and 0 <= inside[2] < window.shape[2]
    return (batch, z, y), inside, seen


@kernel(vectorised=True, inner=True)
def _follow(predicted: Reals, state: Reals, relaxation: float) -> None:
    for i in range(np.uint64(state.size)):
        state[i] = predicted[i] = state[i] + relaxation * (predicted[i] - state[i])


@kernel(vectorised=True, inner=True)
def _look_ahead(value: float, average: float, s: Steps) -> tuple[float, float]:
    average += s.share * (value - average)
    return average, average + s.share * (value - average)


@kernel(vectorised=True, inner=True)
def _gaussian_row(
    predicted: Reals, state: Reals, average: Reals, data: Reals, measured: Reals | None, s: Steps
) -> float:
    real = data.dtype.type
    full_trust, misfit = real(1) / (real(1) + s.data_coupling), real(0)
    for i in range(np.uint64(data.size)):
        mark = real(1) if measured is None else measured[i]
        average[i], ahead = _look_ahead(predicted[i], average[i], s)
        misfit += _say(mark, ahead, data[i]) * (ahead - data[i]) * (ahead - data[i])
        t = state[i]
        t += s.relaxation * (predicted[i] - t - _say(mark, t, data[i]) * full_trust * (data[i] - t))
        state[i] = t
        predicted[i] = t + real(2) * _say(mark, t, data[i]) * full_trust * (data[i] - t)
    return 0.5 * float(misfit)


@kernel(vectorised=True, inner=True)
def _poisson_row(
    predicted: Reals,
    state: Reals,
    average: Reals,
    data: Reals,
    measured: Reals | None,
    haze: Reals | None,
    s: Steps,
) -> float:
    real: Any = data.dtype.type
    full_weight, misfit, least = s.level / s.data_coupling, real(0), real(1e-6) * s.level
    for i in range(np.uint64(data.size)):
        zero = s.zero if haze is None else s.zero - haze[i]
        average[i], ahead = _look_ahead(predicted[i], average[i], s)
        count, mean = max(data[i] - zero, real(0)), max(ahead - zero, least)
        cost = mean - count + count * _logarithm(max(count / mean, real(1e-30)))
        misfit += cost if measured is None else _say(measured[i], mean, count) * cost
    for i in range(np.uint64(data.size)):
        zero = s.zero if haze is None else s.zero - haze[i]
        mark = real(1) if measured is None else measured[i]
        count, t = max(data[i] - zero, real(0)), state[i] - zero
        weight = full_weight * _say(mark, t, count)
        t += s.relaxation * (predicted[i] - zero - _poisson_prox(t, count, weight))
        weight = full_weight * _say(mark, t, count)
        state[i] = t + zero
        predicted[i] = real(2) * _poisson_prox(t, count, weight) - t + zero
    return float(s.level * misfit)


@kernel(vectorised=True, inner=True)
def _logarithm(x: Any) -> Any:
    """Of a positive number. Unlike the library's, it vectorises in single precision."""
    if not isinstance(x, np.float32):
        return np.log(x)
    # x is a power of two times a number within √2 of 1, whose logarithm is 2·artanh(t).
    bits, real = np.float32(x).view(np.int32), np.float32
    power = np.int32(bits - real(0.5**0.5).view(np.int32)) >> 23
    rest = np.int32(bits - (power << 23)).view(np.float32)
    t = (rest - real(1)) / (rest + real(1))
    series = real(2) + t * t * (real(2 / 3) + t * t * (real(2 / 5) + t * t * real(2 / 7)))
    return real(np.int32(power)) * real(np.log(2)) + t * series


@kernel(vectorised=True, inner=True)
def _say(mark: Any, value: float, sample: float) -> float:
    """A saturated sample has none against a value above it."""
    return mark if mark >= 0 else type(mark)(value < sample)


@kernel(vectorised=True, inner=True)
def _poisson_prox(t: float, count: float, weight: float) -> float:
    """The u that minimises weight·(u − count·log u) + (u − t)²/2, without cancellation."""
    half = (t - weight) * type(t)(0.5)
    root = np.sqrt(half * half + weight * count) + abs(half)
    return root if half >= 0 else weight * count / root


@kernel(vectorised=True, inner=True)
def _measure_row(
    solution: Reals,
    average: Reals,
    ahead: Reals,
    reference: Reals,
    measured: Reals | None,
    s: Steps,
) -> tuple[float, float, float]:
    moved = distance = deficit = ahead.dtype.type(0)
    for i in range(np.uint64(ahead.size)):
        new = _look_ahead(solution[i], average[i], s)[1]
        say = ahead.dtype.type(1) if measured is None else abs(measured[i])
        moved += say * (new - ahead[i]) * (new - ahead[i])
        distance += say * (new - reference[i]) * (new - reference[i])
        deficit += say * (max(new, s.lower) - new)
    return float(moved), float(distance), float(deficit)


@kernel(vectorised=True, inner=True)
def _image_row(solution: Reals, state: Reals, average: Reals, ahead: Reals, s: Steps) -> None:
    for i in range(np.uint64(ahead.size)):
        average[i], ahead[i] = _look_ahead(solution[i], average[i], s)
        t = state[i] + s.relaxation * (solution[i] - max(state[i], s.lower))
        bounded = max(t, s.lower)
        t = bounded + s.bound_rescaling * (t - bounded)
        state[i], solution[i] = t, s.bound_coupling * (bounded + (bounded - t))
