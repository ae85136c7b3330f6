"""Channels as one job: running on all the layers of a file, and making such layers."""

import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace

from magicgui.widgets import CheckBox
from napari.layers import Image

from ...core import Arguments
from ...core.axes import CHANNEL
from ...io.channel_reports import PER_CHANNEL, of_channel, without_axis
from .. import channels, controls, layers
from ..base import LayerWidget
from .plan import ORIGINS, Origin, loaded, made_from


class ChannelControls:
    def __init__(self, panel: LayerWidget) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self.all = CheckBox(
            text="All channels",
            value=True,
            tooltip="Run on every channel of this file, each with its own noise and optics.",
        )
        tooltip = "Replace this layer by one for each channel, in colour. Run still does all."
        self.split = controls.button("Split into channels", tooltip, self._split)
        self.axes: Callable[[], list[int]] = lambda: self._guessed
        """Those of the source that are channels."""
        self.on_split: Callable[[dict[Image, list[Image]]], None] = lambda _parts: None
        self._guessed: list[int] = []
        panel.source_changed.connect(self._follow)
        for event in (self._viewer.layers.events.inserted, self._viewer.layers.events.removed):
            event.connect(self.refresh)

    def chosen(self, layer: Image) -> list[Image]:
        return channels.siblings(self._viewer, layer) if self.all.value else [layer]

    def refresh(self) -> None:
        layer = self._panel.source.value
        count = 0 if layer is None else len(channels.siblings(self._viewer, layer))
        self.all.visible, self.all.text = count > 1, f"All {count} channels"
        axis = self._axis()
        self.split.visible = axis is not None and layers.shape_of(layer)[axis] > 1

    def _follow(self, _titles: list[str], roles: list[str]) -> None:
        self._guessed = layers.axes_with(roles, CHANNEL)
        self.refresh()

    def _axis(self) -> int | None:
        layer, axes = self._panel.source.value, self.axes()
        if layer is None or layers.is_rgb(layer) or layer.ndim < 3 or len(axes) != 1:
            return None
        return axes[0] if axes[0] < layer.ndim else None

    def _split(self) -> None:
        if (axis := self._axis()) is None:
            return
        source, viewer = self._panel.source.value, self._viewer
        parts = dict(self._parts(source, axis, []))
        wanted = [part for layer in viewer.layers for part in parts.get(layer, [layer])]
        # All go first: napari warns while layers whose axes disagree are open together.
        for layer in parts:
            viewer.layers.remove(layer)
        for position, layer in enumerate(wanted):
            if layer not in viewer.layers:
                viewer.layers.insert(position, layer)
        self._panel.source.value = viewer.layers.selection.active = parts[source][0]
        layers.bring_into_view(viewer, parts[source][0])
        self.on_split(parts)

    def _parts(
        self, layer: Image, axis: int, sources: list[Image]
    ) -> Iterator[tuple[Image, list[Image]]]:
        """Its results are split too, or their channels would lie along the new layers' z."""
        yield layer, (made := channels.split(layer, axis))
        for index, (part, source) in enumerate(zip(made, sources, strict=False)):
            call, load = ORIGINS[layer].call, loaded(layers.full_resolution(source))
            own = of_channel(without_axis(call.arguments, axis), index, len(made))
            call = replace(call, arguments=own, load=load, region=None)
            ORIGINS[part] = Origin(weakref.ref(source), call)
            source.visible &= not part.visible  # Its noise would be added on the screen.
        for each in self._viewer.layers:
            if made_from(each) is layer and ORIGINS[each].call.task.overlays_data:
                yield from self._parts(each, axis, made)


def own_arguments(arguments: Arguments, layer: Image) -> Arguments:
    """Of what is given for each channel of a file, the part that is for this layer."""
    if (place := channels.place_of(layer)) is None or arguments.get("channel_axis") is not None:
        return arguments
    for name in PER_CHANNEL:
        if isinstance(given := arguments.get(name), list) and len(given) not in (1, place.channels):
            raise ValueError(
                f"{name} has {len(given)} values, and the file {place.channels} channels. "
                "Give one value, or one for each."
            )
    return of_channel(arguments, place.number, place.channels)
