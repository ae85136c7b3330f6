"""The Twin slicer, in a real viewer and with real mouse events."""

import csv
import re
import threading

import dask.array as da
import numpy as np
import pytest
from PIL import Image
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication
from support.viewer import COMPILE_TIMEOUT, open_from_menu

from napari_hubertv.datasets.phantoms import cells

PLACE = {"scale": (0.3, 0.1, 0.1), "units": ("µm",) * 3}
SPOT, LEFT = np.array([3.0, 2.0, 4.0]), Qt.MouseButton.LeftButton


def spot(sigmas, shape=(21, 50, 70), scale=PLACE["scale"], start=(0, 0, 0)):
    places = np.ix_(*(a + s * np.arange(n) for a, s, n in zip(start, scale, shape, strict=True)))
    squares = sum(((p - at) / s) ** 2 for p, at, s in zip(places, SPOT, sigmas, strict=True))
    return np.float32(10 + 100 * np.exp(-squares / 2))


class Slicer:
    def __init__(self, viewer, qtbot, source, result):
        self.qtbot, self.widget = qtbot, open_from_menu(viewer, "&Layers", "Measure", "Twin slicer")
        self.widget.source.value = result
        self.widget.original.value = source
        self.views, self.canvas, self.tools = (
            self.widget.views,
            self.widget.views.canvas,
            self.widget.tools,
        )
        qtbot.wait(150)
        self.rest()

    def rest(self):
        self.qtbot.waitUntil(
            lambda: self.widget.run_button.enabled and not self.views.is_busy,
            timeout=COMPILE_TIMEOUT,
        )
        return self.widget.status.value

    def point(self, normal, place, block=0):
        [pane] = (
            each for each in self.canvas.panes() if (each.normal, each.block) == (normal, block)
        )
        return self.canvas.point_of(pane, np.array(place)).toPoint()

    def drag(self, start, end=None, button=LEFT):
        self.qtbot.mousePress(self.canvas, button, pos=start)
        self.qtbot.mouseRelease(self.canvas, button, pos=end or start)
        return self.rest()

    def grey(self, *where):
        return self.canvas.figure(1).pixelColor(self.point(*where)).red()


@pytest.fixture
def pair(viewer):
    source = viewer.add_image(spot((0.9, 0.3, 0.3)), name="wide", contrast_limits=(0, 110), **PLACE)
    return source, viewer.add_image(
        spot((0.6, 0.2, 0.25)), name="narrow", contrast_limits=(0, 110), **PLACE
    )


@pytest.fixture
def slicer(viewer, qtbot, pair):
    return Slicer(viewer, qtbot, *pair)


def test_the_crosshair_and_the_sliders_follow_each_other(viewer, slicer):
    slicer.drag(slicer.point(0, SPOT))
    slicer.drag(slicer.point(2, (4.5, 1, 0), block=1), slicer.point(2, (1.2, 3, 0), block=1))
    np.testing.assert_allclose(viewer.dims.point, (1.2, 3, 4), atol=1e-6)
    viewer.dims.set_point((0, 1), (3, 2))
    np.testing.assert_allclose(slicer.canvas.crosshair, SPOT)
    assert [slicer.grey(normal, SPOT, block) for normal in range(3) for block in (0, 1)] == [
        255
    ] * 6
    # The spot is three times as long as it is wide, on the screen too.
    assert (
        slicer.grey(1, np.add(SPOT, (0.9, 0, 0))) == slicer.grey(1, np.add(SPOT, (0, 0, 0.3))) < 200
    )


def test_zoom_and_pan_hold_for_all_views(slicer):
    at, pixel = slicer.point(0, SPOT), slicer.canvas.pixel
    none = (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase)
    QApplication.sendEvent(
        slicer.canvas, QWheelEvent(QPointF(at), QPointF(at), QPoint(), QPoint(0, 360), *none, False)
    )
    assert slicer.canvas.pixel < 0.6 * pixel
    assert (slicer.point(0, SPOT) - at).manhattanLength() <= 2
    below = slicer.point(1, SPOT, 1)
    slicer.drag(at, at + QPoint(-20, 0), Qt.MouseButton.RightButton)
    assert (slicer.point(1, SPOT, 1) - below).x() == pytest.approx(-20, abs=1)


