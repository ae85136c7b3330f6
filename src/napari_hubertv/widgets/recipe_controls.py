"""Buttons that take a result's settings out of the viewer."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import Label, PushButton
from napari.layers import Image
from qtpy.QtWidgets import QApplication

from napari_hubertv.io.recipes import Recipe
from napari_hubertv.widgets import controls
from napari_hubertv.widgets.call import ORIGINS

RECIPE_FILES = "Recipe (*.json)"


class RecipeButtons:
    def __init__(self, result: Callable[[], Image | None], status: Label) -> None:
        self._result, self._status = result, status
        self.save = PushButton(
            text="Save recipe…", tooltip="Save the result's settings, as they were used, as JSON."
        )
        self.copy = PushButton(text="Copy Python", tooltip="Copy the call that gives this result.")
        self.row = controls.group([self.save, self.copy], layout="horizontal", labels=False)
        self.save.clicked.connect(lambda: self._with_result(self._save))
        self.copy.clicked.connect(lambda: self._with_result(self._copy))

    def _with_result(self, act: Callable[[Image, Recipe], Any]) -> None:
        if (layer := self._result()) is None:
            self._status.value = "There is no result yet. Run first."
            return
        try:
            act(layer, Recipe.of(layer.metadata["hubertv"]))
        except (OSError, ValueError) as error:
            self._status.value = str(error)

    def _save(self, _layer: Image, recipe: Recipe) -> None:
        if path := controls.ask_for_file(self.save, RECIPE_FILES, save_as=f"{recipe.task}.json"):
            recipe.save(path)
            self._status.value = f"Saved {path}."

    def _copy(self, layer: Image, recipe: Recipe) -> None:
        source = ORIGINS[layer].source() if layer in ORIGINS else None
        data = "data"
        if source is not None and recipe.task in ("smooth", "denoise", "deconvolve"):
            data = f"viewer.layers[{source.name!r}].data{'[0]' * source.multiscale}"
        if clipboard := QApplication.clipboard():
            clipboard.setText(recipe.as_python(data))
        wanted = ["data"] * (data == "data") + recipe.needs
        self._status.value = "Copied." + f" Define {', '.join(wanted)} first." * bool(wanted)
