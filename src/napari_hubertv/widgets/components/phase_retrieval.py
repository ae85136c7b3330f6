"""The controls of Paganin's filter."""

from typing import Any

from magicgui.widgets import CheckBox, LineEdit, Widget
from napari.layers import Image

from ...io.layer_data import BEAMLINE
from ...io.units import in_unit
from .. import controls

FIELDS = {
    "energy": ("Energy, keV", "Of the beam."),
    "distance": ("Distance, mm", "From the sample to the detector."),
    "delta_beta": (
        "δ/β",
        "Of the sample's material: hundreds to thousands for tissue and polymers.\n"
        "Raise it until the fringes at edges are gone.",
    ),
}


class PhaseControls:
    def __init__(self) -> None:
        self.switch = CheckBox(
            text="Phase retrieval (Paganin)",
            tooltip="For phase contrast: turn fringes at edges into contrast between materials.",
        )
        self.boxes = {key: LineEdit(label=text, tooltip=tip) for key, (text, tip) in FIELDS.items()}
        self.rows: list[Widget] = [self.switch, *self.boxes.values()]
        self.switch.changed.connect(self.show_relevant)

    def show_relevant(self) -> None:
        for box in self.boxes.values():
            box.visible = self.switch.value

    def offer(self, layer: Image) -> None:
        self._write(layer.metadata.get(BEAMLINE, {}))

    def apply(self, paganin: dict[str, float] | None) -> None:
        self.switch.value = bool(paganin)
        self._write(paganin or {})

    def read(self, pixel_size: float, unit: Any) -> dict[str, float] | None:
        if not self.switch.value:
            return None
        if empty := [f"“{box.label}”" for box in self.boxes.values() if not box.value.strip()]:
            raise ValueError(f"Fill in {', '.join(empty)}, for phase retrieval.")
        if not (microns := in_unit(pixel_size, str(unit), "µm")):
            raise ValueError("Phase retrieval needs the pixel size. Give it, and its unit.")
        typed = {name: controls.number_in(box) for name, box in self.boxes.items()}
        return typed | {"pixel_size": microns}

    def _write(self, values: dict[str, float]) -> None:
        for name in self.boxes.keys() & values.keys():
            self.boxes[name].value = controls.format_numbers(values[name], 6)
