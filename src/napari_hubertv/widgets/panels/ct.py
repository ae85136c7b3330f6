"""The "Reconstruct CT" widget."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import FloatSpinBox, Widget
from napari.layers import Image

from ...core import Report, Result
from ...io.ct.calibration_names import ends_like_calibration
from ...tasks.ct import CT
from ...tasks.ct.geometry.binning import from_binned
from ...tasks.ct.geometry.scan_geometry import voxel_size
from ...tasks.ct.options import unused_parameters
from .. import controls
from ..base import LayerWidget
from ..components import Call, ParameterForm, Plan, Settings, TaskRunner, loaded, summary
from ..components.cone_slice import ConeSliceCall
from ..components.ct_scan import ScanControls, ScanSelection
from ..components.sweep import Sweep, SweepResult

PLAIN_FBP = {"method": "fbp", "smoothing": None, "strength": "auto", "noise_tolerance": "auto"}

STRENGTH_TOOLTIP = "Raise it if noise or streaks remain; lower it if detail fades."
TOL_TOOLTIP = "The solver's remaining error, as a fraction of the misfit. Smaller is slower."
# The expert settings: a label, a tooltip, and any titles of the choices.
NUMBERS = {
    "noise_tolerance": ("Noise allowed", "Raise it if noise remains; lower it if detail fades."),
    "pad": ("Padding", "How far the sample reaches past the detector, in detector widths."),
    "size": ("Image width", "In pixels. Auto shows the whole field of a half acquisition."),
}
OPTIONS: dict[str, tuple[Any, ...]] = {
    "penalty": (
        "Penalty",
        "TV suits even materials with sharp borders, and HDTV2 gentle shading.\n"
        "Huber favours edges along the rows and columns.",
        {"hdtv2": "HDTV2"},
    ),
    "couple_slices": (
        "Couple the slices",
        "Tick it for less noise, if neighbouring slices are alike.",
    ),
    "nonnegative": (
        "Forbid negative values",
        "Attenuation is never negative. Turn it off for phase or difference data.",
    ),
    "window": ("Filter", "The first is the sharpest. Choose a later one for less noise."),
    "smoothing": (
        "Smooth views",
        "Smooth each view, most where counts are low, while keeping its edges.",
        {None: "no", "before": "before the filter", "after": "after the filter"},
    ),
    "remove_stripes": (
        "Rings",
        "Rings come from an uneven detector. Automatic suppresses them in raw counts.",
        {True: "suppress", False: "leave"},
    ),
}


class ReconstructCtWidget(LayerWidget):
    def build(self) -> None:
        self.form = form = ParameterForm(self, CT)
        self.scan = scan = ScanControls(self.layer_choice)
        basic, expert = _basic_rows(form), _expert_rows(form)
        self.trial_button = self.starter(
            "Try one slice",
            "Reconstruct only the trial row, to check the settings.",
            lambda layer: self.runner.action(layer, self._plan(layer, trial=True)),
        )
        tooltip = "Reconstruct the trial row by FBP with 21 centres around the present one."
        self.sweep = Sweep(
            self, form, "center", "Sweep centres", tooltip, self._plan, self._vary_center
        )
        self.sweep_step = FloatSpinBox(
            label="Sweep step", value=0.5, min=0.05, max=100, tooltip="In detector columns."
        )
        self.runner = TaskRunner(
            self, form, self._plan, _summarise, scan.apply, lambda: [scan.order]
        )
        self.source_changed.connect(self._offer_scan)
        trials = [scan.trial_row, controls.row(self.trial_button, self.sweep.start)]
        basic = [*scan.basic, *basic, *trials, self.sweep.adopt]
        expert += [*form.add_stopping(TOL_TOOLTIP), *scan.expert, self.sweep_step]
        self.runner.assemble(basic, expert)
        for box in (form.boxes["method"], form.boxes["smoothing"], scan.beam.kind):
            box.changed.connect(self._show_relevant)
        self.viewer.layers.events.inserted.connect(self._offer_named, position="last")
        if self.source.value is not None and not self.follows(self.source.value):
            self.source.value = next(filter(self.follows, self.source.choices), self.source.value)
        self._show_relevant()
        self.sweep.refresh()
        scan.show_relevant()

    def follows(self, layer: Image) -> bool:
        return super().follows(layer) and not ends_like_calibration(layer.name)

    def _offer_named(self) -> None:
        if self.source.value is not None:
            self.scan.offer_named(self.source.value)

    def _offer_scan(self) -> None:
        self.scan.offer(self.source.value)
        center = self.form.numbers["center"]
        center.auto.value, center.text.value = True, ""  # It belongs to one scan.

    def _plan(self, layer: Image, trial: bool = False) -> Plan:
        part, given = self.scan.select(layer, trial), self.form.read(self._unused())
        if isinstance(size := given["size"], float) and size.is_integer():
            given["size"] = int(size)
        name = f"{layer.name} {f'row {self.scan.trial_row.value}' if trial else CT.suffix}"
        inputs: Any = (CT, part.arguments | given, loaded(part.sinogram), part.warnings)
        call, ndim = Call(*inputs), part.sinogram.ndim
        if trial and ndim == 3:
            number = min(self.scan.trial_row.value, part.sinogram.shape[1] - given["binning"])
            call, ndim = ConeSliceCall(*inputs, number=max(number, 0) // given["binning"]), 2
        settings = {"name": name, **_placement(part, given["binning"], ndim)}
        return Plan(call, settings, layer, after_adding=self._show_open_beam)

    def _vary_center(self, plan: Plan) -> Callable[[], SweepResult]:
        return partial(_sweep_centers, plan.call, self.sweep_step.value)

    def _show_open_beam(self, result: Result, _settings: Settings) -> None:
        if self.scan.flats.value is None:
            self.scan.open_beam.show_chosen(result.report.noise[0].get("open_beam", 0))

    def _unused(self) -> set[str]:
        boxes = self.form.boxes
        return unused_parameters(boxes["method"].value, boxes["smoothing"].value)

    def _show_relevant(self) -> None:
        for name, row in self.form.rows.items():
            is_fixed = name == "couple_slices" and self.scan.beam.kind.value == "cone"
            row.visible = not (is_fixed or name in self._unused())


def _basic_rows(form: ParameterForm) -> list[Widget]:
    method = (
        "Low dose weighs each ray by its counts and removes noise. Few views fills in for\n"
        "missing angles. FBP is the classic method: much the fastest, but noisy and streaky."
    )
    methods = {"low_dose": "low dose", "few_view": "few views", "fbp": "classic (FBP)"}
    center = (
        "The detector column that the rotation axis projects to, counted from 0.\n"
        "If edges trail arcs or look doubled, find it with 'Sweep centres'."
    )
    binning = "Merge the detector's pixels, for a smaller volume in much less time."
    return [
        form.add("method", "Method", method, methods),
        form.add_number("center", "Centre", center, digits=6),
        form.add("binning", "Binning", binning, {1: "none", 2: "2 × 2", 4: "4 × 4"}),
    ]


def _expert_rows(form: ParameterForm) -> list[Widget]:
    form.numbers["strength"].text.tooltip = STRENGTH_TOOLTIP
    numbers = [form.add_number(name, *wording, digits=5) for name, wording in NUMBERS.items()]
    return numbers + [form.add(name, *wording) for name, wording in OPTIONS.items()]


def _summarise(report: Report) -> list[str]:
    used = report.parameters
    lines = list(CT.remarks(report))
    if "strength" in used:
        lines.append(summary.amounts(report))
    return [*lines, "Rings were suppressed."] if used["remove_stripes"] else lines


def _sweep_centers(reconstruct: Call, step: float) -> SweepResult:
    report, columns = reconstruct(**PLAIN_FBP).report, reconstruct.load()[0].shape[-1]
    middle = report.parameters["center"]
    held = {key: report.parameters[key] for key in ("pad", "size")}
    wanted = (middle + step * np.arange(-10, 11)).round(6).tolist()
    centers = [center for center in wanted if 0 <= center <= columns - 1]
    images = np.array([reconstruct(**PLAIN_FBP, **held, center=each).image for each in centers])
    return SweepResult(images, report, values=centers, start=centers.index(round(middle, 6)))


def _placement(part: ScanSelection, binning: int, ndim: int) -> dict[str, Any]:
    """Arguments for ``add_image``."""
    scale = voxel_size(part.arguments | {"binning": binning})
    lowest = scale[0] * (part.first_row + from_binned(0, binning)) / binning
    place = {"scale": scale, "translate": (lowest, 0, 0), "axis_labels": "zyx"}
    kept = {key: list(values[-ndim:]) for key, values in place.items()}
    return kept | {"units": [part.unit] * ndim, "rgb": False}
