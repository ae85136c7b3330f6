"""The Batch widget. It runs the command line in a process of its own, and watches its table."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import Container, LineEdit, Widget
from napari.layers import Image
from qtpy.QtWidgets import (
    QAbstractItemView,
    QFileDialog,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
)

from ...core import report_progress
from ...io.batch_table import TABLE, Row, read_rows
from ...io.images.reading import read_image
from ...io.layer_data import image_layers
from ...io.recipes import Recipe, load_recipe
from ...tasks.registry import TASKS
from .. import controls, layers
from ..base import Action, ResultWidget
from ..components.batch_command import Inputs, arrays_of, command, path_in
from ..components.batch_process import for_terminal, run_command
from ..components.provenance import Provenance
from ..components.recipes import RECIPE_FILES

WIDTHS = {"file": 105, "state": 50, "seconds": 55, "verdict": 60, "warnings": 600}  # pixels
LONGEST_TEXT = 1 << 24  # Qt would cut a long list of files short without a word.


class _Table:
    def __init__(self) -> None:
        self.native = table = QTableWidget(0, len(WIDTHS))
        table.setHorizontalHeaderLabels(WIDTHS)
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setToolTip("Double-click a row to open its source and its result.")
        table.setMinimumHeight(240)
        table.setWordWrap(False)
        table.verticalHeader().hide()  # type: ignore[union-attr]
        for column, width in enumerate(WIDTHS.values()):
            table.setColumnWidth(column, width)
        self.rows: list[Row] = []

    def clear(self) -> None:
        self.rows = []
        self.native.setRowCount(0)

    def add(self, rows: list[Row]) -> None:
        self.native.setRowCount(len(self.rows) + len(rows))
        for index, row in enumerate(rows, len(self.rows)):
            for column, key in enumerate(WIDTHS):
                item = QTableWidgetItem(_name(row) if key == "file" else getattr(row, key))
                item.setToolTip(getattr(row, key))
                self.native.setItem(index, column, item)
        self.rows += rows


class BatchWidget(ResultWidget):
    needs_a_layer = False

    def build(self) -> None:
        self.source.label = "Settings of"
        self.source.tooltip = "A result whose settings are to be used, with its other channels'."
        self.run_button.tooltip = "Do each file that has no result in the output folder yet."
        self.cancel_button.tooltip = "Stop. The results that are finished are kept."
        self.recipe = LineEdit(tooltip="A saved recipe, to use instead of a result's settings.")
        self.inputs = LineEdit(tooltip="A folder of images, or files with ; between them.")
        self.inputs.native.setMaxLength(LONGEST_TEXT)
        self.output = LineEdit(tooltip="The folder for the results, table and contact sheets.")
        self.arrays: dict[str, LineEdit] = {}
        """The files of those that the settings need, and that no layer gives."""
        self._array_rows = controls.group([], tooltip="Arrays that the settings need.")
        self.adapts = controls.choice(
            "Files",
            "Treat them alike if you will compare them. "
            "Let each adapt if they were recorded differently.",
            [("are all treated alike", False), ("each adapt", True)],
        )
        formats = [("OME-TIFF", "ome.tif"), ("OME-Zarr", "ome.zarr")]
        self.format = controls.choice("Format", "All channels go into one file.", formats)
        tooltip = "The same run, for a terminal or a cluster."
        self.copy = controls.button("Copy command", tooltip, self._copy)
        ask_for_recipe = partial(controls.ask_for_file, self.recipe, RECIPE_FILES)
        folder = {"Folder…": lambda: str(QFileDialog.getExistingDirectory(self.native))}
        files = {"Files…": lambda: "; ".join(QFileDialog.getOpenFileNames(self.native)[0])}
        basic = [
            _with_pickers("Or a recipe", self.recipe, {"File…": ask_for_recipe}),
            self._array_rows,
            _with_pickers("Input", self.inputs, folder | files),
            _with_pickers("Output", self.output, folder),
            *(self.adapts, self.format, self.copy),
        ]
        self.table, self._folder, self._read = _Table(), Path(), 0
        self._finished = set[str]()
        self.source_changed.connect(self._offer_arrays)
        self.assemble(self._prepare, basic, {}, [self.table])
        if self.source.choices and self.viewer.layers.selection.active not in self.source.choices:
            self.source.value = self.source.choices[-1]  # An earlier result was a first try.
        self.recipe.changed.connect(self._offer_arrays)
        self.progressed.connect(self._show_rows)
        self.ended.connect(self._sum_up)
        self.table.native.cellDoubleClicked.connect(self._open)

    def _prepare(self, _layer: Image | None) -> Action:
        words, total = self._command()
        self._folder, self._read = path_in(self.output.value), 0
        try:
            (self._folder / TABLE).unlink(missing_ok=True)
        except OSError:
            raise ValueError(f"{TABLE} cannot be replaced. Close it in your spreadsheet.") from None
        self.table.clear()
        finished = self._finished = set()

        def tell() -> None:
            report_progress(f"{len(finished)} of {total} files", len(finished) / total)

        return Action(partial(run_command, words, tell), lambda _: None)

    def _command(self) -> tuple[list[str], int]:
        """And how many files it is for."""
        recipe, arrays = self._settings()
        if not self.adapts.value:
            if recipe.arguments.get("strength") == "auto":
                raise ValueError(
                    "This recipe adapts to each image. Choose that under Files, or another recipe."
                )
            if (made := self._provenance()) and not made.is_whole:
                raise ValueError(
                    "These settings are for one channel of several. Tick “All channels” in the "
                    "widget that made this result, and run it again. For files of one channel, "
                    "save its recipe and choose that."
                )
        self._offer_arrays()
        for name, box in self.arrays.items():
            if box.value.strip():
                arrays[name] = path_in(box.value)
            elif any(name in e.needs and TASKS[e.task].overlays_data for e in recipe.steps):
                raise ValueError(
                    f"These settings need an array. Choose its file at “{_label(name)}”."
                )
        inputs = Inputs.of(self.inputs.value, recipe)
        if not self.output.value.strip():
            raise ValueError("Choose an output folder.")
        folder = path_in(self.output.value)
        return command(recipe, arrays, inputs, folder, self.format.value), len(inputs.files)

    def _provenance(self) -> Provenance | None:
        is_used = self.source.value is not None and not self.recipe.value.strip()
        return Provenance(self.viewer, self.source.value) if is_used else None

    def _settings(self) -> tuple[Recipe, dict[str, Any]]:
        """With the arrays that they were made with, as far as those are known."""
        if made := self._provenance():
            recipe = made.recipe(self.adapts.value)
            axis = made.place.axis if made.place else None
            return recipe, arrays_of(recipe, made.arguments(), axis)
        if not self.recipe.value.strip():
            raise ValueError(
                "There are no settings. Run a widget on one image first, or choose a recipe."
            )
        recipe = load_recipe(path_in(self.recipe.value))
        is_adapting = recipe.arguments.get("strength") == "auto"
        return recipe.adapting() if self.adapts.value and not is_adapting else recipe, {}

    def _offer_arrays(self, *_: Any) -> None:
        wanted = []
        with suppress(ValueError, LookupError):  # Run will say what is wrong.
            recipe, known = self._settings()
            wanted = [name for step in recipe.steps for name in step.needs if name not in known]
        if set(wanted) == self.arrays.keys():
            return
        tooltip = "The file of this array. Leave it empty if each scan holds its own."
        self.arrays = {name: LineEdit(tooltip=tooltip) for name in wanted}
        ask = {"File…": partial(controls.ask_for_file, self.copy, "")}
        rows = [_with_pickers(_label(name), box, ask) for name, box in self.arrays.items()]
        controls.refill(self._array_rows, rows)

    def _copy(self) -> None:
        with self.explaining():
            controls.copy_text(for_terminal(["napari-hubertv", *self._command()[0]]))
            self.say("Copied. The recipe that it names is in the output folder.")

    def _show_rows(self) -> None:
        rows, self._read = read_rows(self._folder, self._read)
        self._finished.update(row.file for row in rows)
        self.table.add(rows)

    def _sum_up(self, succeeded: bool) -> None:
        if self.shows_error:
            return
        self._show_rows()
        rows = self.table.rows
        failed = [_name(row) for row in rows if row.state == "failed"]
        warned = sum(bool(row.warnings) for row in rows) - len(failed)
        lines = [
            f"{'Finished' if succeeded else 'Cancelled'}: {len(rows) - len(failed)} done, and "
            f"{len(failed)} failed.",
            *[f"Failed: {', '.join(failed[:5])}{' and others' * bool(failed[5:])}."] * bool(failed),
            *[f"There are warnings on {warned} of those done."] * bool(warned),
            f"The table and the contact sheets are in {self._folder}."
            if succeeded
            else "Run again to do the rest.",
        ]
        self.say("\n".join(lines))

    def _open(self, index: int, _column: int) -> None:
        row, chosen = self.table.rows[index], self.source.value
        files = [(row.file, int(row.scene or 0)), *[(row.result, 0)] * bool(row.result)]
        for path, scene in files:
            with self.explaining("Cannot open it."):
                name = Path(path).stem.removesuffix(".ome") + f" {scene}" * bool(scene)
                found = image_layers(read_image(path, scene), name)
                for layer in self.viewer.layers:
                    layer.visible = False  # Channels are added to whatever lies below them.
                added = [self.viewer.add_image(data, **settings) for data, settings, _ in found]
                layers.bring_into_view(self.viewer, added[0])
        if chosen in self.source.choices:  # To look at a result is not to choose its settings.
            self.source.value = chosen


def _name(row: Row) -> str:
    return Path(row.file).name + f" (scene {row.scene})" * bool(row.scene)


def _label(array: str) -> str:
    return "PSF" if array == "psf" else array.replace("_", " ").capitalize()


def _with_pickers(
    label: str, box: LineEdit, dialogs: Mapping[str, Callable[[], str]]
) -> Container[Widget]:
    # It takes what the buttons leave, rather than widen the panel.
    box.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    box.native.setMinimumWidth(60)

    def pick(ask: Callable[[], str]) -> None:
        box.value = ask() or box.value

    tooltip = "Choose it in a dialog."
    buttons = [controls.button(text, tooltip, partial(pick, ask)) for text, ask in dialogs.items()]
    row = controls.row(box, *buttons, label=label)
    row.native.layout().setStretch(0, 1)
    return row
