"""The Batch widget. It runs the command line in a process of its own, and watches its table."""

import glob
import json
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import LineEdit, PushButton
from napari.layers import Image
from qtpy.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QFileDialog,
    QTableWidget,
    QTableWidgetItem,
)

from ...core import report_progress
from ...io.batch_table import TABLE, Row, read_rows
from ...io.images.reading import is_image_file, read_images
from ...io.layer_data import image_layers
from ...io.recipes import Recipe, load_recipe
from .. import controls, layers
from ..base import Action, LayerWidget
from ..components.plan import ORIGINS
from ..components.recipes import RECIPE_FILES

RECIPE, POLL_SECONDS = "recipe.json", 0.1
SHOWN = ("file", "state", "seconds", "verdict", "warnings")


class _View:
    def __init__(self) -> None:
        self.native = table = QTableWidget(0, len(SHOWN))
        table.setHorizontalHeaderLabels(SHOWN)
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setToolTip("Double-click a row to open its source and its result.")
        table.setMinimumHeight(240)
        self.rows: list[Row] = []

    def add(self, rows: list[Row]) -> None:
        self.native.setRowCount(len(self.rows) + len(rows))
        for index, row in enumerate(rows, len(self.rows)):
            for column, name in enumerate(SHOWN):
                item = QTableWidgetItem(
                    Path(row.file).name if name == "file" else getattr(row, name)
                )
                item.setToolTip(getattr(row, name))
                self.native.setItem(index, column, item)
        self.rows += rows


