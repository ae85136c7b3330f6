"""The live preview: a layer that follows the sliders, the other controls and the view."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Slider
from napari.layers import Image

from ...core import Result
from ...tiling.region import AMOUNTS, Box, RegionSolver
from .. import controls, layers
from ..base import LayerWidget, explain
from ..worker import Worker
from .form import ParameterForm
from .plan import Call
from .region import placed_over, region_of

STEPS, STEPS_PER_DOUBLING = 50, 10  # of a slider, either side of the automatic value
BUSY_MILLISECONDS, IDLE_MILLISECONDS = 3, 60
WORTH_FINISHING = 0.2  # seconds; a stale preview that takes longer is abandoned
RESTING = 0.25  # seconds without a change, after which a draft gives way to the result


class RegionCall:
    """Keeps the automatic values and the warm start while only the amounts change."""

    def __init__(self) -> None:
        self._key: Any = None
        self.regions: RegionSolver | None = None

    def __call__(self, call: Call, core: Box, draft: bool = False, **changes: Any) -> Result:
        data, given = call.load()[0], {**call.arguments, **changes}
        amounts = {name: given.pop(name) for name in AMOUNTS}
        key = (id(data), {name: _identity(value) for name, value in given.items()})
        if self.regions is None or key != self._key:
            self.regions = None
            self.regions, self._key = RegionSolver(call.task, data, given), key
        return self.regions.solve(core, draft, **amounts)


def _identity(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_identity, value))
    if isinstance(value, np.ndarray) and value.size < 1 << 20:  # A PSF is copied for each call.
        return value.shape, hash(value.tobytes())
    return id(value) if hasattr(value, "shape") else value


class LivePreview:
    """One request runs at a time, and then only the newest."""

    def __init__(
        self,
        panel: LayerWidget,
        form: ParameterForm,
        region: ComboBox,
        describe: Callable[[Image], Call],
        at_level: Callable[[Image], Image],
    ) -> None:
        self._panel, self._viewer, self._describe = panel, panel.viewer, describe
        self._at_level, self._form, self.region = at_level, form, region
        self._numbers = {name: form.numbers[name] for name in AMOUNTS}
        self.switch = CheckBox(
            text="Live preview", tooltip="Show the result for the region in view, as you adjust it."
        )
        tooltip = "The middle is the automatic value. Run uses what you set here."
        look: Any = {"min": -STEPS, "max": STEPS, "readout": False, "enabled": False}
        make = partial(Slider, tooltip=tooltip, **look)
        self.sliders = {name: make(label=form.numbers[name].label) for name in AMOUNTS}
        self.layer = layers.TemporaryLayer(panel.viewer)
        self._solver, self._usual = RegionCall(), dict.fromkeys(AMOUNTS, np.zeros(()))
        self._worker: Worker[Result] | None = None
        self._asked: tuple[Image, Box] | None = None
        self._stale, self._started = True, 0.0
        self._drafting, self._shown = True, 0.0
        self.is_draft = False
        """Whether the layer shows a draft, whose result is yet to be asked for."""
        self._look: tuple[Any, ...] = ()
        self._timer = controls.timer(panel.native, self._poll)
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
        if self._worker is not None:
            self._worker.cancel()
        self._worker, self._asked, self._solver = None, None, RegionCall()
        self.layer.remove()
        for slider in self.sliders.values():
            slider.enabled = False

    def _slide(self, name: str, place: int) -> None:
        channel = self._form.channel
        for other, number in self._numbers.items():
            if other != name and number.of_channel(*channel) == "auto":
                number.set_channel(*channel, self._usual[other])  # Or Run would choose it afresh.
        value = self._middle(name) * 2 ** (place / STEPS_PER_DOUBLING)
        self._numbers[name].set_channel(*channel, value * (place > -STEPS), rounded=True)
        self.refresh()

    def _middle(self, name: str) -> Any:
        """An automatic delta is often 0, which no factor moves."""
        return np.where(self._usual[name] > 0, self._usual[name], self._usual["strength"] / 10)

    def _poll(self) -> None:
        source = self._panel.source.value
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
        if (worker := self._worker) is not None:
            if worker.running:
                late = not self._drafting or time.monotonic() > self._started + WORTH_FINISHING
                if self._stale and self._solver.regions is not None and late:
                    worker.cancel()
                self._timer.start(BUSY_MILLISECONDS)
                return
            self._worker = None
            self._show(worker, source)
        if self._stale:
            self._ask(*wanted, draft=True)
        elif self.is_draft and time.monotonic() > self._shown + RESTING:
            self._ask(*wanted, draft=False)
        self._timer.start(IDLE_MILLISECONDS if self._worker is None else BUSY_MILLISECONDS)

    def _ask(self, source: Image, core: Box, draft: bool) -> None:
        self._drafting, self.is_draft = draft, False
        self._asked, self._stale, self._started = (source, core), False, time.monotonic()
        with self._panel.explaining("No preview."):
            work = partial(self._solver, self._describe(source), core, draft)
            self._worker = self._panel.start(work)

    def _show(self, worker: Worker[Result], source: Image) -> None:
        if worker.error is not None:
            self._panel.say(explain(worker.error, "No preview."), error=True)
        if worker.result is None or self._asked is None or self._asked[0] is not source:
            return
        assert self._solver.regions is not None
        automatic = self._solver.regions.report.parameters
        self.is_draft = self._drafting and self._solver.regions.has_draft
        self._shown = time.monotonic()
        self.layer.show(worker.result.image, f"{source.name} preview", placed_over(*self._asked))
        if self._panel.shows_error:
            self._panel.say("")
        stale = self._stale  # Showing a value is no change of it.
        for name, slider in self.sliders.items():
            self._usual[name], slider.enabled = np.array(automatic[name]), True
            self._numbers[name].show_chosen(automatic[name])
            if not stale:
                self._place(slider, worker.result.report.parameters[name], self._middle(name))
        self._stale = stale

    @staticmethod
    def _place(slider: Slider, value: Any, middle: Any) -> None:
        ratio = np.max(value) / (np.max(middle) or 1)
        with slider.changed.blocked():
            place = STEPS_PER_DOUBLING * np.log2(ratio) if ratio else -STEPS
            slider.value = round(float(np.clip(place, -STEPS, STEPS)))
