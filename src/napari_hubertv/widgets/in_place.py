"""Widgets whose result lies over its source, so that a part of it can be previewed."""

from collections.abc import Callable, Sequence
from functools import partial

import napari
from magicgui.widgets import Container, Widget
from napari.layers import Image

from napari_hubertv.axes import SPACE
from napari_hubertv.result import Result
from napari_hubertv.widgets import controls, layers
from napari_hubertv.widgets.call import Call
from napari_hubertv.widgets.preview import PartSolver, Preview
from napari_hubertv.widgets.region import placed_over, region_of
from napari_hubertv.widgets.task import TaskWidget
from napari_hubertv.widgets.voxels import VoxelSize


class InPlaceWidget(TaskWidget):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.voxel_size = VoxelSize(self._viewer)
        self.level = controls.choice(
            "Level",
            "Which level of the multiscale layer to work on. A coarser one is much quicker.",
            lambda _box: self._levels(),
        )
        self._level: layers.Level | None = None
        preview = Preview(self, self._viewer, self.numbers, self._describe, self._at_level)
        self.preview = preview
        self.exploring[:0] = [preview.switch, *preview.sliders.values(), preview.region]

    def assemble(self, basic: Sequence[Container[Widget]], expert: Sequence[Widget]) -> None:
        super().assemble([controls.group([self.voxel_size.row, self.level]), *basic], expert)
        self.voxel_size.text.native.editingFinished.connect(self._resize_voxels)
        self.voxel_size.unit.changed.connect(self._resize_voxels)
        for rows in (*basic, self._expert_rows):
            rows.changed.connect(self.preview.refresh)

    def axes_changed(self, titles: list[str], roles: list[str]) -> None:
        super().axes_changed(titles, roles)
        space = [axis for axis, role in enumerate(roles) if role == SPACE]
        self.voxel_size.follow(self.source.value, space)
        self.level.reset_choices()
        self.level.value, self.level.visible = 0, len(self.level.choices) > 1

    def call(self, layer: Image) -> Call:
        self.voxel_size.apply()
        layer, level = self._at_level(layer), f" level {self.level.value}" * bool(self.level.value)
        self._output = {
            "name": f"{layer.name}{level} {self.output_suffix}",
            **layers.inherited_settings(layer),
        }
        return self._describe(layer)

    def trial(self, layer: Image) -> Callable[..., Result]:
        call, layer = self.call(layer), self._at_level(layer)
        core = region_of(self._viewer, layer, self.preview.region.value)
        self._output |= placed_over(layer, core)
        return partial(PartSolver(), call, core)

    def reveal(self, layer: Image) -> None:
        self.preview.switch.value = False

    def closed(self) -> None:
        super().closed()
        self.preview.switch.value = False

    def _levels(self) -> list[tuple[str, int]]:
        layer = self.source.value
        shapes = layer.level_shapes if layer is not None and layer.multiscale else [()]
        return [(f"{n}: {' × '.join(map(str, shape))}", n) for n, shape in enumerate(shapes)]

    def _at_level(self, layer: Image) -> Image:
        """The same object for as long as the choice stands."""
        if not (layer.multiscale and (number := self.level.value)):
            self._level = None
            return layer
        if self._level is None or (self._level.layer, self._level.number) != (layer, number):
            self._level = layers.Level(layer, number)
        return self._level

    def _describe(self, layer: Image) -> Call:
        data = layers.full_resolution(layer)
        return Call(self.task_name, self.arguments(layer), lambda: (data, {}))

    def _resize_voxels(self) -> None:
        try:
            self.voxel_size.apply()
        except ValueError as error:
            self.status.value = str(error)
        self.preview.refresh()
