"""The data that constants are fitted to, and that a rule has to earn its place on.

A suite yields a name and a function for each case, which runs it and gives its score in dB. The
specimens are scikit-image's photographs, our generated ones, and from the public data pollen,
membranes, the Golgi and lysosome series, the rat cine and the real scenes of FMD, W2S and Hagen.
"""

import itertools
import math
import sys
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data, io, transform

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
from common import DATA, blurred, gaussian, public_image, unit_range
from support import ct, noise

import napari_hubertv as hv
from napari_hubertv.datasets import mri_phantoms, phantoms

Cases = Iterator[tuple[str, Callable[[], float]]]


def _score(task: Any, truth: Any, *given: Any, **named: Any) -> float:
    """Less the error in dB. Samples whose ``truth`` is NaN do not count."""
    error = np.nanmean(np.abs(task(*given, **named).image - truth) ** 2)
    return -10 * math.log10(error)


def _seeded(*words: Any) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(repr(words).encode()))


@cache
def specimens() -> dict[str, Any]:
    """Each in [0, 1]."""

    def scene(name: str) -> Any:
        return io.imread(DATA / "real_noise" / f"{name}_clean.png")[128:384, 128:384]

    found = {
        "camera": data.camera()[40:296, 128:384],
        "cell": data.cell()[200:456, 250:506],
        "gravel": data.gravel()[:256, :256],
        "membranes": ndimage.gaussian_filter(public_image("membranes.tif"), 1)[300:556, 300:556],
        "actin": scene("fmd_confocal_bpae_g"),
        "nuclei": scene("fmd_confocal_bpae_b"),
        "small brain": scene("fmd_twophoton_mice")[:72, :72],
        "fibres": phantoms.filaments((224, 224), seed=2),
        "spots": noise.spot_field(_seeded("spots"), (240, 240), 1.5, 1)[0],
        "3-D cells": phantoms.cells((24, 96, 96), seed=2),
        "3-D pollen": public_image("pollen.tif")[4:28, 80:176, 80:176],
        "3-D fibres": phantoms.filaments((12, 96, 96), seed=4),
    }
    return {name: unit_range(each) for name, each in found.items()}


def _gaussian(rng: Any, clean: Any, sigma: float, kind: str = "white") -> tuple[Any, Any]:
    return clean + sigma * noise.correlated(rng, clean.shape, kind), clean


def _shot(rng: Any, clean: Any, peak: float, floor: float = 0.2, **how: Any) -> tuple[Any, Any]:
    return noise.shot(rng, peak * clean + floor, **how), peak * clean + floor


def _counts(rng: Any, clean: Any, peak: float) -> tuple[Any, Any]:
    return rng.poisson(peak * (clean + 0.02)), peak * (clean + 0.02)


def _rounded(rng: Any, clean: Any, sigma: float) -> tuple[Any, Any]:
    return rng.normal(4 * clean + 2, sigma).round(), 4 * clean + 2


def _clipped(rng: Any, clean: Any) -> tuple[Any, Any]:
    truth = np.where((clean > 0.02) & (clean < 0.6), 400 * clean, np.nan)
    return rng.normal(400 * clean, 15).round().clip(0, 255), truth


def _padded(rng: Any, clean: Any) -> tuple[Any, Any]:
    noisy, truth = _shot(rng, clean, 50, floor=20)
    outside = np.add(*np.indices(clean.shape[-2:])) < 0.7 * clean.shape[-1]
    return np.where(outside, 0, noisy), np.where(outside, np.nan, truth)


def _hot(rng: Any, clean: Any) -> tuple[Any, Any]:
    noisy, truth = _shot(rng, clean, 50, floor=5)
    return noisy + rng.uniform(60, 600, clean.shape) * (rng.random(clean.shape) < 3e-4), truth


EVERYDAY = {
    "σ 0.02": partial(_gaussian, sigma=0.02),
    "σ 0.15": partial(_gaussian, sigma=0.15),
    "2 counts": partial(_counts, peak=2),
    "20 photons": partial(_shot, peak=20),
    "2000 photons": partial(_shot, peak=2000, floor=20),
}
UNUSUAL = {
    **{kind: partial(_gaussian, sigma=0.1, kind=kind) for kind in list(noise.CORRELATIONS)[1:]},
    "σ 1": partial(_gaussian, sigma=1),
    "0.3 counts": partial(_counts, peak=0.3),
    "multiplier": partial(_shot, peak=10, multiplier=True),
    "interpolated photons": partial(_shot, peak=20, kind="interpolated"),
    "trailing photons": partial(_shot, peak=20, kind="trail"),
    "bright ground": partial(_shot, peak=100, floor=200),
    "rounded": partial(_rounded, sigma=0.35),
    "clipped": _clipped,
    "padded": _padded,
    "hot pixels": _hot,
}


