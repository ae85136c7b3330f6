"""The Twin slicer, in a real viewer and with real mouse events."""

import csv
import re
import threading
import weakref

import dask.array as da
import numpy as np
import pytest
from PIL import Image
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QColor, QImage, QMouseEvent, QPainter, QWheelEvent
from qtpy.QtWidgets import QApplication
from support.viewer import COMPILE_TIMEOUT, open_from_menu

from napari_hubertv.datasets.phantoms import cells
from napari_hubertv.io.images.model import Channel, ImageMetadata
from napari_hubertv.io.images.model import Image as FileImage
from napari_hubertv.io.layer_data import image_layers
from napari_hubertv.widgets.components.plan import ORIGINS, Origin
from napari_hubertv.widgets.layers import inherited_settings
from napari_hubertv.widgets.twin import painting
from napari_hubertv.widgets.twin.layout import GAP

PLACE = {"scale": (0.3, 0.1, 0.1), "units": ("µm",) * 3}
SPOT, LEFT = np.array([3.0, 2.0, 4.0]), Qt.MouseButton.LeftButton
NO_KEY = Qt.KeyboardModifier.NoModifier


def spot(sigmas, shape=(21, 50, 70), scale=PLACE["scale"], start=(0, 0, 0)):
    places = np.ix_(*(a + s * np.arange(n) for a, s, n in zip(start, scale, shape, strict=True)))
    squares = sum(((p - at) / s) ** 2 for p, at, s in zip(places, SPOT, sigmas, strict=True))
    return np.float32(10 + 100 * np.exp(-squares / 2))


class Slicer:
    def __init__(self, viewer, qtbot, source, result):
        viewer.window.resize(1366, 768)  # The slicer takes its size from the window's.
        self.qtbot, self.widget = qtbot, open_from_menu(viewer, "&Layers", "Measure", "Twin slicer")
        self.widget.source.value = result
        self.widget.original.value = source
        self.views, self.tools = self.widget.views, self.widget.tools
        self.canvas = self.views.canvas
        qtbot.wait(150)
        self.rest()

    def rest(self):
        self.qtbot.waitUntil(
            lambda: self.widget.run_button.enabled and not self.views.is_busy,
            timeout=COMPILE_TIMEOUT,
        )
        return self.widget.status.value

    def pane(self, normal, block=0):
        return next(
            e for e in self.canvas.arranged().panes if (e.normal, e.block) == (normal, block)
        )

    def point(self, normal, place, block=0):
        return self.canvas.arranged().point_of(self.pane(normal, block), np.array(place)).toPoint()

    def drag(self, start, end=None, button=LEFT):
        self.qtbot.mousePress(self.canvas, button, pos=start)
        self.qtbot.mouseRelease(self.canvas, button, pos=end or start)
        return self.rest()

    def turn_the_wheel(self, at, angle):
        none = (Qt.MouseButton.NoButton, NO_KEY, Qt.ScrollPhase.NoScrollPhase, False)
        event = QWheelEvent(QPointF(at), QPointF(at), QPoint(), QPoint(0, angle), *none)
        QApplication.sendEvent(self.canvas, event)

    def colour(self, *where):
        """As it is painted, but for the crosshair."""
        painter = QPainter(image := QImage(self.canvas.size(), QImage.Format.Format_RGB32))
        painting.paint(painter, self.canvas.arranged(), self.canvas.scene, QColor("white"))
        painter.end()
        return image.pixelColor(self.point(*where))

    def grey(self, *where):
        return self.colour(*where).red()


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


def test_zoom_and_pan_hold_for_all_views(viewer, slicer):
    at, pixel = slicer.point(0, SPOT), slicer.canvas.arranged().pixel
    slicer.turn_the_wheel(at, 600)
    assert slicer.canvas.arranged().pixel < 0.4 * pixel
    assert (slicer.point(0, SPOT) - at).manhattanLength() <= 2
    below = slicer.point(1, SPOT, 1)
    slicer.drag(at, at + QPoint(-20, 0), Qt.MouseButton.RightButton)
    assert (slicer.point(1, SPOT, 1) - below).x() == pytest.approx(-20, abs=1)
    viewer.dims.set_point(2, 0.2)
    assert slicer.pane(0).rect.contains(QPointF(slicer.point(0, slicer.canvas.crosshair)))
    slicer.turn_the_wheel(slicer.pane(0).rect.center(), -2000)
    assert slicer.canvas.arranged().pixel == pixel


