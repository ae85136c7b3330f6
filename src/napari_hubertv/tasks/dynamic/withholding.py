"""Choose the strengths by cross-validation: those whose series best predicts withheld samples."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...core import Array, report_progress
from ...core.gauge import portion
from ...operators.sampling import CartesianGrid, Sampling, Trajectory
from ..mri.preparation import PreparedKspace

Factors = tuple[float, float, float]
"""Of the usual strengths in space, in time and of the rank."""

WITHHELD, FEWEST = 0.15, 8  # a share of the lines, and their number
ALWAYS = 0.9  # A line that this share of the frames has, is not what a series has to fill in.
STEP = 2.2


def choose_factors(
    setup: PreparedKspace, solve: Callable[[PreparedKspace, Factors], Array], with_rank: bool
) -> Factors:
    """One after another, each for as long as that helps. ``with_rank`` is whether the rank's is to
    be chosen too."""
    rest, weights = _withhold(setup.scan.sampling, setup.scan.data.shape[1:])
    if rest is None:
        return 1.0, 1.0, 1.0
    kept = setup.scan.data * (weights == 0)
    given = setup.resampled(replace(setup.scan, data=kept, sampling=rest))

    @functools.cache
    def error(notches: tuple[float, ...]) -> float:
        report_progress("Choosing the strengths")
        space, time, rank = (STEP**each for each in notches)
        with portion(0, 0):
            predicted = setup.encoding.forward(solve(given, (space, time, rank)))
        pairs = zip(predicted, setup.scan.data, strict=True)
        return sum(float(np.sum(weights * np.abs(a - b) ** 2)) for a, b in pairs)

    best = (0.0, 0.0, 0.0)
    if with_rank:  # What moves much is not of low rank at all.
        best = min(best, (0.0, 0.0, -np.inf), key=error)
    for direction in ((1, 1, 0), (0, 1, 0)):
        for sign in (-1, 1):
            start = best
            while True:
                space, time, rank = np.add(best, np.multiply(sign, direction)).tolist()
                if max(abs(space), abs(time)) > 2 or error((space, time, rank)) >= error(best):
                    break
                best = (space, time, rank)
            if best != start:
                break
    return STEP ** best[0], STEP ** best[1], STEP ** best[2]


def _withhold(sampling: Sampling, shape: tuple[int, ...]) -> tuple[Sampling | None, Array]:
    """The rest, or None if too little can be spared. And for each withheld sample, how much of
    k-space it stands for. Whole lines go, since a gap within one is far easier to fill."""
    rng = np.random.default_rng(0)
    if isinstance(sampling, Trajectory):
        used, length = np.broadcast_to(sampling.used, shape), max(sampling.shape)
        lines = rng.random((shape[0], -(-shape[1] // length))) < WITHHELD
        withheld = np.repeat(lines, length, axis=1)[:, : shape[1]] & used
        areas = np.linalg.norm(sampling.points, axis=-1) ** (sampling.points.shape[-1] - 1) + 1
        rest: Sampling = Trajectory(sampling.points, sampling.shape, used & ~withheld)
        return rest if lines.sum() >= FEWEST else None, withheld * areas
    mask = np.broadcast_to(sampling.mask, shape)
    whole = tuple(axis for axis in (1, 2, 3) if sampling.kernel.shape[axis] == 1)
    lines = np.asarray(mask.any(axis=whole, keepdims=True))
    share = lines.mean(axis=0, keepdims=True)
    density = np.maximum(ndimage.uniform_filter(share, 5, mode="nearest"), share / 5)
    lines &= (rng.random(lines.shape) < WITHHELD) & (np.minimum(share, density) < ALWAYS)
    weights = (mask & lines) / np.maximum(density, 1e-3)
    return CartesianGrid(mask & ~lines) if lines.sum() >= FEWEST else None, weights
