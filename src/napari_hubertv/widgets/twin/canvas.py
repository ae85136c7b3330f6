"""The XY, XZ and YZ views: their layout, their painting, and the mouse in them."""

import math
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QImage, QPainter, QPen
from qtpy.QtWidgets import QSizePolicy, QWidget

from ...core import Array

GAP, CAPTION, GRIP = 4, 20, 7  # pixels
DEPTH_SHARE = (0.2, 0.45)  # of a block's side, for the views along z
AXES = {0: (1, 2), 1: (0, 2), 2: (1, 0)}  # down and across, by the normal


class Pane(NamedTuple):
    rect: QRectF
    normal: int
    block: int


class Picture(NamedTuple):
    faces: Array
    pixels: Array
    """RGBA, with its axes in the order of z, y and x."""


class Canvas(QWidget):
    """Places are along z, y and x. All views share one zoom and one centre."""

    pointed = Signal(object)
    """With a place, while the crosshair is dragged."""
    drawn = Signal()
    """When the button is let go."""
    moved = Signal()
    """When other parts come into view."""

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(420, 320)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.extent: Array | None = None
        self.has_depth, self.names, self.unit = True, tuple("zyx"), ""
        self.crosshair, self.centre, self.pixel = np.zeros(3), np.zeros(3), 1.0
        self.captions: list[str] = []
        """One for each block of views, or two for the sides of a curtain."""
        self.curtain: float | None = None
        """Its share of the way across each view."""
        self.pictures: dict[int, list[Picture]] = {}
        """By the normal, one for each caption."""
        self.shape: str | None = None
        """What a drag draws: "line" or "ellipse". Without one, it moves the crosshair."""
        self.drawing: tuple[int, Array, Array] | None = None
        """Its normal, and its two ends or corners."""
        self._drag: tuple[str, Pane, Array] | None = None
        self._is_fitted = True

    def panes(self) -> list[Pane]:
        if self.extent is None:
            return []
        blocks = 1 if self.curtain is not None else len(self.captions) or 1
        sizes, found = np.ptp(self.extent, axis=0), []
        width, height = (self.width() + 2 * GAP) / blocks - 2 * GAP, self.height() - CAPTION
        tall, wide = (
            np.clip(sizes[0] / (sizes[0] + n), *DEPTH_SHARE) * self.has_depth for n in sizes[1:]
        )
        down, across = round(height * (1 - tall)), round(width * (1 - wide))
        for block in range(blocks):
            left = block * (width + 2 * GAP)
            rects = [
                QRectF(left, CAPTION, across, down),
                QRectF(left, CAPTION + down + GAP, across, height - down - GAP),
                QRectF(left + across + GAP, CAPTION, width - across - GAP, down),
            ]
            found += [
                Pane(rect, n, block) for n, rect in enumerate(rects[: 3 if self.has_depth else 1])
            ]
        return found

    def fit(self) -> None:
        if self.extent is not None:
            sizes, self._is_fitted = np.ptp(self.extent, axis=0), True
            self.centre = self.extent.mean(axis=0)
            self.pixel = max(
                sizes[axis] / max(length, 1)
                for pane in self.panes()
                for axis, length in zip(
                    AXES[pane.normal], (pane.rect.height(), pane.rect.width()), strict=True
                )
            )
            self.moved.emit()

    def place_at(self, pane: Pane, point: QPointF) -> Array:
        place, offset, axes = (
            self.crosshair.copy(),
            point - pane.rect.center(),
            list(AXES[pane.normal]),
        )
        place[axes] = self.centre[axes] + self.pixel * np.array([offset.y(), offset.x()])
        return place

    def point_of(self, pane: Pane, place: Array) -> QPointF:
        down, across = ((place - self.centre) / self.pixel)[list(AXES[pane.normal])]
        return pane.rect.center() + QPointF(across, down)

    def figure(self, scale: float) -> QImage:
        """Without the crosshair or what was drawn."""
        image = QImage(self.size() * scale, QImage.Format.Format_RGB32)
        painter = QPainter(image)
        painter.scale(scale, scale)
        self._paint(painter, marks=False)
        painter.end()
        return image

    def paintEvent(self, _event: Any) -> None:
        painter = QPainter(self)
        self._paint(painter, marks=True)
        painter.end()

    def resizeEvent(self, _event: Any) -> None:
        self.fit() if self._is_fitted else self.moved.emit()

    def mousePressEvent(self, event: Any) -> None:
        if pane := self._pane_at(point := event.position()):
            kind = "draw" if self.shape else "point"
            if event.button() != Qt.MouseButton.LeftButton:
                kind = "pan"
            elif self.curtain is not None and abs(point.x() - self._curtain_x(pane)) < GRIP:
                kind = "curtain"
            self._drag = (kind, pane, self.place_at(pane, point))
            self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        if self._drag is None:
            return
        (kind, pane, start), point = self._drag, event.position()
        place = self.place_at(pane, point)
        if kind == "point":
            self.pointed.emit(place)
        elif kind == "draw":
            self.drawing = (pane.normal, start, place)
        elif kind == "curtain":
            self.curtain = float(
                np.clip((point.x() - pane.rect.left()) / pane.rect.width(), 0.01, 0.99)
            )
        else:
            self.centre, self._is_fitted = self.centre + start - place, False
            self.moved.emit()
        self.update()

    def mouseReleaseEvent(self, event: Any) -> None:
        self.mouseMoveEvent(event)
        drag, self._drag = self._drag, None
        if drag and drag[0] in ("point", "draw"):
            self.drawn.emit()

    def wheelEvent(self, event: Any) -> None:
        if (pane := self._pane_at(event.position())) and self.extent is not None:
            fixed, longest = (
                self.place_at(pane, event.position()),
                np.ptp(self.extent, axis=0).max(),
            )
            pixel = np.clip(
                self.pixel * 0.998 ** event.angleDelta().y(), longest / 1e6, longest / 50
            )
            self.centre = fixed + (self.centre - fixed) * pixel / self.pixel
            self.pixel, self._is_fitted = float(pixel), False
            self.moved.emit()

    def _pane_at(self, point: QPointF) -> Pane | None:
        return next((each for each in self.panes() if each.rect.contains(point)), None)

    def _curtain_x(self, pane: Pane) -> float:
        return pane.rect.left() + (self.curtain or 0) * pane.rect.width()

    def _paint(self, painter: QPainter, marks: bool) -> None:
        painter.fillRect(self.rect(), QColor("#303030"))
        for pane in self.panes():
            painter.setClipRect(pane.rect)
            painter.fillRect(pane.rect, QColor("black"))
            self._paint_pictures(painter, pane)
            if marks:
                self._paint_marks(painter, pane)
            painter.setPen(QColor("white"))
            name = "".join(sorted(self.names[axis] for axis in AXES[pane.normal])).upper()
            painter.drawText(pane.rect.adjusted(4, 2, 0, 0), Qt.AlignmentFlag.AlignTop, name)
            if pane.normal == 0:
                self._paint_scale_bar(painter, pane.rect)
        painter.setClipping(False)
        for index, caption in enumerate(self.captions):
            width = self.width() / len(self.captions)
            text = painter.fontMetrics().elidedText(
                caption, Qt.TextElideMode.ElideMiddle, int(width) - 8
            )
            painter.drawText(
                QRectF(index * width + 4, 0, width, CAPTION), Qt.AlignmentFlag.AlignVCenter, text
            )

    def _paint_pictures(self, painter: QPainter, pane: Pane) -> None:
        pictures = self.pictures.get(pane.normal, [])
        for index, (faces, pixels) in enumerate(
            pictures if self.curtain is not None else pictures[pane.block :][:1]
        ):
            if index:
                painter.setClipRect(
                    pane.rect.adjusted(self._curtain_x(pane) - pane.rect.left(), 0, 0, 0)
                )
            rows: Any = np.ascontiguousarray(pixels.swapaxes(0, 1) if pane.normal == 2 else pixels)
            image = QImage(
                rows.data, rows.shape[1], len(rows), rows.strides[0], QImage.Format.Format_RGBX8888
            )
            painter.drawImage(QRectF(*(self.point_of(pane, each) for each in faces)), image)
        painter.setClipRect(pane.rect)
        if self.curtain is not None:
            painter.setPen(QPen(QColor("white"), 2))
            painter.drawLine(
                QLineF(x := self._curtain_x(pane), pane.rect.top(), x, pane.rect.bottom())
            )

    def _paint_marks(self, painter: QPainter, pane: Pane) -> None:
        at, rect = self.point_of(pane, self.crosshair), pane.rect
        painter.setPen(QColor(255, 210, 0, 170))
        for side in (-1, 1):  # A gap leaves in view what it points at.
            painter.drawLine(
                at + QPointF(side * GRIP, 0),
                QPointF(rect.center().x() + side * rect.width(), at.y()),
            )
            painter.drawLine(
                at + QPointF(0, side * GRIP),
                QPointF(at.x(), rect.center().y() + side * rect.height()),
            )
        if self.shape and self.drawing and self.drawing[0] == pane.normal:
            painter.setPen(QPen(QColor("cyan"), 1.5))
            first, second = (self.point_of(pane, each) for each in self.drawing[1:])
            if self.shape == "line":
                painter.drawLine(first, second)
            else:
                painter.drawEllipse(QRectF(first, second))

    def _paint_scale_bar(self, painter: QPainter, rect: QRectF) -> None:
        most = max(rect.width(), 1) * self.pixel / 4
        power = 10.0 ** math.floor(math.log10(most))
        length = max(each * power for each in (1, 2, 5) if each * power <= most * 1.001)
        bar = QRectF(rect.left() + 8, rect.bottom() - 12, length / self.pixel, 4)
        painter.fillRect(bar, QColor("white"))
        painter.drawText(bar.topLeft() - QPointF(0, 4), f"{length:g} {self.unit}")
