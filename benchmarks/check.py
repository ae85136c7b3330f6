"""How often the check passes a good run and catches a bad one, and what it costs.

None of these files played a part in setting its limits.
"""

import warnings
from functools import partial
from unittest import mock

import numpy as np
import tifffile
from common import DATA, best_times, gaussian, row, table
from skimage import io

import napari_hubertv as hv
from napari_hubertv.core import Context

FILES = (
    *("membranes.tif", "resolution/microtubules_widefield.tif", "real_noise/hazelnut_photons.tif"),
    *("resolution/dna_confocal_widefield_zcyx.tif", "microscopes/spots_zcyx.tif"),
    *("microscopes/embryo.lsm", "microscopes/scanimage.tif"),
    *("microscopes/two_scenes.czi", "microscopes/xz_scans.lif", "microscopes/beads_dry.tif"),
    *("time_lapses/lysosomes_2.tif", "time_lapses/yeast_mitochondria.ome.tif"),
)
RUNS = {
    "denoise, fast": (hv.denoise, {"noise": "auto"}),
    "denoise, best": (hv.denoise, {"noise": "auto", "refine": True}),
    "deconvolve, fast": (hv.deconvolve, {"noise": "auto", "background": "auto"}),
}


def images():
    for path in sorted((DATA / "real_noise").glob("fmd*noisy2.png")):
        yield path.stem, io.imread(path), {}
    for path in sorted((DATA / "microscopes/imagexpress").glob("*_w?[0-9A-F]*.tif")):
        yield path.stem[:25], tifffile.imread(path), {}
    for name in FILES:
        opened = hv.read(DATA / name)
        data = np.asarray(opened.data)
        # Three frames of a long series, and the middle of a wide plane.
        data = data[:3] if "yeast" in name else data[..., :512, :512]
        yield name, data[:, 128:384, 128:384] if "beads" in name else data, opened.arguments


def verdicts(task, options):
    """For each channel of each image: at the automatic strength, twelve times it, and a tenth."""
    for name, data, arguments in images():
        arguments = {key: value for key, value in arguments.items() if key != "psf"}
        space = len(arguments.get("axes") or data.shape)
        psf = [gaussian(1, space)] * (task is hv.deconvolve)
        reports = [task(data, *psf, **arguments, **options).report]
        used = reports[0].parameters
        for factor in (12, 0.1):
            strength = np.multiply(used["strength"], factor).tolist()
            reports.append(task(data, *psf, **used | {"strength": strength}).report)
        for channel, checks in enumerate(zip(*(each.check for each in reports), strict=True)):
            if np.ravel(used["strength"])[channel]:
                yield name, [check["verdict"] for check in checks]


def rates():
    table("Channels with the right verdict", "run", "automatic", "12 times", "a tenth")
    for title, run in RUNS.items():
        found = [each for _, each in verdicts(*run)]
        right = np.array(found) == ["ok", "signal_lost", "noise_remains"]
        row(title, *(f"{n} of {len(right)}" for n in right.sum(axis=0)))


def cost():
    table("A run with its check, over one without", "image", "fast", "best")
    plane = io.imread(DATA / "real_noise/fmd_confocal_fish_noisy2.png")
    for name, image in {"512²": plane, "32×256×256": tifffile.imread(DATA / "pollen.tif")}.items():
        cells = []
        for refine in (False, True):
            checked = partial(hv.denoise, image, noise="auto", refine=refine)
            unchecked = mock.patch.object(Context, "checks", False)(checked)
            cells.append(np.divide(*best_times(checked, unchecked)))
        row(name, *(f"{each:.2f}" for each in cells))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hv.DataWarning)
    cost()
    rates()
