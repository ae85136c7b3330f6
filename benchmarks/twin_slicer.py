"""How long the Twin slicer takes to redraw after the crosshair has moved. It needs a display."""

import time
import tracemalloc

import napari
import numpy as np
from common import row, table
from qtpy.QtWidgets import QApplication

from napari_hubertv.widgets.panels.twin_slicer import MODES

SHAPE, VOXEL = (64, 1024, 1024), (0.3, 0.1, 0.1)

if __name__ == "__main__":
    rng, viewer = np.random.default_rng(0), napari.Viewer()
    viewer.window.resize(1600, 1000)
    source = viewer.add_image(rng.integers(0, 999, SHAPE, np.uint16), scale=VOXEL)
    result = viewer.add_image(rng.random(SHAPE, np.float32), scale=VOXEL)
    widget = viewer.window.add_plugin_dock_widget("napari-hubertv", "Twin slicer")[1]
    widget.source.value, widget.original.value = result, source
    views = widget.views

    def move():
        """Until the views are painted, and until napari's own canvas has followed."""
        started = time.perf_counter()
        views.point_at(rng.random(3) * SHAPE * VOXEL)
        views.canvas.repaint()
        painted = time.perf_counter()
        while views.is_busy:
            QApplication.processEvents()
        QApplication.processEvents()
        return painted - started, time.perf_counter() - started

    table(
        "A move along all three axes",
        "views",
        "median, ms",
        "worst",
        "with napari's canvas",
        "peak, MB",
    )
    for title, mode in list(MODES.items())[:3]:
        widget.mode.value = mode
        own, both = 1000 * np.transpose([move() for _ in range(35)][5:])
        tracemalloc.start()
        move()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        row(title, *(f"{each:.0f}" for each in (np.median(own), own.max(), np.median(both), peak)))
    viewer.close()
