"""The commands and their flags, which are the tasks' own arguments, with their own help."""

import argparse
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args, get_origin

from ..core import Task
from ..core.parameters import ARRAY, FILE, Parameter, named_values
from ..core.result import PACKAGE_VERSION
from ..io.images.casting import TYPES
from ..optics.settings import MODELS
from ..tasks.registry import TASKS

RUN_SUMMARY = "apply a recipe, or the report of an earlier result, to many files"
FORMATS = ("ome.tif", "ome.zarr", "npy", "cfl")

SWITCHES = {
    "--overwrite": "Replace results that exist.",
    "--resume": "Skip the files whose results exist.",
    "--table": "Write batch.csv and contact sheets into the output folder.",
    "--methods": "Print a paragraph on each result, for a paper.",
    "--quiet": "Show no progress.",
}
OPTICS = {
    "model": "The kind of microscope.",
    "numerical_aperture": "As written on the objective.",
    "wavelength": "Of the emitted light in µm, such as 0.52.",
    "immersion_index": "Air 1, water 1.333, oil 1.515.",
    "specimen_index": "That of the mounting medium. It matters only at a depth.",
    "depth": "Of the specimen below the cover slip, in µm.",
    "excitation_wavelength": "Of the laser, in µm.",
    "pinhole": "Its diameter, in Airy units.",
    "pinhole_spacing": "Between a spinning disk's holes, in their diameters. Default: 5.",
    "sheet_thickness": "A light sheet's width at half maximum, in µm.",
}

