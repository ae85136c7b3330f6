"""The record of a batch in its output folder: a table, and contact sheets of before and after."""

import csv
import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from . import contact_sheets
from .files import naming_failures, replacing
from .images.model import ImageMetadata

TABLE, RECORDS = "batch.csv", ".batch"
IDENTIFYING_BYTES = 1 << 16
_FORMULA = ("=", "+", "-", "@")


class Row(NamedTuple):
    file: str
    state: str
    """One of "done", "done before" and "failed"."""
    seconds: str = ""
    verdict: str = ""
    warnings: str = ""
    result: str = ""
    scene: str = ""
    """Its number, if the file has several."""


def as_text(cell: Any) -> Any:
    """A spreadsheet would take a name that starts like a formula for one."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell


def read_rows(folder: Path, start: int) -> tuple[list[Row], int]:
    """The whole rows from that byte of the table on, and where they end."""
    try:
        with open(folder / TABLE, "rb") as file:
            file.seek(start)
            content = file.read()
    except OSError:
        return [], start
    content = content[: content.rfind(b"\n") + 1]
    lines = content.decode("utf-8-sig", "surrogateescape").splitlines()
    cells = list(csv.reader(lines))[not start :]
    rows = ([each[each[:1] == "'" and each[1:2] in _FORMULA :] for each in row] for row in cells)
    return [Row(*row) for row in rows], start + len(content)


class BatchTable:
    """Each row is written as it comes, so a run that is stopped leaves what it finished."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._results, self._unwritten = folder, list[str](), list[Row]()
        with replacing(folder / TABLE) as draft:
            draft.write_text(",".join(Row._fields) + "\r\n", "utf-8-sig", newline="")
        (folder / RECORDS).mkdir(exist_ok=True)

    def add(self, row: Row) -> None:
        self._results += [row.result] * bool(row.result)
        self._unwritten.append(row)
        with suppress(OSError):  # On Windows, a spreadsheet locks the file while it shows it.
            self._write_rows()

    def keep_pictures(self, result: Path, *images: tuple[Any, ImageMetadata]) -> None:
        contact_sheets.save_pair(self._record(result, "png"), *images)

    def keep_source(self, result: Path, source: Path) -> None:
        self._record(result, "source").write_text(_digest(source))

    def check_source(self, result: Path, source: Path) -> None:
        """The files of two days often have the same names."""
        record = self._record(result, "source")
        if record.exists() and record.read_text() != _digest(source):
            raise FileExistsError(
                f"{result} was made from another file of this name. Choose a new output folder."
            )

    def finish(self) -> None:
        pairs = [(Path(e).name, self._record(Path(e), "png")) for e in self._results]
        contact_sheets.write_sheets(self._folder, [each for each in pairs if each[1].exists()])
        if self._unwritten:
            with naming_failures(self._folder / TABLE):
                self._write_rows()

    def _write_rows(self) -> None:
        text: Any = {"newline": "", "encoding": "utf-8", "errors": "surrogateescape"}
        with open(self._folder / TABLE, "a", **text) as file:
            csv.writer(file).writerows(
                [as_text(" ".join(each.splitlines())) for each in row] for row in self._unwritten
            )
        self._unwritten = []

    def _record(self, result: Path, ending: str) -> Path:
        name = hashlib.sha256(result.name.encode(errors="replace")).hexdigest()[:24]
        return self._folder / RECORDS / f"{name}.{ending}"


def _digest(source: Path) -> str:
    """Of a file's start and middle, which outlast copying it to a cluster. None of a folder."""
    if not source.is_file():
        return ""
    with open(source, "rb") as file:
        start = file.read(IDENTIFYING_BYTES)
        file.seek(source.stat().st_size // 2)
        return hashlib.sha256(start + file.read(IDENTIFYING_BYTES)).hexdigest()
