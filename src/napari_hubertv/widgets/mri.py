"""The "Reconstruct MRI" widget."""

from typing import Any

import napari
import numpy as np
from magicgui.widgets import CheckBox, LineEdit, SpinBox, Widget
from napari.layers import Image, Labels

from napari_hubertv.result import Report
from napari_hubertv.widgets import controls, layers
from napari_hubertv.widgets.mri_base import KspaceWidget
from napari_hubertv.widgets.restoration import PENALTIES

SPARSE = {"hdtv1": "HDTV1", **PENALTIES}
BILATERAL = {"tv": "biTv", "quadratic": "quadratic", "huber": "Huber", "normal": "normal"}


class ReconstructMriWidget(KspaceWidget):
    task_name = "reconstruct_mri"
    rehearsals = ({"max_iter": 2},)
    rehearse_as_complex = True

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer, dynamic=False)
        self.method = controls.choice(
            "Method",
            "Compressed sensing suits any sampling, and gives the least noise. SENSE only undoes\n"
            "the folding; the direct one needs every R-th line. Anand's method is for very noisy\n"
            "scans of a few known tissues, which it can also segment.",
            [
                ("compressed sensing", "sparse"),
                ("CG-SENSE", "cg"),
                ("direct SENSE", "unfold"),
                ("Anand's", "anand"),
            ],
        )
        self.penalty = controls.choice(
            "Penalty",
            "HDTV1 is like TV, with no favoured directions. HDTV2 suits gentle shading.",
            [(title, name) for name, title in SPARSE.items()],
        )
        self.outputs["g_factor"] = CheckBox(
            text="Add the g-factor",
            tooltip="Where unfolding amplifies noise. It needs every R-th line.",
        )
        self._declare_anand()
        self.assemble(
            [
                *self.kspace.basic,
                controls.group([self.kspace.companions["maps"], self.method]),
                controls.group(list(self.outputs.values()), labels=False),
            ],
            [self.penalty, *self._anand_rows, *self.kspace.expert, self.tol, self.max_iter],
        )
        self.method.changed.connect(self._show_relevant)
        self._show_relevant()

    def _declare_anand(self) -> None:
        self.bilateral = controls.choice(
            "Penalty",
            "What a difference between neighbours costs. Only quadratic blurs edges.",
            [(title, f"bilateral_{name}") for name, title in BILATERAL.items()],
        )
        self.kernel = controls.choice(
            "Neighbours",
            "Those that a pixel is compared with.",
            [("60", "wide"), ("4", "four_point")],
        )
        self.object_mask = self.layer_choice(
            "Object", "Optional: labels painted over the object. The rest is air.", kinds=(Labels,)
        )
        self.find_air = CheckBox(text="Find the air", tooltip="If there is no Object layer.")
        self.tissues = LineEdit(
            label="Tissues",
            tooltip="Optional: how many kinds of tissue there are, air included, such as 4.\n"
            "Or their pixel values, such as 0; 0.4; 0.9 or 0; 1; 1j.",
        )
        self.tissue_penalties = {
            name: CheckBox(text=text, value=name != "simplex", tooltip=tooltip)
            for name, text, tooltip in (
                (
                    "simplex",
                    "Simplex",
                    "Push pixels back inside each side of the tissues' mixtures.",
                ),
                ("magnet", "Magnet", "Pull pixels to the nearest mixture of the tissues."),
                (
                    "segmentation",
                    "Segment",
                    "Draw each pixel to one tissue, and add a Labels layer.",
                ),
            )
        }
        self.budget = SpinBox(
            label="Budget",
            value=100,
            min=1,
            max=10_000,
            tooltip="The iterations that the stages share.",
        )
        self._anand_rows: list[Widget] = [
            *(self.bilateral, self.kernel, self.object_mask, self.find_air, self.tissues),
            *self.tissue_penalties.values(),
            self.budget,
        ]

    def arguments(self, layer: Image) -> dict[str, Any]:
        method = self.method.value
        given = {
            "strength": self.strength.read(),
            "multislice": bool(self._arrangement.batch),
            "g_factor": self.outputs["g_factor"].value,
            "nan_policy": self.nan_policy.value,
            "tol": self.tol.value,
            "max_iter": self.max_iter.value,
        }
        if method in ("cg", "unfold"):
            return {**given, "solver": method}
        given["delta"] = self.delta.read()
        if method == "sparse":
            return {**given, "penalty": self.penalty.value}
        return given | {
            "penalty": self.bilateral.value,
            "kernel": self.kernel.value,
            "object_mask": self._read_object(),
            "tissues": self._read_tissues(),
            "tissue_penalties": [name for name, box in self.tissue_penalties.items() if box.value],
            "max_iter": self.budget.value,
        }

    def apply(self, arguments: dict[str, Any]) -> None:
        super().apply(arguments)
        penalty, solver = arguments.get("penalty", "hdtv1"), arguments.get("solver")
        self.outputs["g_factor"].value = bool(arguments.get("g_factor"))
        if penalty == "tikhonov":
            self.method.value = "unfold" if solver == "unfold" else "cg"
        elif not penalty.startswith("bilateral"):
            self.method.value, self.penalty.value = "sparse", penalty
        else:
            self.method.value, self.bilateral.value = "anand", penalty
            self.kernel.value, self.budget.value = arguments["kernel"], arguments["max_iter"]
            self.find_air.value = arguments.get("object_mask") == "auto"
            tissues = np.atleast_1d(arguments.get("tissues") or [])
            values = tissues @ (1, 1j) if tissues.ndim == 2 else tissues
            self.tissues.value = "; ".join(map(repr, values.tolist()))
            for name, box in self.tissue_penalties.items():
                box.value = name in arguments["tissue_penalties"]

    def remarks(self, report: Report) -> list[str]:
        lines = super().remarks(report)
        if tissues := report.parameters.get("tissues"):
            sizes = np.linalg.norm(np.reshape(tissues, (len(tissues), -1)), axis=1)
            lines.append(f"Tissues of magnitude {controls.format_numbers(sizes, 3)}.")
        return lines

    def _read_object(self) -> Any:
        if self.object_mask.value is None:
            return "auto" if self.find_air.value else None
        painted, batch = (
            np.array(layers.full_resolution(self.object_mask.value)),
            self._arrangement.batch_shape,
        )
        # napari makes a new Labels layer with the axes of all the layers, the coils' included.
        if painted.shape == self._arrangement.shape:
            return self._arrangement(painted).any(axis=0)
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
        self.delta.row.visible = method in ("sparse", "anand")
        self.tol.visible, self.max_iter.visible = method != "unfold", method in ("sparse", "cg")
        for row in self._anand_rows:
            row.visible = method == "anand"
