"""The "Inspect result" widget."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import napari
import numpy as np
from magicgui.widgets import PushButton, Widget
from napari.layers import Image, Points, Shapes

from napari_hubertv.axes import TIME
from napari_hubertv.io.layer_data import ROLE
from napari_hubertv.io.recipes import Recipe, save_history
from napari_hubertv.result import FORMAT_VERSION, Report
from napari_hubertv.tasks.quality import psnr_and_ssim
from napari_hubertv.tasks.residuals import Removed, removed_part
from napari_hubertv.widgets import controls, layers
from napari_hubertv.widgets.base import LayerWidget
from napari_hubertv.widgets.call import ORIGINS
from napari_hubertv.widgets.compare import Comparison, profile_points, values_at
from napari_hubertv.widgets.plots import Plot
from napari_hubertv.widgets.recipe_controls import RecipeButtons
from napari_hubertv.wording import outcome


class InspectWidget(LayerWidget):
    nothing_chosen = "There is no result. Make one, or open an OME-TIFF that we saved."

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.source.label, self.source.tooltip = "Result", "A layer that one of our widgets made."
        self.run_button.text = "Removed part"
        self.run_button.tooltip = "Add what the result leaves unexplained of its data, as a layer."
        self.summary, self.settings = controls.status_line(), controls.status_line()
        self.summary.tooltip, self.settings.tooltip = "How the run ended.", "As they were used."
        self.original = self.layer_choice("Source", "The layer that the result was made from.")
        self.psf = self.layer_choice("PSF", "The one that the result was made with.")
        self.second = self.layer_choice(
            "Overlay", "A second result, whose curves are dashed.", accepts=self.offers
        )
        self.objective = Plot(self._viewer, "Objective, by iteration", logarithmic=True)
        self.residual = Plot(self._viewer, "Residual, by iteration", logarithmic=True)
        self.export = PushButton(text="Export history…", tooltip="Save both curves as CSV.")
        self.recipe = RecipeButtons(lambda: self.source.value, self.status)
        self.sections = {
            "Convergence": [self.second, self.objective, self.residual, self.export],
            "Compare": self._declare_comparison(),
            "Settings": [self.settings, self.recipe.row],
        }
        self.assemble(
            [
                controls.group([self.original, self.psf]),
                controls.group([self.summary], labels=False),
            ],
            [],
        )
        self.folds["Convergence"].expand(animate=False)
        self.second.changed.connect(self._plot_histories)
        self.export.clicked.connect(self._export)

    def _declare_comparison(self) -> list[Any]:
        self._comparison = Comparison(self._viewer, self.native)
        self.view = controls.choice(
            "View",
            "Show the source and the result alone, with linked contrast.",
            [("as it is", None), ("side by side", "side"), ("blinking", "blink")],
        )
        self._titles: list[str] = []
        self.axis = controls.choice(
            "Profile along",
            "The axis of the profile, such as time, unless a line is drawn.",
            lambda _box: [(title, axis) for axis, title in enumerate(self._titles)],
        )
        self.marks = self.layer_choice(
            "Through",
            "A Shapes layer with a line, or a Points layer. With none, the sliders' place is used.",
            kinds=(Shapes, Points),
        )
        self.profile = Plot(self._viewer, "Result, and source (dashed)")
        self.reference = self.layer_choice("Reference", "The true image, or a long exposure.")
        self.score = PushButton(
            text="PSNR and SSIM", tooltip="Of the result, against the reference."
        )
        self.starters.append(self.score)
        self.score.clicked.connect(lambda: self.launch(self._prepare_scores))
        self._marks: Any = None
        self.marks.changed.connect(self._follow_marks)
        for signal in (
            self.view.changed,
            self.original.changed,
            self._viewer.layers.events.removed,
        ):
            signal.connect(self._compare)
        for signal in (self.axis.changed, self.original.changed, self._viewer.dims.events.point):
            signal.connect(self._plot_profile)
        rows: list[Widget] = [self.view, self.axis, self.marks]
        return [*rows, self.profile, self.reference, self.score]

    def offers(self, layer: Image) -> bool:
        return isinstance(layer.metadata.get("hubertv"), dict) and not layers.is_accessory(layer)

    def follows(self, layer: Image) -> bool:
        return self.offers(layer)

    def axes_changed(self, titles: list[str], roles: list[str]) -> None:
        layer = self.source.value
        self._titles = titles[: layer and layer.ndim]
        self.axis.reset_choices()
        if titles:
            self.axis.value = roles.index(TIME) if TIME in roles else layer.ndim - 1
        origin = ORIGINS.get(layer) if layer is not None else None
        self.original.reset_choices()
        made_from = origin and origin.source()
        self.original.value = made_from if made_from in self.original.choices else None
        self.summary.value, self.settings.value = (
            _describe(layer) if layer else (self.nothing_chosen, "")
        )
        self.psf.visible = (
            not origin and "psf" in self.settings.value.rpartition("Arrays")[2].split()
        )
        for update in (self._plot_histories, self._plot_profile, self._compare):
            update()

    def prepare(self, layer: Image) -> Callable[[], Removed]:
        report, original = layer.metadata["hubertv"], self.original.value
        image = layer.metadata.get("complex", layers.full_resolution(layer))
        if "hubertv_sweep" in layer.metadata:
            raise ValueError("This is a sweep. Use one of its values, and inspect that run.")
        load: Callable[[], tuple[Any, dict[str, Any]]]
        if origin := ORIGINS.get(layer):
            given, load = origin.call.arguments, origin.call.load
        elif original is None:
            raise ValueError("Choose the Source: the layer that this result was made from.")
        elif report["task"] == "reconstruct_mri" or "complex" in original.metadata:
            raise ValueError("This needs the result's phase. Save its recipe, and run that again.")
        else:
            data, given = (
                layers.full_resolution(original),
                {"psf": layers.full_resolution(self.psf.value)},
            )
            load = lambda: (data, {})  # noqa: E731
        in_place = (
            report["task"] in ("smooth", "denoise", "deconvolve") or "noise" in report["parameters"]
        )
        like = layer if in_place else original
        self._removed = (
            f"{layer.name} removed",
            like and layers.inherited_settings(like),
            like and like.data.shape,
        )

        def work() -> Removed:
            data, more = load()
            arrays = {name: {**given, **more}.get(name) for name in Recipe.of(report).needs}
            return removed_part(
                report, image, data, {k: v for k, v in arrays.items() if v is not None}
            )

        return work

    def finish(self, result: Removed | str) -> None:
        if isinstance(result, str):
            self.status.value = result
            return
        name, settings, shape = self._removed
        image = result.image
        settings = dict(settings) if shape == image.shape else {}
        top = float(np.quantile(np.abs(image.ravel()[:: image.size // 100_000 | 1]), 0.998)) or 1.0
        look = {"contrast_limits": (-top * (image.min() < 0), top), "colormap": "gray", "gamma": 1}
        if settings.pop("rgb", False):
            image = image.mean(axis=-1)
        layer = self._viewer.add_image(
            image, name=name, rgb=False, metadata={ROLE: "removed"}, **(settings | look)
        )
        layers.bring_into_view(self._viewer, layer, only_if_hidden=True)
        verdict = "It looks like noise."
        if result.holds_structure:
            verdict = (
                "Warning: it holds structure, not only noise. Look for the specimen in it. If it "
                "is there, lower Strength, or check the PSF or the scan's geometry."
            )
        self.status.value = f"What was removed is {result.level:.2f} times the noise. {verdict}"

    def closed(self) -> None:
        super().closed()
        self.view.value = None

    def _prepare_scores(self, layer: Image) -> Callable[[], str]:
        if (reference := self.reference.value) is None:
            raise ValueError("Choose a Reference layer.")
        truth, compared = (
            layers.full_resolution(reference),
            {"Result": layers.full_resolution(layer)},
        )
        original = layers.full_resolution(self.original.value)
        if original is not None and original is not truth and original.shape == truth.shape:
            compared["Source"] = original
        return lambda: "\n".join(
            "{}: PSNR {:.2f} dB, SSIM {:.3f}.".format(name, *psnr_and_ssim(image, truth))
            for name, image in compared.items()
        )

    def _plot_histories(self) -> None:
        chosen = (self.source.value, self.second.value)
        reports: list[Any] = [
            {} if layer is None else layer.metadata["hubertv"] for layer in chosen
        ]
        self.objective.show(*(report.get("objective_history", []) for report in reports))
        self.residual.show(*(report.get("residual_history", []) for report in reports))

    def _plot_profile(self) -> None:
        layer, original = self.source.value, self.original.value
        if layer is None or layer not in self._viewer.layers or self.axis.value is None:
            self.profile.show()
            return
        points = profile_points(
            self._viewer, layer, self.marks.value, min(self.axis.value, layer.ndim - 1)
        )
        both = (
            each for each in (layer, original) if each is not None and each in self._viewer.layers
        )
        self.profile.show(*(values_at(each, points) for each in both), first=0)

    def _follow_marks(self) -> None:
        if self._marks is not None:
            self._marks.events.data.disconnect(self._plot_profile)
        self._marks = self.marks.value
        if self._marks is not None:
            self._marks.events.data.connect(self._plot_profile)
        self._plot_profile()

    def _compare(self) -> None:
        self._comparison.end()
        pair = (self.source.value, self.original.value)
        if self.view.value is None:
            return
        if pair[0] is pair[1] or not all(layer in self._viewer.layers for layer in pair):
            self.view.value, self.status.value = None, "Choose a Source to compare with."
            return
        self._comparison.begin(*pair, blinking=self.view.value == "blink")

    def _export(self) -> None:
        if (layer := self.source.value) is None:
            self.status.value = self.nothing_chosen
        elif path := controls.ask_for_file(self.export, "Table (*.csv)", save_as="history.csv"):
            try:
                save_history(path, layer.metadata["hubertv"])
                self.status.value = f"Saved {path}."
            except OSError as error:
                self.status.value = str(error)


def _describe(layer: Image) -> tuple[str, str]:
    """How its run ended, and with which settings."""
    stored = layer.metadata["hubertv"]
    if stored.get("format_version") != FORMAT_VERSION:
        return "Its report is in a newer format. Upgrade napari-hubertv to read it.", ""
    report, recipe = (
        Report(**{entry.name: stored.get(entry.name) for entry in fields(Report)}),
        Recipe.of(stored),
    )
    bound = "none" if report.error_bound is None else f"{report.error_bound:.2g} (RMS)"
    summary = [
        f"{report.task}, by the {report.solver} solver.",
        outcome(report),
        f"Stop reason: {report.stop_reason}. Error bound: {bound}.",
    ]
    settings = [
        f"{name}: {_brief(value)}" for name, value in recipe.arguments.items() if value is not None
    ]
    return "\n".join(summary), "\n".join(
        settings + [f"Arrays given: {' '.join(recipe.needs)}"] * bool(recipe.needs)
    )


def _brief(value: Any) -> str:
    if isinstance(value, list):
        return f"{len(value)} values" if len(value) > 6 else "; ".join(map(_brief, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)
