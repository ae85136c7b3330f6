"""The Denoise widget."""

from typing import Any

import napari
from magicgui.widgets import LineEdit
from napari.layers import Image

from napari_hubertv.widgets import controls, layers
from napari_hubertv.widgets.restoration import RestorationWidget


class DenoiseWidget(RestorationWidget):
    task_name = "denoise"
    output_suffix = "denoised"
    rehearsals = (
        {},
        {"noise": "poisson"},
        {"solver": "admm"},
        {"penalty": "hdtv2", "strength": 1, "delta": 1, "max_iter": 2},
    )

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer, penalty="huber", tol=0.02, max_iter=2000)
        self.weights = self.weights_choice()
        self.lowest, self.highest = (
            LineEdit(
                label=label, tooltip=f"No result pixel will be {tip}. Leave empty for no limit."
            )
            for label, tip in (
                ("Lowest", "darker than this; 0 forbids negative values"),
                ("Highest", "brighter than this"),
            )
        )
        for limit in (self.lowest, self.highest):
            limit.native.setPlaceholderText("no limit")
        self.solver = controls.choice(
            "Solver",
            "Changes the time taken, not the result. Automatic picks the faster one,\n"
            "and is the only choice for HDTV.",
            [("automatic", "auto"), ("primal-dual", "primal_dual"), ("ADMM", "admm")],
        )
        self.boxes["solver"] = self.solver
        model = [self.noise, self.filters, self.weights, self.lowest, self.highest]
        self.assemble(
            [self.roles.rows, controls.group([self.penalty])],
            [*model, self.solver, self.tol, self.max_iter],
        )

    def arguments(self, layer: Image) -> dict[str, Any]:
        bounds = [
            controls.parse_numbers(limit.value, limit.label)[0] if limit.value.strip() else None
            for limit in (self.lowest, self.highest)
        ]
        return {
            **super().arguments(layer),
            "weights": layers.matching(self.weights.value, layer),
            "bounds": None if bounds == [None, None] else bounds,
        }

    def apply(self, arguments: dict[str, Any]) -> None:
        super().apply(arguments)
        for limit, bound in zip(
            (self.lowest, self.highest), arguments.get("bounds") or (None, None), strict=True
        ):
            limit.value = "" if bound is None else repr(bound)
