"""Draw the pictures of docs/examples.md, by running that page's own code. It needs matplotlib."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
# For each picture, its panels' titles and the page's names for them.
PICTURES = {
    "stack": {"source": "stack", "denoised": "denoised"},
    "time_lapse": {"source": "movie", "each frame alone": "alone", "with time_axis": "together"},
    "deconvolution": {"source": "hazy", "deconvolved": "sharp"},
    "comparison": {
        "control": "stack",
        "control, denoised": "denoised",
        "treated": "treated",
        "treated, denoised": "alike",
    },
}
OWN_CONTRAST = {"deconvolution"}  # It raises the peaks far above the source's.


def run_examples() -> dict[str, Any]:
    names: dict[str, Any] = {}
    page = (DOCS / "examples.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as tempfile.tempdir:  # The page's folder is removed with it.
        for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
            exec(example, names)
    tempfile.tempdir = None
    return names


def draw(name: str, panels: dict[str, Any]) -> None:
    """The middle plane or frame of each source or result."""
    arrays = [each.image if hasattr(each, "image") else each.data for each in panels.values()]
    planes = [array[len(array) // 2] for array in arrays]
    figure = Figure((2.2 * len(planes), 2.45), layout="constrained")
    for axes, title, plane in zip(figure.subplots(1, len(planes)), panels, planes, strict=True):
        low, high = np.percentile(plane if name in OWN_CONTRAST else planes[0], [0.5, 99.8])
        axes.imshow(plane, "gray", vmin=low, vmax=high, interpolation="nearest")
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    figure.savefig(DOCS / "images" / f"example_{name}.png", dpi=100)


if __name__ == "__main__":
    made = run_examples()
    for picture, titles in PICTURES.items():
        draw(picture, {title: made[name] for title, name in titles.items()})
