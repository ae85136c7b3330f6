"""How long the Twin slicer takes to redraw after the crosshair has moved. It needs a display."""

import time
import tracemalloc

import napari
import numpy as np
from common import row, table
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_hubertv.widgets.panels.twin_slicer import MODES

SHAPE, VOXEL = (64, 1024, 1024), (0.3, 0.1, 0.1)


def redrawing():
    rng, viewer = np.random.default_rng(0), napari.Viewer()
    viewer.window.resize(1600, 1000)
    source = viewer.add_image(rng.integers(0, 999, SHAPE, np.uint16), scale=VOXEL)
    result = viewer.add_image(rng.random(SHAPE, np.float32), scale=VOXEL)
    widget = viewer.window.add_plugin_dock_widget("napari-hubertv", "Twin slicer")[1]
    widget.source.value, widget.original.value = result, source
    views = widget.views
    QTest.qWait(1000)  # for the window to float, and to be shown

    def move():
        """One step of a drag, until the views are painted and the next event could be handled."""
        started = time.perf_counter()
        views.point_at(rng.random(3) * SHAPE * VOXEL)
        QApplication.processEvents()
        return time.perf_counter() - started

    table("A move along all three axes", "views", "median, ms", "worst", "peak, MB")
    for title, mode in list(MODES.items())[:3]:
        widget.mode.value = mode
        times = 1000 * np.array([move() for _ in range(35)][5:])
        tracemalloc.start()
        move()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        row(title, *(f"{each:.0f}" for each in (np.median(times), times.max(), peak)))
    viewer.close()


if __name__ == "__main__":
    redrawing()