def send(widget, kind, at, keys=NO_KEY):
    """A press, a move with the left button down, or a release."""
    button = Qt.MouseButton.NoButton if kind == "Move" else LEFT
    held = Qt.MouseButton.NoButton if kind == "ButtonRelease" else LEFT
    at, kind = QPointF(at), getattr(QEvent.Type, f"Mouse{kind}")
    QApplication.sendEvent(
        widget, QMouseEvent(kind, at, widget.mapToGlobal(at), button, held, keys)
    )


def test_napari_is_not_redrawn_for_each_step_of_a_drag(viewer, slicer):
    moves = []
    viewer.dims.events.point.connect(lambda: moves.append(viewer.dims.point))
    send(slicer.canvas, "ButtonPress", slicer.point(1, (0.6, 0, 4)))
    for z in (1.5, 2.4, 3):
        send(slicer.canvas, "Move", slicer.point(1, (z, 0, 4)))
        assert slicer.canvas.crosshair[0] == pytest.approx(z)
    assert slicer.grey(0, SPOT) == 255
    assert not moves
    slicer.rest()
    assert [each[0] for each in moves] == pytest.approx([3])


def test_the_curtain_the_removed_part_and_the_maximum(slicer, pair):
    flank, widget = np.add(SPOT, (0, 0.4, 0)), slicer.widget
    wide, narrow = (slicer.grey(0, flank, block) for block in (0, 1))
    widget.mode.value = "curtain"
    assert slicer.grey(0, flank) == narrow < wide
    slicer.drag(slicer.point(0, (0, 1, 0.4 * 7 - 0.05)), slicer.point(0, (0, 1, 6.5)))
    assert slicer.grey(0, flank) == wide
    widget.mode.value = "removed"
    assert slicer.grey(0, flank) > 200 > 130 > slicer.grey(0, (3, 1, 1)) > 124
    widget.mode.value, widget.depth.value = "side", 2
    slicer.views.point_at(np.zeros(3))
    slicer.rest()
    assert slicer.grey(0, SPOT) == slicer.grey(2, SPOT) == 255
    widget.contrast.value = False
    assert "matched by percentile" in slicer.canvas.scene.note
    assert "Maximum over the whole stack" in slicer.canvas.scene.note
    # The percentiles are those of the maximum, and not of the empty plane that it replaced.
    assert slicer.grey(0, np.add(SPOT, (0, 0.5, 0))) < 100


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
    assert header == ["distance, µm", "wide (intensity, a.u.)", "narrow (intensity, a.u.)"]
    assert np.array(rows, float).max(axis=0) == pytest.approx([5.8, 110, 110], rel=0.03)


def test_a_spot_in_layers_of_other_voxels_and_units(viewer, qtbot, pair):
    scale, start = np.array([0.3, 0.15, 0.15]), np.array([0.3, 0.5, 1.0])
    data = spot((0.9, 0.3, 0.3), (19, 22, 34), scale, start)
    coarse = viewer.add_image(data, scale=1000 * scale, translate=1000 * start, units=("nm",) * 3)
    slicer = Slicer(viewer, qtbot, coarse, pair[1])
    factor = 1000 if slicer.canvas.scene.unit == "nm" else 1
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
    movie[:, 14, 14] = np.nan
    place = {"scale": (2, 1, 1), "units": ("s", "pixel", "pixel"), "contrast_limits": (0, 30)}
    both = [viewer.add_image(movie + n, **place) for n in (0, 10)]
    if tool == "label":
        both[0].axis_labels = both[1].axis_labels = "tyx"
    else:  # Only the run says that the first axis is not depth.
        both[1].metadata["hubertv"] = {"parameters": {"axes": [1, 2]}}
    slicer = Slicer(viewer, qtbot, *both)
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
    places = slicer.widget.navigation.places.native
    assert places.item(0).text() == "1. x 1.1, y 3, z 1.2 µm: 2"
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
    assert corners(slicer) == ["#ffffff", "#00ff00", "#ff00ff"]
    slicer.widget.overlay.value, slicer.widget.navigation.channel.value = False, 1
    assert corners(slicer) == ["#ff00ff", "#000000", "#ff00ff"]
    assert viewer.dims.point[0] == 1


def corners(slicer, block=0):
    slicer.rest()
    return [slicer.colour(0, (0, *at), block).name() for at in ((8, 8), (8, 22), (20, 8))]


def opened(viewer, name, data):
    """As our reader opens an image of two channels."""
    channels = [Channel(name="GFP", colour="#00ff00"), Channel(name="RFP", colour="#ff0000")]
    plain = {"scale": [1.0] * 3, "translate": [0.0] * 3, "units": ["pixel"] * 3}
    metadata = ImageMetadata(shape=data.shape, axis_labels=list("cyx"), channels=channels, **plain)
    found = image_layers(FileImage(data, metadata), name)
    return [viewer.add_image(values, **settings) for values, settings, _ in found]


