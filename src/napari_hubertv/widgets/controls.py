"""Controls that the task widgets share."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Container, Label, LineEdit, PushButton, Widget
from qtpy.QtCore import QObject, Qt, QTimer
from qtpy.QtGui import QIcon, QPixmap
from qtpy.QtWidgets import (
    QApplication,
    QComboBox,
    QFileDialog,
    QLabel,
    QScrollArea,
    QSizePolicy,
    QWidget,
)
from superqt import QCollapsible

from ..core.axes import ROLES, SPACE
from .layers import axes_with

LABEL_WIDTH, LEAST_WIDTH, LEAST_HEIGHT = 112, 350, 240  # pixels


def parse_numbers(text: str, label: str) -> list[float]:
    try:
        return [float(part) for part in text.split(";")]
    except ValueError:
        raise ValueError(
            f"{label} is {text!r}, which is not a number. Write it like 12, 0.05 or 5e-3."
        ) from None


def number_in(box: LineEdit) -> float:
    return parse_numbers(box.value, box.label)[0]


def format_numbers(values: float | Sequence[float], digits: int = 4) -> str:
    return "; ".join(f"{value:.{digits}g}" for value in np.ravel(values))


def button(text: str, tooltip: str, on_click: Callable[[], object]) -> PushButton:
    made = PushButton(text=text, tooltip=tooltip)
    made.clicked.connect(on_click)
    return made


def timer(parent: QObject, on_timeout: Callable[[], object], once: bool = False) -> QTimer:
    made = QTimer(parent)
    made.setSingleShot(once)
    made.timeout.connect(on_timeout)
    return made


def choice(label: str, tooltip: str, choices: Any, **options: Any) -> ComboBox:
    return narrow(ComboBox(label=label, tooltip=tooltip, choices=choices, **options))


def narrow(box: ComboBox) -> ComboBox:
    """Long entries then do not widen it."""
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(10)
    return box


def group(widgets: Sequence[Widget], **options: Any) -> Container[Widget]:
    """A container with no margin of its own."""
    container = Container(widgets=widgets, **options)
    container.margins = (0, 0, 0, 0)
    _align_labels(container)
    return container


def row(*widgets: Widget, **options: Any) -> Container[Widget]:
    """Side by side, with no labels of their own."""
    return group(widgets, layout="horizontal", labels=False, **options)


def refill(container: Container[Widget], widgets: Sequence[Widget]) -> None:
    container.clear()
    container.extend(widgets)
    _align_labels(container)


def _align_labels(container: Container[Widget]) -> None:
    # magicgui measures labels before napari's larger font applies, and then clips them.
    for label in container.native.findChildren(QLabel):
        label.setTextFormat(Qt.TextFormat.PlainText)  # It may be a name from a file.
        label.setMinimumWidth(max(LABEL_WIDTH, round(1.2 * label.sizeHint().width())))


def fold(title: str) -> QCollapsible:
    """A section that starts closed. Its arrow is text, which unlike an icon follows the theme."""
    # With PySide6, superqt ignores an empty icon.
    (blank := QPixmap(1, 1)).fill(Qt.GlobalColor.transparent)
    section = QCollapsible(f"▸ {title}", expandedIcon=QIcon(blank), collapsedIcon=QIcon(blank))
    header = section.toggleButton()
    section.toggled.connect(lambda opened: header.setText(f"{'▾' if opened else '▸'} {title}"))
    section.layout().setContentsMargins(0, 0, 0, 0)  # type: ignore[union-attr]
    return section


def scrolling(body: QWidget) -> QScrollArea:
    """So that many rows do not push the window beyond a laptop's screen."""
    area = QScrollArea()
    area.setWidget(body)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setMinimumSize(LEAST_WIDTH, LEAST_HEIGHT)
    return area


def ask_for_file(parent: Widget, kinds: str, save_as: str | None = None) -> str:
    """Empty if the user cancels."""
    ask = QFileDialog.getOpenFileName if save_as is None else QFileDialog.getSaveFileName
    return str(ask(parent.native, "", save_as or "", kinds)[0])


def copy_text(text: str) -> None:
    if clipboard := QApplication.clipboard():
        clipboard.setText(text)


