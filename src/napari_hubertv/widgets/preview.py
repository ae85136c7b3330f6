"""The live preview: a layer that follows the sliders, the other controls and the view."""

import time
from collections.abc import Callable
from typing import Any

import napari
import numpy as np
from magicgui.widgets import CheckBox, Slider
from napari.layers import Image, Shapes
from qtpy.QtCore import QTimer

from napari_hubertv.result import Result
from napari_hubertv.tiling.part import AMOUNTS, Box, Parts
from napari_hubertv.widgets import layers
from napari_hubertv.widgets.base import LayerWidget, explain
from napari_hubertv.widgets.call import Call
from napari_hubertv.widgets.controls import AutoNumber
from napari_hubertv.widgets.job import Job
from napari_hubertv.widgets.region import placed_over, region_of

STEPS, STEPS_PER_DOUBLING = 50, 10  # of a slider, either side of the automatic value
BUSY_MILLISECONDS, IDLE_MILLISECONDS = 3, 60
WORTH_FINISHING = 0.2  # seconds; a stale preview that takes longer is abandoned


class PartSolver:
    """Keeps the automatic values and the warm start while only the amounts change."""

    def __init__(self) -> None:
        self._key: Any = None
        self.parts: Parts | None = None

    def __call__(self, call: Call, core: Box, **changes: Any) -> Result:
        data, given = call.load()[0], {**call.arguments, **changes}
        amounts = {name: given.pop(name) for name in AMOUNTS}
        key = (id(data), {name: _identity(value) for name, value in given.items()})
        if self.parts is None or key != self._key:
            self.parts = None
            self.parts, self._key = Parts(call.task, data, given), key
        return self.parts.solve(core, **amounts)


def _identity(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_identity, value))
    if isinstance(value, np.ndarray) and value.size < 1 << 20:  # A PSF is copied for each call.
        return value.shape, hash(value.tobytes())
    return id(value) if hasattr(value, "shape") else value


class Preview:
    """One request runs at a time, and then only the newest."""

    def __init__(
        self,
        owner: LayerWidget,
        viewer: napari.Viewer,
        numbers: dict[str, AutoNumber],
        describe: Callable[[Image], Call],
        at_level: Callable[[Image], Image],
    ) -> None:
        self._owner, self._viewer, self._describe = owner, viewer, describe
        self._at_level = at_level
        self._numbers = {name: numbers[name] for name in AMOUNTS}
        self.switch = CheckBox(
            text="Live preview", tooltip="Show the result for the region in view, as you adjust it."
        )
        self.sliders = {
            name: Slider(
                label=number.label,
                min=-STEPS,
                max=STEPS,
                readout=False,
                enabled=False,
                tooltip="The middle is the automatic value. Run uses what you set here.",
            )
            for name, number in self._numbers.items()
        }
        self.region = owner.layer_choice(
            "Region",
            "Optional: a Shapes layer, whose last shape bounds the preview.",
            kinds=(Shapes,),
        )
        self.layer = layers.Scratch(viewer)
        self._solver, self._usual = PartSolver(), dict.fromkeys(AMOUNTS, np.zeros(()))
        self._job: Job[Result] | None = None
        self._asked: tuple[Image, Box] | None = None
        self._stale, self._started = True, 0.0
        self._look: tuple[Any, ...] = ()
        self._timer = QTimer(owner.native)
        self._timer.timeout.connect(self._poll)
        self.switch.changed.connect(self._switch)
        for name, slider in self.sliders.items():
            slider.changed.connect(lambda place, name=name: self._slide(name, place))

    def refresh(self) -> None:
        """A control has changed."""
        self._stale = True
        if self.switch.value:
            self._timer.start(0)

    def _switch(self, on: bool) -> None:
        if on:
            self.refresh()
            return
        self._timer.stop()
        if self._job is not None:
            self._job.cancel()
        self._job, self._asked, self._solver = None, None, PartSolver()
        self.layer.remove()
        for slider in self.sliders.values():
            slider.enabled = False

    def _slide(self, name: str, place: int) -> None:
        for other, number in self._numbers.items():
            if other != name and number.auto.value:  # Or Run would choose it afresh.
                number.set(self._usual[other])
        value = self._middle(name) * 2 ** (place / STEPS_PER_DOUBLING)
        self._numbers[name].set(value * (place > -STEPS), rounded=True)
        self.refresh()

    def _middle(self, name: str) -> Any:
        """An automatic delta is often 0, which no factor moves."""
        return np.where(self._usual[name] > 0, self._usual[name], self._usual["strength"] / 10)

    def _poll(self) -> None:
        source = self._owner.source.value
        if self.layer.was_deleted or source is None:
            self.switch.value = False
            return
        source = self._at_level(source)
        wanted = (source, region_of(self._viewer, source, self.region.value))
        look = (id(source.data), *(getattr(v, "name", v) for v in layers.look_of(source).values()))
        self._stale |= wanted != self._asked or look != self._look
        self._look = look
        if self._asked is not None and self._asked[0] is not source:
            self.layer.remove()
        if (job := self._job) is not None:
            if job.running:
                settled = self._solver.parts is not None
                if self._stale and settled and time.monotonic() > self._started + WORTH_FINISHING:
                    job.cancel()
                self._timer.start(BUSY_MILLISECONDS)
                return
            self._job = None
            self._show(job, source)
        if self._stale:
            self._ask(*wanted)
        self._timer.start(IDLE_MILLISECONDS if self._job is None else BUSY_MILLISECONDS)

    def _ask(self, source: Image, core: Box) -> None:
        self._asked, self._stale, self._started = (source, core), False, time.monotonic()
        try:
            call, solver = self._describe(source), self._solver
        except ValueError as error:
            self._owner.status.value = f"No preview. {error}"
            return
        self._job = self._owner.start(lambda: solver(call, core))

    def _show(self, job: Job[Result], source: Image) -> None:
        if job.error is not None:
            self._owner.status.value = explain(job.error).replace("Cannot run", "No preview")
        if job.result is None or self._asked is None or self._asked[0] is not source:
            return
        assert self._solver.parts is not None
        settled = self._solver.parts.settled.parameters
        self.layer.show(job.result.image, f"{source.name} preview", placed_over(*self._asked))
        if self._owner.status.value.startswith(("No preview", "Cannot run")):
            self._owner.status.value = ""
        stale = self._stale  # Showing a value is no change of it.
        for name, slider in self.sliders.items():
            self._usual[name], slider.enabled = np.array(settled[name]), True
            self._numbers[name].show_chosen(settled[name])
            if not stale:
                self._place(slider, job.result.report.parameters[name], self._middle(name))
        self._stale = stale

    @staticmethod
    def _place(slider: Slider, value: Any, middle: Any) -> None:
        ratio = np.max(value) / (np.max(middle) or 1)
        with slider.changed.blocked():
            place = STEPS_PER_DOUBLING * np.log2(ratio) if ratio else -STEPS
            slider.value = round(float(np.clip(place, -STEPS, STEPS)))