_PLACEHOLDERS: dict[Any, str] = {ARRAY: "FILE", FILE: "REPORT", float: "NUMBER", int: "INTEGER"}
_PLACEHOLDERS[Mapping] = "NAME=VALUE,…"
_WORDS = {"true": True, "false": False, "none": None}
_EPILOG = (
    "Give several numbers as 0.5,0.1,0.1, and an array as the name of its file. Angles are a text "
    "file, or an even range such as 0:180, which stops a step short of its end. The voxel size, "
    "the axes, and a scan's angles, flats and darks are the file's unless you give them. "
    "--time-axis without a number takes the file's axis of time."
)


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Its ``task`` is None for a recipe, and its ``arguments`` are those for the task."""
    parser = argparse.ArgumentParser(
        "napari-hubertv", description="Restore and reconstruct image files.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=PACKAGE_VERSION)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    tasks: dict[str, Task[...] | None] = {task.command: task for task in TASKS.values()}
    for command, task in (tasks := tasks | {"run": None}).items():
        summary = task.summary if task else RUN_SUMMARY
        wording: Any = {"help": summary, "description": summary, "epilog": _EPILOG}
        commands.add_parser(command, **wording, allow_abbrev=False)
    # Subcommands cannot have their files among their flags, so the chosen one is parsed alone.
    command = words[0] if words and words[0] in tasks else parser.parse_args(words).command
    _add_common(parser := commands.choices[command], task := tasks[command])
    parameters = _add_parameters(parser, task)
    optics = _add_optics(parser) if task is None or "psf" in task.parameters else {}
    options = parser.parse_intermixed_args(list(_tidied(words[1:], parameters | optics)))
    if not (options.inputs or options.files_from):
        parser.error("the following arguments are required: FILE")
    options.optics = {name: getattr(options, name) for name in optics if name in options}
    options.task = task
    options.arguments = {name: getattr(options, name) for name in parameters if name in options}
    return options


def _add_common(parser: argparse.ArgumentParser, task: Task[...] | None) -> None:
    add = parser.add_argument
    parser.set_defaults(recipe=None, radians=False, memory=None, scheduler=None)  # Some lack them.
    if task is None:
        add("recipe", help="A JSON file.")
    inputs = "An image file, a folder of planes, or a CT or MRI scan."
    add("inputs", nargs="*", metavar="FILE", help=inputs)
    add("--files-from", metavar="LIST", help="A text file with a further input on each line.")
    add(
        *("-o", "--output"),
        help="A file, whose name gives its format, or a folder. By default, beside each input.",
    )
    add("--format", choices=FORMATS, help="For results that --output does not name.")
    for flag, text in SWITCHES.items():
        add(flag, action="store_true", help=text)
    add(
        "--dtype",
        choices=("same", *TYPES),
        help="The result's number type, or the same as the input's. Values are rounded and "
        "clipped. By default they stay floating-point.",
    )
    add(
        "--scene",
        "--scan",
        dest="scenes",
        type=scene_numbers,
        metavar="INTEGER,…",
        help="Which of a file's images or scans, from 0. By default, all its images.",
    )
    if task is None or "angles" in task.parameters:
        add("--radians", action="store_true", help="The angles are in radians.")
    if task is None or task.tiling:
        add("--memory", metavar="SIZE", help="What the tiles may take between them, such as 4GB.")
        add("--scheduler", metavar="ADDRESS", help="Solve the tiles on this dask cluster.")


def _add_parameters(
    parser: argparse.ArgumentParser, task: Task[...] | None
) -> dict[str, Parameter]:
    """A wrong value is left for the task to refuse, which can name the remedy."""
    group = parser.add_argument_group("the task's arguments")
    parameters = {
        name: each if task else Parameter(name, None, False, (ARRAY,), "If the recipe needs it.")
        for owner in ([task] if task else TASKS.values())
        for name, each in owner.parameters.items()
        if name != "callback" and (task or ARRAY in each.kinds)
    }
    for name, each in parameters.items():
        usual = "" if each.default is None else f" Default: {_as_typed(each.default)}."
        kinds = [ARRAY] if name == "psf" else each.kinds  # Its optics have flags of their own.
        forms = dict.fromkeys(form for kind in kinds for form in _forms(kind))
        form = "{" + ",".join(forms) + "}" if each.is_choice else "|".join(forms)
        _add_flag(group, name, form, each.help + usual)
    return parameters


def _add_optics(parser: argparse.ArgumentParser) -> dict[str, Parameter]:
    group = parser.add_argument_group(
        "the optics, in place of --psf",
        "They override the file's. Give one value, or one for each channel.",
    )
    for name, text in OPTICS.items():
        form = "{" + ",".join(MODELS) + "}" if name == "model" else "NUMBER,…"
        _add_flag(group, name, form, text, *["--na"] * (name == "numerical_aperture"))
    return {name: Parameter(name, None, False, (float,), "") for name in OPTICS}


def _add_flag(group: Any, name: str, form: str, text: str, *aliases: str) -> None:
    flags = dict.fromkeys((f"--{name.replace('_', '-')}", f"--{name}", *aliases))
    how = {"dest": name, "type": parse_value, "default": argparse.SUPPRESS}
    group.add_argument(*flags, **how, metavar=form, help=text.replace("%", "%%"))


def _forms(kind: Any) -> list[str]:
    """How a value of that type is written."""
    if placeholder := _PLACEHOLDERS.get(get_origin(kind) or kind):
        return [placeholder]
    if get_origin(kind) in (Sequence, tuple):
        members = (*get_args(kind)[:1], *get_args(get_args(kind)[0]))
        each = [form for member in members for form in _forms(member)]
        return [f"{'|'.join(each)},…"] if each else []
    return [_as_typed(value) for value in named_values(kind)]


def _as_typed(value: Any) -> str:
    return ",".join(value) if isinstance(value, tuple) else str(value).lower()


def scene_numbers(text: str) -> list[int]:
    return [int(part) for part in text.split(",")]


def parse_value(text: str) -> Any:
    """A number, a word, or a list of them or of name=value. What is neither stays text."""
    if "," not in text and not re.fullmatch(r"\w+=[\w.+-]+", text):
        for kind in (int, float):
            try:
                return kind(text)
            except ValueError:
                continue
        return _WORDS.get(text.lower(), text)
    parts = [part.strip() for part in text.split(",")]
    if all(re.fullmatch(r"\w+=.*", part) for part in parts):
        return {key: parse_value(value) for key, value in (part.split("=", 1) for part in parts)}
    values = list(map(parse_value, parts))
    is_a_path = any(isinstance(value, str) and not value.isalpha() for value in values)
    return text if is_a_path else values


def _tidied(words: Sequence[str], parameters: Mapping[str, Parameter]) -> Iterator[str]:
    """argparse would take a second or negative number, or a file after a switch, for another."""
    rest = list(words)
    switches = [name for name, each in parameters.items() if bool in each.kinds]
    bare = [*switches, *{"time_axis"} & parameters.keys()]
    while rest:
        word = rest.pop(0)
        name = word[2:].replace("-", "_") if word.startswith("--") else ""
        values = []
        while name in parameters and rest and _is_plain(rest[0]):
            values.append(rest.pop(0).strip(","))
        if name.startswith("no_") and name[3:] in switches:
            yield f"--{name[3:]}=false"
        elif values or name in bare:
            yield f"{word}={','.join(values) or 'true'}"
        else:
            yield word


def _is_plain(word: str) -> bool:
    values = map(parse_value, re.split("[,:]", word.strip(",")))
    return all(not isinstance(value, str) or value == "auto" for value in values)
