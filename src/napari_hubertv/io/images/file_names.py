"""What the names of a folder's files say: each file's field, and its place along each axis."""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..lazy import UnreadableError

# By the letters before a number.
LABELS = dict.fromkeys(("t", "tp", "time", "timepoint", "frame"), "t")
LABELS |= dict.fromkeys(("z", "slice", "plane"), "z")
LABELS |= dict.fromkeys(("c", "ch", "channel", "w"), "c")
LABELS |= dict.fromkeys(("p", "pos", "position", "xy", "tile"), "position")
LABELS |= dict.fromkeys(("field", "fld", "fov", "site"), "field") | {"well": "well"}
PLACES = ("well", "row", "column", "field", "position")
"""The labels that tell separate images apart."""
# By the letters after a number.
UNITS = {"um": "z", "µm": "z", "mm": "z", "nm": "z", "ms": "t", "s": "t", "min": "t"}
VISIBLE = range(350, 851)  # nm

OPERETTA = re.compile(r"r\d+c\d+f\d+p\d+(rc\d+)?-ch\d+")
YOKOGAWA = re.compile(r"_t\d+f\d+l\d+a\d+z\d+c\d+$")
METAMORPH = re.compile(r"_s\d+_w\d|_w\d+_s\d|_[a-p]\d\d_s\d")  # It runs the ImageXpress too.
MAKERS_LABELS = {
    OPERETTA: {"r": "row", "c": "column", "f": "field", "p": "z", "sk": "t"},
    YOKOGAWA: {"f": "field"},
    METAMORPH: {"s": "field"},
}
WELL = re.compile(r"(?<![a-z\d])([a-p])(\d\d?)(?![a-z\d])")
# MetaMorph adds an identifier to each name, and to the number of a channel its name.
IDENTIFIER = re.compile(r"[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}")
CHANNEL_NAME = re.compile(r"(_w\d+)[a-z]{2}.*?(?=_[stz]\d+(_|$)|$)")
INTEGER = re.compile(r"([-+]?\d+)")
DECIMAL = re.compile(r"([-+]?\d+(?:[.,]\d+|p\d+(?=[uµ]m))?)")


class Axis(NamedTuple):
    label: str
    """Empty if the names do not say."""
    length: int
    positions: Sequence[float] = ()
    unit: str = ""


class _Number(NamedTuple):
    """One that all the names have at the same place."""

    label: str
    values: list[float]
    unit: str

    @property
    def distinct(self) -> list[float]:
        return sorted(set(self.values))

    @property
    def has_gaps(self) -> bool:
        steps = np.diff(self.distinct)  # Rounding makes those of decimals differ a little.
        return len(steps) > 1 and bool(steps.max() > 1.6 * steps.min())


def by_field(files: Sequence[Path]) -> dict[str, list[Path]]:
    """The files of each well, field or stage position, by its name."""
    for maker in (OPERETTA, YOKOGAWA):  # Their exports also hold frames for calibration.
        files = [file for file in files if maker.search(file.stem.lower())] or files
    stems = _with_numbered_wells([_stem(file) for file in files])
    numbers = _numbers(stems)
    places = [each for each in numbers if each.label in PLACES]
    varying = [each.label for each in numbers if len(each.distinct) > 1]
    if varying == ["position"] or not set(varying) & set(PLACES):
        return {"": list(files)}
    groups = defaultdict[tuple[float, ...], list[Path]](list)
    for file, *key in zip(files, *(each.values for each in places), strict=True):
        groups[tuple(key)].append(file)
    labels = [each.label for each in places]
    return {_field_name(labels, key): groups[key] for key in sorted(groups)}


def arranged(files: Sequence[Path], warnings: list[str]) -> tuple[list[Axis], list[Path]]:
    """The axes, and the files in C order along them."""
    if len(files) == 1:
        return [Axis("", 1)], list(files)
    numbers = _numbers([_stem(file) for file in files])
    axes = _independent(numbers)
    keys = list(zip(*(each.values for each in axes), strict=True))
    grid = itertools.product(*(each.distinct for each in axes))
    present, labels = set(keys), [each.label for each in axes if each.label]
    missing = next((key for key in grid if key not in present), None)
    order = sorted(range(len(keys)), key=keys.__getitem__)
    # Numbers that run apart, with no letters to explain them, may be those of separate images.
    is_plain = labels or len(axes) > 1 or all(_is_ordered(each.values, order) for each in numbers)
    if axes and len(present) == len(files) and missing is None and is_plain:
        if any(each.has_gaps for each in axes if each.label not in ("c", "field", "well")):
            warnings.append("The files' numbers have gaps. Check that no plane is missing.")
        found = [Axis(each.label, len(each.distinct), each.distinct, each.unit) for each in axes]
        return found, [files[index] for index in order]
    if len(labels) > 1 and missing:
        absent = ", ".join(f"{a.label} {n:g}".strip() for a, n in zip(axes, missing, strict=True))
        raise UnreadableError(
            f"The files in {files[0].parent} do not have every combination of "
            f"{' and '.join(labels)}: beside {files[0].name}, there is none for {absent}. Complete "
            "them, or move the odd ones away."
        )
    warnings.append(
        f"The files' names differ in more than one number. They are taken for planes, from "
        f"{files[0].name} to {files[-1].name}. If they are channels or separate images, give them "
        "one by one."
    )
    return [Axis("", len(files))], list(files)


