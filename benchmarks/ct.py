"""CT against ASTRA, scikit-image and svmbir."""

import tracemalloc
from functools import partial

import astra
import h5py
import numpy as np
import svmbir
from common import DATA, best_times, psnr, public_image, row, table, unit_range
from scipy import ndimage
from skimage import data
from skimage.transform import iradon, iradon_sart, radon, resize
from support.ct import half_turn, rmse, scan_of

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms
from napari_hubertv.operators.projector import Projector
from napari_hubertv.tasks.ct.methods.fbp import WINDOWS
from napari_hubertv.tasks.ct.preprocessing.paganin import Paganin

SIZE = 513  # Odd, so that every program puts the axis at the same place.


def in_disc(image, size):
    y, x = np.indices((size, size)) - (size - 1) / 2
    return resize(unit_range(image), (size, size)) * (np.hypot(y, x) < 0.47 * size)


def astra_projector(kind, size, columns, angles):
    views = astra.create_proj_geom("parallel", size / columns, columns, np.radians(angles))
    return astra.create_projector(kind, views, astra.create_vol_geom(size, size))


def photographed(image, size, angles):
    """The truth and its views, made by ASTRA on a grid twice as fine."""
    fine = in_disc(image, 2 * size).astype(np.float32)
    views = astra.create_sino(fine, astra_projector("strip", 2 * size, size, angles))[1] / 2
    return fine.reshape(size, 2, size, 2).mean(axis=(1, 3)), views


def speed():
    angles, image = half_turn(360), in_disc(data.camera(), 512).astype(np.float32)
    theirs = astra_projector("linear", 512, 512, angles)
    views = astra.create_sino(image, theirs)[1]

    def ours():
        projector = Projector(angles, 512, 256, 512)
        projector.adjoint(projector.forward(image[None]))

    table("512², 360 views, ms", "step", "peer", "its time", "ours", "ratio")
    for name, peer, contenders in (
        (
            "forward and back",
            "ASTRA linear",
            (
                lambda: astra.create_backprojection(astra.create_sino(image, theirs)[1], theirs),
                ours,
            ),
        ),
        (
            "FBP",
            "iradon",
            (
                partial(iradon, views.T, angles),
                partial(hv.reconstruct_ct, views, angles, method="fbp"),
            ),
        ),
    ):
        slow, fast = best_times(*contenders)
        row(name, peer, f"{1e3 * slow:.0f}", f"{1e3 * fast:.1f}", f"{slow / fast:.0f}")


def by_svmbir(lines, weights, angles, **options):
    image = svmbir.recon(
        lines[:, None],
        np.radians(angles),
        weights=weights[:, None],
        verbose=0,
        **options,
    )
    return image[0].T


def low_dose():
    angles = half_turn(360)
    cases = {
        "head": (
            phantoms.draw_ellipses(phantoms.HEAD, SIZE),
            scan_of(angles, SIZE, ellipses=phantoms.HEAD),
        ),
        "camera": photographed(data.camera(), SIZE, angles),
        "membranes": photographed(public_image("membranes.tif"), SIZE, angles),
    }
    peers = ("the best FBP", "svmbir", "svmbir, tuned")
    table(
        "Low dose", "image", "photons", *(f"dB over {e}" for e in peers), "svmbir's time over ours"
    )
    for name, photons in (
        ("head", 1000),
        ("camera", 1000),
        ("membranes", 1000),
        ("membranes", 30000),
    ):
        low_dose_row(name, *cases[name], photons, angles)


def low_dose_row(name, clean, views, photons, angles):
    gain = 3 / views.max()
    counts = np.maximum(np.random.default_rng(0).poisson(photons * np.exp(-gain * views)), 0.5)
    lines, weights = np.float32(np.log(photons / counts)), np.float32(counts / photons)
    theirs = partial(by_svmbir, lines, weights, angles)
    ours = partial(hv.reconstruct_ct, lines, angles, weights=weights, pixel_size=gain)
    by_sharpness = {s: psnr(theirs(sharpness=s) / gain, clean) for s in (-2, -1, 0, 1)}
    filtered = max(psnr(iradon(lines.T, angles, filter_name=w) / gain, clean) for w in WINDOWS)
    peers = np.array([filtered, by_sharpness[0], max(by_sharpness.values())])
    gains = psnr(ours().image, clean) - peers
    slow, fast = best_times(theirs, ours, rounds=1)
    row(name, photons, *(f"{each:+.2f}" for each in gains), f"{slow / fast:.0f}")


