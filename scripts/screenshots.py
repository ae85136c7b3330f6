"""Regenerate docs/images from the generated samples. Without a display, run it under xvfb-run.

Pass another folder, and "light", to see the other theme without touching the manual's pictures.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import napari
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from qtpy.QtWidgets import QApplication

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms, samples
from napari_hubertv.io.images import ome_tiff
from napari_hubertv.widgets.twin.measuring import Drawing

FOLDER = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs" / "images"
viewer = napari.Viewer()


def settle(seconds: float = 0.5) -> None:
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.005)


def dock(name: str, sample: str | None = None) -> Any:
    viewer.window.remove_dock_widget("all")
    if sample:
        viewer.canvas.grid.enabled = False
        viewer.layers.clear()
        settle()
        viewer.open_sample("napari-hubertv", sample)
    widget = viewer.window.add_plugin_dock_widget("napari-hubertv", name)[1]
    settle()
    viewer.reset_view()
    return widget


def run(widget: Any) -> None:
    widget.run()
    while not widget.run_button.enabled:
        settle(0.1)


def plain_reconstruction(widget: Any) -> Any:
    """A scan is no picture, so "before" is what the classic method makes of it."""
    if method := widget.form.boxes.get("method", getattr(widget, "method", None)):
        usual, method.value = method.value, "fbp" if "fbp" in method.choices else "cg"
        run(widget)
        method.value = usual
    else:
        for strength in (0, "auto"):
            for name in ("strength", "rank_strength"):
                widget.form.numbers[name].set(strength)
            if strength == 0:
                run(widget)
    viewer.layers[-1].name = "before"
    return viewer.layers[-1]


def show_beside(before: Any, after: Any) -> None:
    for layer in viewer.layers:
        layer.visible = layer in (before, after)
    viewer.canvas.grid.shape, viewer.canvas.grid.enabled = (1, 2), True
    settle()
    viewer.reset_view()


def save(name: str) -> None:
    settle()
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)[..., :3])
    picture.quantize(128, dither=Image.Dither.NONE).save(FOLDER / f"{name}.png", optimize=True)


def plot_trace() -> None:
    """Of a cell of the calcium sample, before and after."""
    [(noisy, *_)], clean = samples.noisy_calcium_movie(), phantoms.calcium_movie()
    y, x = np.unravel_index(clean.std(axis=0).argmax(), clean.shape[1:])
    figure = Figure((8, 2.8), layout="constrained")
    axes = figure.subplots()
    for movie, label, style in (
        (noisy, "source", {"color": "0.7"}),
        (hv.denoise(noisy, time_axis=0).image, "result", {"color": "C0", "linewidth": 2}),
        (clean, "truth", {"color": "k", "linestyle": ":"}),
    ):
        axes.plot(movie[:, y, x], label=label, **style)
    axes.set(xlabel="frame", ylabel="brightness of one pixel")
    axes.legend(ncols=3, frameon=False)
    figure.savefig(FOLDER / "trace.png", dpi=110)


def follow_tutorial(folder: Path) -> None:
    widget = dock("Denoise", "two_channels")
    save("tutorial_open")
    run(widget)
    save("tutorial_result")
    widget = dock("Inspect result")
    run(widget)
    save("tutorial_removed")
    viewer.layers.remove(viewer.layers[-1])
    viewer.layers.selection.active = viewer.layers[-1]
    for seed in range(3):
        image = samples.two_channel_image(seed)
        ome_tiff.write(folder / f"cells_{seed}.ome.tif", image.data, image.metadata, "cells")
    widget = dock("Batch")
    widget.inputs.value, widget.output.value = str(folder), str(folder / "denoised")
    run(widget)
    save("tutorial_batch")


def main() -> None:
    viewer.theme = "light" if "light" in sys.argv[2:] else "dark"
    viewer.window.resize(1366, 768)
    with tempfile.TemporaryDirectory() as folder:
        follow_tutorial(Path(folder))
    widget = dock("Denoise", "cells")
    widget.preview.live.region.value = viewer.add_shapes(
        [[(4, 24), (44, 46)]],
        name="region",
        face_color="transparent",
        edge_color="orange",
        edge_width=0.1,
        units=("µm", "µm"),
    )
    for title in ("Explore", "Region"):
        widget.folds[title].expand(animate=False)
    widget.preview.live.switch.value = True
    while (live := widget.preview.live).layer.layer is None or live.is_draft or live._worker:
        settle(0.1)
    save("preview")

    viewer.layers.remove("region")
    run(widget)
    widget = dock("Twin slicer")
    widget.tools.tool.value = "line"
    middle = widget.views.canvas.crosshair
    widget.views.canvas.drawing = Drawing(
        0, middle - (reach := np.array([0, 0, 20])), middle + reach
    )
    run(widget)
    settle()
    widget.native.grab().save(str(FOLDER / "twin_slicer.png"))

    for name, title, sample in (
        ("denoise", "Denoise", "cells"),
        ("time_lapse", "Denoise", "moving_cells"),
        ("smooth", "Smooth along axis", "calcium"),
        ("deconvolve", "Deconvolve", "filaments"),
        ("ct", "Reconstruct CT", "low_dose_ct"),
        ("mri", "Reconstruct MRI", "random_mri"),
        ("dynamic", "Reconstruct dynamic series", "perfusion_mri"),
    ):
        widget = dock(title, sample)
        before = (
            plain_reconstruction(widget) if title.startswith("Reconstruct") else widget.source.value
        )
        run(widget)
        if name != "deconvolve":  # That gathers light, and would leave its source dark.
            before.contrast_limits = viewer.layers[-1].contrast_limits
        show_beside(before, viewer.layers[-1])
        save(name)
    viewer.close()
    plot_trace()


if __name__ == "__main__":
    main()
