"""The controls of MRI's "known tissues" method, which is Anand's."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, LineEdit, SpinBox, Widget
from napari.layers import Labels

from ...core import Arguments
from ...io.mri.arrangement import Arrangement
from ...penalties.bilateral import BILATERAL
from ...tasks.mri import MRI, methods
from .. import controls, layers
from ..base import LayerWidget
from .form import ParameterForm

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


class TissueControls:
    def __init__(self, panel: LayerWidget, form: ParameterForm) -> None:
        self.penalty = controls.choice(
            "Penalty",
            "How neighbouring pixels are smoothed together. Start with TV, and try normal if\n"
            "borders are too soft.",
            [(each.title, name) for name, each in BILATERAL.items()],
        )
        sizes = {"wide": "60", "four_point": "4"}
        kernel = form.add(
            "kernel",
            "Neighbours",
            "How many pixels each is compared with. 60 removes more noise; 4 is faster.",
            sizes,
        )
        self.object_mask = panel.layer_choice(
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
        self.rows: list[Widget] = [self.penalty, kernel, self.object_mask, self.find_air]
        self.rows += [self.tissues, *self.tissue_penalties.values(), self.budget]

    def read(self, arrange: Arrangement) -> Arguments:
        return {
            "penalty": self.penalty.value,
            "object_mask": self._read_object(arrange),
            "tissues": self._read_tissues(),
            "tissue_penalties": [name for name, box in self.tissue_penalties.items() if box.value],
            "max_iter": self.budget.value,
        }

    def apply(self, arguments: Arguments) -> None:
        self.penalty.value, self.budget.value = arguments["penalty"], arguments["max_iter"]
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
