"""The "Reconstruct MRI" widget."""

import numpy as np
from napari.layers import Image

from ...core import Arguments, Report
from ...io.mri.arrangement import Arrangement
from ...penalties.bilateral import BILATERAL
from ...penalties.registry import PENALTIES
from ...tasks.mri import MRI, methods
from .. import controls
from ..base import LayerWidget
from ..components import Call, ParameterForm, Plan, TaskRunner, summary
from ..components.known_tissues import TissueControls
from ..components.kspace import KspaceControls
from ..components.mri_output import TOL_TOOLTIP, MriOutput

METHODS = {
    "sparse": "compressed sensing",
    "cg": "CG-SENSE",
    "unfold": "direct SENSE",
    "anand": "known tissues",
    "rss": "root sum of squares",
}


class ReconstructMriWidget(LayerWidget):
    def build(self) -> None:
        self.form = form = ParameterForm(self, MRI)
        self.kspace = KspaceControls(self, dynamic=False)
        self.output = MriOutput(self, self.kspace)
        self.method = controls.choice(
            "Method",
            "Compressed sensing suits any sampling, and gives the least noise. SENSE only undoes\n"
            "the folding; the direct one needs even spacing. 'Known tissues' is for very noisy\n"
            "scans of a few kinds of tissue, which it can also segment. The root sum of squares\n"
            "only combines the coils: use it to check the others.",
            [(title, name) for name, title in METHODS.items()],
        )
        self.penalty = controls.choice(
            "Penalty",
            "Keep HDTV1 for tissues with sharp borders. Choose HDTV2 if shading looks patchy.",
            [(each.title, name) for name, each in PENALTIES.items()],
            value=methods.DEFAULT_PENALTY["auto"],
        )
        g_factor = form.add(
            "g_factor",
            "Add the g-factor",
            "Tick it to get a map of where noise is amplified. The scan needs evenly spaced lines.",
        )
        tol = form.add("tol", tooltip=TOL_TOOLTIP)
        stopping = [tol, form.add("max_iter", value=methods.MAX_ITER)]
        self.tissues = TissueControls(self, form)
        self.runner = TaskRunner(
            self, form, self._plan, _summarise, self._apply, lambda: self.kspace.roles.boxes
        )
        outputs = controls.group([self.output.phase, self.output.maps, g_factor], labels=False)
        basic = [*self.kspace.basic, self.kspace.companions["maps"], self.method, outputs]
        expert = [self.penalty, *self.tissues.rows, *self.kspace.expert, *stopping]
        self.runner.assemble(basic, expert)
        self.method.changed.connect(self._show_relevant)
        self._show_relevant()

    def _plan(self, layer: Image, trial: bool = False) -> Plan:
        arrange = self.kspace.arrangement(layer)
        load = self.kspace.loader(layer, arrange)
        arguments = self._arguments(arrange) | self.kspace.geometry(layer, arrange)
        return self.output.plan(layer, arrange, Call(MRI, arguments, load), trial)

    def _arguments(self, arrange: Arrangement) -> Arguments:
        method, batch = self.method.value, arrange.batch_arguments()
        if method in ("cg", "unfold", "rss"):
            return self.form.read(unused=["delta"]) | batch | {"solver": method}
        if method == "sparse":
            return self.form.read() | batch | {"penalty": self.penalty.value}
        return self.form.read() | batch | self.tissues.read(arrange)

    def _apply(self, arguments: Arguments) -> None:
        penalty, solver = arguments.get("penalty", self.penalty.value), arguments.get("solver")
        if solver == "rss":
            self.method.value = solver
        elif penalty == "tikhonov":
            self.method.value = "unfold" if solver == "unfold" else "cg"
        elif penalty not in BILATERAL:
            self.method.value, self.penalty.value = "sparse", penalty
        else:
            self.method.value = "anand"
            self.tissues.apply(arguments)

    def _show_relevant(self) -> None:
        method = self.method.value
        self.kspace.show_relevant()
        self.penalty.visible = method == "sparse"
        rows = self.form.rows
        rows["strength"].visible = method != "rss"
        rows["delta"].visible = method in ("sparse", "anand")
        rows["tol"].visible = method not in ("unfold", "rss")
        rows["max_iter"].visible = method in ("sparse", "cg")
        for row in self.tissues.rows:
            row.visible = method == "anand"


def _summarise(report: Report) -> list[str]:
    if report.solver == "rss":
        return []
    lines = [*summary.usual_lines(report), *MRI.remarks(report)]
    if tissues := report.parameters.get("tissues"):
        sizes = np.linalg.norm(np.reshape(tissues, (len(tissues), -1)), axis=1)
        lines.append(f"Tissues of magnitude {controls.format_numbers(sizes, 3)}.")
    return lines
