"""The live preview, from a slider's move to the layer's new data. It needs a display."""

import time

import napari
import numpy as np
from common import best_times, public_image, row, table, with_noise
from qtpy.QtWidgets import QApplication
from skimage.restoration import denoise_tv_chambolle


def wait_for_new_data(layer):
    old = layer()
    while layer() is old:
        QApplication.processEvents()
        time.sleep(0.0005)


def idle():
    for _ in range(20):
        QApplication.processEvents()
        time.sleep(0.005)


def latencies(preview, places):
    """Each move follows once the viewer has drawn the last."""
    times = []
    for place in places:
        idle()
        arrived = []
        listener = preview.layer.layer.events.data.connect(
            lambda _event, a=arrived: a.append(time.perf_counter())
        )
        started = time.perf_counter()
        preview.sliders["strength"].value = place
        wait_for_new_data(lambda: preview.layer.layer.data)
        preview.layer.layer.events.data.disconnect(listener)
        times.append(1e3 * (arrived[0] - started))
    return times


if __name__ == "__main__":
    crop = with_noise(public_image("pollen.tif")[8:24], 0.06)
    viewer = napari.Viewer()
    viewer.add_image(crop)
    widget = viewer.window.add_plugin_dock_widget("napari-hubertv", "Denoise")[1]
    preview, widget.model.quality.value = widget.preview.live, False
    viewer.window.resize(1366, 768)
    idle()
    viewer.reset_view()
    preview.switch.value = True
    wait_for_new_data(lambda: preview.layer.layer)
    strength = float(widget.form.numbers["strength"].text.value)
    (theirs,) = 1e3 * best_times(lambda: denoise_tv_chambolle(crop, strength))

    table(
        "16 × 256 × 256, Huber, ms",
        "display",
        "strength moves by",
        "median",
        "worst",
        "scikit-image",
        "ratio",
    )
    for ndisplay in (2, 3):
        viewer.dims.ndisplay = ndisplay
        for _ in range(5):
            idle()
        for move, places in (("7 %", [*range(1, 8), *range(6, -8, -1)]), ("twofold", [5, -5] * 8)):
            times = latencies(preview, places)
            assert preview.layer.layer.data.shape[1:] == (256, 256)
            middle = np.median(times)
            row(
                f"{ndisplay}-D",
                move,
                *(f"{v:.0f}" for v in (middle, max(times), theirs, theirs / middle)),
            )
    viewer.close()
