"""The "Reconstruct MRI" widget."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, LineEdit, SpinBox, Widget
from napari.layers import Image, Labels

from ...core import Arguments, Report
from ...io.mri.arrangement import Arrangement
from ...penalties.bilateral import BILATERAL
from ...penalties.registry import PENALTIES
from ...tasks.mri import MRI, methods
from .. import controls, layers
from ..base import LayerWidget
from ..components import Call, ParameterForm, Plan, TaskRunner, summary
from ..components.kspace import KspaceControls
from ..components.mri_output import TOL_TOOLTIP, MriOutput

METHODS = {
    "sparse": "compressed sensing",
    "cg": "CG-SENSE",
    "unfold": "direct SENSE",
    "anand": "known tissues",
    "rss": "root sum of squares",
}
TISSUE_PENALTIES = {
    "simplex": (
        "Keep within the tissues' range",
        "Tick it to push back pixels that no mixture of the tissues could give.",
    ),
    "magnet": (
        "Pull towards tissue mixtures",
        "Tick it to draw every pixel to the nearest mixture of the tissues, which removes noise.",
    ),
    "segmentation": (
        "Segment into tissues",
        "Tick it to draw each pixel to one tissue and get a Labels layer. Shading is then lost.",
    ),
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
        self._declare_anand()
        self.runner = TaskRunner(
            self, form, self._plan, _summarise, self._apply, lambda: self.kspace.roles.boxes
        )
        outputs = controls.group([self.output.phase, self.output.maps, g_factor], labels=False)
        basic = [*self.kspace.basic, self.kspace.companions["maps"], self.method, outputs]
        expert = [self.penalty, *self._anand_rows, *self.kspace.expert, *stopping]
        self.runner.assemble(basic, expert)
        self.method.changed.connect(self._show_relevant)
        self._show_relevant()

    def _declare_anand(self) -> None:
        self.bilateral = controls.choice(
            "Penalty",
            "How neighbouring pixels are smoothed together. Start with TV, and try normal if\n"
            "borders are too soft.",
            [(each.title, name) for name, each in BILATERAL.items()],
        )
        sizes = {"wide": "60", "four_point": "4"}
        kernel = self.form.add(
            "kernel",
            "Neighbours",
            "How many pixels each is compared with. 60 removes more noise; 4 is faster.",
            sizes,
        )
        self.object_mask = self.layer_choice(
            "Object", "Optional: labels painted over the object. The rest is air.", kinds=(Labels,)
        )
        self.find_air = CheckBox(
            text="Find the air",
            tooltip="Tick it to set the air around the object to zero without painting.",
        )
        self.tissues = LineEdit(
            label="Tissues",
            tooltip="Optional: how many kinds of tissue there are, air included, such as 4.\n"
            "Or their pixel values, such as 0; 0.4; 0.9 or 0; 1; 1j.",
        )
        usual = MRI.parameters["tissue_penalties"].default
        self.tissue_penalties = {
            name: CheckBox(text=text, value=name in usual, tooltip=tooltip)
            for name, (text, tooltip) in TISSUE_PENALTIES.items()
        }
        self.budget = SpinBox(value=methods.ANAND_BUDGET, label="Iterations", min=1, max=10_000)
        self.budget.tooltip = "How many steps to take in all. Raise it if noise remains."
        self._anand_rows: list[Widget] = [self.bilateral, kernel, self.object_mask, self.find_air]
        self._anand_rows += [self.tissues, *self.tissue_penalties.values(), self.budget]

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
        return {
            **self.form.read(),
            **batch,
            "penalty": self.bilateral.value,
            "object_mask": self._read_object(arrange),
            "tissues": self._read_tissues(),
            "tissue_penalties": [name for name, box in self.tissue_penalties.items() if box.value],
            "max_iter": self.budget.value,
        }

    def _apply(self, arguments: Arguments) -> None:
        penalty, solver = arguments.get("penalty", self.penalty.value), arguments.get("solver")
        if solver == "rss":
            self.method.value = solver
        elif penalty == "tikhonov":
            self.method.value = "unfold" if solver == "unfold" else "cg"
        elif penalty not in BILATERAL:
            self.method.value, self.penalty.value = "sparse", penalty
        else:
            self.method.value, self.bilateral.value = "anand", penalty
            self.budget.value = arguments["max_iter"]
            self.find_air.value = arguments.get("object_mask") == "auto"
            tissues = np.atleast_1d(arguments.get("tissues") or [])
            values = tissues @ (1, 1j) if tissues.ndim == 2 else tissues
            self.tissues.value = "; ".join(map(repr, values.tolist()))
            for name, box in self.tissue_penalties.items():
                box.value = name in arguments["tissue_penalties"]

    def _read_object(self, arrange: Arrangement) -> Any:
        if self.object_mask.value is None:
            return "auto" if self.find_air.value else None
        painted = np.array(layers.full_resolution(self.object_mask.value))
        batch = arrange.batch_shape
        # napari makes a new Labels layer with the axes of all the layers, the coils' included.
        if painted.shape == arrange.shape:
            return arrange(painted).any(axis=0)
        folds = len(batch) > 1 and painted.shape[: len(batch)] == batch
        return painted.reshape(-1, *painted.shape[len(batch) :]) if folds else painted

    def _read_tissues(self) -> Any:
        text = self.tissues.value.strip()
        if not text or text.isdecimal():
            return int(text) if text else None
        try:
            return np.real_if_close([complex(part.replace(" ", "")) for part in text.split(";")])
        except ValueError:
            raise ValueError(
                f"Tissues is {text!r}. Write it like 4, or like 0; 0.4; 0.9."
            ) from None

    def _show_relevant(self) -> None:
        method = self.method.value
        self.kspace.show_relevant()
        self.penalty.visible = method == "sparse"
        rows = self.form.rows
        rows["strength"].visible = method != "rss"
        rows["delta"].visible = method in ("sparse", "anand")
        rows["tol"].visible = method not in ("unfold", "rss")
        rows["max_iter"].visible = method in ("sparse", "cg")
        for row in self._anand_rows:
            row.visible = method == "anand"


def _summarise(report: Report) -> list[str]:
    if report.solver == "rss":
        return []
    lines = [*summary.usual_lines(report), *MRI.remarks(report)]
    if tissues := report.parameters.get("tissues"):
        sizes = np.linalg.norm(np.reshape(tissues, (len(tissues), -1)), axis=1)
        lines.append(f"Tissues of magnitude {controls.format_numbers(sizes, 3)}.")
    return lines
