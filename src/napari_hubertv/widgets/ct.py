"""The "Reconstruct CT" widget."""

from collections.abc import Callable
from functools import partial
from typing import Any

import napari
import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, PushButton
from napari.layers import Image

from napari_hubertv.result import Report, Result
from napari_hubertv.widgets import controls, status
from napari_hubertv.widgets.call import Call
from napari_hubertv.widgets.ct_scan import ScanControls, Selection
from napari_hubertv.widgets.reconstruction import ReconstructionWidget
from napari_hubertv.widgets.sweep import SweepControls, Swept

PLAIN_FBP = {"method": "fbp", "smoothing": None, "strength": "auto", "noise_tolerance": "auto"}
FBP_ONLY = {"window", "smoothing"}
ITERATIVE_ONLY = {"penalty", "nonnegative", "couple_slices", "tol", "max_iter"}


class ReconstructCtWidget(ReconstructionWidget):
    task_name = "reconstruct_ct"
    output_suffix = "reconstructed"
    rehearsals = ({"angles": np.arange(8) * 22.5, "max_iter": 2},)

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.scan = ScanControls(self.layer_choice)
        self._declare_method()
        self.center = controls.AutoNumber(
            "Centre",
            "The detector column that the rotation axis projects to, counted from 0.\n"
            "If edges trail arcs or look doubled, find it with 'Sweep centres'.",
            digits=6,
        )
        self.trial_button = PushButton(
            text="Try one slice", tooltip="Reconstruct only the trial row, to check the settings."
        )
        self.sweep = self.sweeps["center"] = SweepControls(
            self._viewer,
            {"center": self.center},
            "center",
            "Sweep centres",
            "Reconstruct the trial row by FBP with 21 centres around the present one.",
        )
        self.sweep_step = FloatSpinBox(
            label="Sweep step", value=0.5, min=0.05, max=100, tooltip="In detector columns."
        )
        trials = [self.trial_button, self.sweep.start]
        self.starters.append(self.trial_button)
        self.assemble(
            [
                controls.group(
                    [*self.scan.basic, self.method, self.center.row, self.scan.trial_row]
                ),
                controls.group(trials, layout="horizontal", labels=False),
                controls.group([self.sweep.adopt], labels=False),
            ],
            [*self.boxes.values(), *self.scan.expert, self.sweep_step],
        )
        self.numbers["center"] = self.center
        self.trial_button.clicked.connect(lambda: self.launch(self._prepare_trial))
        self.sweep.start.clicked.connect(lambda: self.launch(self._prepare_centers))
        for box in (self.method, self.boxes["smoothing"]):
            box.changed.connect(self._show_relevant)
        self._show_relevant()
        self.scan.show_relevant()

    def _declare_method(self) -> None:
        self.method = controls.choice(
            "Method",
            "Low dose weighs each ray by its counts and removes noise. Few views fills in for\n"
            "missing angles. FBP is the classic method: much the fastest, but noisy and streaky.",
            [("low dose", "low_dose"), ("few views", "few_view"), ("FBP", "fbp")],
        )
        self.strength.text.tooltip = (
            "Raise it if noise or streaks remain; lower it if detail fades."
        )
        for name, label, tooltip in (
            ("noise_tolerance", "Noise allowed", "The RMS weighted misfit that counts as noise."),
            ("pad", "Padding", "How far the sample reaches past the detector, in detector widths."),
            ("size", "Image width", "In pixels. Widen it for a full turn with an offset axis."),
        ):
            self.numbers[name] = controls.AutoNumber(label, tooltip, digits=5)
        tol, max_iter = controls.stopping(
            0.1,
            300,
            "The solver's remaining error, as a fraction of the misfit. Smaller is slower.",
        )
        self.boxes |= {
            "penalty": controls.choice(
                "Penalty",
                "TV suits even materials with sharp borders, and HDTV2 gentle shading.\n"
                "Huber favours edges along the rows and columns.",
                [("TV", "tv"), ("Huber", "huber"), ("HDTV2", "hdtv2")],
            ),
            "couple_slices": CheckBox(
                text="Couple the slices", tooltip="Less noise, if neighbouring slices are alike."
            ),
            "nonnegative": CheckBox(
                text="Forbid negative values",
                value=True,
                tooltip="Attenuation is never negative. Turn it off for phase or difference data.",
            ),
            "window": controls.choice(
                "Window",
                "FBP's filter, from the sharpest to the least noisy.",
                ["ramp", "shepp-logan", "cosine", "hamming", "hann"],
            ),
            "smoothing": controls.choice(
                "Smooth views",
                "Smooth each view, most where counts are low, while keeping its edges.",
                [("no", None), ("before the filter", "before"), ("after the filter", "after")],
            ),
            "remove_stripes": controls.choice(
                "Rings",
                "Rings come from an uneven detector. Automatic suppresses them in raw counts.",
                [("automatic", "auto"), ("suppress", True), ("leave", False)],
            ),
            "tol": tol,
            "max_iter": max_iter,
        }

    def axes_changed(self, titles: list[str], roles: list[str]) -> None:
        super().axes_changed(titles, roles)
        self.scan.offer(self.source.value)
        self.center.auto.value, self.center.text.value = True, ""  # It belongs to one scan.

    def arguments(self, layer: Image) -> dict[str, Any]:
        idle = self._idle()
        given = {name: box.value for name, box in self.boxes.items() if name not in idle}
        given |= {name: box.read() for name, box in self.numbers.items() if name not in idle}
        size = given.pop("size")
        if isinstance(size, float) and size.is_integer():
            size = int(size)
        return {"method": self.method.value, "size": None if size == "auto" else size, **given}

    def per_layer_choices(self) -> list[Any]:
        return [*super().per_layer_choices(), self.scan.order]

    def apply(self, arguments: dict[str, Any]) -> None:
        super().apply(arguments)
        self.method.value = arguments.get("method", self.method.value)
        self.scan.apply(arguments)

    def call(self, layer: Image) -> Call:
        return self._call(layer, self.output_suffix, trial=False)

    def trial(self, layer: Image) -> Call:
        return self._call(layer, f"row {self.scan.trial_row.value}", trial=True)

    def _call(self, layer: Image, suffix: str, trial: bool) -> Call:
        part = self.scan.select(layer, trial)
        self._scanned = layer
        self._output = {"name": f"{layer.name} {suffix}", **_placement(part)}
        return Call(
            self.task_name, part.arguments | self.arguments(layer), lambda: (part.sinogram, {})
        )

    def _prepare_trial(self, layer: Image) -> Callable[[], Result]:
        return self.watched(layer, self.trial(layer))

    def _prepare_centers(self, layer: Image) -> Callable[[], Result]:
        columns = self.scan.select(layer, True).sinogram.shape[-1]
        return partial(_sweep_centers, self.sweeping(layer), self.sweep_step.value, columns)

    def finish(self, result: Result) -> None:
        super().finish(result)
        if self.scan.flats.value is None:
            self.scan.open_beam.show_chosen(result.report.parameters["flats"] or 0)

    def remarks(self, report: Report) -> list[str]:
        used, noise = report.parameters, report.noise[0]
        kind = "line integrals" if used["flats"] is None else "raw counts"
        lines = [f"{len(used['angles'])} views of {kind}, centre {used['center']:g}."]
        if "strength" in used:
            lines.append(status.amounts(report))
        if used["pad"]:
            lines.append(
                "The sample is wider than the detector, so levels are approximate, and so is an "
                "automatic centre: check it with a sweep."
            )
        if used["remove_stripes"]:
            lines.append("Rings were suppressed.")
        if noise["unmeasured"]:
            lines.append(f"Faulty or missing values left out: {noise['unmeasured']}.")
        if noise.get("misfit", 0) > 3 * noise["effective_sigma"] > 0:
            lines.append(
                "The fit is far worse than the noise explains. Check the centre, angles and axis "
                "order, and that Strength is not too high."
            )
        return lines

    def _idle(self) -> set[str]:
        """The arguments that the chosen method has no use for."""
        idle = {"noise_tolerance"} if self.method.value != "few_view" else set()
        if self.method.value != "fbp":
            return idle | FBP_ONLY
        unsmoothed = self.boxes["smoothing"].value is None
        return idle | ITERATIVE_ONLY | ({"strength", "delta"} if unsmoothed else set())

    def _show_relevant(self) -> None:
        rows = {**self.boxes, **{name: number.row for name, number in self.numbers.items()}}
        for name, row in rows.items():
            row.visible = name not in self._idle()


def _sweep_centers(reconstruct: Callable[..., Result], step: float, columns: int) -> Swept:
    report = reconstruct(**PLAIN_FBP).report
    middle, pad = report.parameters["center"], report.parameters["pad"]
    wanted = (middle + step * np.arange(-10, 11)).round(6).tolist()
    centers = [center for center in wanted if 0 <= center <= columns - 1]
    images = np.array([reconstruct(**PLAIN_FBP, pad=pad, center=each).image for each in centers])
    return Swept(
        images, report, setting="center", values=centers, start=centers.index(round(middle, 6))
    )


def _placement(part: Selection) -> dict[str, Any]:
    """Arguments for ``add_image``."""
    fan, (height, width) = part.arguments["fan"], part.arguments["pixel_size"]
    shrink = fan["source_to_axis"] / (fan["source_to_detector"] or 1) if fan else 1
    kept = slice(3 - len(part.sinogram.shape), None)
    return {
        "scale": (shrink * height, shrink * width, shrink * width)[kept],
        "translate": (shrink * height * part.first_row, 0, 0)[kept],
        "units": (part.unit,) * len(part.sinogram.shape),
        "axis_labels": ("z", "y", "x")[kept],
        "rgb": False,
    }
