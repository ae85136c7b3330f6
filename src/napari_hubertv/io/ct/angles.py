"""Lists of angles in text files, as people and spreadsheets save them."""

import csv
import math
import re
import unicodedata
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..files import read_text

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_ANGLE_HEADING = re.compile("angle|theta|tilt|rot|deg|rad|θ", re.IGNORECASE)
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?(?![a-z])", re.IGNORECASE)
_TOTAL = re.compile(
    r"""[\s,;"']*(grand )?(totals?|sum|summe|mean|average|gesamt)\b(?![^\d]*$)""", re.IGNORECASE
)
_CLEAN = str.maketrans({"−": "-", **dict.fromkeys("\"'°[]\ufeff\x1a")})


def read_angles(path: str | Path) -> NDArray[np.float64]:
    """The numbers of a row, a column, or a table's column of angles. They are converted to degrees
    if a heading says that they are radians."""
    try:
        return _parse(read_text(path))
    except (OSError, ValueError, csv.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise ValueError(
            f"{path} cannot be read as angles: {cause}. Choose a text file with one angle on each "
            "line."
        ) from None


def for_views(angles: NDArray[np.float64], views: int, warnings: list[str]) -> NDArray[np.float64]:
    """Less the entries of flats and darks, which repeat the first or the last angle, if that
    leaves one for each view."""
    if len(angles) <= views or not np.ptp(angles):
        return angles
    still = np.abs(np.diff(angles)) < np.abs(np.diff(angles)).max() / 20
    before, after = int(np.argmin(still)), int(np.argmin(still[::-1]))
    if len(angles) - before - after != views:
        return angles
    warnings.append(
        f"The first {before} and last {after} listed angles are repeats, and were left out "
        "as those of calibration frames."
    )
    return angles[before : len(angles) - after]


def _parse(text: str) -> NDArray[np.float64]:
    plain = unicodedata.normalize("NFKC", text)
    lines_kept = ("" if _TOTAL.match(each) else each for each in plain.splitlines())
    text = _only_the_angles("\n".join(lines_kept))
    heading = ""
    lines: list[tuple[int, str]] = []
    for number, whole in enumerate(text.translate(_CLEAN).splitlines(), 1):
        line = whole.partition("#")[0].strip(" \t,;")
        if lines or _NUMBER.fullmatch(_fields(line)[0]):
            lines += [(number, line)] * bool(line)
        elif whole.strip(" \t,;"):
            heading = whole.strip("# \t,;")
    if not lines:
        raise ValueError("it holds no numbers")
    decimal_commas = _has_decimal_commas(lines, heading)
    rows = [_numbers(line.replace(",", ".") if decimal_commas else line, n) for n, line in lines]
    if len(rows) == 1 or all(len(row) == 1 for row in rows):
        angles = np.concatenate(rows)
    else:
        angles, heading = _pick_column(rows, heading)
    angles = _without_total(angles)
    return np.degrees(angles) if _RADIANS.search(heading) else angles


def _without_total(angles: NDArray[np.float64]) -> NDArray[np.float64]:
    """A spreadsheet's sum may have no label. Unlike a further angle, it is out of step."""
    if len(angles) < 5 or not math.isclose(
        angles[-1], angles[:-1].sum(), rel_tol=1e-4, abs_tol=1e-6
    ):
        return angles
    steps = np.abs(np.diff(angles))
    return angles[:-1] if steps[-1] > 1.5 * steps[:-1].max() else angles


def _only_the_angles(text: str) -> str:
    """Of a spreadsheet's table with one column headed like angles. The others may hold anything."""
    lines = text.splitlines()
    top = next((n for n, line in enumerate(lines) if _ANGLE_HEADING.search(line)), len(lines))
    for separator in "\t;,":
        heading, *rows = list(csv.reader(lines[top:], delimiter=separator)) or [[]]
        named = [index for index, title in enumerate(heading) if _ANGLE_HEADING.search(title)]
        filled = [(n, row) for n, row in enumerate(rows, top + 2) if "".join(row).strip()]
        if len(heading) > len(named) == 1 and {len(row) for _, row in filled} == {len(heading)}:
            cells = [
                (n, row[named[0]].translate(_CLEAN).strip().replace(",", ".")) for n, row in filled
            ]
            if not any(cell for _, cell in cells):
                raise ValueError(f"its column {heading[named[0]].strip()!r} is empty")
            if any(_NUMBER.fullmatch(cell) for _, cell in cells):  # Or it was only a title.
                return "\n".join([heading[named[0]], *(repr(_cell(cell, n)) for n, cell in cells)])
    return text


def _cell(cell: str, number: int) -> float:
    if not cell:
        raise ValueError(f"line {number} has no angle")
    if not (_NUMBER.fullmatch(cell) and math.isfinite(float(cell))):
        raise ValueError(f"line {number} has {cell[:20]!r}, which is not a number")
    return float(cell)


def _fields(line: str) -> list[str]:
    return re.split(r"[\s,;]+", line)


def _numbers(line: str, number: int) -> list[float]:
    return [_cell(field, number) for field in _fields(line)]


def _has_decimal_commas(lines: list[tuple[int, str]], heading: str) -> bool:
    words = [word for _, line in lines for word in re.split(r"[\s;]+", line)]
    if any("." in word or word.count(",") > 1 or word.endswith(",") for word in words):
        return False
    if len(words) > len(lines) or not all("," in word for word in words):
        return True
    if "," in heading:
        return False
    # One comma on every line could also part a view's number from whole degrees.
    before, after = np.array([_numbers(line, number) for number, line in lines]).T
    if _counts_up(before) and (np.diff(after) > 0).all():
        raise ValueError(f"{words[-1]!r} could be one number or two")
    return True


def _pick_column(rows: list[list[float]], heading: str) -> tuple[NDArray[np.float64], str]:
    """The angles, and their own heading."""
    if len({len(row) for row in rows}) > 1:
        raise ValueError("its lines hold different counts of numbers")
    columns = np.array(rows).T
    titles = re.split(r"\s*[,;\t]\s*" if re.search("[,;\t]", heading) else r" +(?!\()", heading)
    named = [index for index, title in enumerate(titles) if _ANGLE_HEADING.search(title)]
    if len(titles) == len(columns) and len(named) == 1:
        return columns[named[0]], titles[named[0]]
    if len(columns) == 2 and _counts_up(columns[0]) and not named[1:]:
        return columns[1], heading
    raise ValueError(f"it has {len(columns)} columns, and not just one headed 'angle'")


def _counts_up(values: NDArray[np.float64]) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())
