"""``make demo``: denoise the generated cells, in napari or, with no display, to files."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import imageio.v3 as imageio
import numpy as np
import tifffile

from ..tasks.denoise import DENOISE
from ..tiling.dispatch import solve_now
from .samples import noisy_cells


def main() -> None:
    on_desktop = sys.platform in ("darwin", "win32")
    if on_desktop or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        import napari

        populate(napari.Viewer(title="napari-hubertv demo"))
        napari.run()
    else:
        print("No display found, so the demo writes files instead.")
        _write_files(_new_folder(Path("demo-output")))


def populate(viewer: Any) -> None:
    """Open the noisy cells, dock the Denoise widget, and set it to work on them."""
    viewer.open_sample("napari-hubertv", "cells")
    _, widget = viewer.window.add_plugin_dock_widget("napari-hubertv", "Denoise")
    widget.run()


def _new_folder(preferred: Path) -> Path:
    if preferred.exists():  # Never overwrite what an earlier run, or anyone else, left.
        return Path(tempfile.mkdtemp(prefix=f"{preferred.name}-", dir=preferred.parent))
    preferred.mkdir()
    return preferred


def _write_files(folder: Path) -> None:
    [(noisy, layer, _)] = noisy_cells()
    arguments = {"spacing": layer["scale"], "noise": "auto", "remove_hot_pixels": True}
    result = solve_now(DENOISE, noisy, arguments)
    volume, picture = folder.resolve() / "denoised.tif", folder.resolve() / "before_after.png"
    tifffile.imwrite(volume, result.image, metadata={"hubertv": result.report.to_dict()})
    middle = len(noisy) // 2
    pair = np.hstack([noisy[middle], result.image[middle]]).repeat(3, axis=0).repeat(3, axis=1)
    imageio.imwrite(picture, (255 * pair.clip(0, 1)).round().astype(np.uint8))
    print(f"Converged: {result.report.converged}, after {result.report.iterations} iterations.")
    print(f"Denoised volume:  {volume}\nBefore and after: {picture}")


if __name__ == "__main__":
    main()
