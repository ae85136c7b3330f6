"""Paint the views, for the screen or as a figure."""

import html
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QLineF, QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QFont, QImage, QPainter, QStaticText, QTransform

from ...core import Array
from .layout import AXES, CAPTION, GAP, Layout, Pane

SHADE = QColor(0, 0, 0, 140)  # It keeps white marks legible on a bright image.


class Picture(NamedTuple):
    faces: Array
    pixels: Array
    """RGBA, with its axes in the order of z, y and x."""


@dataclass
class Scene:
    """All that a figure shows."""

    names: tuple[str, ...] = tuple("zyx")
    unit: str = ""
    captions: list[str] = field(default_factory=list)
    """One for each block of views, or two for the sides of a curtain."""
    curtain: float | None = None
    """Its share of the way across each view."""
    pictures: dict[int, list[Picture]] = field(default_factory=dict)
    """By the normal, one for each caption."""
    note: str = ""
    """How they are shown."""
    legend: list[tuple[str, str]] = field(default_factory=list)
    """The name and the colour of each channel."""

    def curtain_x(self, pane: Pane) -> float:
        return pane.rect.left() + (self.curtain or 0) * pane.rect.width()

    def footer(self, width: float, font: QFont) -> QStaticText:
        keys = (f'<font color="{colour}">■</font> {html.escape(n)}' for n, colour in self.legend)
        text = QStaticText(" &nbsp; ".join([html.escape(self.note), *keys]))
        text.setTextFormat(Qt.TextFormat.RichText)
        text.setTextWidth(width)
        text.prepare(QTransform(), font)
        return text


def figure(layout: Layout, scene: Scene, font: QFont, scale: float) -> QImage:
    """On white, and cropped to the views."""
    font = QFont(font)
    font.setStyleStrategy(QFont.StyleStrategy.NoSubpixelAntialias)  # It would print as fringes.
    bounds = layout.bounds
    footer = scene.footer(bounds.width(), font)
    size = bounds.adjusted(-GAP, 0, GAP, footer.size().height() + 2 * GAP).size() * scale
    image = QImage(size.toSize(), QImage.Format.Format_RGB32)
    image.fill(QColor("white"))
    painter = QPainter(image)
    painter.setFont(font)
    painter.scale(scale, scale)
    painter.translate(GAP - bounds.left(), -bounds.top())
    paint(painter, layout, scene, QColor("black"))
    painter.drawStaticText(bounds.bottomLeft() + QPointF(0, GAP), footer)
    painter.end()
    return image


def paint(painter: QPainter, layout: Layout, scene: Scene, ink: QColor) -> None:
    for pane in layout.panes:
        painter.setClipRect(pane.rect)
        painter.fillRect(pane.rect, QColor("black"))
        painter.setPen(QColor("white"))
        _paint_pictures(painter, layout, scene, pane)
        name = "".join(sorted(scene.names[axis] for axis in AXES[pane.normal])).upper()
        label = painter.boundingRect(pane.rect.adjusted(3, 1, 0, 0), 0, name)
        painter.fillRect(label.adjusted(-3, -1, 3, 1), SHADE)
        painter.drawText(label, 0, name)
        if pane.normal == 0:
            _paint_scale_bar(painter, pane.rect, layout.pixel, scene.unit)
    painter.setClipping(False)
    painter.setPen(ink)
    lines = [QRectF(each.left(), each.top(), each.width(), CAPTION) for each in layout.blocks]
    sides = [Qt.AlignmentFlag.AlignLeft] * len(lines)
    if scene.curtain is not None:
        half = lines[0].width() / 2 + GAP
        lines = [lines[0].adjusted(0, 0, -half, 0), lines[0].adjusted(half, 0, 0, 0)]
        sides.append(Qt.AlignmentFlag.AlignRight)
    for line, side, caption in zip(lines, sides, scene.captions, strict=False):
        text = painter.fontMetrics().elidedText(
            caption, Qt.TextElideMode.ElideMiddle, int(line.width())
        )
        painter.drawText(line, side | Qt.AlignmentFlag.AlignVCenter, text)


def _paint_pictures(painter: QPainter, layout: Layout, scene: Scene, pane: Pane) -> None:
    pictures, x = scene.pictures.get(pane.normal, []), scene.curtain_x(pane)
    shown = pictures[pane.block :][:1] if scene.curtain is None else pictures
    for index, (faces, pixels) in enumerate(shown):
        if index:
            painter.setClipRect(pane.rect.adjusted(x - pane.rect.left(), 0, 0, 0))
        rows: Any = np.ascontiguousarray(pixels.swapaxes(0, 1) if pane.normal == 2 else pixels)
        image = QImage(
            rows.data, rows.shape[1], len(rows), rows.strides[0], QImage.Format.Format_RGBX8888
        )
        painter.drawImage(QRectF(*(layout.point_of(pane, each) for each in faces)), image)
    painter.setClipRect(pane.rect)
    if scene.curtain is not None:
        painter.drawLine(QLineF(x, pane.rect.top(), x, pane.rect.bottom()))


def _paint_scale_bar(painter: QPainter, rect: QRectF, pixel: float, unit: str) -> None:
    most = rect.width() * pixel / 3
    power = 10.0 ** math.floor(math.log10(most))
    length = max(each * power for each in (1, 2, 5) if each * power <= most * 1.001)
    bar = QRectF(rect.left() + 6, rect.bottom() - 10, length / pixel, 4)
    text, above = f"{length:g} {unit}", rect.adjusted(6, 0, 0, -12)
    label = painter.boundingRect(above, Qt.AlignmentFlag.AlignBottom, text)
    painter.fillRect(bar.united(label).adjusted(-3, -1, 3, 3), SHADE)
    painter.fillRect(bar, QColor("white"))
    painter.drawText(label, 0, text)
