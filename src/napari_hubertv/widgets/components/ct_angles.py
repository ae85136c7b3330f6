"""The controls that give each view of a scan its angle."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FileEdit, FloatSpinBox, Widget
from napari.layers import Image

from ...io.ct import scan_folder
from ...io.ct.angles import for_views, read_angles
from .. import controls

RADIANS_SPAN = 6.3
ANGLE_SOURCES = [("from the layer", "layer"), ("evenly over a range", "range")]
ANGLE_SOURCES += [("text file", "file"), ("from the recipe", "recipe")]


class AngleControls:
    def __init__(self) -> None:
        self._from_recipe: Any = None
        self._beside: scan_folder.ScanFiles | None = None
        self.source = controls.choice(
            "Angles",
            "Where the angle of each view comes from. Scans opened from Data Exchange and\n"
            "NXtomo files carry their own.",
            lambda _box: ANGLE_SOURCES[: 3 if self._from_recipe is None else None],
        )
        degrees = partial(FloatSpinBox, min=-3600, max=3600, step=0.01)
        self.first = degrees(value=0, tooltip="The first view's angle, in degrees.")
        self.last = degrees(value=180, tooltip="Where the range ends, in degrees.")
        self.span = controls.row(
            self.first,
            self.last,
            label="From, to",
            tooltip="For a stage that turns the other way, end at a negative angle.",
        )
        self.inclusive = CheckBox(
            text="Last view is at the end",
            tooltip="On for 0, 1, … 180. Off for 0, 1, … 179, one step short of the end.",
        )
        self.file = FileEdit(label="File", tooltip="A text file with one angle for each view.")
        self.file.choose_btn.text = "…"
        self.radians = CheckBox(text="In radians", tooltip="The angles are not in degrees.")
        self.rows: list[Widget] = [self.source, self.span, self.inclusive, self.file, self.radians]
        self.source.changed.connect(self.show_relevant)

    def show_relevant(self) -> None:
        self.span.visible = self.inclusive.visible = self.source.value == "range"
        self.file.visible = self.source.value == "file"
        self.radians.visible = self.source.value in ("layer", "file")

    def offer(self, layer: Image, beside: scan_folder.ScanFiles | None) -> None:
        """``beside`` is what its folder holds, if it was opened from one."""
        self._beside = beside
        if layer.metadata.get("angles") is not None:
            self.source.value, self.radians.value = "layer", False
        elif beside and beside.angle_lists:
            self.source.value, self.file.line_edit.value = "file", ""
            with suppress(ValueError):  # Running says which files there are to choose from.
                self.file.value = scan_folder.angle_list(beside, [])
        elif self.source.value == "layer":
            self.source.value = "range"

    def remember(self, angles: Any) -> None:
        self._from_recipe = np.array(angles, float)
        self.source.reset_choices()
        if self.source.value != "layer":
            self.source.value = "recipe"

    def read(self, layer: Image, views: int, warnings: list[str]) -> Any:
        if self.source.value == "range":
            return np.linspace(self.first.value, self.last.value, views, self.inclusive.value)
        if self.source.value == "recipe":
            return self._from_recipe
        if self.source.value == "file":
            if not self.file.line_edit.value.strip():
                if self._beside and self._beside.angle_lists:
                    scan_folder.angle_list(self._beside, [])
                raise ValueError("Choose the text file that lists the angles.")
            angles = for_views(read_angles(str(self.file.value)), views, warnings)
            if self._beside and self._beside.projections:
                angles = scan_folder.in_order_of_names(angles, self._beside.projections)
        elif (angles := layer.metadata.get("angles")) is None:
            raise ValueError("This layer carries no angles. Give a range or a text file.")
        if self.radians.value:
            return np.asarray(np.degrees(angles))
        if np.size(angles) and 0 < np.ptp(angles) <= RADIANS_SPAN:
            raise ValueError(
                f"The angles span only {np.ptp(angles):.3g}, which looks like radians. If they "
                "are, tick 'In radians'."
            )
        return np.asarray(angles)
