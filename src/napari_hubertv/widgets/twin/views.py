"""Keep the canvas, the viewer's sliders and the pictures of the volumes in step."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from psygnal import Signal
from qtpy.QtGui import QImage

from ...core import Array
from .. import controls
from ..base import Action, LayerWidget, explain
from ..worker import Worker
from . import painting, rendering
from .canvas import Canvas
from .layout import Layout
from .painting import Picture
from .rendering import Contrast, Request, Section
from .volume import Volume

POLL, REST, BLINK = 10, 150, 600  # milliseconds


class Style(NamedTuple):
    mode: str = "side"
    is_shared: bool = True
    """Whether the contrast is."""
    planes: float = 1
    """How many the maximum is taken over."""


class Views:
    changed = Signal()
    """When the crosshair, the frame or the volumes have."""

    def __init__(self, panel: LayerWidget) -> None:
        self._panel, self.viewer = panel, panel.viewer
        self.canvas = canvas = Canvas()
        self.volumes: Sequence[Volume] = ()
        """The source's and the result's, or one that is both."""
        self._style, self._blinked = Style(), 1
        self._sections: dict[int, Section] = {}
        self._contrast = Contrast((), True)
        self._worker: Worker[Any] | None = None
        self._sliders: Sequence[float] = ()
        self._poll = controls.timer(canvas, self._collect)
        self._blinker = controls.timer(canvas, self._blink)
        self._later = controls.timer(canvas, self._set_sliders, once=True)
        canvas.pointed.connect(self.point_at)
        canvas.moved.connect(self.refresh)
        self.viewer.dims.events.point.connect(self._follow_sliders)

    @property
    def is_busy(self) -> bool:
        return self._worker is not None or self._later.isActive()

    @property
    def frames(self) -> tuple[tuple[int, ...], ...]:
        return tuple(each.frame_at(self.viewer.dims.point) for each in self.volumes)

    @property
    def slab(self) -> float:
        """From the first to the last of the planes that each view shows the maximum of."""
        if not self.canvas.has_depth:
            return 0
        return float((self._style.planes - 1) * abs(self.volumes[-1].spacing[0]))

    def show(self, volumes: Sequence[Volume], is_look_only: bool = False) -> None:
        """``is_look_only`` promises that they hold the voxels that the last ones did."""
        canvas, before = self.canvas, self.canvas.extent
        self.volumes, canvas.extent = volumes, None
        self._contrast = Contrast(volumes, self._style.is_shared)
        if not is_look_only:
            self._sections, self._worker, canvas.scene.pictures = {}, None, {}
        if volumes:
            result, (lows, highs) = volumes[-1], np.stack([e.extent for e in volumes], axis=1)
            canvas.extent = np.array([lows.min(axis=0), highs.max(axis=0)])
            canvas.has_depth = result.space[0] is not None
            canvas.scene.unit, canvas.scene.names = result.unit, result.names
            if not np.array_equal(before, canvas.extent):  # type: ignore[arg-type]
                self._sliders, canvas.drawing = (), None
                self._read_sliders()
                canvas.fit()
                low, high = lows.max(axis=0), highs.min(axis=0)
                if (is_out := (canvas.crosshair < low) | (canvas.crosshair > high)).any():
                    self.point_at(np.where(is_out, (low + high) / 2, canvas.crosshair))
        self.restyle(self._style)
        self.changed.emit()

    def restyle(self, style: Style) -> None:
        if style.planes != self._style.planes:
            self._sections, self._worker = {}, None
        self._style, self._contrast = style, Contrast(self.volumes, style.is_shared)
        scene = self.canvas.scene
        scene.curtain = (scene.curtain or 0.4) if self._mode == "curtain" else None
        scene.captions = self._captions()
        self._blinker.start(BLINK) if self._mode == "blink" else self._blinker.stop()
        self._adopt(self._sections)
        self.refresh()

    def point_at(self, place: Array) -> None:
        """To the nearest voxel of the result. napari's own canvas is slow to draw, and would hold
        up the views, so it follows only when they are done and the mouse rests."""
        if self.volumes and self.canvas.extent is not None:
            result, inset = self.volumes[-1], np.abs(self.volumes[-1].spacing) / 2
            inside = np.clip(place, self.canvas.extent[0] + inset, self.canvas.extent[1] - inset)
            self.canvas.put_crosshair(result.place_of(np.rint(result.index_of(inside))))
            self.refresh()
            self._later.start(REST)
            self.changed.emit()

    def refresh(self) -> None:
        """Read what has changed: at once if that is quick, and otherwise on a thread."""
        self.canvas.update()
        layout, volumes = self.canvas.arranged(), self.volumes
        if layout is None or self._worker is not None or not self.canvas.isVisible():
            return
        self.canvas.readout = f"Crosshair: {volumes[-1].written(self.canvas.crosshair)}."
        held = [each.request for each in self._sections.values()]
        requests = self._requests(layout, self.canvas.devicePixelRatioF())
        if not (wanted := [each for each in requests if each not in held]):
            return

        def work() -> dict[int, Section]:
            return {each.normal: rendering.cut(volumes, each) for each in wanted}

        if not self.slab and all(each.is_in_memory for each in volumes):
            self._adopt(work())
        else:
            self._worker = self._panel.start(work)
            self._poll.start(POLL)

    def figure(self, scale: float, use: Callable[[QImage], None]) -> Action:
        """The views are read again, as finely as a figure of that scale shows them."""
        if (layout := self.canvas.arranged()) is None:
            raise ValueError("There is nothing to save. Choose two layers that can be compared.")
        volumes, requests = self.volumes, self._requests(layout, scale)
        scene, picture = replace(self.canvas.scene), self._picture_maker()

        def work() -> dict[int, list[Picture]]:
            return {each.normal: picture(rendering.cut(volumes, each)) for each in requests}

        def finish(pictures: dict[int, list[Picture]]) -> None:
            shown = replace(scene, pictures=pictures)
            use(painting.figure(layout, shown, self.canvas.font(), scale))

        return Action(work, finish)

    @property
    def _mode(self) -> str:
        return self._style.mode if len(self.volumes) == 2 else "side"

    def _requests(self, layout: Layout, scale: float) -> list[Request]:
        canvas, found = self.canvas, []
        assert canvas.extent is not None
        slabs = np.clip(canvas.crosshair + np.array([[-0.5], [0.5]]) * self.slab, *canvas.extent)
        for normal in range(3 if canvas.has_depth else 1):
            ends = np.where(np.arange(3) == normal, slabs, layout.window.round(12)).T.tolist()
            found.append(
                Request(normal, tuple(map(tuple, ends)), layout.pixel / scale, self.frames)
            )
        return found

    def _collect(self) -> None:
        if (worker := self._worker) is not None and worker.running:
            return
        self._poll.stop()
        self._worker = None
        if worker is not None and worker.error is not None:
            self.canvas.scene.pictures = {}  # They are of another place.
            self._sections = {}
            self.canvas.update()
            self._panel.say(explain(worker.error, "Cannot read the layer."), error=True)
        elif worker is not None and worker.result:
            self._adopt(worker.result)
            self.refresh()

    def _adopt(self, sections: dict[int, Section]) -> None:
        self._sections |= sections
        if sections and (layout := self.canvas.arranged()):
            # Zoomed in on one bright spot, the percentiles would say little of the image.
            self._contrast.admit(sections.values(), may_widen=layout.is_fitted)
            picture = self._picture_maker()
            self.canvas.scene.pictures = {n: picture(each) for n, each in self._sections.items()}
            self._describe()
        self.canvas.update()

    def _picture_maker(self) -> Callable[[Section], list[Picture]]:
        volumes, contrast = self.volumes, self._contrast
        sides = [self._blinked] if self._mode == "blink" else range(len(volumes))
        if self._mode == "removed":
            extreme = contrast.removed_range(self._sections[0]) if self._sections else 1.0
            return lambda each: [Picture(each.faces, rendering.removed(each, volumes, extreme))]
        return lambda each: [
            Picture(each.faces, rendering.coloured(each, volumes[n], n, contrast)) for n in sides
        ]

    def _captions(self) -> list[str]:
        if self._mode == "removed":
            return ["The source less the result"]
        pairs = zip(self.volumes, self.frames, strict=True)
        titles = [volume.title(frame) for volume, frame in pairs]
        return [titles[self._blinked]] if self._mode == "blink" else titles

    def _describe(self) -> None:
        """In words, what the pictures show."""
        canvas, section, result = self.canvas, self._sections[0], self.volumes[-1]
        numbers, frame = list(section.values[-1]), section.request.frames[-1]
        ranges = [
            "{:.7g} to {:.7g}".format(*map(_rounded, self._contrast.limits(side, numbers[0])))
            for side in range(len(self.volumes))
        ]
        if self._mode == "removed":
            pairs = zip(self.volumes, section.request.frames, strict=True)
            notes = [" less ".join(volume.measured(each).name for volume, each in pairs)]
            notes.append(
                f"Black to white is ±{_rounded(self._contrast.removed_range(section)):.5g}"
            )
        elif self._style.is_shared or len(ranges) == 1:
            notes = ["Same contrast" if len(ranges) == 2 else "Contrast"]
            notes = [f"{notes[0]}: {ranges[-1]}"] if len(numbers) == 1 else notes[: len(ranges) - 1]
        else:
            stated = f": {', and '.join(ranges)}" * (len(numbers) == 1)
            notes = [f"Contrast matched by percentile{stated}"]
        if self.slab:
            thickness = self.slab + abs(result.spacing[0])
            over = "the whole stack" if np.isinf(thickness) else f"{thickness:.3g} {result.unit}"
            notes.append(f"Maximum over {over}")
        if (axis := result.time_axis) is not None:
            time = result.origins[axis] + result.steps[axis] * frame[axis]
            is_counted = result.time_unit == "frames"
            notes.append(
                f"Frame {time:g}" if is_counted else f"Time: {time:.5g} {result.time_unit}"
            )
        overlaid = [result.channels[n] for n in numbers if len(numbers) > 1]
        canvas.scene.legend = [each.key for each in overlaid if self._mode != "removed"]
        canvas.scene.note = " ".join(f"{each}." for each in notes)
        canvas.scene.captions = self._captions()

    def _blink(self) -> None:
        self._blinked = 1 - self._blinked
        self._adopt(self._sections)

    def _read_sliders(self) -> None:
        """Only those that have moved, since the others may not have caught up yet."""
        result, now, place = self.volumes[-1], self.viewer.dims.point, self.canvas.crosshair.copy()
        for n, axis in enumerate(result.world_axes):
            if axis is None:
                place[n] = 0
            elif len(self._sliders) != len(now) or self._sliders[axis] != now[axis]:
                place[n] = now[axis] * result.to_unit[n]
        self._sliders = now
        self.canvas.put_crosshair(place)

    def _follow_sliders(self) -> None:
        if self.volumes and self.viewer.dims.ndim >= max(len(e.steps) for e in self.volumes):
            self._read_sliders()
            self.refresh()
            self.changed.emit()

    def _set_sliders(self) -> None:
        if self._worker is not None:
            self._later.start(POLL)
        elif self.volumes:
            result, point = self.volumes[-1], list(self.viewer.dims.point)
            places = self.canvas.crosshair / result.to_unit
            for axis, place in zip(result.world_axes, places.tolist(), strict=True):
                if axis is not None:
                    point[axis] = place
            self.viewer.dims.point = self._sliders = tuple(point)

    def go_to(self, index: dict[int, int]) -> None:
        """To those entries, by the result's own axis."""
        result, axes = self.volumes[-1], list(index)
        world = result.origins[axes] + result.steps[axes] * list(index.values())
        first = self.viewer.dims.ndim - len(result.steps)
        self.viewer.dims.set_point([first + axis for axis in axes], world.tolist())


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