def test_the_curtain_the_removed_part_and_the_maximum(slicer, pair):
    flank, widget = np.add(SPOT, (0, 0.4, 0)), slicer.widget
    wide, narrow = (slicer.grey(0, flank, block) for block in (0, 1))
    widget.mode.value = "curtain"
    assert slicer.grey(0, flank) == narrow < wide
    rect = slicer.canvas.panes()[0].rect
    slicer.drag(QPoint(round(0.4 * rect.width()), 60), QPoint(round(0.95 * rect.width()), 60))
    assert slicer.grey(0, flank) == wide
    widget.mode.value = "removed"
    assert slicer.grey(0, flank) > 200 > 130 > slicer.grey(0, (3, 1, 1)) > 124
    widget.mode.value, widget.depth.value = "side", 2
    slicer.views.point_at(np.zeros(3))
    slicer.rest()
    assert slicer.grey(0, SPOT) == slicer.grey(2, SPOT) == 255
    widget.contrast.value = False
    assert "matched by percentile" in slicer.canvas.captions[0]


def widths(status):
    return [float(each) for each in re.findall(r"(\d\.\d+) (?:µm|×)", status)]


def test_a_profile_along_z_and_its_csv(slicer, choose_file):
    slicer.views.point_at(SPOT)
    slicer.tools.tool.value = "line"
    status = slicer.drag(slicer.point(1, (5.9, 2, 4)), slicer.point(1, (0.1, 2, 4)))
    assert widths(status) == pytest.approx([0.9 * 2.355, 0.6 * 2.355], rel=0.03)
    path = choose_file("profile.csv")
    slicer.tools.export.native.click()
    header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines())
    assert header == ["distance, µm", "wide (intensity)", "narrow (intensity)"]
    assert np.array(rows, float).max(axis=0) == pytest.approx([5.8, 110, 110], rel=0.03)


def test_a_spot_in_layers_of_other_voxels_and_units(viewer, qtbot, pair):
    scale, start = np.array([0.3, 0.15, 0.15]), np.array([0.3, 0.5, 1.0])
    data = spot((0.9, 0.3, 0.3), (19, 22, 34), scale, start)
    coarse = viewer.add_image(data, scale=1000 * scale, translate=1000 * start, units=("nm",) * 3)
    slicer = Slicer(viewer, qtbot, coarse, pair[1])
    factor = 1000 if slicer.canvas.unit == "nm" else 1
    slicer.views.point_at(SPOT * factor)
    slicer.tools.tool.value = "spot"
    slicer.drag(slicer.point(0, SPOT * factor))
    found = np.array([row[1:5] for row in slicer.tools.latest.rows], float)
    np.testing.assert_allclose(
        found[:, :3] / factor / 2.355, [(0.3, 0.3, 0.9), (0.25, 0.2, 0.6)], rtol=0.03
    )
    np.testing.assert_allclose(
        found[:, 3], [(each - 10).sum() for each in (data, pair[1].data)], rtol=0.02
    )


@pytest.mark.parametrize("tool", ["ellipse", "label"])
def test_a_trace_over_time(viewer, qtbot, tool):
    movie, labels = np.full((12, 40, 40), 10.0), np.zeros((40, 40), int)
    movie[5, 10:20, 10:20], labels[10:20, 10:20] = 15, 3
    place = {"axis_labels": "tyx", "scale": (2, 1, 1), "units": ("s", "pixel", "pixel")}
    slicer = Slicer(viewer, qtbot, *(viewer.add_image(movie + n, **place) for n in (0, 10)))
    slicer.tools.labels.value = viewer.add_labels(labels)
    slicer.tools.tool.value, slicer.tools.relative.value = tool, True
    slicer.drag(slicer.point(0, (0, 11, 11)), slicer.point(0, (0, 18, 18)))
    assert slicer.tools.latest.header[0] == "time, s"
    np.testing.assert_allclose(slicer.tools.latest.rows[4:6], [(8, 0, 0), (10, 0.5, 0.25)])


def test_a_run_offers_it_and_resolution_comes_from_halves(viewer, dock, run, rng):
    source = viewer.add_image(np.float32(rng.poisson(5 + 30 * cells((1, 128, 128))[0])), name="raw")
    panel = dock()
    run(panel)
    panel.runner.compare.native.click()
    widget = viewer.window.dock_widgets["Twin slicer (napari-hubertv)"]
    assert (widget.original.value, widget.source.value) == (source, viewer.layers[-1])

    def measured(tool):
        widget.tools.tool.value = tool
        return run(widget, widget.run_button)

    assert re.search(
        r"raw: the resolution .* \d.* pixels.\nraw denoised: the resolution", measured("split")
    )
    assert "flatter" in measured("exposures")
    widget.original.value = widget.source.value
    assert "cannot be split" in measured("split")


