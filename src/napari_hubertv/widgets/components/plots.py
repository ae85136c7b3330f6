"""Small line plots in the viewer's theme."""

import html
import math
import re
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


class RoundAxis(pg.AxisItem):
    """In a plot this small, pyqtgraph's own labels overlap, or it shows only one."""

    is_counting = False
    """Whether only whole numbers make sense."""

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        if not self.logMode:
            return [(1, _round_numbers(low, high, self.is_counting, max(size / 80, 5)))]
        if high - low > 2:
            return [(1, _round_numbers(low, high, whole=True))]
        decades = range(math.floor(low), math.ceil(high))
        for firsts in ((1, 3), (1, 2, 5)):
            ticks = (n + math.log10(first) for n in decades for first in firsts)
            if len(shown := [each for each in ticks if low <= each <= high]) > 2:
                return [(1, shown)]
        return [(1, [math.log10(each) for each in _round_numbers(10**low, 10**high)])]

    def tickStrings(self, values: Sequence[float], *_: Any) -> list[str]:
        numbers = [10**each if self.logMode else each for each in values]
        is_extreme = any(each and not 1e-3 <= abs(each) < 1e6 for each in numbers)
        texts = (f"{each:.8e}" if is_extreme else f"{each:.10g}" for each in numbers)
        return [re.sub(r"\.?0*e\+?(-?)0*", r"e\1", each).removesuffix("e") for each in texts]


def _round_numbers(low: float, high: float, whole: bool = False, most: float = 5) -> list[float]:
    if not (least := (high - low) / most) > 0:
        return []
    power = 10.0 ** math.floor(math.log10(least))
    step = max(next(each * power for each in (1, 2, 5, 10) if each * power > least), whole)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


class Plot:
    """Up to two curves, of which the second is thinner and dashed."""

    def __init__(
        self, viewer: napari.Viewer, title: str, axes: tuple[str, str], logarithmic: bool = False
    ) -> None:
        """``axes`` are the titles of x and y, with their units."""
        self._viewer, self._title, self._logarithmic = viewer, title, logarithmic
        self._axes, self._keys = axes, list[str]()
        sides = {side: RoundAxis(side) for side in ("bottom", "left")}
        self.native = pg.PlotWidget(enableMenu=False, axisItems=sides)
        self.native.setFixedHeight(190)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.native.setMouseEnabled(False, False)  # The wheel scrolls the dock.
        self.native.hideButtons()
        self.native.setLogMode(y=logarithmic)
        self.native.getPlotItem().setContentsMargins(2, 6, 14, 4)  # for the last labels
        pens = pg.mkPen(COLOURS[0], width=2), pg.mkPen(COLOURS[1], style=Qt.PenStyle.DashLine)
        self.curves = [self.native.plot(pen=pen, antialias=True) for pen in pens]
        self._levels = [self.native.plot(pen=pg.mkPen(each)) for each in COLOURS[:2]]
        self.curves[0].setZValue(1)
        viewer.events.theme.connect(self._follow_theme)
        self._follow_theme()

    def label(self, *axes: str) -> None:
        self._axes = (axes[0], axes[1])
        self._follow_theme()

    def show(
        self,
        *curves: Sequence[Any],
        places: Any = None,
        names: Sequence[str] = (),
        levels: Sequence[tuple[float, float, float]] = (),
    ) -> None:
        """Each is a list of values, at those ``places`` or else at 1, 2, 3… Each may have a level
        line: from where, to where, and how high."""
        for item, values in zip(self.curves, (*curves, (), ()), strict=False):
            y = np.array(values, float)
            shown = np.isfinite(y) & ((y > 0) | (not self._logarithmic))
            symbol = "o" if len(y) == 1 else None
            x = 1 + np.arange(len(y)) if places is None else np.asarray(places)[: len(y)]
            item.setData(x[shown], y[shown], symbol=symbol)
        for item, level in zip(self._levels, (*levels, (), ()), strict=False):
            item.setData(level[:2], level[2:] * 2)
        self.native.getAxis("bottom").is_counting = places is None
        self._name(names)

    def show_fits(self, fits: dict[str, Curve]) -> None:
        """In place of the curves: what was measured as dots, and its model as a line, by name."""
        self.native.clear()
        for (x, measured, model), colour in zip(fits.values(), COLOURS, strict=False):
            self.native.plot(x, model, pen=pg.mkPen(colour, width=2))
            dots = {"symbol": "o", "symbolSize": 5, "symbolPen": None, "symbolBrush": colour}
            self.native.plot(x, measured, pen=None, **dots)
        # A specimen's shading would dwarf all other frequencies.
        tops = [max(np.median(fit.measured), *fit.model) for fit in fits.values() if len(fit.x)]
        self.native.setYRange(0, 1.6 * max(tops, default=1))
        self._name(list(filter(None, fits)))

    def _name(self, names: Sequence[str]) -> None:
        """Beside the title, where they cover no curve."""
        pairs = zip(names, COLOURS, strict=False)
        keys = [f'<font color="{colour}">■</font> {html.escape(name)}' for name, colour in pairs]
        if keys != self._keys:
            self._keys = keys
            self._follow_theme()

    def _follow_theme(self) -> None:
        theme = get_theme(self._viewer.theme)
        text = theme.text.as_hex()
        self.native.setBackground(theme.background.as_hex())
        self.native.setTitle(" &nbsp; ".join([self._title, *self._keys]), color=text, size="9pt")
        for side, title in zip(("bottom", "left"), self._axes, strict=True):
            self.native.getAxis(side).enableAutoSIPrefix(False)
            self.native.setLabel(side, html.escape(title), color=text)
            self.native.getAxis(side).setPen(text)
            self.native.getAxis(side).setTextPen(text)
