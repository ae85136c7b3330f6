"""The "Smooth along axis" widget."""

from napari.layers import Image

from ...core import Arguments
from ...core.axes import SPACE, TIME
from ...tasks.smooth import SMOOTH
from .. import controls, layers
from ..base import LayerWidget
from ..components import ParameterForm, PreviewControls, TaskRunner


class SmoothWidget(LayerWidget):
    def build(self) -> None:
        self.form = form = ParameterForm(self, SMOOTH)
        self._axes: list[tuple[str, int]] = []
        self.axis = form.boxes["axis"] = controls.choice(
            "Along",
            "Each line along this axis is smoothed on its own. Choose time to calm every\n"
            "pixel's time curve, keeping sudden changes and blurring nothing in space.",
            lambda _box: self._axes,
        )
        self.weights = self.weights_choice()
        self.preview = PreviewControls(self, form, self._arguments)
        self.runner = TaskRunner(self, form, self.preview.plan, per_layer=lambda: [self.axis])
        self.source_changed.connect(self._offer_axis)
        self.preview.assemble(self.runner, [self.axis], [self.weights])

    def _offer_axis(self, titles: list[str], roles: list[str]) -> None:
        space = layers.axes_with(roles, SPACE) or [0]
        # An unlabelled stack is most likely frames; a plain image, rows of a sinogram.
        likeliest = space[0] if len(space) > 2 else space[-1]
        self._axes = [(title, axis) for axis, title in enumerate(titles)]
        self.axis.reset_choices()
        if titles:
            self.axis.value = roles.index(TIME) if TIME in roles else likeliest

    def _arguments(self, layer: Image) -> Arguments:
        alpha = layers.has_alpha(layer) and self.axis.value < layer.ndim
        weights = layers.matching(self.weights.value, layer)
        return {**self.form.read(), "weights": weights, "alpha": alpha}
