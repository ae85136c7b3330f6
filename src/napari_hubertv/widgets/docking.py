"""What happens as a widget is put into the viewer's window, and taken out."""

import weakref
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow, QSizePolicy, QWidget

OURS, FLOATS = "hubertv_panel", "hubertv_floats"  # properties of a panel


class Docking(QObject):
    """napari does not destroy a widget whose dock is closed: it only takes it out."""

    def __init__(self, native: Any, on_undocked: Callable[[], None]) -> None:
        super().__init__(native)
        native.setProperty(OURS, True)
        self._on_undocked = weakref.WeakMethod(on_undocked)
        self._once_docked = QTimer(self)
        self._once_docked.setSingleShot(True)
        self._once_docked.timeout.connect(self._take_the_full_height)
        self._once_docked.timeout.connect(self._share_a_tab_bar)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.ParentChange:
            if watched.parent() is not None:
                self._once_docked.start(0)
            elif notify := self._on_undocked():
                notify()
        return False

    def _take_the_full_height(self) -> None:
        """napari 0.9.0 holds a panel to its size hint, which for a scroll area is short."""
        if isinstance(panel := self.parent(), QWidget):
            panel.setSizePolicy(panel.sizePolicy().horizontalPolicy(), QSizePolicy.Policy.Preferred)

    def _share_a_tab_bar(self) -> None:
        """Above one another, two of our panels would each be too short to show Run."""
        dock = (panel := self.parent()) and panel.parent()
        if not (isinstance(dock, QDockWidget) and isinstance(window := dock.parent(), QMainWindow)):
            return
        if panel.property(FLOATS):  # It needs more room than a side has. The user may dock it.
            panel.setProperty(FLOATS, False)
            _float(dock, window)
        if dock.isFloating():
            return
        for other in window.findChildren(
            QDockWidget, options=Qt.FindChildOption.FindDirectChildrenOnly
        ):
            beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            is_ours = (inner := other.widget()) is not None and inner.property(OURS)
            if (
                other is not dock
                and is_ours
                and beside
                and not (other.isFloating() or other.isHidden())
            ):
                window.tabifyDockWidget(other, dock)
                dock.raise_()
                return


def _float(dock: QDockWidget, window: QMainWindow) -> None:
    dock.setFloating(True)
    dock.resize(window.size() * 0.85)
    # The side was widened for it, at the cost of the canvas.
    docked = (each for each in window.findChildren(QDockWidget) if not each.isFloating())
    side = [each for each in docked if window.dockWidgetArea(each) == window.dockWidgetArea(dock)]
    window.resizeDocks(side, [1] * len(side), Qt.Orientation.Horizontal)
