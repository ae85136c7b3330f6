"""The record of a batch in its output folder: a table, and contact sheets of before and after."""

import csv
import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.axes import guess_roles
from .files import replacing

TABLE, THUMBNAILS = "batch.csv", ".thumbnails"
SIDE, COLUMNS, PAIRS_ON_A_SHEET, CAPTION = 192, 4, 48, 16  # pixels, but for the middle two


class Row(NamedTuple):
    file: str
    state: str
    """One of "done", "done before" and "failed"."""
    seconds: str = ""
    verdict: str = ""
    warnings: str = ""
    result: str = ""


def as_text(cell: Any) -> Any:
    """A spreadsheet would take a name that starts like a formula for one."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@")) else cell


def read_rows(folder: Path, start: int) -> tuple[list[Row], int]:
    """The whole rows from that byte of the table on, and where they end."""
    try:
        with open(folder / TABLE, "rb") as file:
            file.seek(start)
            content = file.read()
    except FileNotFoundError:
        return [], start
    content = content[: content.rfind(b"\n") + 1]
    cells = list(csv.reader(content.decode("utf-8-sig", "surrogateescape").splitlines()))[
        not start :
    ]
    return [Row(*(each.removeprefix("'") for each in row)) for row in cells], start + len(content)


class BatchTable:
    """Each row is written as it comes, so a run that is stopped leaves what it finished."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._results = folder, list[str]()
        with replacing(folder / TABLE) as draft:
            draft.write_text(",".join(Row._fields) + "\r\n", "utf-8-sig", newline="")

    def add(self, row: Row) -> None:
        with open(
            self._folder / TABLE, "a", newline="", encoding="utf-8", errors="surrogateescape"
        ) as file:
            csv.writer(file).writerow([as_text(" ".join(each.splitlines())) for each in row])
        self._results += [row.result] * bool(row.result)

    def keep_pictures(self, result: Path, *images: tuple[Any, list[str]]) -> None:
        """The middle plane of each array, given with its axes' labels."""
        from PIL import Image

        pair = Image.new("L", (2 * SIDE, SIDE))
        for index, (data, labels) in enumerate(images):
            roles = guess_roles([*labels, *["colour"] * (data.ndim - len(labels))], data.shape)
            plane = [a for a, role in enumerate(roles) if role == "space" and data.shape[a] > 1][
                -2:
            ]
            step = max(max(data.shape[axis] for axis in plane or [0]) // (2 * SIDE), 1)
            at = (
                slice(0, n) if axis in plane else slice(n // 2, n // 2 + 1)
                for axis, n in enumerate(data.shape)
            )
            values = np.nan_to_num(np.atleast_2d(np.asarray(data[*at]).squeeze())[::step, ::step])
            values = np.abs(values) if np.iscomplexobj(values) else values.astype(float)
            low, high = np.percentile(values, (0.5, 99.8))
            picture = Image.fromarray(
                np.uint8(np.clip((values - low) / (high - low or 1), 0, 1) * 255)
            )
            sizes = np.maximum(np.multiply(picture.size, SIDE) // max(picture.size), 1).tolist()
            pair.paste(picture.resize(sizes, Image.Resampling.NEAREST), (index * SIDE, 0))
        (self._folder / THUMBNAILS).mkdir(exist_ok=True)
        with replacing(self._thumbnail(result)) as draft:
            pair.save(draft, "PNG")

    def write_sheets(self) -> None:
        from PIL import Image, ImageDraw

        results = [Path(each) for each in self._results if self._thumbnail(Path(each)).exists()]
        width, height = 2 * SIDE + CAPTION, SIDE + 2 * CAPTION
        for page, start in enumerate(range(0, len(results), PAIRS_ON_A_SHEET), 1):
            some = results[start : start + PAIRS_ON_A_SHEET]
            sheet = Image.new("L", (COLUMNS * width, -(-len(some) // COLUMNS) * height), 255)
            for index, result in enumerate(some):
                left, top = index % COLUMNS * width, index // COLUMNS * height
                name = result.name.encode("ascii", "replace").decode()[-60:]
                ImageDraw.Draw(sheet).text((left, top + 2), name, 0)
                with Image.open(self._thumbnail(result)) as pair:
                    sheet.paste(pair, (left, top + CAPTION))
            with replacing(self._folder / f"contact_sheet_{page}.png") as draft:
                sheet.save(draft, "PNG")

    def _thumbnail(self, result: Path) -> Path:
        name = hashlib.sha256(result.name.encode(errors="replace")).hexdigest()[:24]
        return self._folder / THUMBNAILS / f"{name}.png"
