"""The commands and their flags, which are the tasks' own arguments, with their own help."""

import argparse
import inspect
import re
from collections.abc import Iterator, Sequence
from typing import Any

import napari_hubertv

COMMANDS = {
    "denoise": "denoise",
    "smooth": "smooth",
    "deconvolve": "deconvolve",
    "ct": "reconstruct_ct",
    "mri": "reconstruct_mri",
    "dynamic": "reconstruct_dynamic",
}
SUMMARIES = {
    "denoise": "remove noise from images, stacks or time-lapses",
    "smooth": "smooth each line along one axis",
    "deconvolve": "undo a microscope's blur",
    "ct": "reconstruct tomographic scans",
    "mri": "reconstruct images from k-space",
    "dynamic": "reconstruct dynamic MRI, or denoise a time-lapse by its low rank",
    "run": "apply a recipe, or the report of an earlier result, to many files",
}
FORMATS = ("ome.tif", "ome.zarr", "npy", "cfl")
FILES = (
    *("psf", "weights", "angles", "flats", "darks", "maps", "mask", "trajectory", "calibration"),
    *("noise_scan", "object_mask"),
)
"""The arguments that can be read from a file."""
SWITCHES = (
    "alpha",
    "adaptive",
    "nonnegative",
    "remove_stripes",
    "couple_slices",
    "multislice",
    "g_factor",
)

_WORDS = {"true": True, "false": False, "none": None}
_OWN_HELP = {
    "angles": "In degrees: a text file, or an even range such as 0:180, which stops a step short "
    "of its end. By default, the scan's own.",
    "fan": "For a fan beam: source_to_axis=500,source_to_detector=1000[,detector=curved], in the "
    "unit of the pixel size.",
}
_EPILOG = """Give several numbers as 0.5,0.1,0.1, and an array as the name of its file. The voxel \
size, the axes, and a scan's angles, flats and darks are the file's unless you give them."""


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Its ``arguments`` are those for the task."""
    parser = argparse.ArgumentParser(
        "napari-hubertv", description="Restore and reconstruct image files.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=napari_hubertv.__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for command, summary in SUMMARIES.items():
        commands.add_parser(
            command, help=summary, description=summary, epilog=_EPILOG, allow_abbrev=False
        )
    # Only the chosen command gets its flags, since a task takes a while to import.
    command = words[0] if words and words[0] in SUMMARIES else parser.parse_args(words).command
    _add_common(parser := commands.choices[command], command)
    names = _add_arguments(parser, command)
    options = parser.parse_intermixed_args(list(_tidied(words[1:], names)))
    options.command = command
    options.task = COMMANDS.get(options.command)
    options.arguments = {name: getattr(options, name) for name in names if name in options}
    return options


def _add_common(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    if command == "run":
        add("recipe", help="A JSON file.")
    add("inputs", nargs="+", metavar="FILE", help="TIFF, OME-Zarr, .npy, or a CT or MRI scan.")
    add(
        *("-o", "--output"),
        help="A file, whose name gives its format, or a folder. By default, beside each input.",
    )
    add("--format", choices=FORMATS, help="For results that --output does not name.")
    add("--overwrite", action="store_true", help="Replace results that exist.")
    add("--quiet", action="store_true", help="Show no progress.")
    if command in ("ct", "mri", "dynamic", "run"):
        add("--scan", type=int, help="Which scan of a file that has several, from 0.")
    if command not in ("mri", "dynamic"):
        add("--memory", metavar="SIZE", help="What the tiles may take between them, such as 4GB.")
        add("--scheduler", metavar="ADDRESS", help="Solve the tiles on this dask cluster.")


def _add_arguments(parser: argparse.ArgumentParser, command: str) -> list[str]:
    group = parser.add_argument_group("the task's arguments")
    if command == "run":
        helps, defaults = dict.fromkeys(FILES, "If the recipe needs it."), dict.fromkeys(FILES)
    else:
        task = getattr(napari_hubertv, COMMANDS[command])
        helps = dict(_described(inspect.getdoc(task) or "")) | _OWN_HELP
        _, *parameters = inspect.signature(task).parameters.values()
        defaults = {each.name: each.default for each in parameters if each.name != "callback"}
    for name, default in defaults.items():
        usual = "" if default in (None, inspect.Parameter.empty) else f" Default: {default}."
        group.add_argument(
            *dict.fromkeys((f"--{name.replace('_', '-')}", f"--{name}")),
            dest=name,
            type=str if name == "psf" else parse_value,
            default=argparse.SUPPRESS,
            required=name == "psf" and command != "run",
            metavar="FILE" if name in FILES else "[true|false]" if name in SWITCHES else "X",
            help=(helps.get(name, "") + usual).replace("%", "%%"),
        )
    return list(defaults)


def _described(docstring: str) -> Iterator[tuple[str, str]]:
    for names, kind, text in re.findall(r"^(\w[\w, ]*) : (.*)\n((?: {4}.*\n)*)", docstring, re.M):
        choices = re.match(r"\{.*\}", kind)
        words = " ".join(f"{choices[0] if choices else ''} {text}".split())
        for name in names.split(", "):
            yield name, re.sub('[`"]', "", words)


def parse_value(text: str) -> Any:
    """A number, a word, or a list of them or of name=value. What is neither stays text."""
    if "," not in text:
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


def _tidied(words: Sequence[str], names: Sequence[str]) -> Iterator[str]:
    """argparse would take a second or negative number, or a file after a switch, for another."""
    rest = list(words)
    while rest:
        word = rest.pop(0)
        name = word[2:].replace("-", "_") if word.startswith("--") else ""
        values = []
        while name in names and rest and _is_plain(rest[0]):
            values.append(rest.pop(0).strip(","))
        if name.startswith("no_") and name[3:] in SWITCHES:
            yield f"--{name[3:]}=false"
        elif values or name in SWITCHES:
            yield f"{word}={','.join(values) or 'true'}"
        else:
            yield word


def _is_plain(word: str) -> bool:
    values = map(parse_value, re.split("[,:]", word.strip(",")))
    return all(not isinstance(value, str) or value == "auto" for value in values)
