"""The time from starting Python to a first result, with nothing compiled and with a warm cache."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import blurred, gaussian, public_image, row, table, with_noise
from skimage.transform import radon

from napari_hubertv.datasets import mri_phantoms, phantoms

START = "import numpy as np, sys; data = np.load(sys.argv[1]); "
OURS = START + "import napari_hubertv as hv; hv."
PEER = START + "from skimage.restoration import denoise_tv_chambolle as f; f(data, weight=0.03)"


def seconds(code, data, cache):
    environment, started = os.environ | {"NUMBA_CACHE_DIR": str(cache)}, time.time()
    command = [sys.executable, "-c", f"{code}; import time; print(time.time())", data]
    return float(subprocess.check_output(command, env=environment)) - started


def main():
    pollen, angles = public_image("pollen.tif"), np.arange(180.0)
    views = mri_phantoms.coil_maps(8, (192, 192)) * mri_phantoms.brain()
    calls = {
        "denoise(data)": with_noise(pollen, 0.06),
        "smooth(data)": with_noise(pollen, 0.06),
        "deconvolve(data, np.ones((3, 3, 3)))": with_noise(
            blurred(pollen[:, :96, :96], gaussian(1, 3)), 0.02
        ),
        "reconstruct_ct(data, np.arange(180))": with_noise(
            radon(phantoms.draw_ellipses(phantoms.HEAD, 256), angles).T, 1
        ),
        "reconstruct_mri(data)": mri_phantoms.scan(
            views, mri_phantoms.variable_density((192, 192), 4), 0.03
        ),
        "reconstruct_dynamic(data)": with_noise(phantoms.calcium_movie(40, 64), 0.1),
    }
    columns = (
        "call",
        "data",
        "nothing compiled",
        "warm cache",
        "over scikit-image's first denoising",
    )
    table("Seconds from starting Python to the result", *columns)
    with tempfile.TemporaryDirectory() as folder:
        np.save(volume := Path(folder, "volume.npy"), calls["denoise(data)"])
        for number, (call, data) in enumerate(calls.items()):
            np.save(file := Path(folder, "data.npy"), data)
            cold, *warm = (seconds(OURS + call, file, f"{folder}/{number}") for _ in range(6))
            ratio = (
                ""
                if number
                else f"{min(warm) / min(seconds(PEER, volume, folder) for _ in range(5)):.2f}"
            )
            shape = "×".join(map(str, data.shape))
            row(call.partition("(")[0], shape, f"{cold:.1f}", f"{min(warm):.2f}", ratio)


if __name__ == "__main__":
    main()
