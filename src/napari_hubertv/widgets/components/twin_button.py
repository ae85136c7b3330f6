"""The button that opens a result in the Twin slicer."""

from collections.abc import Callable

from magicgui.widgets import PushButton
from napari.layers import Image

from .. import controls
from ..base import LayerWidget


def twin_button(panel: LayerWidget, result: Callable[[], Image | None]) -> PushButton:
    def open_it() -> None:
        if (layer := result()) not in panel.viewer.layers:
            panel.say("There is no result to compare. Press Run first.", error=True)
            return
        dock, slicer = panel.viewer.window.add_plugin_dock_widget("napari-hubertv", "Twin slicer")
        slicer.source.value = layer
        dock.show()
        dock.raise_()

    tooltip = "Look at the result and its source in 3-D, and measure both."
    return controls.button("Compare in Twin slicer", tooltip, open_it)