def test_a_lost_place_is_a_click_away(viewer, qtbot, pair):
    pair[1].metadata["hubertv"] = {
        "check": [{"places": [{"position": [4, 30, 11], "height": 2.0}]}]
    }
    slicer = Slicer(viewer, qtbot, *pair)
    places = slicer.widget.places.native
    qtbot.mouseClick(places.viewport(), LEFT, pos=places.visualItemRect(places.item(0)).center())
    np.testing.assert_allclose(slicer.canvas.crosshair, (1.2, 3, 1.1))


def test_a_lazy_pyramid_is_read_off_the_main_thread_and_only_where_shown(viewer, qtbot):
    reads = []

    def level(factor):
        def block(block_id=None):
            reads.append((factor, block_id[0], threading.current_thread().name))
            return np.ones((1, 4096 // factor, 4096 // factor), np.uint8)

        return da.map_blocks(
            block,
            chunks=((1,) * 9, (4096 // factor,), (4096 // factor,)),
            meta=np.empty((0, 0, 0), np.uint8),
        )

    both = [
        viewer.add_image(
            [level(1), level(4)], contrast_limits=(0, 1), axis_labels="tyx", visible=False
        )
        for _ in range(2)
    ]
    slicer = Slicer(viewer, qtbot, *both)
    reads.clear()
    viewer.dims.set_point(0, 7)
    slicer.rest()
    assert {each[:2] for each in reads} == {(4, 7)}
    assert "MainThread" not in {each[2] for each in reads}
    assert slicer.grey(0, (0, 2000, 2000)) == 255


def test_channels_are_overlaid(viewer, qtbot):
    data = np.zeros((2, 30, 30))
    data[0, :15], data[1, :, :15] = 1, 1
    slicer = Slicer(viewer, qtbot, *(viewer.add_image(data, axis_labels="cyx") for _ in range(2)))
    figure = slicer.canvas.figure(1)
    colours = [
        figure.pixelColor(slicer.point(0, (0, *at))).name() for at in ((8, 8), (8, 22), (20, 8))
    ]
    assert colours == ["#ffffff", "#00ff00", "#ff00ff"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rotate": 20}, "rotated"),
        ({"translate": (0, 90, 0)}, "do not overlap"),
        ({"axis_labels": "tyx"}, "different axes"),
    ],
)
def test_what_cannot_be_matched_is_refused(viewer, qtbot, pair, changes, words):
    other = viewer.add_image(pair[0].data, **PLACE, **changes)
    assert words in Slicer(viewer, qtbot, other, pair[1]).rest()


@pytest.mark.parametrize("ending", ["delete", "close"])
def test_the_cutting_plane_leaves_the_viewer_as_it_was(viewer, slicer, pair, ending):
    other, blending = viewer.add_points([(1, 1, 1)], **PLACE), pair[1].blending
    slicer.widget.cutting.value = True
    slicer.drag(slicer.point(0, SPOT))
    planes = [each.experimental_clipping_planes[0] for each in pair]
    assert [(each.position[2], each.normal[2]) for each in planes] == [(4, -1), (4, 1)]
    assert (viewer.dims.ndisplay, other.visible) == (3, False)
    viewer.layers.remove(pair[0]) if ending == "delete" else viewer.window.remove_dock_widget("all")
    assert (viewer.dims.ndisplay, other.visible, pair[1].blending) == (2, True, blending)
    assert not pair[1].experimental_clipping_planes
    np.testing.assert_array_equal(pair[1].data, spot((0.6, 0.2, 0.25)))


def test_the_figure_has_a_scale_bar_and_no_crosshair(slicer, choose_file):
    path = choose_file("figure.png")
    slicer.widget.save.native.click()
    with Image.open(path) as figure:
        pixels = np.array(figure.convert("RGB"))
    assert pixels.shape[1] == 3 * slicer.canvas.width()
    assert np.ptp(pixels, axis=2).max() < 200  # but for the fringes of letters
    rect = slicer.canvas.panes()[0].rect
    bar = np.sum(pixels[round(3 * (rect.bottom() - 10)), : round(3 * rect.width()), 0] == 255)
    assert bar / 3 * slicer.canvas.pixel == pytest.approx(1, rel=0.03)