def few_view():
    angles = half_turn(32)
    table("Shepp-Logan, 256², 32 exact views: RMSE", "edges", "10", "25", "50 iterations")
    for edges, order in (("sharp", 0), ("anti-aliased", 1)):
        clean, errors = resize(data.shepp_logan_phantom(), (256, 256), order=order), []
        hv.reconstruct_ct(
            Projector(angles, 256, 128, 256).forward(np.float32(clean[None]))[0],
            angles,
            method="few_view",
            noise_tolerance=0,
            tol=0.01,
            max_iter=50,
            callback=lambda progress, e=errors, x=clean: e.append(rmse(progress.image, x)),
        )
        row(edges, *(f"{errors[count - 1]:.1e}" for count in (10, 25, 50)))

    table(
        "257², 32 views from other programs: PSNR in dB, and seconds",
        *("image", "projected by", "SART", "SART, non-negative", "ours", "SART's time", "ours"),
    )
    for name, image in (("camera", data.camera()), ("membranes", public_image("membranes.tif"))):
        clean = in_disc(image, 257)
        few_view_row(name, "radon", clean, radon(clean, angles).T, angles)
        few_view_row(name, "ASTRA", *photographed(image, 257, angles), angles)


def few_view_row(name, projector, clean, views, angles):
    def sart(clip=None):
        image = None
        for _ in range(10):
            image = iradon_sart(np.float64(views.T), angles, image=image, clip=clip)
        return image

    def ours():
        return hv.reconstruct_ct(np.float32(views), angles, method="few_view").image

    scores = (psnr(image, clean) for image in (sart(), sart((0, np.inf)), ours()))
    row(name, projector, *(f"{v:.2f}" for v in (*scores, *best_times(sart, ours, rounds=2))))


def tooth():
    with h5py.File(DATA / "tooth.h5") as file:
        counts, flats, darks = (file[f"exchange/data{k}"][:] for k in ("", "_white", "_dark"))
        angles = file["exchange/theta"][:]
    run = partial(hv.reconstruct_ct, flats=flats, darks=darks, center="auto")
    table("The tooth, both rows", "method", "views", "centre", "iterations", "seconds")
    for method, step in (("fbp", 1), ("low_dose", 1), ("few_view", 6)):
        result = run(counts[::step], angles[::step], method=method)
        used, report = result.report.parameters, result.report
        row(method, len(used["angles"]), used["center"], report.iterations, f"{report.seconds:.2f}")

    image = run(counts, angles).image
    table("The tooth's centre", "centre", "negative mass of FBP", "found in a simulated scan")
    for center in (294.5, 295.0, 295.5, 295.83, 296.5):
        blurred = ndimage.gaussian_filter(
            run(counts, angles, method="fbp", center=center).image, (0, 1, 1)
        )
        views = Projector(angles, 640, center, 640).forward(image).swapaxes(0, 1)
        found = hv.reconstruct_ct(views, angles, method="fbp", center="auto").report.parameters
        row(center, f"{-np.minimum(blurred, 0).sum():.2f}", found["center"])


def memory():
    table("Peak memory, 32 rows of 256 columns, in float32 volumes", "method", "32", "256 views")
    for method in ("fbp", "low_dose", "few_view"):
        peaks = []
        for views in (32, 256):
            lines = np.repeat(scan_of(half_turn(views), 256)[:, None], 32, axis=1)
            counts = np.random.default_rng(0).poisson(1000 * np.exp(-0.02 * lines))
            tracemalloc.start()
            hv.reconstruct_ct(counts, half_turn(views), flats=1000, method=method, max_iter=15)
            peaks.append(tracemalloc.get_traced_memory()[1] / (4 * 32 * 256**2))
            tracemalloc.stop()
        row(method, *(f"{peak:.1f}" for peak in peaks))


def paganin():
    """Algotom pads its window rather than computing it anew, so it is given a padded view."""
    from algotom.prep.filtering import fresnel_filter

    ours, view = Paganin(20, 100, 300, 2.0), np.random.default_rng(0).uniform(0.2, 1, (96, 128))
    ratio, mirrored = (
        (2 * np.pi * ours.decay_length) ** 2,
        np.pad(view, [(0, 96), (0, 128)], "symmetric"),
    )
    theirs = -np.log(fresnel_filter(mirrored, ratio, 2, pad=0, apply_log=False)[:96, :128])
    ours.retrieve(lines := -np.log(view)[:, None], (1, 1))
    table("Paganin's filter", "largest difference from Algotom's")
    row(f"{np.abs(lines[:, 0] - theirs).max():.1e}")


if __name__ == "__main__":
    paganin()
    speed()
    low_dose()
    few_view()
    tooth()
    memory()