def _spoilt(every: int) -> Iterator[tuple[str, str, Any]]:
    """Each everyday noise on each specimen, and each unusual one on one in ``every``."""
    for number, name in enumerate(specimens()):
        unusual = list(UNUSUAL.items())[number % every :: every]
        yield from ((name, *each) for each in (*EVERYDAY.items(), *unusual))


def denoising() -> Cases:
    denoise = partial(hv.denoise, noise="auto", remove_hot_pixels=True)
    for number, (name, kind, spoil) in enumerate(_spoilt(3)):
        noisy, truth = spoil(_seeded(name, kind), specimens()[name])
        yield f"{name}, {kind}", partial(_score, denoise, truth, noisy)
        others = [{"refine": True}, {"penalty": "tv"}, {"refine": True}, {"penalty": "hdtv2"}]
        if "offsets" in kind or number % 4 == 0:
            other = {"remove_stripes": True} if "offsets" in kind else others[number // 4 % 4]
            yield f"{name}, {kind}, {other}", partial(_score, denoise, truth, noisy, **other)
    for name, noisy, truth in noise.real_scenes(DATA):
        yield name, partial(_score, denoise, truth, noisy)
        yield f"{name}, refined", partial(_score, denoise, truth, noisy, refine=True)
    pollen, cell = public_image("pollen.tif"), unit_range(data.cell())[:384, :384]
    for name, clean, how in (("pollen", pollen, (0.03,)), ("cell", cell, (0.1, "long trail"))):
        noisy = _gaussian(np.random.default_rng(0), clean, *how)[0]
        yield f"more of {name}, {how}", partial(_score, denoise, clean, noisy)
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).random((160, 160)), 2)
    blobs = ndimage.gaussian_filter(100.0 * (blobs > np.median(blobs)) + 10, 1.2)
    for seed in range(4):  # Two deltas that lie far apart are nearly tied here.
        noisy, weights = _seeded(seed).poisson(blobs), _seeded(seed).uniform(0.5, 2, blobs.shape)
        yield f"weighted blobs {seed}", partial(_score, hv.denoise, blobs, noisy, weights=weights)
    for length, count in ((100, 1), (2000, 1), (300, 200)):
        steps = np.repeat(_seeded(length).random((count, length // 25)), 25, axis=1)
        noisy, truth = _gaussian(_seeded(length, count), steps, 0.1)
        yield f"{count} lines of {length}", partial(_score, hv.smooth, truth, noisy)


def deconvolution() -> Cases:
    kinds = {**EVERYDAY, "200 photons": partial(_shot, peak=200)}
    del kinds["2 counts"]
    rare = ("interpolated", "trail", "clipped", "padded", "hot pixels", "bright ground")
    ways = itertools.cycle([{}, {"noise": "auto"}, {}, {"noise": "auto", "adaptive": False}])
    widths = itertools.cycle((1, 1.5, 2.5, 1.5, 2))
    for number, (name, clean) in enumerate(specimens().items()):
        clean = clean[..., :160, :160] if clean.ndim == 2 else clean[:16, :64, :64]
        for kind, spoil in (*kinds.items(), *((k, UNUSUAL[k]) for k in rare[number % 3 :: 3])):
            psf, way = gaussian(width := next(widths), clean.ndim), next(ways)
            noisy = spoil(_seeded(name, kind), blurred(clean, psf).clip(0))[0]
            run = partial(_score, hv.deconvolve, spoil(_seeded(), clean)[1], noisy, psf, **way)
            yield f"{name}, {kind}, σ {width}, {way}", run
        noisy, truth = (_shot(_seeded(name), c, 200) for c in (blurred(clean, psf).clip(0), clean))
        wide = gaussian(1.3 * width, clean.ndim)
        yield f"{name}, PSF too wide", partial(_score, hv.deconvolve, truth[1], noisy[0], wide)
    optics = {"numerical_aperture": 1.4, "wavelength": 0.52, "immersion_index": 1.515}
    for (name, clean), peak in itertools.product(list(specimens().items())[-3:], (100, 3000)):
        light = blurred(clean, hv.make_psf(clean.shape, voxel := (0.3, 0.09, 0.09), **optics))
        noisy = _seeded(name, peak).poisson(peak * light.clip(0))
        run = partial(_score, hv.deconvolve, peak * clean, noisy, optics, spacing=voxel)
        yield f"{name}, widefield, {peak} photons", run


def tomography() -> Cases:
    disc = np.hypot(*np.indices((96, 96)) - 48) < 44
    objects = {"rod": ct.truth(), "head": ct.truth(ellipses=phantoms.HEAD)}
    objects |= {n: disc * transform.resize(specimens()[n], disc.shape) for n in ("camera", "actin")}
    ways = [{"penalty": name} for name in ("tv", "huber", "hdtv2")] + [{"method": "few_view"}]
    ways += [{"method": "fbp", "smoothing": stage} for stage in ("before", "after")]
    for (name, clean), (views, photons) in itertools.product(
        objects.items(), ((24, 1e6), (60, 1e4), (180, 300), (180, 1e4))
    ):
        lines = transform.radon(clean, angles := ct.half_turn(views)).T
        gain = 2 / lines.max()
        counts = _seeded(name, views).poisson(photons * np.exp(-gain * lines))
        for way in ways:
            run = partial(_score, hv.reconstruct_ct, gain * clean, counts, angles, flats=photons)
            yield f"{name}, {views} views, {photons:g} photons, {way}", partial(run, **way)
        stack = np.stack(
            [_seeded(row).poisson(photons * np.exp(-gain * lines)) for row in range(3)]
        )
        run = partial(_score, hv.reconstruct_ct, gain * clean, stack.swapaxes(0, 1), angles)
        for way in ways[:3] * (views == 60):
            yield f"{name}, coupled, {way}", partial(run, flats=photons, couple_slices=True, **way)


def magnetic_resonance() -> Cases:
    images = {"brain": mri_phantoms.brain(96, seed=3)}
    images["heart"] = transform.resize(public_image("scans/rat_cine.tif")[0], (96, 96))
    images["camera"] = transform.resize(specimens()["camera"], (96, 96))
    images["3-D cells"] = specimens()["3-D cells"][4:20, :48, :48]
    for (name, clean), coils, (rate, sigma) in itertools.product(
        images.items(), (1, 8), ((3, 0.06), (6, 0.01))
    ):
        maps, mask = mri_phantoms.coil_maps(coils, clean.shape), clean.shape[-2:]
        mask = mri_phantoms.variable_density(mask, rate, 12)
        kspace = mri_phantoms.scan(maps * clean, mask, sigma, clean.ndim)
        for penalty in ("hdtv1", "hdtv2", "huber", "tv", "tikhonov", "bilateral_tv"):
            run = partial(_score, hv.reconstruct_mri, clean, kspace, maps=maps, penalty=penalty)
            yield f"{name}, {coils} coils, R {rate}, {penalty}", run


def dynamic() -> Cases:
    movies = {"calcium": phantoms.calcium_movie(40, 48, seed=3)}
    for name in ("golgi", "lysosomes_1"):
        movies[name] = public_image(f"time_lapses/{name}.tif")[:24, 32:96, 32:96]
    ways = [{}, {"rank_strength": 0}, {"strength": 0}]
    for (name, clean), kind in itertools.product(movies.items(), EVERYDAY):
        noisy, truth = EVERYDAY[kind](_seeded(name, kind), clean)
        for way in ways[: 3 if kind == "σ 0.15" else 1]:
            run = partial(_score, hv.reconstruct_dynamic, truth, noisy, noise="auto", **way)
            yield f"{name}, {kind}, {way}", run
    series = {"perfusion": mri_phantoms.perfusion(24, 64, seed=3)}
    series["heart"] = public_image("scans/rat_cine.tif")[:, ::2, ::2]
    for (name, clean), sigma, way in itertools.product(series.items(), (0.01, 0.05), ways):
        lines = [mri_phantoms.variable_density(clean.shape[1:], 5, 6, t) for t in range(len(clean))]
        kspace = mri_phantoms.scan(clean[None], np.array(lines), sigma)
        run = partial(_score, hv.reconstruct_dynamic, clean, kspace, **way)
        yield f"{name}, k-space, σ {sigma}, {way}", run


def verdicts() -> Cases:
    """The check's, which scores 1 if it is right and otherwise 0."""

    def is_right(noisy: Any, used: Any, verdict: str) -> float:
        return float(hv.denoise(noisy, **used).report.check[0]["verdict"] == verdict)

    for name, (kind, spoil) in itertools.product(specimens(), list(EVERYDAY.items())[1::2]):
        used = hv.denoise(noisy := spoil(_seeded(name, kind), specimens()[name])[0]).report
        for factor, verdict in {0.25: "noise_remains", 1: "ok", 4: "signal_lost"}.items():
            amounts = used.parameters | {"strength": factor * used.parameters["strength"]}
            yield (
                f"{name}, {kind}, {factor} × the strength",
                partial(is_right, noisy, amounts, verdict),
            )
