"""Where panels are put, and how large, in a real viewer."""

import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication


def settled_width(widget, qtbot):
    qtbot.wait(20)  # for the timer that runs once it is docked
    QApplication.processEvents()
    return widget.native.parent().width()


@pytest.mark.parametrize("is_closed", [False, True], ids=["open", "closed"])
def test_a_panel_after_the_twin_slicer_is_narrow(viewer, dock, qtbot, is_closed):
    viewer.window.resize(1366, 768)
    slicer = dock("Twin slicer")
    assert settled_width(slicer, qtbot) > 1000
    assert slicer.native.parent().isFloating()
    assert slicer.views.canvas.isVisible()
    if is_closed:
        viewer.window.remove_dock_widget(slicer.native)
    assert settled_width(dock(), qtbot) < 400


def test_the_twin_slicer_leaves_a_panel_as_wide_as_the_user_made_it(viewer, dock, qtbot):
    viewer.window.resize(1366, 768)
    panel = dock()
    holder = panel.native.parent()
    holder.parent().resizeDocks([holder], [450], Qt.Orientation.Horizontal)
    assert settled_width(panel, qtbot) == 450
    dock("Twin slicer")
    assert settled_width(panel, qtbot) == 450
