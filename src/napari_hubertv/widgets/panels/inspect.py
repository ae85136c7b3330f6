"""The "Inspect result" widget."""

from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image

from ...core import RemovedPart
from ...core.check import faults, passed
from ...core.outcome import outcome
from ...core.result import FORMAT_VERSION, read_report
from ...core.warnings import warning_lines
from ...estimation.quality import psnr_and_ssim
from ...io.layer_data import ROLE
from ...io.recipes import Recipe, save_history
from ...tasks.registry import TASKS
from .. import controls, layers
from ..base import Action, ResultWidget
from ..components import summary
from ..components.convergence import residual_plot
from ..components.noise_plots import NoisePlots
from ..components.plan import ORIGINS, loaded, made_from
from ..components.plots import Plot
from ..components.recipes import RecipeButtons
from ..components.sweep import SWEEP_MARK
from ..components.twin_button import twin_button
from ..twin.pairing import is_reconstruction


class InspectWidget(ResultWidget):
    nothing_chosen = "There is no result. Make one, or open an OME-TIFF that we saved."

    def build(self) -> None:
        self.source.label, self.source.tooltip = "Result", "A layer that one of our widgets made."
        self.run_button.text = "Removed part"
        self.run_button.tooltip = "Add what the result leaves unexplained of its data, as a layer."
        self.summary = controls.status_line("How the run ended.")
        self.settings = controls.status_line("As they were used.")
        self.original = self.layer_choice("Source", "The layer that the result was made from.")
        self.psf = self.layer_choice("PSF", "The one that the result was made with.")
        self.second = self.layer_choice(
            "Overlay", "A second result, whose curves are dashed.", accepts=self.offers
        )
        self.objective = Plot(
            self.viewer, "Objective", ("iteration", "objective, a.u."), logarithmic=True
        )
        self.residual = residual_plot(self.viewer)
        self.export = controls.button("Export history…", "Save both curves as CSV.", self._export)
        self.recipe = RecipeButtons(lambda: self.source.value, self)
        self.noise = NoisePlots(self.viewer)
        self.reference = self.layer_choice("Reference", "The true image, or a long exposure.")
        tooltip = "Of the result, against the reference."
        self.score = self.starter("PSNR and SSIM", tooltip, self._prepare_scores)
        sections: dict[str, Any] = {
            "Noise": self.noise.rows,
            "Convergence": [self.second, self.objective, self.residual, self.export],
            "Against a reference": [self.reference, self.score],
            "Settings": [self.settings, self.recipe.row],
        }
        self.source_changed.connect(self._show_result)
        self.compare = twin_button(self, lambda: self.source.value)
        self.assemble(
            self._prepare, [self.original, self.psf, self.summary, self.compare], sections
        )
        self.folds["Convergence"].expand(animate=False)
        self.second.changed.connect(self._plot_histories)

    def _show_result(self, *_: Any) -> None:
        layer = self.source.value
        self.original.reset_choices()
        source = made_from(layer)
        self.original.value = source if source in self.original.choices else None
        described = _describe(layer) if layer else (self.nothing_chosen, "", [])
        self.summary.value, self.settings.value, needs = described
        self.psf.visible = "psf" in needs and layer not in ORIGINS
        self.noise.show()
        self._plot_histories()

    def _prepare(self, layer: Image) -> Action:
        stored, original = layer.metadata["hubertv"], self.original.value
        image = layers.complex_values(layer)
        task = TASKS[stored["task"]]
        if SWEEP_MARK in layer.metadata:
            raise ValueError("This is a sweep. Use one of its values, and inspect that run.")
        if origin := ORIGINS.get(layer):
            given, load = origin.call.arguments, origin.call.load
        elif original is None:
            raise ValueError("Choose the Source: the layer that this result was made from.")
        elif task.needs_phase or "complex" in original.metadata:
            raise ValueError("This needs the result's phase. Save its recipe, and run that again.")
        else:
            given = {"psf": layers.full_resolution(self.psf.value)}
            load = loaded(layers.full_resolution(original))
        like = original if is_reconstruction(layer) else layer
        place = None if like is None else (like.data.shape, layers.inherited_settings(like))

        def work() -> RemovedPart:
            data, more = load()
            arrays = {name: {**given, **more}.get(name) for name in Recipe.of(stored).needs}
            arrays = {name: value for name, value in arrays.items() if value is not None}
            return task.examine(read_report(stored), image, data, arrays)

        return Action(work, partial(self._add_removed_part, layer, place))

    def _add_removed_part(self, inspected: Image, place: Any, result: RemovedPart) -> None:
        image = result.image
        settings = place[1] if place and place[0] == image.shape else {}
        top = float(np.quantile(np.abs(layers.thinned(image)), 0.998)) or 1.0
        look = {"contrast_limits": (-top * (image.min() < 0), top), "colormap": "gray", "gamma": 1}
        look["blending"] = "translucent"  # Added to the channels, it would show their outlines.
        if settings.pop("rgb", False):
            image = image.mean(axis=-1)
        settings = settings | look | {"name": f"{inspected.name} removed", "rgb": False}
        layer = self.viewer.add_image(image, metadata={ROLE: "removed"}, **settings)
        layers.bring_into_view(self.viewer, layer, only_if_hidden=True)
        self.noise.show(result.noise, layers.axis_names(inspected))
        if result.noise:
            self.folds["Noise"].expand(animate=False)
        level = (
            f"What was removed is {result.level:.2f} times the noise, and is shown in noise levels."
        )
        checks = inspected.metadata["hubertv"].get("check") or result.check
        self.say(" ".join([level, *(list(faults(checks)) or [passed(checks)] * bool(checks))]))

    def _prepare_scores(self, layer: Image) -> Action:
        if (reference := self.reference.value) is None:
            raise ValueError("Choose a Reference layer.")
        truth = layers.full_resolution(reference)
        compared = {"Result": layers.full_resolution(layer)}
        original = layers.full_resolution(self.original.value)
        if original is not None and original is not truth and original.shape == truth.shape:
            compared["Source"] = original
        lines = (
            "{}: PSNR {:.2f} dB, SSIM {:.3f}.".format(name, *psnr_and_ssim(image, truth))
            for name, image in compared.items()
        )
        return Action(lambda: "\n".join(lines), self.say)

    def _plot_histories(self) -> None:
        reports = [layers.report_of(box.value) for box in (self.source, self.second)]
        self.objective.show(*(report.get("objective_history", []) for report in reports))
        self.residual.show(*(report.get("residual_history", []) for report in reports))

    def _export(self) -> None:
        if (layer := self.source.value) is None:
            self.say(self.nothing_chosen)
        elif path := controls.ask_for_file(self.export, "Table (*.csv)", save_as="history.csv"):
            with self.explaining():
                save_history(path, layer.metadata["hubertv"])
                self.say(f"Saved {path}.")


def _describe(layer: Image) -> tuple[str, str, list[str]]:
    """How its run ended, with which settings, and which arrays it was given."""
    stored = layer.metadata["hubertv"]
    if stored.get("format_version") != FORMAT_VERSION or stored.get("task") not in list(TASKS):
        return "Its report is in a newer format. Upgrade napari-hubertv to read it.", "", []
    report, recipe = read_report(stored), Recipe.of(stored)
    ending = [f"Made by {report.task}.", outcome(report)]
    if report.error_bound is not None:
        ending.append(summary.closeness(report.error_bound))
    ending += warning_lines(report)
    shown = ((name, value) for name, value in recipe.arguments.items() if name != "measured")
    settings = [f"{name}: {_brief(value)}" for name, value in shown if value is not None]
    if recipe.needs:
        settings.append(f"Arrays given: {' '.join(recipe.needs)}")
    return "\n".join(ending), "\n".join(settings), recipe.needs


def _brief(value: Any) -> str:
    if isinstance(value, list):
        return f"{len(value)} values" if len(value) > 6 else "; ".join(map(_brief, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)
