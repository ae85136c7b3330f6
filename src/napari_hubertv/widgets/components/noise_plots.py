"""The noise that was measured in an image, beside the model that was fitted to it."""

from collections.abc import Sequence

import napari
from magicgui.widgets import SpinBox

from ...core.task import NoiseCurves
from .. import controls
from .plots import Plot

ADVICE = "Press 'Removed part' to measure the noise of an image's source."
LEGEND = (
    "Dots are measured, and lines are the model. Independent noise has a power of 1 throughout."
)


class NoisePlots:
    def __init__(self, viewer: napari.Viewer) -> None:
        self.channel = SpinBox(label="Channel", tooltip="Whose noise to show, counted from 0.")
        self.variance = Plot(viewer, "The noise's variance", ("intensity, a.u.", "variance, a.u.²"))
        self.spectrum = Plot(
            viewer, "Its spectrum", ("frequency, cycles a pixel", "power, white = 1")
        )
        self.note = controls.status_line("How to read the plots.")
        self.rows = [self.channel, self.variance, self.spectrum, self.note]
        self.channel.changed.connect(self._draw)

    def show(self, channels: Sequence[NoiseCurves] = (), names: Sequence[str] = ()) -> None:
        """``names`` are those of the image's axes."""
        self._channels, self._names = channels, names
        self.channel.max, self.channel.visible = max(len(channels) - 1, 0), len(channels) > 1
        self.note.value = LEGEND if channels else ADVICE
        self._draw()

    def _draw(self) -> None:
        for plot in (self.variance, self.spectrum):
            plot.native.setVisible(bool(self._channels))
        if self._channels:
            variance, spectra = self._channels[self.channel.value]
            self.variance.show_fits({"": variance})
            self.spectrum.show_fits({self._names[axis]: curve for axis, curve in spectra.items()})
