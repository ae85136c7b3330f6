"""Primal-dual denoising with the steps of Zhu and Chan (2008), for both Huber and TV."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..core import WarmStart, report_progress
from ..kernels import pool
from ..kernels.alignment import staggered_zeros
from ..kernels.grid_transfer import prolong
from ..kernels.huber import curvature_of
from ..kernels.jit import Reals
from ..kernels.primal_dual import Fields, Grid, Scalars, sweep
from .coarsening import benefits_from_coarsening, coarsened, halving
from .driver import Iterate
from .problem import DenoisingProblem, certify

COARSE_TOL, COARSE_ITERATIONS = 0.025, 150

Duals = tuple[Reals, Reals, Reals]
Rows = tuple[int, int]
Band = tuple[Fields, Rows, Rows]  # with the rows of its primal step, and of its dual one


def primal_dual(problem: DenoisingProblem, warm: WarmStart | None = None) -> Iterator[Iterate]:
    """Yield ever better images. Each overwrites the one before."""
    _, depth, height, width = problem.data.shape
    grid = Grid(depth, height, width, height if depth > 1 else 1, problem.penalty.isotropic)
    warm = warm or WarmStart()
    fields, first = _resume(warm, problem) or (_start(problem, grid), 0)
    spans, seams = _divide(fields, grid)
    warm.image, warm.duals, warm.strength = fields.image, fields[2:5], problem.strength
    for iteration in itertools.count(first):
        warm.iteration = iteration
        work = partial(_sweep, problem, grid, _scalars(problem, iteration))
        sums = pool.run(work, spans) + pool.run(work, seams, samples_each=grid.lag * width)
        image = fields.image[:-1].reshape(problem.data.shape)
        iterate = certify(image, *sum(sums[1:], sums[0]).tolist())
        yield iterate
        if refined := problem.refined_if_needed(iterate, iteration):
            problem, scale_x = refined, _scale_x(refined)
            state = (values.astype(np.float64) for values in fields[1:-1])
            fields = Fields._make([problem.data.reshape(-1), *state, scale_x])
            spans, seams = _divide(fields, grid)


def _resume(warm: WarmStart, problem: DenoisingProblem) -> tuple[Fields, int] | None:
    """The last solve's state, its duals scaled to this strength, and where to join the schedule."""
    if warm.image is None or warm.image.dtype != problem.data.dtype:
        return None
    ratio = problem.strength / warm.strength
    for dual in warm.duals:
        dual *= ratio
    fields = Fields._make([problem.data.reshape(-1), warm.image, *warm.duals, _scale_x(problem)])
    return fields, round(min(warm.iteration, 100) * 0.6 / (1 + 4 * abs(math.log(ratio))))


def _scalars(problem: DenoisingProblem, iteration: int) -> Scalars:
    """A primal step τ that shrinks as 1/k, with nearly the longest dual step σ that is stable.

    Without extrapolation, the linearised iteration is stable while στ‖D‖² < 4 + 2τ. With δ > 0 the
    dual is strongly concave as well, and holding τ near √(δ/strength)/‖D‖ converges linearly.
    """
    slack = problem.delta / problem.strength
    norm_squared = 4 * sum(problem.scales[axis - 1] ** 2 for axis in problem.coupled_axes)
    # The first τ is infinite: the image starts as zeros, and that step copies the data into it.
    wanted = 1 / problem.steady_step if problem.steady_step and iteration else 0.15 * iteration
    inverse_tau = min(wanted, math.sqrt(norm_squared / slack) / 1.5 if slack else math.inf)
    steps = (1 / (1 + inverse_tau), 0.95 * (4 * inverse_tau + 2) / norm_squared)
    # Steps are scaled by each sample's variance. Capping it at first lets the flux through heavily
    # discounted samples settle; lifting the cap restores the damping that convergence needs.
    cap = 8 * 1.05 ** min(iteration or 1000, 1000)
    penalty = (problem.strength, problem.delta, curvature_of(problem.delta), slack)
    values = (*steps, cap, *penalty, *problem.scales[:2], *problem.bounds)
    return Scalars._make(map(problem.data.dtype.type, values))


def _sweep(
    problem: DenoisingProblem, grid: Grid, scalars: Scalars, band: Band
) -> NDArray[np.float64]:
    fields, primal_rows, dual_rows = band
    sums = np.zeros(4)
    sweep(fields, problem.variances, grid, scalars, primal_rows, dual_rows, sums)
    return sums


def _divide(shared: Fields, grid: Grid) -> tuple[list[Band], list[Band]]:
    """A span of rows for each thread, and the seams between the spans.

    The dual step on a span's last rows needs the next span's first, so it waits for all threads.
    """
    spans: list[Band] = []
    seams: list[Band] = []
    for start, stop in pool.split(shared.data.size // grid.width, grid.width, shortest=grid.lag):
        # A 2-D problem's idle third field is one row, which threads would contend for.
        fields = shared if grid.depth > 1 else shared._replace(dual_z=shared.dual_z.copy())
        seam = stop - grid.lag if stop % (grid.depth * grid.height) else stop
        spans.append((fields, (start, stop), (start, seam)))
        if seam < stop:
            seams.append((fields, (0, 0), (seam, stop)))
    return spans, seams


def _start(problem: DenoisingProblem, grid: Grid) -> Fields:
    data, shape = problem.data.reshape(-1), problem.data.shape
    coarse = _coarse_duals(problem) if benefits_from_coarsening(problem) else None

    def dual(lane: int, stride: int) -> Reals:
        return staggered_zeros(stride + data.size, data.dtype, lane, lead=stride)

    plane = grid.height * grid.width
    dual_z = dual(2, plane) if grid.depth > 1 else np.zeros(grid.width, data.dtype)
    duals = dual_z, dual(3, grid.width), dual(4, 1)
    if coarse is not None:
        prolong(coarse, halving(shape), problem.strength, grid.isotropic, _shaped(duals, shape))
        del coarse  # before the image takes its room
    return Fields(data, staggered_zeros(data.size + 1, data.dtype, 1), *duals, _scale_x(problem))


def _coarse_duals(problem: DenoisingProblem) -> Duals:
    """An iteration carries the flux one voxel further, so wide flat regions take many. On a coarse
    grid they take fewer, and each costs a fraction."""
    coarse, state = coarsened(problem), WarmStart()
    for iterate in itertools.islice(primal_dual(coarse, state), COARSE_ITERATIONS):
        report_progress("Solving", 0.0)
        if iterate.residual <= COARSE_TOL:
            break
    return _shaped(state.duals, coarse.data.shape)


def _shaped(duals: Sequence[Reals], shape: tuple[int, ...]) -> Duals:
    """Without their leading zeros. The idle field of a plane becomes an empty one."""
    size = math.prod(shape)
    empty = np.zeros((0, 0, 0, 0), duals[0].dtype)
    z, y, x = (each[-size:].reshape(shape) if each.size > size else empty for each in duals)
    return z, y, x


def _scale_x(problem: DenoisingProblem) -> Reals:
    scale_x = np.full(problem.data.shape[-1], problem.scales[2], problem.data.dtype)
    period = problem.period or scale_x.size
    scale_x[period - 1 :: period] = 0
    return scale_x