def status_line(tooltip: str) -> Label:
    """Wrapping text that can be copied. It quotes layer names, so it is never read as HTML."""
    line = Label(tooltip=tooltip)
    line.native.setTextFormat(Qt.TextFormat.PlainText)
    line.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    line.native.setWordWrap(True)
    line.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Minimum)
    return line


class AutoNumber:
    """A number that is automatic until the user types one, and shows what "auto" came to."""

    def __init__(self, label: str, tooltip: str, initial: str = "", digits: int = 4) -> None:
        self.label, self._digits = label, digits
        # Text rather than a spin box: intensities may be anything from 1e-20 to 1e20.
        self.text = LineEdit(value=initial, tooltip=tooltip)
        self.text.native.setPlaceholderText("set by Run")
        self.auto = CheckBox(
            value=not initial, text="auto", tooltip="Choose this from the image on each run."
        )
        self.text.native.textEdited.connect(self._take_over)
        self.row = row(self.text, self.auto, label=label, tooltip=tooltip)

    def read(self) -> Any:
        if self.auto.value:
            return "auto"
        parts = [part.strip() for part in self.text.value.split(";")]
        values = [p if p == "auto" else parse_numbers(p, self.label)[0] for p in parts]
        return values[0] if len(values) == 1 else values

    def of_channel(self, index: int, count: int) -> str:
        """What is typed for one of so many channels."""
        parts = ["auto"] if self.auto.value else self.text.value.split(";")
        return parts[index if len(parts) == count else 0].strip()

    def set_channel(self, index: int, count: int, value: Any, rounded: bool = False) -> None:
        """The others stay as they are."""
        parts = [self.of_channel(each, count) for each in range(count)]
        self.set(value, rounded)
        parts[index] = self.text.value
        self.text.value = "; ".join(parts)

    def forget_channels(self, count: int) -> None:
        """A number for each channel is of no use on an image with another ``count`` of layers."""
        with suppress(ValueError):
            if np.size(self.read()) not in (1, count):
                self.auto.value = True
        self.show_chosen([])

    def show_chosen(self, values: Any) -> None:
        if self.auto.value:
            self.text.value = self.format(values)

    def format(self, values: Any) -> str:
        each = np.ravel(np.array(values, object))
        return "; ".join(v if v == "auto" else format_numbers(v, self._digits) for v in each)

    def set(self, values: Any, rounded: bool = False) -> None:
        """Unless ``rounded``, `read` then gives exactly these."""
        automatic = values is None or (isinstance(values, str) and values == "auto")
        self.auto.value = automatic
        if not automatic:
            exact = "; ".join(repr(float(value)).removesuffix(".0") for value in np.ravel(values))
            self.text.value = self.format(values) if rounded else exact

    def _take_over(self, _text: str) -> None:
        self.auto.value = False


class AxisRoles:
    """A row for each axis of a layer, saying what it runs over, such as space or time."""

    TOOLTIP = (
        "Space: neighbours along this axis are restored together (up to three axes).\n"
        "Time: the frames of a time-lapse, which all get the same settings.\n"
        "Channel: each channel is restored on its own, with its own settings.\n"
        "Other, such as stage positions: each is restored on its own, with the same settings."
    )

    def __init__(self, roles: Sequence[str] = ROLES, tooltip: str = TOOLTIP) -> None:
        self._roles, self._tooltip = roles, tooltip
        self.rows = group([], tooltip=tooltip)
        self.boxes: list[ComboBox] = []

    def reset(self, titles: Sequence[str], roles: Sequence[str]) -> None:
        pairs = zip(titles, roles, strict=True)
        self.boxes = [choice(text, self._tooltip, self._roles, value=role) for text, role in pairs]
        refill(self.rows, self.boxes)

    def having(self, role: str) -> list[int]:
        return axes_with([box.value for box in self.boxes], role)

    def space(self, shape: Sequence[int]) -> list[int]:
        """The axes of space, less those of length 1."""
        every = self.having(SPACE)
        space = [axis for axis in every if shape[axis] > 1] or every[-1:]
        if not 1 <= len(space) <= 3:
            raise ValueError(f"{len(space)} axes are set to space. Set one to three of them.")
        return space
