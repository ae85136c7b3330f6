"""The controls that Denoise and Deconvolve share: the axes, the quality and the penalty."""

from typing import Any

from magicgui.widgets import CheckBox
from napari.layers import Image

from ...core import Arguments
from ...core.axes import CHANNEL, OTHER, SPACE, TIME
from ...penalties.registry import PENALTIES
from .. import controls, layers
from ..base import LayerWidget
from .channel_controls import ChannelControls
from .form import ParameterForm


class RestorationControls:
    def __init__(self, panel: LayerWidget, form: ParameterForm) -> None:
        self._panel, self._form, self.roles = panel, form, controls.AxisRoles()
        self.penalty, self.filters = form.add("penalty"), form.add("filters")
        for number in form.numbers.values():
            number.text.tooltip = f"{number.text.tooltip}\nGive one for each channel as 1; 2; 3."
        self.quality = form.add(
            "refine",
            "Quality",
            "Best goes on to filter the image patch by patch, which keeps shading, fibres and the\n"
            "brightness of dim spots. Fast takes less time on a large stack.",
            titles={True: "best", False: "fast"},
            value=True,  # unlike in Python
        )
        self.frames_alone = CheckBox(
            text="Each frame alone",
            tooltip="At the best quality, the frames of a time-lapse help each other, which\n"
            "leaves much less noise. Tick this if they are unrelated images.",
            visible=False,
        )
        self.rows = [self.roles.rows, self.quality, self.frames_alone]
        panel.source_changed.connect(self.roles.reset)
        for signal in (panel.source_changed, self.quality.changed, self.roles.rows.changed):
            signal.connect(self._show_time)
        self.penalty.changed.connect(self._enable_filters)
        self._enable_filters()

    def arguments(self, layer: Image) -> Arguments:
        """With the form's."""
        space = self.roles.space(layers.shape_of(layer))
        channels = self.roles.having(CHANNEL)
        if len(channels) > 1:
            raise ValueError("Only one axis can be the channel. Set the others to other.")
        arguments = self._form.read(unused=() if self._takes_splines() else ["filters"])
        arguments |= {"axes": space, "channel_axis": channels[0] if channels else None}
        arguments["alpha"] = layers.has_alpha(layer) and channels == [layer.ndim]
        times = self.roles.having(TIME) * (self.quality.value and not self.frames_alone.value)
        longest = max(times, key=layers.shape_of(layer).__getitem__, default=None)
        return arguments | {"time_axis": longest, "spacing": layers.spacing_of(layer, space)}

    def apply(self, arguments: Arguments) -> None:
        axes, channel = arguments.get("axes") or [], arguments.get("channel_axis")
        time = arguments.get("time_axis")
        if axes and self.roles.boxes:
            rest = dict.fromkeys(range(len(self.roles.boxes)), TIME if time is None else OTHER)
            wanted = rest | dict.fromkeys(axes, SPACE) | {channel: CHANNEL, time: TIME}
            self._adopt_roles({axis: role for axis, role in wanted.items() if axis is not None})
        self.quality.value = arguments.get("refine", False) or time is not None
        if self.roles.having(TIME) and self.quality.value:
            self.frames_alone.value = time is None

    def follow_roles(self, channels: ChannelControls) -> None:
        """Whichever axis the user calls the channel can be split."""
        channels.axes = lambda: self.roles.having(CHANNEL)
        self.roles.rows.changed.connect(channels.refresh)

    def per_layer(self) -> list[Any]:
        return self.roles.boxes

    def _adopt_roles(self, wanted: dict[int, str]) -> None:
        """Unless the layer's own labels say otherwise. Space may always be left uncoupled."""
        layer = self._panel.source.value
        names = layers.axis_names(layer)
        own = layers.axis_roles(layer)
        named = {axis: role for axis, role in enumerate(own) if layers.is_label(names[axis])}
        if len(wanted) > len(own) and not named:
            raise ValueError(f"It is for more axes than the layer's {len(own)}.")
        clashes = (
            len(wanted) > len(own)
            or (named and wanted[len(own) - 1] == TIME)
            or any(
                role != wanted[axis] and (CHANNEL in (role, wanted[axis]) or wanted[axis] == SPACE)
                for axis, role in named.items()
            )
        )
        for axis, box in enumerate(self.roles.boxes):
            box.value = own[axis] if clashes else wanted[axis]

    def _show_time(self, *_: object) -> None:
        self.frames_alone.visible = bool(self.roles.having(TIME))
        self.frames_alone.enabled = self.quality.value

    def _takes_splines(self) -> bool:
        return PENALTIES[self.penalty.value].takes_splines

    def _enable_filters(self) -> None:
        self.filters.enabled = self._takes_splines()