@pytest.mark.parametrize("is_reopened", [False, True])
def test_the_layers_of_one_images_channels_are_overlaid(viewer, qtbot, is_reopened):
    data = np.zeros((2, 30, 30))
    data[0, :15], data[1, :, :15] = 1, 1
    sources = opened(viewer, "plate A1", data)
    other_well = opened(viewer, "plate A2", 1 - data)
    if is_reopened:
        results = opened(viewer, "result", data[::-1])
    else:
        results = []
        for layer, values in zip(sources + other_well, [*data[::-1], *1 - data], strict=True):
            results.append(viewer.add_image(values, **inherited_settings(layer)))
            results[-1].metadata["hubertv"] = {}
            ORIGINS[results[-1]] = Origin(weakref.ref(layer), None)
    slicer = Slicer(viewer, qtbot, sources[0], results[0])
    assert corners(slicer, 0) == ["#ffff00", "#00ff00", "#ff0000"]
    assert corners(slicer, 1) == ["#ffff00", "#ff0000", "#00ff00"]
    assert slicer.canvas.scene.captions[0] == "plate A1"
    results[1].colormap = "blue"
    assert corners(slicer, 1) == ["#00ffff", "#0000ff", "#00ff00"]
    viewer.layers.remove(results[1])
    assert corners(slicer, 0) == ["#00ff00", "#00ff00", "#000000"]


def test_a_reconstruction_is_never_compared_with_its_scan(viewer, qtbot, dock, rng):
    scan, image = (viewer.add_image(rng.random((30, 30)), name=e) for e in ("sinogram", "image"))
    image.metadata["hubertv"] = {"task": "reconstruct_ct"}
    ORIGINS[image] = Origin(weakref.ref(scan), None)
    widget = dock("Twin slicer")
    assert widget.views.canvas.scene.captions == ["image"]
    assert "reconstruct it another way" in widget.status.value
    widget.original.value = scan
    assert "sinogram is a scan" in widget.status.value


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


@pytest.mark.parametrize("ending", ["delete", "close", "hide"])
def test_the_cutting_plane_leaves_the_viewer_as_it_was(viewer, slicer, pair, ending):
    other, blending = viewer.add_points([(1, 1, 1)], **PLACE), pair[1].blending
    slicer.widget.cutting.value = True
    slicer.drag(slicer.point(0, SPOT))
    planes = [each.experimental_clipping_planes[0] for each in pair]
    assert [(each.position[2], each.normal[2]) for each in planes] == [(4, -1), (4, 1)]
    assert (viewer.dims.ndisplay, other.visible) == (3, False)
    if ending == "hide":
        slicer.widget.native.parent().close()
        slicer.qtbot.waitUntil(lambda: viewer.dims.ndisplay == 2)
    else:
        viewer.layers.remove(pair[0]) if ending == "delete" else viewer.window.remove_dock_widget(
            "all"
        )
    assert (viewer.dims.ndisplay, other.visible, pair[1].blending) == (2, True, blending)
    assert not pair[1].experimental_clipping_planes
    np.testing.assert_array_equal(pair[1].data, spot((0.6, 0.2, 0.25)))


