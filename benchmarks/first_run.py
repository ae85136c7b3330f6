"""How long the first Run after installing takes, for a user who needs some seconds to press it.
It needs a display."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from common import blurred, gaussian, public_image, row, table

PAUSE = 15  # seconds from opening the widget to pressing Run


def session(title):
    """Print the seconds of two runs, and the window's longest stall before the first."""
    import napari
    from qtpy.QtWidgets import QApplication

    def wait_while(is_waiting):
        ticks = [time.perf_counter()]
        while is_waiting():
            QApplication.processEvents()
            time.sleep(0.005)
            ticks.append(time.perf_counter())
        return ticks[-1] - ticks[0], np.diff(ticks).max()

    viewer, light = napari.Viewer(), public_image("pollen.tif")
    if title == "Deconvolve":
        light = blurred(light, gaussian(1.5, 3))
        viewer.add_image(gaussian(1.5, 3), name="PSF")
    viewer.add_image(np.uint16(np.random.default_rng(0).poisson(100 * light + 5)))
    widget = viewer.window.add_plugin_dock_widget("napari-hubertv", title)[1]
    QApplication.processEvents()
    pressed, seconds = time.perf_counter() + PAUSE, []
    _, stall = wait_while(lambda: time.perf_counter() < pressed)
    for _ in range(2):
        widget.run()
        seconds.append(wait_while(lambda: not widget.run_button.enabled)[0])
        assert not widget.shows_error, widget.status.value
    print(*seconds, stall)


def first_runs():
    table("Seconds", "widget", "first run, s", "second run, s", "longest stall before, s")
    for title in ("Denoise", "Deconvolve"):
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            said = subprocess.check_output([sys.executable, __file__, title], env=environment)
        row(title, *(f"{float(each):.1f}" for each in said.split()[-3:]))


if __name__ == "__main__":
    session(sys.argv[1]) if sys.argv[1:] else first_runs()