def _stem(file: Path) -> str:
    return CHANNEL_NAME.sub(r"\1", IDENTIFIER.sub("", file.stem.lower().replace("μ", "µ")))


def _with_numbered_wells(stems: list[str]) -> list[str]:
    """ "b07" becomes "row2column7", if its letter changes or the names are a plate reader's."""
    candidates = [list(WELL.finditer(stem)) for stem in stems]
    is_plate = bool(YOKOGAWA.search(stems[0]) or re.search(r"_[a-p]\d\d_[sw]\d", stems[0]))
    columns = list(zip(*candidates, strict=False))
    changing = [each for each in columns if len({found[1] for found in each}) > 1]
    if not (wells := (changing or columns * is_plate)[-1:]):
        return stems
    return [
        f"{stem[: well.start()]}row{ord(well[1]) - ord('a') + 1}column{well[2]}{stem[well.end() :]}"
        for stem, well in zip(stems, wells[0], strict=True)
    ]


def _field_name(labels: list[str], key: tuple[float, ...]) -> str:
    parts, well = dict(zip(labels, map(int, key), strict=True)), ""
    if "row" in parts and "column" in parts:
        turns, letter = divmod(parts.pop("row") - 1, 26)  # A plate of 1536 wells runs on to AF.
        well = f"{'A' * turns}{chr(ord('A') + letter)}{parts.pop('column'):02}"
    if len(set(labels)) < len(labels):
        return " ".join(f"{label} {number:g}" for label, number in zip(labels, key, strict=True))
    return " ".join([well, *(f"{label} {number}" for label, number in parts.items())]).strip()


def _numbers(stems: list[str]) -> list[_Number]:
    """Empty, unless the names are the same but for their numbers.

    A point is a decimal one, except in such names as "1.9, 1.10" and "1.1, 1.2, 2.1, 2.2".
    """
    decimals = _split(stems, DECIMAL)
    is_distinct = len(set(zip(*(each.values for each in decimals), strict=True))) == len(stems)
    if is_distinct and not any(each.has_gaps and not each.label for each in decimals):
        return decimals
    integers = _split(stems, INTEGER)
    counts = [len(each.distinct) for each in _independent(integers)]
    return integers if not is_distinct or np.prod(counts) == len(stems) else decimals


def _split(stems: list[str], number: re.Pattern[str]) -> list[_Number]:
    pieces = [number.split(stem) for stem in stems]
    if len({tuple(each[::2]) for each in pieces}) > 1:
        return []
    labels = LABELS | next((v for k, v in MAKERS_LABELS.items() if k.search(stems[0])), {})
    if re.search(r"row\d+_?col(umn)?\d", stems[0]):
        labels |= {"row": "row", "col": "column", "column": "column"}
        labels |= {"s": "field"} if re.search(r"column\d+_s\d", stems[0]) else {}
    numbers = []
    for at in range(1, len(pieces[0]), 2):
        before, after = pieces[0][at - 1], pieces[0][at + 1]
        texts = [re.sub("[,p]", ".", each[at]) for each in pieces]
        # A dash that every name has only joins the parts of the name, unless "_" has done that.
        is_hyphen = all(text[0] == "-" for text in texts) and not before.endswith(("_", "="))
        values = [abs(float(text)) if is_hyphen else float(text) for text in texts]
        label = labels.get(re.findall("[a-z]*(?=[^a-z]*$)", before)[0], "")
        unit = re.findall("^[a-zµ]*", after)[0]
        if unit not in UNITS or (unit == after and at + 2 < len(pieces[0])):  # as in "t1s2"
            unit = ""
        if unit == "nm" and label != "z" and all(round(value) in VISIBLE for value in values):
            label = "c"
        label = label or UNITS.get(unit, "")
        numbers.append(_Number(label, values, unit if UNITS.get(unit) == label else ""))
    return numbers


def _independent(numbers: list[_Number]) -> list[_Number]:
    """Without those that only follow the others, as a counter or a time stamp does."""

    def count(chosen: list[int]) -> int:
        return len(set(zip(*(numbers[index].values for index in chosen), strict=True))) or 1

    kept: list[int] = []
    # Those with a label come first, and of those the ones with the fewest values.
    ranks = [(not each.label, len(each.distinct) * bool(each.label)) for each in numbers]
    for index in sorted(range(len(numbers)), key=ranks.__getitem__):
        own, labels = numbers[index], ["", *(numbers[each].label for each in kept)]
        is_named = own.label not in labels and not own.unit and len(own.distinct) > 1
        kept += [index] * (is_named or count([*kept, index]) > count(kept))
    return [numbers[index] for index in sorted(kept)]


def _is_ordered(values: list[float], order: list[int]) -> bool:
    steps = np.diff(np.take(values, order))
    return bool((steps >= 0).all() or (steps <= 0).all())
