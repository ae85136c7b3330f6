"""Every plot has numbers that can be read, on both axes."""

import numpy as np
import pytest
from napari.components import ViewerModel
from qtpy.QtGui import QPainter, QPicture

from napari_hubertv.widgets.components.plots import Plot


def painted_labels(plot, side):
    plot.native.grab()
    painter = QPainter(picture := QPicture())
    texts = plot.native.getAxis(side).generateDrawSpecs(painter)[2]
    painter.end()
    del picture
    return [text for *_, text in texts]


@pytest.mark.parametrize(
    ("low", "high", "logarithmic"),
    [
        *((0, 1, False), (-0.115, 0.82, False), (65000, 65003, False), (1e-9, 4e-9, False)),
        *((2e13, 5e13, False), (1000.001, 1000.002, False), (1e-7, 1, True), (0.04, 1, True)),
        *((3.1e9, 3.2e9, True), (812.01, 812.04, True), (0.002, 0.009, True)),
    ],
)
def test_the_labels_are_distinct_and_within_the_range(qtbot, low, high, logarithmic):
    plot = Plot(ViewerModel(), "", ("x", "y"), logarithmic)
    qtbot.addWidget(plot.native)
    plot.native.resize(330, 190)
    plot.native.show()
    plot.show(np.linspace(high, low, 3))
    plot.native.grab()
    qtbot.wait(10)  # An axis widens once it has met its labels.
    assert painted_labels(plot, "bottom") == ["1", "2", "3"]
    numbers = [float(each) for each in painted_labels(plot, "left")]
    assert 2 <= len(set(numbers)) == len(numbers) <= 6
    scale = np.log if logarithmic else np.array
    assert np.all(np.abs((scale(numbers) - scale(low)) / (scale(high) - scale(low)) - 0.5) < 0.65)
