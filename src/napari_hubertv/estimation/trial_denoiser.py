"""Denoise many small crops at once, and just well enough to compare amounts by."""

import itertools

import numpy as np

from ..core import Array, report_progress
from ..penalties.base import Penalty
from ..solvers.denoisers import DENOISERS
from ..solvers.exact_1d import solve_lines
from ..solvers.problem import DenoisingProblem

STRENGTH_RANGE = (0.01, 1000.0)  # in noise levels
TRIAL_TOL, TRIAL_ITERATIONS = 0.04, 150
STAGE = "Choosing the strength"


class TrialDenoiser:
    """For batches whose noise has the level ``sigma``, and whose data term these ``variances``."""

    def __init__(self, penalty: Penalty, sigma: float, variances: Array | None) -> None:
        self._penalty, self._sigma, self._batch = penalty, sigma, np.empty(0)
        self._by_lines = len(penalty.scales) == 1 and penalty.separable
        self._variances = None if variances is None else self._side_by_side(variances)

    def __call__(self, batch: Array, strength: float, delta: float) -> Array:
        """The amounts are in noise levels."""
        if batch is not self._batch:  # A search hands over the same one many times.
            self._batch, self._means = batch, batch.mean(axis=(1, 2, 3), keepdims=True)
            self._rows = self._side_by_side((batch - self._means) / self._sigma)
        solved = self._solve(self._rows, batch.shape[-1], strength, delta)
        image = np.multiply(self._as_batch(solved, batch.shape), self._sigma, dtype=batch.dtype)
        return np.add(image, self._means, out=image)

    def _side_by_side(self, batch: Array) -> Array:
        """So that the crops make rows that are long enough to vectorise."""
        if self._by_lines:
            return batch.astype(np.float32)
        by_part = batch.reshape(self._penalty.parts, -1, *batch.shape[1:])
        rows = np.ascontiguousarray(np.moveaxis(by_part, 1, 3), np.float32)
        return rows.reshape(*rows.shape[:3], -1)

    def _as_batch(self, rows: Array, shape: tuple[int, ...]) -> Array:
        if self._by_lines:
            return rows
        return np.moveaxis(rows.reshape(*rows.shape[:3], -1, shape[-1]), 3, 1).reshape(shape)

    def _solve(self, rows: Array, width: int, strength: float, delta: float) -> Array:
        variances, penalty = self._variances, self._penalty
        if self._by_lines:
            weights = None if variances is None else 1 / variances
            solution = np.empty_like(rows)
            solve_lines(rows, weights, strength, delta, solution, stage=STAGE)
            return solution
        report_progress(STAGE)
        padded = None if variances is None else np.append(variances, np.float32(1))
        # Beyond the range searched, a given value has the same effect as the range's end.
        strength, delta = float(np.clip(strength, *STRENGTH_RANGE)), min(delta, 1e6)
        problem = DenoisingProblem(rows, penalty, strength, delta, padded, period=width)
        iterates = DENOISERS[penalty.solver](problem, None)
        # Strong smoothing leaves errors so small that an early stop would hide their differences.
        tol = TRIAL_TOL if strength < penalty.degree else TRIAL_TOL / 2
        for iterate in itertools.islice(iterates, TRIAL_ITERATIONS):
            if iterate.residual <= tol:
                break
        return iterate.image
