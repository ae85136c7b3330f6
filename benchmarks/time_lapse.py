"""Sharing between frames, against our best frame by frame, ND-Safir and BM4D. Words on the command
line select movies, and "alone" leaves out the peers."""

import sys
import time
import warnings

import numpy as np
from common import DATA, public_image, row, table, unit_range
from skimage import data, io
from support import movies

import napari_hubertv as hv

PHOTONS = 20


def lit(image):
    return PHOTONS * unit_range(image + 0.0) + 0.5


def scene(name):
    return io.imread(next((DATA / "real_noise").glob(f"{name}.*"))) + 0.0


def truths():
    """The name and the light of each."""
    for name in ("lysosomes_1", "lysosomes_2", "golgi"):
        yield name, lit(public_image(f"time_lapses/{name}.tif"))
    yield "calcium_mouse", lit(public_image("time_lapses/calcium_mouse.tif")[:256])
    actin = lit(scene("fmd_confocal_bpae_g_clean")[100:356, 100:356])
    brain = lit(scene("fmd_twophoton_mice_clean")[100:356, 100:356])
    yield "actin that drifts", movies.drifting(actin, 16, (1.2, 1.6))
    yield "brain that drifts", movies.drifting(brain, 16, (0, 2))
    nuclei = lit(scene("fmd_confocal_bpae_b_clean")[100:356, 100:356])
    yield "nuclei that drift", movies.drifting(nuclei, 16, (-1.4, 1.4))
    yield (
        "a photograph that drifts",
        movies.drifting(lit(data.camera()[60:316, 150:406]), 16, (2, 0)),
    )
    halves = [movies.drifting(actin[:, :128], 16, (step, 0)) for step in (2, -2)]
    yield "halves that move apart", np.concatenate(halves, axis=2)
    flicker = np.random.default_rng(0).uniform(0.7, 1.3, (16, 1, 1))
    yield "bleaching and flicker", brain * flicker * np.geomspace(1, 0.3, 16)[:, None, None]
    yield "a jump to another field", np.stack([brain] * 5 + [actin] * 3)
    yield "two frames that move", lit(public_image("time_lapses/lysosomes_2.tif")[:2])
    yield "cells that fire", movies.firing_cells(np.random.default_rng(0))[0]
    pollen = lit(public_image("pollen.tif")[4:28, 80:176, 80:176])
    yield "a stack that drifts", movies.drifting(pollen, 8, (0.3, 1.2, 1.6))


def alone(movie):
    return hv.denoise(movie, axes=range(1, movie.ndim), noise="auto", refine=True).image


def shared(movie):
    return hv.denoise(movie, time_axis=0, noise="auto").image


def stabilised(peer):
    """The peers are told the noise, by Anscombe's root and its unbiased inverse."""

    def run(movie):
        root = np.maximum(peer(np.float32(2 * np.sqrt(movie + 3 / 8))), 1.23)
        return root**2 / 4 + 0.306 / root - 1.375 / root**2 + 0.765 / root**3 - 1 / 8

    return run


@stabilised
def nd_safir(movie):
    import ndsafir

    axes = "TYX" if movie.ndim == 3 else "TZYX"
    return ndsafir.denoise_gaussian(movie, axes=axes, noise_std=1.0, max_iter=4)


@stabilised
def bm4d(movie):
    """With time as its third axis. It has no fourth, so it takes stacks one by one."""
    import bm4d

    if len(movie) < 6:  # Its blocks need more frames.
        return np.nan * movie
    return bm4d.bm4d(movie, 1) if movie.ndim == 3 else np.stack([bm4d.bm4d(f, 1) for f in movie])


PEERS = {"ND-Safir": nd_safir, "BM4D": bm4d}


def timed(method, movie):
    start = time.perf_counter()
    return method(movie), time.perf_counter() - start


def decibels(image, baseline, truth):
    return 10 * np.log10(np.mean((baseline - truth) ** 2) / np.mean((image - truth) ** 2))


def simulated(words, methods):
    table("dB over frame by frame, and times as long", "movie", "shape", *methods)
    for name, truth in truths():
        if not words or any(word in name for word in words):
            noisy = np.random.default_rng(0).poisson(truth).astype(np.float32)
            baseline, seconds = timed(alone, noisy)
            runs = (timed(method, noisy) for method in methods.values())
            cells = (f"{decibels(i, baseline, truth):+.2f} ({t / seconds:.1f}×)" for i, t in runs)
            row(name, "×".join(map(str, truth.shape)), *cells)


def against_peers():
    shared(np.random.default_rng(0).poisson(5, (4, 64, 64)))  # to compile
    simulated(("lysosomes", "golgi", "brain that"), {"ours": shared, **PEERS})


def fitted(image, truth):
    """With the gain and the offset that suit the truth best."""
    return np.polyval(np.polyfit(image.ravel(), truth.ravel(), 1), image)


def repeats():
    table(
        "Repeated real exposures: dB over frame by frame", "scene", "shared", "their mean, denoised"
    )
    for path in sorted((DATA / "real_noise").glob("fmd_*_clean.*")):
        name = path.stem.removesuffix("_clean")
        frames, truth = np.stack([scene(f"{name}_noisy{i}") for i in (1, 2)]), scene(path.stem)
        # The exposures differ in brightness, which a result must keep, and their mean hides.
        results = (alone(frames), shared(frames), alone(frames.mean(axis=0)[None]))
        first, *rest = (np.stack([fitted(frame, truth) for frame in each]) for each in results)
        row(name, *(f"{decibels(each, first, truth):+.2f}" for each in rest))
    # It has no long exposure. Each frame in turn is the truth for the rest, less its own noise.
    frames, errors = public_image("real_noise/hazelnut_photons.tif") + 0.0, np.zeros(3)
    for index, truth in enumerate(frames):
        rest = np.delete(frames, index, axis=0)
        results = (alone(rest), shared(rest), alone(rest.mean(axis=0)[None]))
        errors += [
            np.mean((each - truth) ** 2) - frames.var(axis=0, ddof=1).mean() for each in results
        ]
    row("hazelnut, 4 frames", *(f"{10 * np.log10(errors[0] / each):+.2f}" for each in errors[1:]))


def events():
    columns = ("spikes", "transients", "the least", "in the frame before")
    table("Share of the height that is kept", "rise", "frames", *columns)
    for rise in (0.4, 0.2):
        rng = np.random.default_rng(0)
        truth, fired = movies.firing_cells(rng, rise=rise)
        noisy, lasts = rng.poisson(truth).astype(np.float32), np.array([e.lasts for e in fired])
        for name, method in (("alone", alone), ("shared", shared)):
            image = method(noisy)
            kept, before = (movies.heights_kept(image, truth, fired, at) for at in (0, -1))
            figures = (kept[~lasts].mean(), kept[lasts].mean(), kept.min(), before.mean())
            row(f"{rise:.0%}", name, *(f"{each:.2f}" for each in figures))
    movie = public_image("time_lapses/calcium_two_photon.tif")
    rises = [movies.calcium_rise(each) for each in (movie, alone(movie), shared(movie))]
    print("\nThe real transient's ΔF/F: {:.2f} raw, {:.2f} alone, {:.2f} shared.".format(*rises))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hv.DataWarning)
    peers = {} if "alone" in sys.argv else PEERS
    shared(np.random.default_rng(0).poisson(5, (4, 64, 64)))  # to compile
    words = [word for word in sys.argv[1:] if word != "alone"]
    simulated(words, {"shared": shared, **peers})
    if not words:
        repeats()
        events()