@pytest.mark.parametrize("turn", [0, 50])
def test_the_cutting_plane_follows_the_mouse_in_naparis_view(viewer, qtbot, turn):
    """The layers have channels between z and y, which napari would render in place of z."""
    place = {"scale": (0.3, 1, 0.1, 0.1), "axis_labels": "zcyx", "contrast_limits": (0, 1)}
    both = [
        viewer.add_image(np.ones((2, 2, 50, 70)), colormap=e, **place) for e in ("red", "green")
    ]
    slicer = Slicer(viewer, qtbot, *both)
    viewer.dims.order = (0, 1, 2, 3)
    slicer.widget.cutting.value = True
    assert viewer.dims.displayed == (0, 2, 3)
    viewer.scene.camera.angles = (0, turn, 0)
    angles, native = viewer.scene.camera.angles, viewer.window._qt_viewer.canvas.native

    def border():
        slicer.rest()
        picture = viewer.screenshot(flash=False)
        red, green = (np.flatnonzero(picture[len(picture) // 2, :, n] > 128) for n in (0, 1))
        assert red.mean() < green.mean()
        return (red.max() + green.min()) / 2

    before, start = border(), native.rect().center()
    for kind, step in (("ButtonPress", 0), ("Move", 20), ("Move", 40), ("ButtonRelease", 40)):
        send(native, kind, start + QPoint(step, 0), Qt.KeyboardModifier.AltModifier)
        qtbot.wait(30)  # napari drops moves that come too soon.
    assert border() - before == pytest.approx(40, abs=0.06 * viewer.scene.camera.zoom + 2)
    assert viewer.dims.point[-1] == pytest.approx(slicer.canvas.crosshair[2])
    assert (viewer.scene.camera.angles, viewer.scene.camera.mouse_pan) == (angles, True)
    slicer.widget.cutting.value = False
    assert viewer.dims.order == (0, 1, 2, 3)


def saved_figure(slicer, choose_file):
    path = choose_file("figure.png")
    slicer.widget.save.native.click()
    assert "Saved" in slicer.rest()
    with Image.open(path) as figure:
        return np.array(figure.convert("RGB"))


def test_the_figure_has_a_scale_bar_and_no_crosshair(slicer, choose_file):
    pixels, layout = saved_figure(slicer, choose_file), slicer.canvas.arranged()
    assert not np.ptp(pixels, axis=2).any()
    rect = slicer.pane(0).rect.translated(GAP - layout.bounds.left(), -layout.bounds.top())
    row = pixels[
        round(3 * (rect.bottom() - 8)), round(3 * rect.left()) : round(3 * rect.right()), 0
    ]
    assert np.sum(row == 255) / 3 * layout.pixel == pytest.approx(2, rel=0.01)


def test_the_figure_holds_detail_that_the_screen_is_too_coarse_for(viewer, qtbot, choose_file):
    slicer = Slicer(viewer, qtbot, *[viewer.add_image(np.zeros((8, 8)))] * 2)
    side = 2 * round(slicer.pane(0).rect.height())
    viewer.layers[0].data = np.tile([0.0, 1.0], (side, side // 2))
    pixels = saved_figure(slicer, choose_file)
    assert np.count_nonzero(np.diff(pixels[len(pixels) // 2, :, 0])) >= side - 2


def test_a_maximum_is_measured_as_it_is_shown(viewer, slicer):
    viewer.dims.set_point(0, 0)
    slicer.widget.depth.value, slicer.tools.tool.value = 2, "line"
    slicer.rest()
    status = slicer.drag(slicer.point(0, (0, 2, 2.5)), slicer.point(0, (0, 2, 5.5)))
    assert widths(status) == pytest.approx([0.3 * 2.355, 0.25 * 2.355], rel=0.01)
    slicer.drag(slicer.point(0, (0, 4, 1)))  # A click draws no line, but moves the crosshair.
    np.testing.assert_allclose(slicer.canvas.crosshair, (0, 4, 1))
    slicer.tools.tool.value = "spot"
    assert (slicer.tools.latest, slicer.tools.export.enabled) == (None, False)
    slicer.rest()
    slicer.drag(slicer.point(0, SPOT))
    np.testing.assert_allclose(slicer.canvas.crosshair, SPOT)
    assert "No bright spot" in slicer.drag(slicer.point(0, (0, 4.5, 0.5)))
    assert not slicer.tools.export.enabled


def test_z_is_depth_in_a_stack_of_xz_scans(viewer, qtbot):
    place = {"scale": (0.1, 0.3, 0.1), "units": ("µm",) * 3, "axis_labels": "yzx"}
    layer = viewer.add_image(spot((0.9, 0.3, 0.3)).swapaxes(0, 1), **place)
    slicer = Slicer(viewer, qtbot, layer, layer)
    slicer.tools.tool.value = "ellipse"
    slicer.rest()
    slicer.drag(slicer.point(0, SPOT - 0.3), slicer.point(0, SPOT + 0.3))
    depths, means = np.transpose(slicer.tools.latest.rows)
    np.testing.assert_allclose(
        (means - 10) / (means.max() - 10), np.exp(-((depths - 3) ** 2) / 1.62), atol=1e-4
    )


def test_an_xz_scan_is_shown_and_measured_in_proportion(viewer, qtbot):
    place = {"scale": (0.3, 0.1), "units": ("µm",) * 2, "axis_labels": "zx"}
    both = [viewer.add_image(spot((each, 1, 0.3))[:, 20], **place) for each in (0.9, 0.6)]
    slicer = Slicer(viewer, qtbot, *both)
    size = slicer.pane(0).rect.size()
    assert size.height() / size.width() == pytest.approx(6.3 / 7, rel=0.01)
    slicer.tools.tool.value = "spot"
    assert "(x, z)" in slicer.drag(slicer.point(0, (0, 3, 4)))
    found = np.array([row[1:3] for row in slicer.tools.latest.rows]) / 2.355
    np.testing.assert_allclose(found, [(0.3, 0.9), (0.3, 0.6)], rtol=0.02)
