"""The "Reconstruct dynamic series" widget."""

from collections.abc import Callable
from typing import Any

import napari
from magicgui.widgets import FloatSpinBox, Widget
from napari.layers import Image

from napari_hubertv.result import Report
from napari_hubertv.widgets import controls, layers
from napari_hubertv.widgets.call import Call
from napari_hubertv.widgets.kspace import Arrangement
from napari_hubertv.widgets.mri_base import KspaceWidget


class ReconstructDynamicWidget(KspaceWidget):
    task_name = "reconstruct_dynamic"
    rehearsals = ({"max_iter": 2},)

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer, dynamic=True)
        self.numbers["rank_strength"] = controls.AutoNumber(
            "Rank strength",
            "How hard pixels are made to share a few time courses. Raise it if noise flickers;\n"
            "lower it if things move or brief events fade. 0 turns it off.",
        )
        self.numbers["rank_delta"] = controls.AutoNumber(
            "Rank delta", "Time courses weaker than this, for each pixel, count as noise."
        )
        self.exponents = {
            name: FloatSpinBox(
                label=label,
                value=0.5,
                min=0.05,
                max=1,
                step=0.05,
                tooltip=f"1 is {convex}, which is convex. Lower ones shrink {what} less.",
            )
            for name, label, convex, what in (
                ("exponent", "TV exponent", "total variation", "strong edges"),
                ("rank_exponent", "Rank exponent", "the nuclear norm", "strong time courses"),
            )
        }
        self.noise = controls.noise_choice()
        self.boxes |= {**self.exponents, "noise": self.noise}
        expert: list[Widget] = [self.noise, *self.exponents.values(), *self.outputs.values()]
        expert += [self.kspace.companions["maps"], *self.kspace.expert, self.tol, self.max_iter]
        self.assemble(self.kspace.basic, expert)
        self.kspace.show_relevant()

    def call(self, layer: Image) -> Call:
        call = super().call(layer)
        if not self.kspace.is_complex(layer):
            self._scanned = None  # A denoised time-lapse lies where its source does.
        return call

    def loader(self, layer: Image, arrange: Arrangement) -> Callable[[], dict[str, Any]]:
        if self.kspace.is_complex(layer):
            return super().loader(layer, arrange)
        if arrange.coil:
            raise ValueError("The layer holds no complex values, so none of its axes can be coil.")
        data = layers.full_resolution(layer)
        return lambda: {"kspace": arrange(data)[0]}

    def placement(self, layer: Image, arrange: Arrangement) -> dict[str, Any]:
        settings = super().placement(layer, arrange)
        if self.kspace.is_complex(layer):
            return settings
        inherited = layers.inherited_settings(layer)
        if arrange.batch + arrange.space != list(range(layer.ndim)):
            inherited = layers.look_of(layer)
        return {**settings, **inherited, "name": f"{layer.name} denoised"}

    def remarks(self, report: Report) -> list[str]:
        lines = super().remarks(report)
        lines.insert(
            1, f"Rank strength {controls.format_numbers(report.parameters['rank_strength'])}."
        )
        return lines
