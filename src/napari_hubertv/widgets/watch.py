"""Following a run: its convergence as a plot, its current image, and stopping it early."""

from typing import Any

import napari
from magicgui.widgets import PushButton

from napari_hubertv.result import Progress
from napari_hubertv.widgets import controls
from napari_hubertv.widgets.plots import Plot


class Tap:
    """The callback of one run. The task's thread writes to it, and the widget's reads."""

    def __init__(self) -> None:
        self.residuals: list[float] = []
        self.image: Any = None
        self.wants_image = self.stops = False

    def __call__(self, progress: Progress) -> bool:
        self.residuals.append(progress.residual)
        if self.wants_image:
            self.wants_image, self.image = False, progress.image
        return self.stops


class Watch:
    def __init__(self, viewer: napari.Viewer) -> None:
        self._tap: Tap | None = None
        self._plotted = 0
        self.peek = PushButton(text="Show current", tooltip="Show the image as it now stands.")
        self.stop = PushButton(
            text="Stop and keep", tooltip="Add the image as it now stands, marked as not converged."
        )
        self.buttons = controls.group([self.peek, self.stop], layout="horizontal", labels=False)
        self.plot = Plot(viewer, "Residual, by iteration", logarithmic=True)
        self.peek.clicked.connect(lambda: setattr(self._tap, "wants_image", True))
        self.stop.clicked.connect(lambda: setattr(self._tap, "stops", True))

    def begin(self) -> Tap:
        self._tap, self._plotted = Tap(), 0
        self.buttons.visible = True
        self.plot.show()
        self.plot.native.show()
        return self._tap

    def update(self) -> Any:
        """Returns the current image, once, if it was asked for."""
        if (tap := self._tap) is None:
            return None
        if (count := len(tap.residuals)) > self._plotted:
            self._plotted = count
            self.plot.show(tap.residuals[:count])
        image = tap.image
        if image is not None:
            tap.image = None
        return image

    def end(self) -> None:
        self.update()
        self._tap, self.buttons.visible = None, False
        self.plot.native.setVisible(self._plotted > 1)
