"""Small line plots in the viewer's theme."""

from collections.abc import Sequence
from typing import Any

import napari
import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

from ...core.task import Curve

COLOURS = ("#2f9ee8", "#e8872f", "#3fae5a")  # They show on both light and dark.


class Plot:
    """Up to two curves, of which the second is dashed."""

    def __init__(self, viewer: napari.Viewer, title: str, logarithmic: bool = False) -> None:
        self._viewer, self._title, self._logarithmic = viewer, title, logarithmic
        self.native = pg.PlotWidget(enableMenu=False)
        self.native.setFixedHeight(130)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.native.setMouseEnabled(False, False)  # The wheel scrolls the dock.
        self.native.hideButtons()
        self.native.setLogMode(y=logarithmic)
        styles = (Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine)
        looks = zip(COLOURS, styles, strict=False)
        self.curves = [self.native.plot(pen=pg.mkPen(c, width=2, style=s)) for c, s in looks]
        viewer.events.theme.connect(self._follow_theme)
        self._follow_theme()

    def show(self, *curves: Sequence[Any], first: int = 1) -> None:
        """Each is a list of values, the first of which is at x = ``first``."""
        for item, values in zip(self.curves, (*curves, (), ()), strict=False):
            y = np.array(values, float)
            shown = np.isfinite(y) & ((y > 0) | (not self._logarithmic))
            symbol = "o" if len(y) == 1 else None
            item.setData(first + np.flatnonzero(shown), y[shown], symbol=symbol)
        if self._logarithmic:
            self._label_ends()

    def show_fits(self, fits: dict[str, Curve]) -> None:
        """In place of the curves: what was measured as dots, and its model as a line, by name."""
        self.native.clear()
        legend = self.native.addLegend(offset=(-1, 1), colCount=len(COLOURS), labelTextColor="#888")
        legend.clear()
        for (name, (x, measured, model)), colour in zip(fits.items(), COLOURS, strict=False):
            self.native.plot(x, model, pen=pg.mkPen(colour, width=2), name=name or None)
            dots = {"symbol": "o", "symbolSize": 5, "symbolPen": None, "symbolBrush": colour}
            self.native.plot(x, measured, pen=None, **dots)
        # A specimen's shading would dwarf all other frequencies.
        tops = [max(np.median(fit.measured), *fit.model) for fit in fits.values() if len(fit.x)]
        self.native.setYRange(0, 1.6 * max(tops, default=1))

    def _label_ends(self) -> None:
        """pyqtgraph's own logarithmic labels overlap in a plot this low."""
        shown = [curve.yData for curve in self.curves if curve.yData is not None]
        values = np.concatenate([*shown, []])
        ticks: Any = np.geomspace(values.min(), values.max(), 3) if values.size else []
        self.native.getAxis("left").setTicks([[(np.log10(tick), f"{tick:.3g}") for tick in ticks]])

    def _follow_theme(self) -> None:
        theme = get_theme(self._viewer.theme)
        text = theme.text.as_hex()
        self.native.setBackground(theme.background.as_hex())
        self.native.setTitle(self._title, color=text, size="9pt")
        for side in ("left", "bottom"):
            self.native.getAxis(side).setPen(text)
            self.native.getAxis(side).setTextPen(text)