class BatchWidget(LayerWidget):
    needs_a_layer = False

    def build(self) -> None:
        self.source.label, self.source.tooltip = (
            "Settings of",
            "A result whose settings are to be used.",
        )
        self.run_button.tooltip = "Do each file that has no result in the output folder yet."
        self.recipe = LineEdit(tooltip="A saved recipe, to use instead of a result's settings.")
        self.inputs = LineEdit(tooltip="A folder of images, or files with ; between them.")
        self.output = LineEdit(
            tooltip="The folder for the results, the table and the contact sheets."
        )
        pickers: list[tuple[str, LineEdit, dict[str, Any]]] = [
            (
                "Or a recipe",
                self.recipe,
                {"File…": lambda: controls.ask_for_file(self.recipe, RECIPE_FILES)},
            ),
            (
                "Input",
                self.inputs,
                {"Folder…": self._ask_for_folder, "Files…": self._ask_for_files},
            ),
            ("Output", self.output, {"Folder…": self._ask_for_folder}),
        ]
        rows = [
            controls.row(box, *(_picker(box, *each) for each in asks.items()), label=label)
            for label, box, asks in pickers
        ]
        self.adapts = controls.choice(
            "Files",
            "Treat them alike if you will compare them. "
            "Let each adapt if they were recorded differently.",
            [("are all treated alike", False), ("each adapt", True)],
        )
        self.format = controls.choice(
            "Format",
            "All channels go into one file.",
            [("OME-TIFF", "ome.tif"), ("OME-Zarr", "ome.zarr")],
        )
        self.copy = PushButton(
            text="Copy command", tooltip="The same run, for a terminal or a cluster."
        )
        self.table, self._folder, self._read = _View(), Path(), 0
        self.assemble(self._prepare, [*rows, self.adapts, self.format, self.copy], {}, [self.table])
        self.copy.clicked.connect(self._copy)
        self.progressed.connect(self._show_rows)
        self.ended.connect(self._sum_up)
        self.table.native.cellDoubleClicked.connect(self._open)

    def offers(self, layer: Image) -> bool:
        return isinstance(layer.metadata.get("hubertv"), dict) and not layers.is_accessory(layer)

    def follows(self, layer: Image) -> bool:
        return self.offers(layer)

    def _prepare(self, _layer: Image | None) -> Action:
        words = self._command()
        self._folder, self._read, self.table.rows = Path(self.output.value).expanduser(), 0, []
        self.table.native.setRowCount(0)
        (self._folder / TABLE).unlink(missing_ok=True)
        return Action(partial(_run, words), lambda _: None)

    def _command(self) -> list[str]:
        """It puts the recipe that it names into the output folder."""
        recipe, inputs = self._recipe(), self._inputs()
        if not self.output.value.strip():
            raise ValueError("Choose an output folder.")
        folder = Path(self.output.value).expanduser().absolute()
        if any(
            Path(each).parent.resolve() == folder.resolve()
            for each in (self.inputs.value + "/*", *inputs)
        ):
            raise ValueError(
                "The output folder holds the inputs. Choose another, such as a new one within it."
            )
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / RECIPE).exists():
                recipe.save(folder / RECIPE)
        except OSError as error:
            raise ValueError(f"{folder} cannot be written to: {error}. Choose another.") from None
        if load_recipe(folder / RECIPE).described() != json.loads(json.dumps(recipe.described())):
            raise ValueError(
                "The output folder is that of a run with other settings. Choose a new one."
            )
        options = ["-o", f"{folder}{os.sep}", "--format", self.format.value, "--resume", "--table"]
        return ["run", str(folder / RECIPE), *inputs, *options]

    def _recipe(self) -> Recipe:
        if path := self.recipe.value.strip():
            recipe, asked = load_recipe(path), None
        elif (layer := self.source.value) is not None:
            origin = ORIGINS.get(layer)
            recipe, asked = (
                Recipe.of(layer.metadata["hubertv"]),
                origin.call.arguments if origin else None,
            )
        else:
            raise ValueError(
                "There are no settings. Run a widget on one image first, or choose a recipe."
            )
        if needs := [name for step in recipe.steps for name in step.needs]:
            raise ValueError(
                f"These settings need the {needs[0]} as an array, which Batch cannot pass on. Save "
                f"the recipe, and give --{needs[0].replace('_', '-')} on the command line."
            )
        if self.adapts.value:
            return recipe.adapting(asked)
        if recipe.arguments.get("strength") == "auto":
            raise ValueError(
                "This recipe adapts to each image. Choose that under Files, or another recipe."
            )
        return recipe

    def _inputs(self) -> list[str]:
        """A folder gives a pattern for each kind of file, which keeps the command short."""
        if (
            folder := Path(text := self.inputs.value.strip()).expanduser().absolute()
        ).is_dir() and text:
            files = (each for each in folder.iterdir() if each.suffix and each.name[0] != ".")
            kinds = sorted({each.suffix for each in files if is_image_file(str(each))})
            found = [os.path.join(glob.escape(str(folder)), f"*{kind}") for kind in kinds]
        else:
            found = [
                str(Path(each.strip()).expanduser().absolute())
                for each in text.split(";")
                if each.strip()
            ]
        if not found:
            raise ValueError("There is no image to do. Choose a folder that holds some, or files.")
        return found

    def _copy(self) -> None:
        with self.explaining():
            join = subprocess.list2cmdline if os.name == "nt" else shlex.join
            if clipboard := QApplication.clipboard():
                clipboard.setText(join(["napari-hubertv", *self._command()]))
                self.say("Copied. The recipe that it names is in the output folder.")

    def _show_rows(self) -> None:
        rows, self._read = read_rows(self._folder, self._read)
        self.table.add(rows)

    def _sum_up(self, succeeded: bool) -> None:
        if self.shows_error:
            return
        self._show_rows()
        failed = sum(row.state == "failed" for row in self.table.rows)
        counts = f"{len(self.table.rows) - failed} done, and {failed} failed."
        rest = (
            f"The table and the contact sheets are in {self._folder}."
            if succeeded
            else "Run again to do the rest."
        )
        self.say(f"{'Finished' if succeeded else 'Cancelled'}: {counts} {rest}")

    def _open(self, index: int, _column: int) -> None:
        row = self.table.rows[index]
        with self.explaining("Cannot open it."):
            for path in filter(None, (row.file, row.result)):
                for data, settings, _ in image_layers(read_images(path)[0], Path(path).name):
                    self.viewer.add_image(data, **settings)

    def _ask_for_folder(self) -> str:
        return str(QFileDialog.getExistingDirectory(self.native))

    def _ask_for_files(self) -> str:
        return "; ".join(QFileDialog.getOpenFileNames(self.native)[0])


def _picker(box: LineEdit, text: str, ask: Any) -> PushButton:
    button = PushButton(text=text, tooltip="Choose it in a dialog.")
    button.clicked.connect(lambda: setattr(box, "value", ask() or box.value))
    return button


def _run(words: list[str]) -> None:
    """Each result is written whole or not at all, so the process may be stopped at any time."""
    command = [sys.executable, "-m", "napari_hubertv", *words, "--quiet"]
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors) as process,
    ):
        try:
            while process.poll() is None:
                report_progress("Working")
                time.sleep(POLL_SECONDS)
        finally:
            if process.poll() is None:
                process.terminate() if os.name == "nt" else process.send_signal(signal.SIGINT)
        if process.returncode not in (0, 1):
            errors.seek(0)
            said = errors.read().decode(errors="replace").strip().splitlines()
            raise ValueError(
                said[-1] if said else "The run was killed, perhaps for lack of memory."
            )
