"""Recipes: the settings of a result, as JSON. They are data, and are never executed."""

import csv
import itertools
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..core.inputs import is_description
from ..core.result import PACKAGE_VERSION
from ..tasks.registry import TASKS
from .files import FilePath, read_text, replacing

KIND, FORMAT_VERSION = "napari-hubertv recipe", 1


@dataclass(frozen=True)
class Recipe:
    task: str
    arguments: dict[str, Any]
    needs: list[str]
    """The arguments that are arrays, which a recipe does not hold."""
    before: tuple["Recipe", ...] = ()
    """The steps that led to this one's source, oldest first."""

    @property
    def steps(self) -> list["Recipe"]:
        return [*self.before, self]

    def described(self) -> dict[str, Any]:
        """As JSON data."""
        earlier = {"before": [each.described() for each in self.before]} if self.before else {}
        return {"task": self.task, "arguments": self.arguments, "needs": self.needs, **earlier}

    @classmethod
    def of(cls, report: dict[str, Any]) -> "Recipe":
        used = report["parameters"]
        arrays = [name for name, value in used.items() if is_description(value)]
        arguments = {name: value for name, value in used.items() if name not in arrays}
        task = report.get("task", "")
        parameters = TASKS[task].parameters.values() if task in [*TASKS] else ()
        required = [each.name for each in parameters if each.required and each.name not in used]
        before = tuple(map(cls.of, report.get("history", ())))
        return cls(task, arguments, required + arrays, before)

    def adapting(self, asked: dict[str, Any] | None = None) -> "Recipe":
        """One that chooses anew for each image what was ``asked`` to be automatic in its run. If
        that is lost, it is whatever is automatic by default."""
        if asked is None:
            asked = {name: each.default for name, each in TASKS[self.task].parameters.items()}
        automatic = [name for name, v in asked.items() if isinstance(v, str) and v == "auto"]
        kept = (name for name in self.arguments if name != "measured")
        arguments = {name: "auto" if name in automatic else self.arguments[name] for name in kept}
        return replace(self, arguments=arguments, before=tuple(e.adapting() for e in self.before))

    def as_python(self, data: str, regions: Sequence[Any] = ()) -> str:
        """``data`` is an expression. The arrays that it needs appear as variables. ``regions`` are
        those of the steps' reports."""
        code = ["import napari_hubertv as hv\n"]
        for step, region in itertools.zip_longest(self.steps, regions):
            try:
                _check_names(step.task, [*step.arguments, *step.needs])
            except ValueError as error:
                raise ValueError(f"The result's report is no recipe: {error}.") from None
            lines = [data, *(f"{name}={name}" for name in step.needs)]
            lines += [f"{name}={value!r}" for name, value in step.arguments.items()]
            inside = "".join(f"    {line},\n" for line in lines)
            code.append(f"result = hv.{step.task}(\n{inside})")
            data = "region" if region else "result.image"
            if region:
                box = ", ".join(f"{int(start)}:{int(stop)}" for start, stop in region)
                code.append(f"region = result.image[{box}]")
        return "\n".join([*code, ""])

    def save(self, path: FilePath) -> None:
        versions = {"format_version": FORMAT_VERSION, "package_version": PACKAGE_VERSION}
        content = {"format": KIND, **versions}
        with replacing(path) as draft:
            draft.write_text(
                json.dumps(content | self.described(), indent=2, allow_nan=False) + "\n"
            )


def load_recipe(path: FilePath) -> Recipe:
    try:
        return _checked(json.loads(read_text(path)))
    except (OSError, ValueError, RecursionError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise ValueError(f"{path} cannot be read as a recipe: {cause}.") from None


def _is_report(content: Any) -> bool:
    return isinstance(content, dict) and isinstance(content.get("parameters"), dict)


def _checked(content: Any) -> Recipe:
    if _is_report(content):
        steps = content.get("history", [])
        if not isinstance(steps, list) or not all(map(_is_report, steps)):
            raise ValueError("its 'history' must be a list of reports")
        recipe = Recipe.of(content)
        content = {
            "format": KIND,
            "format_version": content.get("format_version"),
            **recipe.described(),
        }
    if not isinstance(content, dict) or content.get("format") != KIND:
        raise ValueError("it is JSON of another kind. Choose a file made by 'Save recipe'")
    if content.get("format_version") not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise ValueError(
            f"it is in format {content.get('format_version')!r}, and this release reads format "
            f"{FORMAT_VERSION}. Upgrade napari-hubertv"
        )
    return _step(content)


def _step(content: dict[str, Any]) -> Recipe:
    before = content.get("before", [])
    if not isinstance(before, list) or not all(isinstance(each, dict) for each in before):
        raise ValueError("its 'before' must be a list of steps")
    task, arguments, needs = (content.get(key) for key in ("task", "arguments", "needs"))
    if not isinstance(arguments, dict) or not isinstance(needs, list):
        raise ValueError("it needs 'arguments' and 'needs'")
    _check_names(task, [*arguments, *needs])
    parameters = TASKS[str(task)].parameters
    arguments = {name: parameters[name].from_json(value) for name, value in arguments.items()}
    return Recipe(str(task), arguments, needs, tuple(map(_step, before)))


def _check_names(task: Any, names: list[Any]) -> None:
    if task not in [*TASKS]:
        raise ValueError(f"it needs a 'task' out of {', '.join(TASKS)}")
    settings = list(TASKS[task].parameters)
    if unknown := [name for name in names if name not in settings or name == "callback"]:
        raise ValueError(
            f"{task} has no setting {unknown[0]!r}. Remove it, or upgrade napari-hubertv"
        )


def save_history(path: FilePath, report: dict[str, Any]) -> None:
    """As CSV, with a row for each iteration."""
    rows = zip(report["objective_history"], report["residual_history"], strict=True)
    with replacing(path) as draft, open(draft, "w", newline="") as file:
        numbered = ((number, *row) for number, row in enumerate(rows, 1))
        csv.writer(file).writerows([("iteration", "objective", "residual"), *numbered])
