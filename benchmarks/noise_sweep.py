"""The automatic, refined result against the best Gaussian blur, over specimens, photons,
backgrounds and the edits that images go through. Words on the command line select cases."""

import functools
import itertools
import math
import sys
import warnings
import zlib

import numpy as np
from common import DATA, public_image, row, table, unit_range
from scipy import ndimage
from skimage import io
from support.noise import EDITS, best_blur_error, emccd

import napari_hubertv as hv

LIGHT = ((5, 0.5), (5, 20), (50, 2), (500, 100), (10_000, 20))  # the peak and the background


@functools.cache
def specimens():
    """Real ones, smoothed a little to take off their own noise, with the axes to couple."""

    def scene(name):
        return io.imread(next((DATA / "real_noise").glob(f"{name}_clean.*")))[128:384, 128:384]

    planes = {
        "actin": scene("fmd_confocal_bpae_g"),
        "brain": scene("fmd_twophoton_mice"),
        "mitochondria": scene("fmd_twophoton_bpae_r"),
        "widefield cells": scene("w2s_002_1"),
        "membranes": public_image("membranes.tif")[300:556, 300:556],
        "microtubules": public_image("resolution/microtubules_sim.tif")[120:376, 120:376],
    }
    movies = {
        "lysosomes": public_image("time_lapses/lysosomes_1.tif")[:12, 16:112, 16:112],
        "golgi": public_image("time_lapses/golgi.tif")[:12, 20:116, 24:120],
    }
    volumes = {
        "pollen": public_image("pollen.tif")[6:26, 88:168, 88:168],
        "nucleus": public_image("microscopes/dapi.tif")[10:30, 60:140, 10:90],
    }
    return {
        name: (unit_range(ndimage.gaussian_filter(image + 0.0, 1, axes=axes)), axes)
        for images, axes in ((planes, (0, 1)), (movies, (1, 2)), (volumes, (0, 1, 2)))
        for name, image in images.items()
    }


def cases(words=()):
    """The name, edit, noisy image, truth and coupled axes of each."""
    for name, (clean, axes) in specimens().items():
        edits = list(EDITS.items())[: 5 if clean.ndim == 2 else None]
        ways = [*itertools.product(edits, LIGHT)]
        ways += [(("EMCCD", lambda rng, x: (emccd(rng, x), x)), (peak, 0.02)) for peak in (0.3, 2)]
        for (edit, spoil), (peak, floor) in ways:
            title = f"{name}, {edit}, {peak} photons on {floor}"
            if all(word in title for word in words):
                rng = np.random.default_rng(zlib.crc32(title.encode()))
                yield title, edit, *spoil(rng, peak * clean + floor), axes


def measure(words):
    """By edit: the dB over the blur, the name, the gain that was found, and the verdict."""
    found = {}
    for title, edit, noisy, truth, axes in cases(words):
        result = hv.denoise(noisy, axes=axes, noise="auto", refine=True)
        ratio = best_blur_error(noisy, truth, axes) / np.mean((result.image - truth) ** 2)
        gain, verdict = result.report.noise[0].get("gain", 0), result.report.check[0]["verdict"]
        found.setdefault(edit, []).append((10 * math.log10(ratio), title, gain, verdict))
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", hv.DataWarning)
    found = measure(sys.argv[1:])
    columns = ("cases", "mean", "worst", "under −0.1", "under +1", "pass the check", "the worst")
    table("dB over the best Gaussian blur", "edit", *columns)
    for edit, scored in found.items():
        scores = np.array([each[0] for each in scored])
        counts = (np.sum(scores < -0.1), np.sum(scores < 1), sum(e[3] == "ok" for e in scored))
        figures = (f"{scores.mean():+.2f}", f"{scores.min():+.2f}")
        row(edit, scores.size, *figures, *counts, min(scored)[1])
    gains = [gain for _, _, gain, _ in found.get("as recorded", ())]
    print(f"\nThe gain is within 30 % in {sum(abs(g - 1) <= 0.3 for g in gains)} of {len(gains)}.")
