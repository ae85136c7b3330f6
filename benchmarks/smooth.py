"""`smooth` on one thread, against prox_tv's Condat and a compiled FISTA on the dual."""

import os
from functools import partial

import numba
import numpy as np
import prox_tv
from common import best_times, public_image, row, table, with_noise
from support.references import smooth_by_cvxpy

import napari_hubertv as hv


@numba.njit(fastmath=True)
def fista(curves, strength, delta, iterations):
    """FISTA on the dual (Xu et al., eq. 34), one fused and vectorised loop an iteration."""
    out = np.empty_like(curves)
    length, slack = curves.shape[1], delta / strength
    step = 1 / (4 + slack)
    for index in range(len(curves)):
        y = curves[index]
        rise = np.diff(y)
        flux, ahead, spare = np.zeros(length + 1), np.zeros(length + 1), np.zeros(length + 1)
        t = 1.0
        for _ in range(iterations[index]):
            next_t = (1 + np.sqrt(1 + 4 * t * t)) / 2
            momentum, t = (t - 1) / next_t, next_t
            for k in range(length - 1):
                ascent = rise[k] + ahead[k] + ahead[k + 2] - (2 + slack) * ahead[k + 1]
                new = min(strength, max(-strength, ahead[k + 1] + step * ascent))
                spare[k + 1] = new + momentum * (new - flux[k + 1])
                flux[k + 1] = new
            ahead, spare = spare, ahead
        out[index] = y + np.diff(flux)
    return out


def iterations_needed(curves, strength, delta, exact):
    """For each curve, the first of a ladder of counts, 5 % apart, that comes within 1e-10."""
    counts, pending = np.full(len(curves), 20), np.arange(len(curves))
    while pending.size:
        found = fista(curves[pending], strength, delta, counts[pending])
        pending = pending[np.abs(found - exact[pending]).max(axis=1) > 1e-10]
        counts[pending] = counts[pending] * 1.05 + 1
    return counts


def against_condat(signal):
    table(
        "One signal, ns a sample", "strength", "Condat", "δ = 0", "speed-up", "δ = 0.01", "speed-up"
    )
    for strength in (0.01, 0.03, 0.06, 0.1, 0.3, 1.0):
        condat = partial(prox_tv.tv1_1d, signal, strength, method="condat")
        sharp, soft = (partial(hv.smooth, signal, strength=strength, delta=d) for d in (0, 0.01))
        np.testing.assert_allclose(sharp().image, condat(), atol=1e-10)
        peer, *ours = best_times(condat, sharp, soft, rounds=9) / signal.size * 1e9
        row(
            strength,
            f"{peer:.1f}",
            *(text for t in ours for text in (f"{t:.1f}", f"{peer / t:.2f}×")),
        )


def against_fista(curves, strength=0.1):
    table("500 curves of 400, ns a sample", "δ", "FISTA iterations", "FISTA", "smooth", "speed-up")
    for delta in (0.1, 0.01, 0.001, 0.0001):
        ours = partial(hv.smooth, curves, strength=strength, delta=delta)
        counts = iterations_needed(curves, strength, delta, ours().image)
        peer, own = (
            best_times(partial(fista, curves, strength, delta, counts), ours) / curves.size * 1e9
        )
        row(delta, int(np.median(counts)), f"{peer:.0f}", f"{own:.1f}", f"{peer / own:.0f}×")


def against_cvxpy(curves, strength=0.1):
    table("Largest difference from CVXPY, 10 curves of 400", "δ", "difference")
    for delta in (0, 0.0001, 0.01, 0.1):
        ours = hv.smooth(curves, strength=strength, delta=delta).image
        theirs = [smooth_by_cvxpy(curve, 1.0, strength, delta) for curve in curves]
        row(delta, f"{np.abs(ours - theirs).max():.0e}")


if __name__ == "__main__":
    os.environ["HUBERTV_NUM_THREADS"] = "1"
    samples = with_noise(public_image("pollen.tif"), 0.06).astype(float).ravel()
    against_condat(samples)
    curves = samples[samples.size // 2 :][:200_000].reshape(500, 400)
    against_fista(curves)
    against_cvxpy(curves[::50])
