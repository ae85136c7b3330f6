"""`denoise` against scikit-image and prox_tv at equal objective, and ADMM against Nesterov."""

import itertools
import os
from functools import partial

import numpy as np
from common import best_times, on_one_thread, public_image, row, table, with_noise
from skimage.restoration import denoise_tv_chambolle

import napari_hubertv as hv


def gradient(x):
    return np.array([np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in range(x.ndim)])


def objective(x, y, penalty, strength):
    steps = gradient(x.astype(float))
    sizes = np.linalg.norm(steps, axis=0) if penalty == "tv" else np.abs(steps)
    return np.sum((x.astype(float) - y) ** 2) / 2 + strength * sizes.sum()


def matching(peer_image, y, penalty, strength, solver="auto"):
    """The shortest whole call of `denoise` whose objective is no higher than the peer's."""
    goal = objective(peer_image, y, penalty, strength)
    call = partial(hv.denoise, y, penalty=penalty, strength=strength, delta=0, solver=solver, tol=0)
    count = call(callback=lambda progress: progress.objective <= goal).report.iterations
    assert objective(call(max_iter=count).image, y, penalty, strength) <= goal
    return partial(call, max_iter=count), count


def against_chambolle():
    y = with_noise(public_image("pollen.tif"), 0.06)
    table("TV", "strength", "to match it", "to our default `tol`", "the same on one thread")
    for strength in (0.02, 0.03, 0.06, 0.2):
        peer = partial(denoise_tv_chambolle, y, weight=strength)
        ours, _ = matching(peer(), y, "tv", strength)
        default = partial(hv.denoise, y, penalty="tv", strength=strength, delta=0)
        theirs, *own = best_times(peer, ours, default, on_one_thread(default))
        row(strength, *(f"{theirs / each:.1f}" for each in own))


def against_tvgen(y):
    import prox_tv

    table("Huber, δ = 0", "strength", "tvgen, s", "solver", "iterations", "s", "speed-up")
    for strength in (0.025, 0.06):
        peer = partial(prox_tv.tvgen, y, [strength] * 3, [1, 2, 3], [1] * 3, os.cpu_count())
        image, solvers = peer(), ("auto", "admm")
        calls, counts = zip(
            *(matching(image, y, "huber", strength, s) for s in solvers), strict=True
        )
        theirs, *own = best_times(peer, *calls, rounds=3)
        for solver, count, t in zip(solvers, counts, own, strict=True):
            row(strength, f"{theirs:.2f}", solver, count, f"{t:.3f}", f"{theirs / t:.1f}×")


def accelerated_gradient(y, strength, delta):
    """Nesterov's method on the smooth primal, as in section III of Xu et al."""
    step, t = 1 / (1 + 4 * y.ndim * strength / delta), 1.0
    x = ahead = y
    while True:
        flux = strength * np.clip(gradient(ahead) / delta, -1, 1)
        divergence = sum(np.diff(f, axis=axis, prepend=0) for axis, f in enumerate(flux))
        previous, x = x, ahead - step * (ahead - y - divergence)
        previous_t, t = t, (1 + np.sqrt(1 + 4 * t * t)) / 2
        ahead = x + (previous_t - 1) / t * (x - previous)
        yield x


def iterations_to_accuracy(y, strength, delta, accuracy):
    call = partial(hv.denoise, y, strength=strength, delta=delta, tol=1e-6)
    exact = call().image

    def close(image):
        return np.sqrt(np.mean((image - exact) ** 2)) <= accuracy

    counts = [
        call(solver=solver, callback=lambda progress: close(progress.image)).report.iterations
        for solver in ("admm", "primal_dual")
    ]
    far = itertools.takewhile(lambda x: not close(x), accelerated_gradient(y, strength, delta))
    return *counts, 1 + sum(1 for _ in far)


def against_accelerated_gradient(y):
    columns = ("ADMM", "primal-dual", "accelerated gradient")
    table("Iterations to an RMS error of 0.1 % of the noise", "image", "strength", "δ", *columns)
    for name, image, strength in (("middle plane", y[16], 0.04), ("volume", y, 0.025)):
        for delta in (0.03, 0.01, 0.001):
            counts = iterations_to_accuracy(image.astype(float), strength, delta, 0.06e-3)
            row(name, strength, delta, *counts)


if __name__ == "__main__":
    noisy = with_noise(public_image("pollen.tif"), 0.06)
    against_chambolle()
    against_tvgen(noisy)
    against_accelerated_gradient(noisy)
