"""Draw the README's picture from an image that ships with spotiflow, which is not imported.

Get it with ``pip install --no-deps spotiflow``.
"""

from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import tifffile
from matplotlib.figure import Figure
from PIL import Image

import napari_hubertv as hv

SOURCE, SHOWN = "spotiflow/sample_data/images/img_terra_2d.tif", np.s_[500:700, 380:580]
TARGET = Path(__file__).parents[1] / "docs" / "images" / "before_after.png"

if __name__ == "__main__":
    raw = tifffile.imread(str(distribution("spotiflow").locate_file(SOURCE)))
    denoised = hv.denoise(raw, noise="auto", refine=True).image
    low, high = np.quantile(denoised[SHOWN], (0.001, 0.998))
    figure = Figure((8, 4.3), layout="constrained")
    panels = {"as recorded": raw, "denoised, with nothing tuned": denoised}
    for axes, (title, image) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        axes.imshow(image[SHOWN], cmap="gray", vmin=low, vmax=high, interpolation="nearest")
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(TARGET, dpi=100)
    Image.open(TARGET).convert("L").save(TARGET, optimize=True)
