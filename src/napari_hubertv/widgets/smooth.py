"""The "Smooth along axis" widget."""

from typing import Any

import napari
from napari.layers import Image

from napari_hubertv.axes import SPACE, TIME
from napari_hubertv.widgets import controls, layers
from napari_hubertv.widgets.in_place import InPlaceWidget


class SmoothWidget(InPlaceWidget):
    task_name = "smooth"
    output_suffix = "smoothed"
    is_iterative = False
    rehearsals = ({}, {"weights": [1.0]})

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self._titles: list[str] = []
        self.axis = controls.choice(
            "Along",
            "Each line along this axis is smoothed on its own. Choose time to calm every\n"
            "pixel's time curve, keeping sudden changes and blurring nothing in space.",
            lambda _box: [(title, axis) for axis, title in enumerate(self._titles)],
        )
        self.boxes["axis"] = self.axis
        self.weights = self.weights_choice()
        self.assemble([controls.group([self.axis])], [self.weights])

    def axes_changed(self, titles: list[str], roles: list[str]) -> None:
        super().axes_changed(titles, roles)
        self._titles = titles
        self.axis.reset_choices()
        space = [axis for axis, role in enumerate(roles) if role == SPACE]
        if TIME in roles:
            self.axis.value = roles.index(TIME)
        elif space:
            # An unlabelled stack is most likely frames; a plain image, rows of a sinogram.
            self.axis.value = space[0] if len(space) > 2 else space[-1]

    def per_layer_choices(self) -> list[Any]:
        return [*super().per_layer_choices(), self.axis]

    def arguments(self, layer: Image) -> dict[str, Any]:
        return {
            **super().arguments(layer),
            "weights": layers.matching(self.weights.value, layer),
            "alpha": layers.has_alpha(layer) and self.axis.value < layer.ndim,
        }
