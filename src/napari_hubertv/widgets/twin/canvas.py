"""The XY, XZ and YZ views on the screen, and the mouse in them."""

import math
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QPointF, QRectF, QSizeF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPen
from qtpy.QtWidgets import QApplication, QSizePolicy, QWidget

from ...core import Array
from . import painting
from .layout import GAP, Layout, Pane
from .measuring import Drawing

GRIP = 7  # pixels
FOOTER_LINES = 3  # two for the scene's note, and one for the readout


class Drag(NamedTuple):
    kind: str
    pane: Pane
    point: QPointF
    place: Array


class Canvas(QWidget):
    """Places are along z, y and x. All views share one zoom and one centre."""

    pointed = Signal(object)
    """With a place, while the crosshair is dragged."""
    drawn = Signal()
    """When the button is let go after drawing or pointing."""
    moved = Signal()
    """When other parts come into view."""
    hidden = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(420, 320)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMouseTracking(True)
        self.scene, self.readout = painting.Scene(), ""
        self.extent: Array | None = None
        self.has_depth, self.crosshair = True, np.zeros(3)
        self.shape: str | None = None
        """What a drag draws: "line" or "ellipse". Without one, it moves the crosshair."""
        self.drawing: Drawing | None = None
        self.drag: Drag | None = None
        self._pixel, self._centre = math.inf, np.zeros(3)

    def arranged(self) -> Layout | None:
        if self.extent is None:
            return None
        footer = FOOTER_LINES * self.fontMetrics().height()
        room = QSizeF(self.width(), self.height() - footer)
        count = 1 if self.scene.curtain is not None else max(len(self.scene.captions), 1)
        return Layout.of(room, self.extent, self.has_depth, count, self._pixel, self._centre)

    def fit(self) -> None:
        self._pixel = math.inf
        self.moved.emit()

    def put_crosshair(self, place: Array) -> None:
        """The views pan to it if they have to."""
        self.crosshair = place
        if (layout := self.arranged()) and self.drag is None:
            is_shown = (layout.window[0] <= place) & (place <= layout.window[1])
            self._centre = np.where(is_shown, layout.centre, place)

    def paintEvent(self, _event: Any) -> None:
        painter = QPainter(self)
        painter.fillRect(self.rect(), QColor("#303030"))
        if layout := self.arranged():
            painting.paint(painter, layout, self.scene, QColor("white"))
            left = min(layout.bounds.left(), self.width() / 4)
            corner, width = QPointF(left, layout.bounds.bottom() + GAP), self.width() - left - GAP
            painter.drawStaticText(corner, footer := self.scene.footer(width, painter.font()))
            below = QRectF(corner + QPointF(0, footer.size().height()), QSizeF(width, 99))
            painter.drawText(below, Qt.TextFlag.TextWordWrap, self.readout)
            for pane in layout.panes:
                painter.setClipRect(pane.rect)
                self._paint_marks(painter, layout, pane)
        painter.end()

    def resizeEvent(self, _event: Any) -> None:
        self.moved.emit()

    def showEvent(self, _event: Any) -> None:
        self.moved.emit()

    def hideEvent(self, _event: Any) -> None:
        self.hidden.emit()

    def mousePressEvent(self, event: Any) -> None:
        point = event.position()
        if (layout := self.arranged()) and (pane := layout.pane_at(point)):
            kind = "draw" if self.shape else "point"
            if event.button() != Qt.MouseButton.LeftButton:
                kind = "pan"
            elif self._is_on_curtain(pane, point):
                kind = "curtain"
            self.drag = Drag(kind, pane, point, layout.place_at(pane, point, self.crosshair))
            self._follow(self.drag, point)

    def mouseMoveEvent(self, event: Any) -> None:
        if self.drag is not None:
            self._follow(self.drag, event.position())
        elif layout := self.arranged():
            pane, cursors = layout.pane_at(event.position()), Qt.CursorShape
            grips = pane is not None and self._is_on_curtain(pane, event.position())
            self.setCursor(cursors.SplitHCursor if grips else cursors.CrossCursor)

    def mouseReleaseEvent(self, event: Any) -> None:
        drag, self.drag = self.drag, None
        if drag is None:
            return
        if drag.kind == "draw" and _is_a_click(drag, event.position()):
            self.pointed.emit(drag.place)
            return
        self._follow(drag, event.position())
        if drag.kind in ("point", "draw"):
            self.drawn.emit()

    def wheelEvent(self, event: Any) -> None:
        point, before = event.position(), self.arranged()
        if before is None or self.extent is None or not (pane := before.pane_at(point)):
            return
        fixed = before.place_at(pane, point, self.crosshair)
        finest = np.ptp(self.extent, 0).max() / 1e6
        self._pixel = max(before.pixel * 0.998 ** event.angleDelta().y(), finest)
        self._centre = fixed + (before.centre - fixed) * self._pixel / before.pixel
        after = self.arranged()
        assert after is not None
        # The view may have grown under the pointer.
        pane = after.panes[before.panes.index(pane)]
        self._centre = after.centre + fixed - after.place_at(pane, point, self.crosshair)
        self._pixel = math.inf if after.is_fitted else self._pixel
        self.moved.emit()

    def _follow(self, drag: Drag, point: QPointF) -> None:
        if (layout := self.arranged()) is None:
            return
        place, rect = layout.place_at(drag.pane, point, self.crosshair), drag.pane.rect
        if drag.kind == "pan":
            self._centre = layout.centre + drag.place - place
            self.moved.emit()
        elif drag.kind == "curtain":
            self.scene.curtain = float(
                np.clip((point.x() - rect.left()) / rect.width(), 0.01, 0.99)
            )
        elif drag.kind == "point":
            axes = np.arange(3) != drag.pane.normal
            place = np.where(axes, np.clip(place, *layout.window), place)
            self.drawing = Drawing(drag.pane.normal, place, place)
            self.pointed.emit(place)
        elif not _is_a_click(drag, point):
            self.drawing = Drawing(drag.pane.normal, drag.place, place)
        self.update()

    def _is_on_curtain(self, pane: Pane, point: QPointF) -> bool:
        return self.scene.curtain is not None and abs(point.x() - self.scene.curtain_x(pane)) < GRIP

    def _paint_marks(self, painter: QPainter, layout: Layout, pane: Pane) -> None:
        at, rect = layout.point_of(pane, self.crosshair), pane.rect
        painter.setPen(QColor(255, 210, 0, 140))
        for side in (-1, 1):  # A gap leaves in view what it points at.
            far = rect.center() + QPointF(rect.width(), rect.height()) * side
            painter.drawLine(at + QPointF(side * GRIP, 0), QPointF(far.x(), at.y()))
            painter.drawLine(at + QPointF(0, side * GRIP), QPointF(at.x(), far.y()))
        if self.shape and self.drawing and self.drawing.normal == pane.normal:
            painter.setPen(QPen(QColor("cyan"), 1.5))
            start, end = (layout.point_of(pane, each) for each in self.drawing[1:])
            if self.shape == "line":
                painter.drawLine(start, end)
                painter.drawEllipse(start, 2.5, 2.5)  # where the profile begins
            else:
                painter.drawEllipse(QRectF(start, end))


def _is_a_click(drag: Drag, point: QPointF) -> bool:
    return (point - drag.point).manhattanLength() < QApplication.startDragDistance() / 2
