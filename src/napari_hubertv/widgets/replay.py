"""Recipes in a task's widget: loading one, and running the settings on other layers."""

from collections.abc import Callable
from typing import Any

import napari
from magicgui.widgets import PushButton, Widget
from napari.layers import Image

from napari_hubertv.io.recipes import Recipe, load_recipe
from napari_hubertv.widgets import controls, layers
from napari_hubertv.widgets.recipe_controls import RECIPE_FILES, RecipeButtons


class Replay:
    def __init__(self, owner: Any, viewer: napari.Viewer) -> None:
        """``owner`` is a TaskWidget."""
        self._owner, self._viewer = owner, viewer
        self._choices: list[Any] = []
        self._waiting: list[Image] = []
        self.result: Callable[[], Image | None] = lambda: None
        self.buttons = RecipeButtons(lambda: self.result(), owner.status)
        self.load = PushButton(text="Load recipe…", tooltip="Set the controls from a saved recipe.")
        self.batch = PushButton(
            text="Apply to selected layers",
            tooltip="Run with these settings on each selected layer.",
        )
        self.starters = [self.load, self.batch]
        self.rows: list[Widget] = [self.buttons.row, self.load, self.batch]
        self.load.clicked.connect(self._ask)
        self.batch.clicked.connect(self._begin)

    def go_on(self, succeeded: bool) -> None:
        """Start on the next layer, unless the last one failed or was cancelled."""
        waiting = [layer for layer in self._waiting if layer in self._viewer.layers and succeeded]
        self._waiting = waiting[1:]
        if waiting:
            self._owner.source.value = waiting[0]
            try:
                for control, value in zip(
                    self._owner.per_layer_choices(), self._choices, strict=True
                ):
                    control.value = value
            except ValueError:
                self._waiting = []
                self._owner.status.value = f"{waiting[0].name} has other axes. Run it on its own."
                return
            self._owner.run()

    def _ask(self) -> None:
        if not (path := controls.ask_for_file(self.load, RECIPE_FILES)):
            return
        try:
            recipe = load_recipe(path)
        except ValueError as error:
            self._owner.status.value = str(error)
            return
        if self._apply(recipe):
            needs = f" Also choose its {', '.join(recipe.needs)}." * bool(recipe.needs)
            self._owner.status.value = f"Loaded the recipe.{needs}"

    def _apply(self, recipe: Recipe) -> bool:
        owner = self._owner
        try:
            if recipe.task != owner.task_name:
                raise ValueError(f"It is for {recipe.task}. Load it in that widget.")
            owner.apply(recipe.arguments)
        except (ValueError, TypeError, LookupError) as error:
            owner.status.value = f"The recipe does not fit. {error}"
            return False
        return True

    def _begin(self) -> None:
        selected = [
            layer for layer in self._viewer.layers if layer in self._viewer.layers.selection
        ]
        self._waiting = [e for e in selected if layers.is_image(e) and not layers.is_accessory(e)]
        self._owner.status.value = "Select one or more image layers in the layer list first."
        self._choices = [control.value for control in self._owner.per_layer_choices()]
        self.go_on(True)
