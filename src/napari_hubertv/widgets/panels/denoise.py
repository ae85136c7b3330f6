"""The Denoise widget."""

from magicgui.widgets import LineEdit
from napari.layers import Image

from ...core import Arguments
from ...tasks.denoise import DENOISE
from .. import controls, layers
from ..base import LayerWidget
from ..components import ParameterForm, PreviewControls, TaskRunner
from ..components.restoration import RestorationControls

BOUNDS = {"Lowest": "darker than this; 0 forbids negative values", "Highest": "brighter than this"}


class DenoiseWidget(LayerWidget):
    def build(self) -> None:
        self.form = form = ParameterForm(self, DENOISE)
        self.model = model = RestorationControls(self, form)
        self.weights = self.weights_choice()
        self.bounds = [
            LineEdit(
                label=label, tooltip=f"No result pixel will be {tip}. Leave empty for no limit."
            )
            for label, tip in BOUNDS.items()
        ]
        for limit in self.bounds:
            limit.native.setPlaceholderText("no limit")
        solver = form.add(
            "solver",
            tooltip="Changes the time taken, not the result. Automatic picks the faster one,\n"
            "and is the only choice for HDTV.",
            titles={"primal_dual": "primal-dual", "admm": "ADMM"},
        )
        self.preview = PreviewControls(self, form, self._arguments)
        model.follow_roles(self.preview.channels)
        self.runner = TaskRunner(
            self, form, self.preview.plan, apply=self._apply, per_layer=model.per_layer
        )
        hot_pixels = form.add(
            "remove_hot_pixels",
            "Replace hot pixels",
            "Replace single pixels that are far brighter than the noise explains. Turn it off\n"
            "if your specimen has real spots that are only one pixel wide.",
            value=True,  # unlike in Python
        )
        tooltip = "Subtract the offsets of whole rows or columns, if any are found."
        stripes = form.add("remove_stripes", tooltip=tooltip)
        expert = [form.add("noise"), hot_pixels, stripes, model.filters, self.weights]
        expert += [*self.bounds, solver, *form.add_stopping()]
        self.preview.assemble(self.runner, [*model.rows, model.penalty], expert)

    def _arguments(self, layer: Image) -> Arguments:
        bounds = [controls.number_in(box) if box.value.strip() else None for box in self.bounds]
        limits = None if bounds == [None, None] else bounds
        weights = layers.matching(self.weights.value, layer)
        return self.model.arguments(layer) | {"weights": weights, "bounds": limits}

    def _apply(self, arguments: Arguments) -> None:
        self.model.apply(arguments)
        for limit, bound in zip(self.bounds, arguments.get("bounds") or (None, None), strict=True):
            limit.value = "" if bound is None else repr(bound)
