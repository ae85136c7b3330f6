"""Open every widget of the installed plugin in a real viewer, and denoise a volume with one."""

import time
from pathlib import Path

import napari
import numpy as np
import qtpy
from npe2 import PluginManifest
from qtpy.QtWidgets import QApplication

import napari_hubertv
from napari_hubertv.datasets.phantoms import cells

package = Path(napari_hubertv.__file__).parent
assert "site-packages" in package.parts, f"{package} is a checkout, not an installation"

viewer = napari.Viewer()
[noisy] = viewer.open_sample("napari-hubertv", "cells")
widgets = {
    each.display_name: viewer.window.add_plugin_dock_widget("napari-hubertv", each.display_name)[1]
    for each in PluginManifest.from_distribution("napari-hubertv").contributions.widgets
}
denoise = widgets["Denoise"]
denoise.run_button.native.click()
while not denoise.run_button.enabled:
    QApplication.processEvents()
    time.sleep(0.01)

before, after = (np.std(layer.data - cells()) for layer in (noisy, viewer.layers[-1]))
assert after < before / 2, denoise.status.value
assert not list(package.rglob("*.nbc")), "the package's folder was written to"
viewer.close()
print(
    f"{qtpy.API_NAME}: opened {len(widgets)} widgets; noise fell from {before:.3f} to {after:.3f}"
)
