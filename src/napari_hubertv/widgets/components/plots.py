"""Small line plots in the viewer's theme."""

import html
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

    def __init__(
        self, viewer: napari.Viewer, title: str, axes: tuple[str, str], logarithmic: bool = False
    ) -> None:
        """``axes`` are the titles of x and y, with their units."""
        self._viewer, self._title, self._logarithmic = viewer, title, logarithmic
        self._axes = axes
        self.native = pg.PlotWidget(enableMenu=False)
        self.native.setFixedHeight(175)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.native.setMouseEnabled(False, False)  # The wheel scrolls the dock.
        self.native.hideButtons()
        self.native.setLogMode(y=logarithmic)
        styles = (Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine)
        looks = zip(COLOURS, styles, strict=False)
        self.curves = [self.native.plot(pen=pg.mkPen(c, width=2, style=s)) for c, s in looks]
        self.curves[0].setZValue(1)
        viewer.events.theme.connect(self._follow_theme)
        self._follow_theme()

    def label(self, *axes: str) -> None:
        self._axes = (axes[0], axes[1])
        self._follow_theme()

    def show(self, *curves: Sequence[Any], places: Any = None) -> None:
        """Each is a list of values, at those ``places`` or else at 1, 2, 3…"""
        for item, values in zip(self.curves, (*curves, (), ()), strict=False):
            y = np.array(values, float)
            shown = np.isfinite(y) & ((y > 0) | (not self._logarithmic))
            symbol = "o" if len(y) == 1 else None
            x = 1 + np.arange(len(y)) if places is None else np.asarray(places)[: len(y)]
            item.setData(x[shown], y[shown], symbol=symbol)
        drawn = [curve.yData for curve in self.curves if curve.yData is not None]
        self._label_ends(np.concatenate([*drawn, []]))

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
        self.native.setYRange(0, top := 1.6 * max(tops, default=1))
        self._label_ends(np.array([0, top]))

    def _label_ends(self, values: Any) -> None:
        """In a plot this low, pyqtgraph's own labels overlap, or it shows only one."""
        spaced, place = (np.geomspace, np.log10) if self._logarithmic else (np.linspace, float)
        ticks: Any = spaced(values.min(), values.max(), 3) if values.size else []
        digits = next((n for n in range(3, 9) if len({f"{t:.{n}g}" for t in ticks}) == 3), 3)
        self.native.getAxis("left").setTicks(
            [[(place(tick), f"{float(f'{tick:.{digits}g}'):g}") for tick in ticks]]
        )

    def _follow_theme(self) -> None:
        theme = get_theme(self._viewer.theme)
        text = theme.text.as_hex()
        self.native.setBackground(theme.background.as_hex())
        self.native.setTitle(self._title, color=text, size="9pt")
        for side, title in zip(("bottom", "left"), self._axes, strict=True):
            self.native.getAxis(side).enableAutoSIPrefix(False)
            self.native.setLabel(side, html.escape(title), color=text)
            self.native.getAxis(side).setPen(text)
            self.native.getAxis(side).setTextPen(text)
