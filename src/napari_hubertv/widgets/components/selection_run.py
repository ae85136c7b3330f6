"""Run a panel's settings on each selected layer in turn."""

from collections.abc import Callable, Sequence
from typing import Any

from napari.layers import Image

from ...io.images.model import CHANNELS
from .. import channels, layers
from ..base import LayerWidget
from .form import ParameterForm


class SelectionRun:
    """``per_layer`` gives the controls of the axes, which a new source resets."""

    def __init__(
        self,
        panel: LayerWidget,
        form: ParameterForm,
        per_layer: Callable[[], Sequence[Any]],
        result: Callable[[], Image | None],
    ) -> None:
        self._panel, self._form, self._per_layer, self._result = panel, form, per_layer, result
        self.typed: Callable[[], list[tuple[Any, Any]]] = list
        """Other controls that the user has set, with values that are to overrule each file's."""
        self._waiting: list[Image] = []
        self._current: Image | None = None
        self._lines: list[str] = []
        self._measured: dict[str, Any] | None = None
        """By the name of the channel, if the layers are to be alike and no recipe makes them so."""
        panel.ended.connect(self._go_on)

    @property
    def is_running(self) -> bool:
        return self._current is not None

    def begin(self, alike: bool) -> None:
        viewer, source = self._panel.viewer, self._panel.source.value
        selected = (each for each in viewer.layers if each in viewer.layers.selection)
        self._waiting = [e for e in selected if layers.is_image(e) and not layers.is_accessory(e)]
        if not self._waiting:
            self._panel.say("Select one or more image layers in the layer list first.")
            return
        numbers = (
            each for number in self._form.numbers.values() for each in (number.text, number.auto)
        )
        self._kept = [(each, each.value) for each in numbers] + self.typed()
        self._axes = (layers.axis_names(source), [each.value for each in self._per_layer()])
        can_hold = "measured" in self._form.task.parameters and not self._form.alike.value
        self._measured, self._lines = {} if alike and can_hold else None, []
        self._remember(self._result())
        self._start_next()

    def _remember(self, result: Image | None) -> None:
        if result is not None and self._measured is not None:
            for each in channels.siblings(self._panel.viewer, result):
                measured = each.metadata["hubertv"]["parameters"].get("measured")
                self._measured.setdefault(_channel_name(each), measured)

    def _go_on(self, succeeded: bool) -> None:
        if self._current is None:
            return
        first, *rest = self._panel.status.value.splitlines() or [""]
        self._lines += [
            f"{self._current.name}: {first}",
            *(e for e in rest if e.startswith("Warning")),
        ]
        if succeeded:
            self._remember(self._result())
        elif not self._panel.shows_error:  # It was cancelled.
            self._waiting = []
        self._start_next()

    def _start_next(self) -> None:
        panel = self._panel
        self._waiting = [each for each in self._waiting if each in panel.viewer.layers]
        self._current = self._waiting.pop(0) if self._waiting else None
        if self._current is None:
            if self._measured is not None:
                self._form.hold(None)
            panel.say("\n".join(self._lines))
            return
        panel.source.value, (names, roles) = self._current, self._axes
        # The roles that were chosen are for layers with the same axes. Any other has its own.
        if layers.axis_names(self._current) == names:
            for control, role in zip(self._per_layer(), roles, strict=False):
                control.value = role
        for control, value in self._kept:
            control.value = value
        if self._measured is not None:
            self._form.hold(self._measured.get(_channel_name(self._current)))
        panel.run()


def _channel_name(layer: Image) -> str:
    """Each channel has its own noise, so only those of one name are alike."""
    stated, place = layer.metadata.get(CHANNELS, ()), channels.place_of(layer)
    if place and not any(each.get("name") for each in stated):
        return str(place.number)
    return "/".join(f"{each.get('name')} {each.get('colour')}" for each in stated)
