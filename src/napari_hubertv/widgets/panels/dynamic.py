"""The "Reconstruct dynamic series" widget."""

from dataclasses import replace

from napari.layers import Image

from ...core import Report
from ...tasks.dynamic import DYNAMIC
from .. import controls, layers
from ..base import LayerWidget
from ..components import Call, ParameterForm, Plan, TaskRunner, summary
from ..components.kspace import KspaceControls
from ..components.mri_output import TOL_TOOLTIP, MriOutput

FOR_TIME_LAPSES = (
    "This widget is made for MRI. It blurs what moves and can erase brief events, so for a "
    "microscope's time-lapse use Denoise."
)


class ReconstructDynamicWidget(LayerWidget):
    def build(self) -> None:
        self.form = form = ParameterForm(self, DYNAMIC)
        self.kspace = KspaceControls(self, dynamic=True)
        self.output = MriOutput(self, self.kspace)
        expert = [
            form.add_number(
                "time_strength",
                "Strength in time",
                "How much to smooth from one frame to the next. Lower it if quick changes blur.\n"
                "If it is automatic and Strength is not, Strength serves for time as well.",
            ),
            form.add_number(
                "rank_strength",
                "Sharing strength",
                tooltip="How hard pixels are made to share a few time courses. Raise it if noise "
                "flickers;\nlower it if things move or brief events fade. 0 turns it off.",
            ),
            form.add_number(
                "rank_delta",
                "Sharing threshold",
                "Time courses weaker than this count as noise. Lower it if faint events fade.",
            ),
            form.add("noise"),
        ]
        for name, label, what in (
            ("exponent", "Edge exponent", "strong edges"),
            ("rank_exponent", "Sharing exponent", "strong time courses"),
        ):
            tooltip = f"Lower it to keep {what} better. Set it to 1 for the most stable result."
            expert.append(form.add(name, label, tooltip, min=0.05, max=1, step=0.05))
        expert += [self.output.phase, self.output.maps, self.kspace.companions["maps"]]
        expert += [*self.kspace.expert, *form.add_stopping(TOL_TOOLTIP)]
        self.runner = TaskRunner(
            self, form, self._plan, _summarise, per_layer=lambda: self.kspace.roles.boxes
        )
        self.runner.assemble(self.kspace.basic, expert)
        self.kspace.show_relevant()

    def _plan(self, layer: Image, trial: bool = False) -> Plan:
        arrange, data = self.kspace.arrangement(layer), layers.full_resolution(layer)
        arguments = self.form.read() | self.kspace.geometry(layer, arrange)
        if self.kspace.is_complex(layer):
            call = Call(DYNAMIC, arguments, self.kspace.loader(layer, arrange))
            return self.output.plan(layer, arrange, call, trial)
        if arrange.coil:
            raise ValueError("The layer holds no complex values, so none of its axes can be coil.")
        # A denoised time-lapse lies where its source does.
        call = Call(DYNAMIC, arguments, lambda: (arrange(data)[0], {}), [FOR_TIME_LAPSES])
        plan = self.output.plan(layer, arrange, call, trial)
        in_order = arrange.batch + arrange.space == list(range(layer.ndim))
        look = layers.inherited_settings(layer) if in_order else layers.look_of(layer)
        settings = plan.settings | look | {"name": f"{layer.name} denoised"}
        return replace(plan, settings=settings, scan=None)


def _summarise(report: Report) -> list[str]:
    amounts, *rest = summary.usual_lines(report)
    sharing = controls.format_numbers(report.parameters["rank_strength"])
    return [amounts, f"Sharing strength {sharing}.", *rest]
