"""Keep the canvas, the viewer's sliders and the pictures of two volumes in step."""

from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QTimer

from ...core import Array
from ..base import LayerWidget, explain
from ..worker import Worker
from . import rendering
from .canvas import Canvas, Picture
from .rendering import Request, Section
from .volume import Volume

POLL_MILLISECONDS, BLINK_MILLISECONDS = 10, 600


class Views:
    mode, is_shared, slab = "side", True, 0.0
    """``slab`` is the thickness that the maximum is taken over."""

    def __init__(self, panel: LayerWidget) -> None:
        self._panel, self.viewer = panel, panel.viewer
        self.canvas = canvas = Canvas()
        self.pair: tuple[Volume, Volume] | None = None
        self._titles, self._blinked = ("", ""), 1
        self._sections: dict[int, tuple[Request, Section]] = {}
        self._contrast: tuple[Any, float] | None = None
        self._worker: Worker[Any] | None = None
        self._is_setting_sliders = False
        self._poll, self._blinker, self._later = (QTimer(canvas) for _ in range(3))
        self._poll.timeout.connect(self._collect)
        self._blinker.timeout.connect(self._blink)
        self._later.setSingleShot(True)
        self._later.timeout.connect(self._set_sliders)
        canvas.pointed.connect(self.point_at)
        canvas.moved.connect(self.refresh)
        self.viewer.dims.events.point.connect(self._follow_sliders)

    @property
    def is_busy(self) -> bool:
        return self._worker is not None or self._later.isActive()

    @property
    def frames(self) -> tuple[tuple[int, ...], ...]:
        return tuple(each.frame_at(self.viewer.dims.point) for each in self.pair or ())

    def show(self, pair: tuple[Volume, Volume] | None, titles: tuple[str, str] = ("", "")) -> None:
        canvas, before = self.canvas, self.canvas.extent
        self.pair, self._titles, self._sections, self._worker = pair, titles, {}, None
        canvas.pictures, canvas.extent, canvas.captions = {}, None, []
        if pair is not None:
            faces = np.concatenate([each.extent for each in pair])
            canvas.extent = np.array([faces.min(axis=0), faces.max(axis=0)])
            canvas.has_depth, canvas.unit, canvas.names = (
                pair[1].space[0] is not None,
                pair[1].unit,
                pair[1].names,
            )
            self._read_sliders()
        self.restyle(refit=bool(np.any(before != canvas.extent)))

    def restyle(self, refit: bool = False) -> None:
        """After a change of the mode, the contrast or the slab."""
        canvas, self._contrast = self.canvas, None
        canvas.curtain = (canvas.curtain or 0.4) if self.mode == "curtain" else None
        self._blinker.start(
            BLINK_MILLISECONDS
        ) if self.mode == "blink" and self.pair else self._blinker.stop()
        canvas.captions = self._captions()
        if refit:
            canvas.fit()
        self.refresh()
        self._colour(list(self._sections))

    def point_at(self, place: Array) -> None:
        """To the nearest voxel of the result. napari follows once the views have been redrawn."""
        if self.pair and self.canvas.extent is not None:
            result, inset = self.pair[1], np.abs(self.pair[1].spacing) / 2
            inside = np.clip(place, self.canvas.extent[0] + inset, self.canvas.extent[1] - inset)
            self.canvas.crosshair = result.place_of(np.rint(result.index_of(inside)))
            self.refresh()
            self._later.start(POLL_MILLISECONDS)

    def refresh(self) -> None:
        """Read what has changed: at once if that is quick, and otherwise on a thread."""
        self.canvas.update()
        if (pair := self.pair) is None or self._worker is not None:
            return
        wanted = [
            each for each in self._requests() if self._sections.get(each.normal, [None])[0] != each
        ]

        def work() -> dict[int, tuple[Request, Section]]:
            return {each.normal: (each, rendering.cut(pair, each)) for each in wanted}

        if not self.slab and all(each.is_in_memory for each in pair):
            self._adopt(work())
        elif wanted:
            self._worker = self._panel.start(work)
            self._poll.start(POLL_MILLISECONDS)

    def _requests(self) -> list[Request]:
        canvas, found = self.canvas, []
        for pane in (each for each in canvas.panes() if each.block == 0):
            corners = np.array(
                [
                    canvas.place_at(pane, each)
                    for each in (pane.rect.topLeft(), pane.rect.bottomRight())
                ]
            )
            slab = canvas.crosshair[pane.normal] + np.array([-0.5, 0.5]) * self.slab
            assert canvas.extent is not None
            corners[:, pane.normal] = np.clip(slab, *canvas.extent[:, pane.normal])
            window = tuple(map(tuple, corners.T.tolist()))
            found.append(
                Request(pane.normal, window, canvas.pixel / canvas.devicePixelRatioF(), self.frames)
            )
        return found

    def _collect(self) -> None:
        if (worker := self._worker) is not None and worker.running:
            return
        self._poll.stop()
        self._worker = None
        if worker is not None and worker.error is not None:
            self._panel.say(explain(worker.error, "Cannot read the layer."), error=True)
        elif worker is not None and worker.result:
            self._adopt(worker.result)
            self.refresh()

    def _adopt(self, sections: dict[int, tuple[Request, Section]]) -> None:
        self._sections |= sections
        self._colour(list(sections))

    def _colour(self, normals: list[int]) -> None:
        if self.pair is None or 0 not in self._sections:
            return
        result, first = self.pair[1], self._sections[0][1]
        shown = 0 if result.channel_axis is None else self.frames[1][result.channel_axis]
        if self._contrast is None:  # It then holds while the crosshair moves.
            limits = rendering.limits_of(self.pair, first, self.is_shared)
            self._contrast = (limits, rendering.removed_range(first, shown))
        limits, extreme = self._contrast
        for normal in normals:
            section = self._sections[normal][1]
            if self.mode == "removed":
                pixels = [rendering.removed(section, shown, extreme)]
            else:
                sides = [self._blinked] if self.mode == "blink" else [0, 1]
                pixels = [
                    rendering.coloured(section.values[n], self.pair[n], limits[n]) for n in sides
                ]
            self.canvas.pictures[normal] = [Picture(section.faces, each) for each in pixels]
        self.canvas.captions = self._captions()
        self.canvas.update()

    def _captions(self) -> list[str]:
        if self.pair is None:
            return []
        if self.mode == "removed":
            extreme = f", black to white ±{self._contrast[1]:.3g}" if self._contrast else ""
            return [f"{self._titles[0]} less {self._titles[1]}{extreme}"]
        contrast = "same contrast" if self.is_shared else "contrast matched by percentile"
        titles = [self._titles[self._blinked]] if self.mode == "blink" else self._titles
        return [f"{each} ({contrast})" for each in titles]

    def _blink(self) -> None:
        self._blinked = 1 - self._blinked
        self._colour(list(self._sections))

    def _read_sliders(self) -> None:
        assert self.pair is not None
        result, point = self.pair[1], self.viewer.dims.point
        self.canvas.crosshair = result.to_unit * [
            0 if a is None else point[a] for a in result.world_axes
        ]

    def _follow_sliders(self) -> None:
        if (
            self.pair
            and not self._is_setting_sliders
            and self.viewer.dims.ndim >= max(len(e.steps) for e in self.pair)
        ):
            if not self._later.isActive():
                self._read_sliders()
            self.refresh()

    def _set_sliders(self) -> None:
        if self.pair is None:
            return
        result, dims, self._is_setting_sliders = self.pair[1], self.viewer.dims, True
        places = zip(result.world_axes, self.canvas.crosshair / result.to_unit, strict=True)
        try:
            dims.set_point(
                *zip(*((dims.ndim + a, at) for a, at in places if a is not None), strict=True)
            )
        finally:
            self._is_setting_sliders = False


def go_to(viewer: napari.Viewer, volume: Volume, position: list[int]) -> None:
    """To a place of `report.check`, which has no entry for the channel."""
    axes = [axis for axis in range(len(volume.steps)) if axis != volume.channel_axis]
    world = volume.origins[axes] + volume.steps[axes] * position
    viewer.dims.set_point(
        np.add(axes, viewer.dims.ndim - len(volume.steps)).tolist(), world.tolist()
    )
