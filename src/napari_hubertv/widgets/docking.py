"""What happens as a widget is put into the viewer's window, and taken out."""

import weakref
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow, QSizePolicy, QWidget

from . import controls

OURS = "hubertv_panel"  # a property of a panel


class Docking(QObject):
    """napari does not destroy a widget whose dock is closed: it only takes it out."""

    def __init__(self, native: Any, on_undocked: Callable[[], None]) -> None:
        super().__init__(native)
        native.setProperty(OURS, True)
        self._on_undocked = weakref.WeakMethod(on_undocked)
        self._once_docked = controls.timer(self, self._settle, once=True)
        self._wide_part: QWidget | None = None

    def float_for(self, wide_part: QWidget) -> None:
        """For a panel that needs more room than a side has. That part is hidden until it floats,
        since the side would keep its width, even for a panel that comes later."""
        self._wide_part = wide_part
        wide_part.hide()

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.ParentChange:
            if watched.parent() is not None:
                self._once_docked.start(0)
            elif notify := self._on_undocked():
                notify()
        return False

    def _settle(self) -> None:
        if not isinstance(panel := self.parent(), QWidget):
            return
        # napari 0.9.0 holds a panel to its size hint, which for a scroll area is short.
        panel.setSizePolicy(panel.sizePolicy().horizontalPolicy(), QSizePolicy.Policy.Preferred)
        dock = panel.parent()
        if not (isinstance(dock, QDockWidget) and isinstance(window := dock.parent(), QMainWindow)):
            return
        if self._wide_part is not None:
            dock.setFloating(True)
            self._wide_part.show()
            dock.resize(window.size() * 0.85)
            self._wide_part = None  # The user may dock it.
        elif not dock.isFloating():
            _share_a_tab_bar(dock, window)


def _share_a_tab_bar(dock: QDockWidget, window: QMainWindow) -> None:
    """Above one another, two of our panels would each be too short to show Run."""
    docks = window.findChildren(QDockWidget, options=Qt.FindChildOption.FindDirectChildrenOnly)
    for other in docks:
        is_ours = (inner := other.widget()) is not None and inner.property(OURS)
        is_beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
        is_docked = not (other.isFloating() or other.isHidden())
        if other is not dock and is_ours and is_beside and is_docked:
            window.tabifyDockWidget(other, dock)
            dock.raise_()
            return
