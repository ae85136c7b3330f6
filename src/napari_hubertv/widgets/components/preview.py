"""For a task whose result lies over its source, so that a part of it can be previewed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from napari.layers import Image

from ...core import Arguments, Result
from ...core.axes import SPACE
from ...io.images.model import CHANNELS
from ...io.layer_data import WARNINGS
from .. import controls, layers
from ..base import LayerWidget
from ..voxels import VoxelSize
from .channel_controls import ChannelControls, own_arguments
from .form import ParameterForm
from .live_preview import LivePreview, RegionCall
from .plan import Call, Plan, Settings, loaded
from .region import RegionControls, placed_over, region_of
from .runner import TaskRunner


class PreviewControls:
    """The voxel size, level, channels, region and live preview, and the plan of a run that
    follows from them. ``arguments`` reads the panel's controls for a layer."""

    def __init__(
        self, panel: LayerWidget, form: ParameterForm, arguments: Callable[[Image], Arguments]
    ) -> None:
        self._panel, self._task, self._arguments = panel, form.task, arguments
        self._alike = form.alike
        self.voxel_size = VoxelSize(panel.viewer)
        self.level = controls.choice(
            "Level",
            "Which level of the multiscale layer to work on. A coarser one is much quicker.",
            lambda _box: self._levels(),
        )
        self._level: layers.PyramidLevel | None = None
        self.channels, self.region = ChannelControls(panel), RegionControls(panel)
        self.live = LivePreview(panel, form, self.region.shapes, self._call, self._at_level)
        self.voxel_size.text.native.editingFinished.connect(self._resize_voxels)
        self.voxel_size.unit.changed.connect(self._resize_voxels)
        panel.source_changed.connect(self._follow_source)
        panel.closed.connect(self._switch_off)

    def assemble(self, runner: TaskRunner, basic: Sequence[Any], expert: Sequence[Any]) -> None:
        explore = [self.live.switch, *self.live.sliders.values()]
        of_layer = controls.group([self.channels.all, self.voxel_size.row, self.level])
        runner.channels, self.channels.on_split = self.channels.chosen, runner.follow_split
        runner.assemble([self.channels.split, of_layer, *basic], expert, explore, self.region.rows)
        self.channels.refresh()
        for control in (*basic, *runner.expert, self._alike):
            control.changed.connect(self.live.refresh)

    def plan(self, layer: Image, trial: bool = False) -> Plan:
        self.voxel_size.apply()
        layer = self._at_level(layer)
        level = f" level {self.level.value}" if self.level.value else ""
        call, solve = self._call(layer), None
        region = None if trial else self.region.box(layer)
        name = f"{layer.name}{level} {self._task.suffix}{' (region)' * bool(region)}"
        inherited = {key: layer.metadata[key] for key in layer.metadata.keys() & {CHANNELS}}
        settings = {"name": name, "metadata": inherited}
        settings |= layers.inherited_settings(layer)
        if region:
            call = replace(call, region=region)
            settings["translate"] = placed_over(layer, region)["translate"]
        if trial:
            core = region_of(self._panel.viewer, layer, self.live.region.value)
            settings, solve = settings | placed_over(layer, core), partial(RegionCall(), call, core)
        return Plan(call, settings, trial=solve, after_adding=self._uncover)

    def _uncover(self, result: Result, settings: Settings) -> None:
        self._switch_off()
        shapes = self.region.shapes.value
        if result.report.region and shapes is not None and settings["blending"] == "additive":
            shapes.visible = False  # The result would be added to the shape's own colour.

    def _follow_source(self, _titles: list[str], roles: list[str]) -> None:
        self.voxel_size.follow(self._panel.source.value, layers.axes_with(roles, SPACE))
        self.level.reset_choices()
        self.level.value, self.level.visible = 0, len(self.level.choices) > 1

    def _switch_off(self, *_: Any) -> None:
        self.live.switch.value = False

    def _levels(self) -> list[tuple[str, int]]:
        layer = self._panel.source.value
        shapes = layer.level_shapes if layer is not None and layer.multiscale else [()]
        return [(f"{n}: {' × '.join(map(str, shape))}", n) for n, shape in enumerate(shapes)]

    def _at_level(self, layer: Image) -> Image:
        """The same object for as long as the choice stands."""
        if not (layer.multiscale and (number := self.level.value)):
            self._level = None
            return layer
        if self._level is None or (self._level.layer, self._level.number) != (layer, number):
            self._level = layers.PyramidLevel(layer, number)
        return self._level

    def _call(self, layer: Image) -> Call:
        arguments = own_arguments(self._arguments(layer), layer)
        units = layers.unit_warnings(layer, arguments.get("axes") or ())
        warnings = [*layer.metadata.get(WARNINGS, ()), *units]
        return Call(self._task, arguments, loaded(layers.full_resolution(layer)), warnings)

    def _resize_voxels(self) -> None:
        with self._panel.explaining():
            self.voxel_size.apply()
        self.live.refresh()
