"""Controls that take the views elsewhere: to a frame, a channel, or a place of lost signal."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import Select, Slider
from qtpy.QtCore import Qt

from .views import Views


class Navigation:
    """The widget floats over the viewer, and may hide napari's own sliders."""

    def __init__(self, views: Views) -> None:
        self._views = views
        self._lost: list[tuple[str, dict[int, int]]] = []
        self.frame = Slider(label="Frame", tooltip="It moves napari's slider of time.")
        self.channel = Slider(label="Channel", tooltip="The one that is measured.")
        self.places = Select(
            label="Signal lost",
            allow_multiple=False,
            choices=lambda _box: [(title, n) for n, (title, _) in enumerate(self._lost)],
            tooltip="Where the check found it, and its height. Click one to go there.",
        )
        self.places.native.setMaximumHeight(80)
        self.places.native.setWordWrap(True)
        self.places.native.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.rows = [self.frame, self.channel, self.places]
        self._sliders = {"time_axis": self.frame, "channel_axis": self.channel}
        for role, slider in self._sliders.items():
            slider.changed.connect(partial(self._slide, role))
        self.places.native.itemClicked.connect(self._go)
        views.changed.connect(self._follow)

    def list_lost(self, report: dict[str, Any]) -> None:
        """From the result's. A place there has no entry for the channel."""
        self._lost = []
        for channel, check in enumerate(report.get("check") or ()):
            result = self._views.volumes[-1]
            axes = [axis for axis in range(len(result.steps)) if axis != result.channel_axis]
            for place in (each for each in check["places"] if len(each["position"]) == len(axes)):
                index = dict(zip(axes, place["position"], strict=True))
                at = result.place_of(np.array([index.get(axis, 0) for axis in result.space]))  # type: ignore[arg-type]
                words = [result.written(at)]
                if result.time_axis is not None:
                    words.append(f"frame {index[result.time_axis]}")
                if result.channel_axis is not None:
                    index[result.channel_axis] = channel
                    words.append(f"channel {channel}")
                self._lost.append(
                    (f"{len(self._lost) + 1}. {', '.join(words)}: {place['height']:.3g}", index)
                )
        self.places.reset_choices()
        self.places.visible = bool(self._lost)

    def _go(self, _item: Any) -> None:
        if self.places.value:
            self._views.go_to(self._lost[self.places.value[0]][1])

    def _slide(self, role: str, entry: int) -> None:
        self._views.go_to({getattr(self._views.volumes[-1], role): entry})

    def _follow(self) -> None:
        volumes = self._views.volumes
        for role, slider in self._sliders.items():
            axis: Any = getattr(volumes[-1], role) if volumes else None
            # The colours of an RGB layer are no axis of the viewer's.
            slider.visible = is_shown = axis is not None and axis < len(volumes[-1].steps)
            if is_shown:
                with slider.changed.blocked():
                    slider.max = volumes[-1].shape[axis] - 1
                    slider.value = self._views.frames[-1][axis]
