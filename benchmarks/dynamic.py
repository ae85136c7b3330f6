"""TV plus low rank: against BART, and the two experiments of chapter 5 of Hu's thesis."""

import itertools
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import best_times, public_image, row, table, unit_range
from support.mri import along, cine_masks, relative_error, spokes

import napari_hubertv as hv
from napari_hubertv.datasets import mri_phantoms
from napari_hubertv.io.mri import cfl
from napari_hubertv.penalties.smooth import LowRank, PowerVariation
from napari_hubertv.solvers.driver import drive
from napari_hubertv.solvers.nonlinear_cg import (
    Continuation,
    PenaltyTerm,
    SmoothProblem,
    nonlinear_cg,
)

# The exponents of the gradient's and the rank's penalties, and the thesis's count.
SETTINGS = {
    "nuclear norm": (None, 1, 1300),
    "Schatten-½": (None, 0.5, 900),
    "TV": (1, None, 800),
    "non-convex TV": (0.5, None, 400),
    "both, convex": (1, 1, 700),
    "both, non-convex": (0.5, 0.5, 200),
}
DRAWS = 3


def snr(image, truth):
    return -20 * np.log10(relative_error(image, truth))


def lettering():
    """46 × 81 bars of two greys, of rank 5, in place of the thesis's logo."""
    matrix = np.zeros((46, 81))
    for left, top, bottom, right, grey in (
        *((2, 2, 44, 10, 1), (15, 2, 31, 23, 1), (28, 2, 44, 36, 1), (41, 2, 10, 49, 1)),
        *((41, 15, 44, 49, 0.6), (54, 2, 10, 79, 1), (54, 15, 44, 62, 1), (67, 36, 44, 75, 0.6)),
    ):
        matrix[top:bottom, left:right] = grey
    matrix[31:36, 28:36] = 0.6
    assert np.linalg.matrix_rank(matrix) == 5
    return matrix.reshape(46, 1, 1, 81)


class RandomRows:
    """Orthonormal ones."""

    def __init__(self, rows):
        self.rows, self.power = rows, np.full((1, 1, 1, 1), len(rows) / rows.shape[1])

    def normal(self, image):
        return ((self.rows @ image.ravel()) @ self.rows).reshape(image.shape)


def recovers(truth, rows, exponent, rank_exponent):
    operator, delta = RandomRows(rows), 1e-6
    terms = (
        [PenaltyTerm(PowerVariation(exponent, (1, 0, 0, 1)), 0.05 * delta, delta)]
        if exponent
        else []
    )
    terms += [PenaltyTerm(LowRank(rank_exponent), 0.2 * delta, delta)] if rank_exponent else []
    back = operator.normal(truth)
    problem = SmoothProblem(operator, back, np.vdot(back, truth) / 2, terms)
    [last], _ = drive([nonlinear_cg(problem, Continuation(1.0, 0, 1e-3))], 1e-8, 1500)
    return snr(last.image, truth) > 80


def matrix_recovery():
    truth = lettering()
    draws = [
        np.linalg.qr(np.random.default_rng(seed).normal(size=(truth.size, 1600)))[0].T.copy()
        for seed in range(DRAWS)
    ]
    table("Measurements for an SNR of 80 dB in every draw", "penalty", "ours", "the thesis's")
    for name, (*exponents, published) in SETTINGS.items():
        fails, works = 1, 32  # in fifties
        while works - fails > 1:
            middle = (fails + works) // 2
            if all(recovers(truth, rows[: 50 * middle], *exponents) for rows in draws):
                works = middle
            else:
                fails = middle
        row(name, 50 * works if works < 32 else "over 1550", published)


def compare(title, run, truth):
    table(
        title, "penalty", "SNR with the defaults", "at the best strength", "iterations", "seconds"
    )
    for name, options, tuned in (
        ("TV", {"rank_strength": 0, "exponent": 1}, "strength"),
        ("non-convex TV", {"rank_strength": 0}, "strength"),
        ("nuclear norm", {"strength": 0, "rank_exponent": 1}, "rank_strength"),
        ("Schatten-½", {"strength": 0}, "rank_strength"),
        ("both, convex", {"exponent": 1, "rank_exponent": 1}, None),
        ("both, non-convex", {}, None),
    ):
        result, best = run(**options), ""
        usual, first = result.report.parameters.get(tuned), snr(result.image, truth)
        if tuned:
            scores = [first]
            for step in (0.5, 2):
                for power in itertools.count(1):
                    scores.append(snr(run(**options, **{tuned: usual * step**power}).image, truth))
                    if scores[-1] < max(scores[:-1]) + 0.05:
                        break
            best = f"{max(scores):.1f}"
        row(name, f"{first:.1f}", best, result.report.iterations, f"{result.report.seconds:.1f}")


def against_bart(folder):
    """Its weights in space and time are tuned on the truth."""
    heart = unit_range(public_image("scans/rat_cine.tif"))
    table("A rat's heart from one coil", "lines", "BART's error", "ours", "BART, s", "ours, s")
    for name, mask in cine_masks(heart.shape).items():
        [kspace], found = mri_phantoms.scan(heart[None], mask, 0.005), []
        cfl.write(folder / "k.cfl", kspace, ("t", "ky", "kx"))
        cfl.write(folder / "maps.cfl", np.ones(heart.shape[1:]), ("ky", "kx"))
        for space, time in itertools.product((0.003, 0.01), (0.003, 0.01, 0.03)):
            command = f"bart pics -S -i 200 -R T:7:0:{space} -R T:1024:0:{time} k maps x".split()
            run = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
            [seconds] = best_times(run, rounds=1)
            found.append((relative_error(cfl.read(folder / "x.cfl").values, heart), seconds))
        ours, (error, seconds) = hv.reconstruct_dynamic(kspace), min(found)
        errors = (f"{each:.3f}" for each in (error, relative_error(ours.image, heart)))
        row(name, *errors, f"{seconds:.1f}", f"{ours.report.seconds:.1f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        against_bart(Path(scratch))
    matrix_recovery()
    series, points = mri_phantoms.perfusion(), spokes(60, 18, 128)
    run = partial(hv.reconstruct_dynamic, along(points, series, 0.02), trajectory=points)
    compare(
        "Perfusion, 60 × 128 × 128, one coil, 18 spokes a frame",
        partial(run, time_strength=None),
        series,
    )
    row(
        "the defaults, chosen on withheld spokes",
        f"{snr((chosen := run()).image, series):.1f}",
        "",
        chosen.report.iterations,
        f"{chosen.report.seconds:.1f}",
    )
