"""How a result came about, over all of its channels and steps: its report, recipe and arrays."""

from dataclasses import replace
from typing import Any

import napari
from napari.layers import Image

from ...core import Arguments
from ...io.channel_reports import joined_report
from ...io.methods import methods_paragraph
from ...io.recipes import Recipe
from ...tasks.registry import TASKS
from .. import channels
from .plan import ORIGINS, Origin


class Provenance:
    def __init__(self, viewer: napari.Viewer, result: Image) -> None:
        self.place = channels.place_of(result)
        found: list[Any] = channels.by_number(viewer, result)
        self.is_whole = all(each is not None and "hubertv" in each.metadata for each in found)
        """Whether no channel of its file is without a result."""
        self._results: list[Image] = found if self.is_whole else [result]

    def report(self) -> dict[str, Any]:
        """That of a run on the file, if the result is one of its channels."""
        reports = [each.metadata["hubertv"] for each in self._results]
        if self.place is None or not self.is_whole:
            return dict(reports[0])
        try:
            return joined_report(reports, self.place.axis, self._results[0].ndim + 1)
        except ValueError as error:
            raise ValueError(f"{error} Run once more, on all channels together.") from None

    def methods(self) -> str:
        try:
            return methods_paragraph(self.report())
        except ValueError:
            each = (f"{r.name}: {methods_paragraph(r.metadata['hubertv'])}" for r in self._results)
            return "\n\n".join(each)

    def recipe(self, adapts: bool = False) -> Recipe:
        recipe = Recipe.of(self.report())
        if not adapts:
            return recipe
        *before, last = (
            replace(step, before=()).adapting(_automatic(calls) if calls else None)
            for step, calls in zip(recipe.steps, self.arguments(), strict=True)
        )
        return replace(last, before=tuple(before))

    def arguments(self) -> list[list[Arguments]]:
        """For each step, those of each channel as they were given. Empty where they are lost."""
        return [[each.call.arguments for each in step] for step in self._origins()]

    def python(self, adapts: bool) -> tuple[str, list[str]]:
        """The code, and the names that it leaves undefined."""
        recipe, report, data = self.recipe(adapts), self.report(), "data"
        first = self._origins()[0] if TASKS[recipe.steps[0].task].overlays_data else []
        if (arrays := list(map(_expression, first))) and all(arrays):
            data = arrays[0]
            if self.place and self.is_whole:
                data = f"np.stack([{', '.join(arrays)}], axis={self.place.axis})"
        regions = [step.get("region") for step in (*report.get("history", ()), report)]
        needs = dict.fromkeys(name for step in recipe.steps for name in step.needs)
        code = "import numpy as np\n" * data.startswith("np.") + recipe.as_python(data, regions)
        return code, [*["data"] * (data == "data"), *needs]

    def _origins(self) -> list[list[Origin]]:
        """By step, oldest first."""
        steps: list[list[Origin]] = []
        made: list[Any] = self._results
        for _ in range(len(made[0].metadata["hubertv"].get("history", ())) + 1):
            is_known = all(each is not None and each in ORIGINS for each in made)
            steps.insert(0, [ORIGINS[each] for each in made] if is_known else [])
            made = [each.source() for each in steps[0]]
        return steps


def _expression(origin: Origin) -> str:
    """For the data of that run. Empty if their layer is gone."""
    if (layer := origin.source()) is None:
        return ""
    shapes = [level.shape for level in layer.data] if layer.multiscale else []
    used = origin.call.load()[0].shape
    level = f"[{shapes.index(used)}]" if used in shapes else ""
    return f"viewer.layers[{layer.name!r}].data{level}"


def _automatic(calls: list[Arguments]) -> Arguments:
    """What was so in every channel."""

    def is_auto(value: Any) -> bool:
        return isinstance(value, str) and value == "auto"

    return {name: "auto" for name in calls[0] if all(is_auto(each.get(name)) for each in calls)}
