"""The Denoise widget."""

from magicgui.widgets import CheckBox, LineEdit
from napari.layers import Image

from ...core import Arguments
from ...core.axes import TIME
from ...tasks.denoise import DENOISE
from .. import controls, layers
from ..base import LayerWidget
from ..components import ParameterForm, PreviewControls, TaskRunner
from ..components.restoration import RestorationControls


class DenoiseWidget(LayerWidget):
    def build(self) -> None:
        self.form = form = ParameterForm(self, DENOISE)
        self.model = model = RestorationControls(self, form)
        self.quality = form.add(
            "refine",
            "Quality",
            "Best goes on to filter the image patch by patch, which keeps shading, fibres and the\n"
            "brightness of dim spots. Fast takes a fraction of the time on a large stack.",
            titles={True: "best", False: "fast"},
            value=True,  # unlike in Python
        )
        self.frames_alone = CheckBox(
            text="Each frame alone",
            tooltip="At the best quality, the frames of a time-lapse help each other, which leaves\n"
            "much less noise. Tick this if they are unrelated images.",
        )
        self.quality.changed.connect(self._show_time)
        model.roles.rows.changed.connect(self._show_time)
        self.source_changed.connect(self._show_time)
        self.weights = self.weights_choice()
        self.bounds = [
            LineEdit(
                label=label, tooltip=f"No result pixel will be {tip}. Leave empty for no limit."
            )
            for label, tip in (
                ("Lowest", "darker than this; 0 forbids negative values"),
                ("Highest", "brighter than this"),
            )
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
        expert += [*self.bounds, solver]
        expert += [form.add("tol"), form.add("max_iter")]
        basic = [model.roles.rows, self.quality, self.frames_alone, model.penalty]
        self.preview.assemble(self.runner, basic, expert)
        self._show_time()

    def _show_time(self, *_: object) -> None:
        self.frames_alone.visible = bool(self.model.roles.having(TIME))
        self.frames_alone.enabled = self.quality.value

    def _time_axis(self, layer: Image) -> int | None:
        """Of several, the longest."""
        times = self.model.roles.having(TIME) * (self.quality.value and not self.frames_alone.value)
        return max(times, key=layers.full_resolution(layer).shape.__getitem__, default=None)

    def _arguments(self, layer: Image) -> Arguments:
        bounds = [
            controls.parse_numbers(limit.value, limit.label)[0] if limit.value.strip() else None
            for limit in self.bounds
        ]
        limits = None if bounds == [None, None] else bounds
        weights = layers.matching(self.weights.value, layer)
        own = {"weights": weights, "bounds": limits, "time_axis": self._time_axis(layer)}
        return self.model.arguments(layer) | own

    def _apply(self, arguments: Arguments) -> None:
        self.model.apply(arguments)
        if self.model.roles.having(TIME) and self.quality.value:
            self.frames_alone.value = arguments.get("time_axis") is None
        for limit, bound in zip(self.bounds, arguments.get("bounds") or (None, None), strict=True):
            limit.value = "" if bound is None else repr(bound)
