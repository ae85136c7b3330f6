"""Cone and fan beams beside RTK, mbirjax and ASTRA. No data come from our own projector."""

import itertools
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import DATA, best_times, peak_of_command, psnr, row, table
from imageio.v3 import imread
from skimage.filters import threshold_otsu

import napari_hubertv as hv
from napari_hubertv.datasets.cone_phantoms import project_ellipsoids, seed
from napari_hubertv.tasks.ct.methods.fbp import WINDOWS

WIDTHS = 2.8  # from the source to the axis, which makes a cone of ±10°


def geometry(size):
    """The detector is at the axis, so that pixels and voxels are 1 wide."""
    return {"source_to_axis": WIDTHS * size, "source_to_detector": WIDTHS * size}


def scan(ellipsoids, size, views, rays=1):
    """With ``rays`` each way in a pixel, as a detector averages over it."""
    angles, places = np.arange(views) * 360 / views, np.arange(size) - size // 2
    shifts = itertools.product((np.arange(rays) + 0.5) / rays - 0.5, repeat=2)
    each = (
        project_ellipsoids(ellipsoids, angles, places[:, None] + up, places + aside, WIDTHS * size)
        for up, aside in shifts
    )
    return sum(each) / rays**2, angles


def drawn(ellipsoids, size):
    """Averaged over eight places in each voxel."""
    volume = np.zeros((size,) * 3, np.float32)
    for shift in itertools.product((-0.25, 0.25), repeat=3):
        for each in ellipsoids:
            z, y, x = (
                np.float32((np.arange(size) - size // 2 + shift[a] - each[a]) / each[3 + a]) ** 2
                for a in range(3)
            )
            for plane in np.flatnonzero(z < 1):
                volume[plane] += np.float32(each[6] / 8) * (y[:, None] + x < 1 - z[plane])
    return volume


def balls():
    table("Balls of value 1, 128³, 180 views", "degrees off the midplane", "Feldkamp", "low dose")
    places = [(0, 0, 30), (25, -30, 10), (45, 20, -15), (-56, 4, 3)]
    distance = 318  # The last ball is then at 10°.
    angles, pixels = np.arange(180) * 2.0, np.arange(128) - 64
    shapes = [(*place, 5, 5, 5, 1) for place in places]
    lines = project_ellipsoids(shapes, angles, pixels[:, None], pixels, distance)
    cone = {"source_to_axis": distance, "source_to_detector": distance}
    images = [
        hv.reconstruct_ct(lines, angles, cone=cone, method=m).image for m in ("fbp", "low_dose")
    ]
    for place in places:
        box = tuple(slice(63 + at, 66 + at) for at in place)
        angle = np.degrees(np.arctan(abs(place[0]) / distance))
        row(f"{angle:.1f}", *(f"{image[box].mean():.3f}" for image in images))


def by_rtk(lines, angles):
    import itk
    from itk import RTK

    size, kind = lines.shape[-1], itk.Image[itk.F, 3]
    orbit = RTK.ThreeDCircularProjectionGeometry.New()
    for angle in angles:
        orbit.AddProjection(WIDTHS * size, WIDTHS * size, float(angle))
    views = itk.image_view_from_array(lines)
    views.SetOrigin([-(size // 2), -(size // 2), 0])
    empty = RTK.ConstantImageSource[kind].New(
        Origin=[-(size // 2)] * 3, Size=[size] * 3, Spacing=[1] * 3
    )
    feldkamp = RTK.FDKConeBeamReconstructionFilter[kind].New(Geometry=orbit)
    feldkamp.SetInput(0, empty.GetOutput())
    feldkamp.SetInput(1, views)
    feldkamp.Update()
    return itk.array_from_image(feldkamp.GetOutput()).swapaxes(0, 1)


def feldkamp():
    (lines, angles), truth = scan(seed(120), 256, 360), drawn(seed(120), 256)
    ours = partial(hv.reconstruct_ct, lines, angles, cone=geometry(256), method="fbp")
    images = by_rtk(lines, angles), ours().image
    seen = images[1] != 0
    times = best_times(partial(by_rtk, lines, angles), ours, rounds=1)
    table("Feldkamp, 256³ from 360 views", "program", "RMS error", "s", "RTK's time over it")
    for name, image, seconds in zip(("RTK", "ours"), images, times, strict=True):
        error = np.sqrt(np.mean((image - truth)[seen] ** 2))
        row(name, f"{error:.4f}", f"{seconds:.2f}", f"{times[0] / seconds:.1f}")


def by_mbirjax(lines, weights, angles, sharpness):
    import mbirjax

    size = lines.shape[-1]
    model = mbirjax.ConeBeamModel(lines.shape, np.radians(angles), WIDTHS * size, WIDTHS * size)
    model.set_params(recon_shape=(size + 1,) * 3, det_row_offset=0.5, det_channel_offset=0.5)
    model.set_params(sharpness=sharpness, verbose=0, positivity_flag=True)
    volume = model.recon(lines, weights=weights, print_logs=False, logfile_path=None)[0]
    return np.asarray(volume).transpose(2, 0, 1)[:-1, :-1, :-1]


def low_dose(photons=3000, attenuation=0.025):
    (clean, angles), truth = scan(seed(60), 128, 60, rays=2), drawn(seed(60), 128)
    counts = np.random.default_rng(0).poisson(photons * np.exp(-attenuation * clean))
    lines = np.float32(np.log(photons / counts.clip(0.5)) / attenuation)
    weights = np.float32(counts / photons)
    ours = partial(hv.reconstruct_ct, lines, angles, weights=weights, cone=geometry(128))
    seen = ours(method="fbp").image != 0

    def score(image):
        return f"{psnr(image[seen], truth[seen]):.2f}"

    table(f"128³ from 60 views of {photons} photons", "program", "PSNR", "s", "peak, volumes")
    best = max(WINDOWS, key=lambda w: float(score(ours(method="fbp", window=w).image)))
    for name, options in (
        (f"Feldkamp, {best}", {"method": "fbp", "window": best}),
        ("low dose", {}),
        ("few views", {"method": "few_view"}),
    ):
        [seconds] = best_times(partial(ours, **options), rounds=2)
        tracemalloc.start()
        image = ours(**options).image
        peak = tracemalloc.get_traced_memory()[1] / truth.nbytes
        tracemalloc.stop()
        row(name, score(image), f"{seconds:.2f}", f"{peak:.1f}")
    for sharpness in (1.0, 0.0, -1.0):  # The first is its default, and also compiles it.
        started = time.perf_counter()
        image = by_mbirjax(lines, weights, angles, sharpness)
        row(
            f"mbirjax, sharpness {sharpness:g}",
            score(image),
            f"{time.perf_counter() - started:.0f}",
            "",
        )


def disc():
    import astra

    lines, angles = np.load(DATA / "scans/htc_disc.npy"), np.linspace(0, 60, 121)
    truth, near, far = np.squeeze(imread(DATA / "scans/htc_disc_truth.png")) > 0, 410.66, 553.74

    def matthews(image):
        return np.corrcoef((image > threshold_otsu(image)).ravel(), truth.ravel())[0, 1]

    table("The acrylic disc, from 60°", "program", "Matthews correlation", "s")
    voxel = 0.2 * near / far
    views = astra.create_proj_geom(
        "fanflat", 0.2 / voxel, 560, np.radians(angles), near / voxel, (far - near) / voxel
    )
    grid = astra.create_vol_geom(512, 512)
    projector = astra.create_projector("line_fanflat", views, grid)
    # Its own SIRT takes several times as long as the same steps on its matrix.
    matrix = astra.matrix.get(astra.projector.matrix(projector)).astype(np.float32)
    ray_sums, pixel_sums = (np.ravel(matrix.sum(axis=axis)).clip(1e-6) for axis in (1, 0))
    image, started, stops = np.zeros(512**2, np.float32), time.perf_counter(), []
    for count in range(1, 2001):
        image += matrix.T @ ((np.float32(lines).ravel() - matrix @ image) / ray_sums) / pixel_sums
        image = image.clip(0)
        if count % 20 == 0:
            stops.append((matthews(image), count, time.perf_counter() - started))
    score, count, seconds = max(stops)
    row(f"SIRT on ASTRA's matrix, {count} of 2,000 iterations", f"{score:.3f}", f"{seconds:.0f}")
    fan = {"source_to_axis": near, "source_to_detector": far}
    for method in ("fbp", "low_dose", "few_view"):
        with warnings.catch_warnings(action="ignore", category=hv.DataWarning):
            result = hv.reconstruct_ct(
                lines, angles, fan=fan, pixel_size=0.2, size=512, method=method
            )
        row(method, f"{matthews(result.image):.3f}", f"{result.report.seconds:.1f}")


def tiled():
    table("Feldkamp from a file to OME-Zarr, in 600 MB", "scan, GB", "tiles", "peak, GB", "s")
    for size, views in ((320, 300), (688, 648)):
        with tempfile.TemporaryDirectory() as folder:
            view = scan([(0, 0, 0, *[0.4 * size] * 3, 0.01)], size, 1)[0]
            np.save(path := Path(folder, "scan.npy"), np.broadcast_to(view, (views, size, size)))
            cone = ",".join(f"{name}={value}" for name, value in geometry(size).items())
            words = f"--angles 0:360 --method fbp --memory 600MB --quiet --cone {cone}".split()
            seconds, peak, tiles = peak_of_command("ct", path, "-o", f"{folder}/o.ome.zarr", *words)
            row(f"{4e-9 * views * size**2:.2f}", tiles, f"{peak:.2f}", f"{seconds:.0f}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("balls", "feldkamp", "low_dose", "disc", "tiled"):
        globals()[part]()
