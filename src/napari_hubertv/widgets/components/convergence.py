"""Following a run: its convergence as a plot, its current image, and stopping it early."""

from typing import Any

import napari

from ...core import Progress
from .. import controls, layers
from ..base import LayerWidget
from .plan import Plan
from .plots import Plot


def residual_plot(viewer: napari.Viewer) -> Plot:
    return Plot(viewer, "Residual", ("iteration", "share of the change"), logarithmic=True)


class ProgressRecorder:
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


class ConvergenceMonitor:
    def __init__(self, panel: LayerWidget) -> None:
        self._current = layers.TemporaryLayer(panel.viewer)
        self._running: tuple[ProgressRecorder, Plan] | None = None
        self._plotted = 0
        tooltip = "Show the image as it now stands."
        self.peek = controls.button("Show current", tooltip, lambda: self._ask("wants_image"))
        tooltip = "Add the image as it now stands, marked as not converged."
        self.stop = controls.button("Stop and keep", tooltip, lambda: self._ask("stops"))
        self.buttons = controls.row(self.peek, self.stop)
        self.plot = residual_plot(panel.viewer)
        panel.progressed.connect(self._update)
        panel.ended.connect(self.end)

    def begin(self, plan: Plan) -> ProgressRecorder:
        self._running, self._plotted = (recorder := ProgressRecorder(), plan), 0
        return recorder

    def end(self) -> None:
        self._update()
        self._current.remove()
        self._running, self.buttons.visible = None, False
        self.plot.native.setVisible(self._plotted > 1)

    def _ask(self, request: str) -> None:
        if self._running is not None:
            setattr(self._running[0], request, True)

    def _update(self) -> None:
        """A run in tiles records nothing, as it has no one iterate to show or to keep."""
        if self._running is None:
            return
        recorder, plan = self._running
        if (count := len(recorder.residuals)) > self._plotted:
            self._plotted, self.buttons.visible = count, True
            self.plot.show(recorder.residuals[:count])
            self.plot.native.show()
        if (image := recorder.image) is not None:
            recorder.image, settings = None, plan.settings_for(shown := plan.as_layer_data(image))
            self._current.show(shown, f"{settings.pop('name')} so far", settings)
