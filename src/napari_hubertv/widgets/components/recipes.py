"""Recipes in a panel: saving, copying and loading one, and running the settings on other layers."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from magicgui.widgets import PushButton, Widget
from napari.layers import Image

from ...core import Arguments
from ...io.channel_reports import without_axis
from ...io.recipes import Recipe, load_recipe
from .. import channels, controls
from ..base import LayerWidget
from .form import ParameterForm
from .provenance import Provenance
from .selection_run import SelectionRun

RECIPE_FILES = "Recipe (*.json)"
FIXED = " The strength was not automatic in this run, so it stays the same for every image."
ONE_CHANNEL = " It is for this one channel. For whole files, run on all channels first."


class RecipeButtons:
    def __init__(self, result: Callable[[], Image | None], panel: LayerWidget) -> None:
        self._result, self._panel, self._say = result, panel, panel.say
        self.save = self._button(
            "Save recipe…", "Save the result's settings, as they were used, as JSON.", self._save
        )
        self.copy = self._button("Copy Python", "Copy the code that gives this result.", self._copy)
        self.methods = self._button(
            "Copy methods", "Copy a paragraph for a paper, on all that was done.", self._describe
        )
        self.adapts = controls.choice(
            "Recipe",
            "Treat images alike if you will compare them, as a treated sample with its control.\n"
            "Let it adapt if they were recorded differently, as with other exposures.",
            [("Recipe treats every image alike", False), ("Recipe adapts to each image", True)],
        )
        self.row = controls.group(
            [self.adapts, controls.row(self.save, self.copy), self.methods], labels=False
        )

    def _button(self, text: str, tooltip: str, act: Callable[[Provenance], None]) -> PushButton:
        def on_click() -> None:
            with self._panel.explaining():
                if (layer := self._result()) is None:
                    raise ValueError("There is no result yet. Run first.")
                act(Provenance(self._panel.viewer, layer))

        return controls.button(text, tooltip, on_click)

    def _save(self, made: Provenance) -> None:
        recipe = made.recipe(self.adapts.value)
        if path := controls.ask_for_file(self.save, RECIPE_FILES, save_as=f"{recipe.task}.json"):
            recipe.save(path)
            is_fixed = self.adapts.value and recipe.arguments.get("strength", "auto") != "auto"
            self._say(f"Saved {path}." + FIXED * is_fixed + ONE_CHANNEL * (not made.is_whole))

    def _describe(self, made: Provenance) -> None:
        controls.copy_text(made.methods())
        self._say("Copied. Read it before you use it.")

    def _copy(self, made: Provenance) -> None:
        code, undefined = made.python(self.adapts.value)
        controls.copy_text(code)
        self._say("Copied." + f" Define {', '.join(undefined)} first." * bool(undefined))


class RecipeControls:
    def __init__(
        self,
        panel: LayerWidget,
        form: ParameterForm,
        apply: Callable[[Arguments], None],
        per_layer: Callable[[], Sequence[Any]],
    ) -> None:
        self._panel, self._form, self._apply_others = panel, form, apply
        self.result: Callable[[], Image | None] = lambda: None
        self.buttons = RecipeButtons(lambda: self.result(), panel)
        self.batch_run = SelectionRun(panel, form, per_layer, lambda: self.result())
        tooltip = "Set the controls from a saved recipe."
        self.load = controls.button("Load recipe…", tooltip, self._ask)
        self.batch = controls.button(
            "Apply to selected layers",
            "Run with these settings on each selected layer. The menu above says\n"
            "whether they are treated like the last result, or each adapts.",
            lambda: self.batch_run.begin(alike=not self.buttons.adapts.value),
        )
        panel.starters += [self.load, self.batch]
        self.rows: list[Widget] = [self.buttons.row, self.load, self.batch]

    def apply(self, arguments: Arguments) -> None:
        place, axis = channels.place_of(self._panel.source.value), arguments.get("channel_axis")
        if place and (axis is not None or np.ndim(arguments.get("strength", 0)) > 1):
            arguments = without_axis(arguments, place.axis if axis is None else axis)
        self._apply_others(arguments)
        self._form.write(arguments)
        self._form.hold(arguments.get("measured"))

    def _ask(self) -> None:
        if path := controls.ask_for_file(self.load, RECIPE_FILES):
            with self._panel.explaining():
                self._load(load_recipe(path))

    def _load(self, recipe: Recipe) -> None:
        try:
            if recipe.task != self._form.task.name:
                raise ValueError(f"It is for {recipe.task}. Load it in that widget.")
            # A switch that an older recipe does not know was then at its default.
            parameters = self._form.task.parameters.values()
            switches = {each.name: each.default for each in parameters if each.kinds == (bool,)}
            self.apply(switches | recipe.arguments)
        except (ValueError, TypeError, LookupError) as error:
            raise ValueError(f"The recipe does not fit. {error}") from error
        needs = f" Also choose its {', '.join(recipe.needs)}." if recipe.needs else ""
        needs += " Only its last step was loaded; Batch runs them all." * bool(recipe.before)
        adapts = recipe.arguments.get("strength") == "auto"
        kind = " It treats every image alike." if self._form.alike.value else ""
        self._panel.say(f"Loaded the recipe.{' It adapts to each image.' * adapts or kind}{needs}")
