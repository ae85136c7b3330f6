"""The controls for the shape of a CT scan's beam."""

from typing import Any

from magicgui.widgets import LineEdit, Widget
from napari.layers import Image

from ...core import Arguments
from ...io.layer_data import CONE
from .. import controls

_TIPS = {
    "source_to_axis": ("To axis", "From the source to the axis, in the unit of the pixel size."),
    "source_to_detector": ("To detector", "From the source to the detector, in the same unit."),
    "row_offset": ("Row offset", "By how many rows the source is level beyond the middle row."),
    "column_offset": ("Column offset", "Of the axis from the middle, if no centre can be found."),
    "tilt": ("Axis tilt", "In degrees. Positive if the axis leans right towards the last row."),
}
_CONE_ONLY = ("row_offset", "column_offset", "tilt")


class BeamControls:
    def __init__(self) -> None:
        fans = [(f"fan, {kind} detector", kind) for kind in ("flat", "curved")]
        self.kind = controls.choice(
            "Beam",
            "Parallel at a synchrotron. A laboratory scanner has a cone, or a fan if its\n"
            "detector is a single line.",
            [("parallel", None), *fans, ("cone", "cone")],
        )
        self.boxes = {key: LineEdit(label=text, tooltip=tip) for key, (text, tip) in _TIPS.items()}
        self.reverse = controls.choice(
            "Turning",
            "The wrong direction blurs the image away from its middle. A full turn can tell.",
            [("as the angles say", False), ("the other way", True), ("find out", "auto")],
        )
        self.basic: list[Widget] = [self.kind, *list(self.boxes.values())[:2]]
        self.expert: list[Widget] = [*(self.boxes[name] for name in _CONE_ONLY), self.reverse]
        self._is_from_layer = False
        self.kind.changed.connect(self.show_relevant)

    def show_relevant(self) -> None:
        self.reverse.visible = is_cone = self.kind.value == "cone"
        for name, box in self.boxes.items():
            box.visible = is_cone if name in _CONE_ONLY else self.kind.value is not None

    def offer(self, layer: Image) -> None:
        """What was typed stays for the next scan. What a file stated does not."""
        cone = layer.metadata.get(CONE)
        if cone or self._is_from_layer:
            self._fill({"cone": cone})
        self._is_from_layer = bool(cone)

    def apply(self, arguments: Arguments) -> None:
        """From a recipe, which yields to a scan's own geometry."""
        if not self._is_from_layer:
            self._fill(arguments)

    def _fill(self, arguments: Arguments) -> None:
        cone, fan = arguments.get("cone"), arguments.get("fan")
        self.kind.value = "cone" if cone else fan.get("detector", "flat") if fan else None
        self.reverse.value = (cone or {}).get("reverse", False)
        for name, box in self.boxes.items():
            value = (cone or fan or {}).get(name)
            box.value = f"{value:.10g}" if value else ""

    def read(self, rows: range, height: int) -> dict[str, Any]:
        """For those ``rows`` of a detector of that ``height``."""
        kind = self.kind.value
        if kind is None:
            return {"fan": None, "cone": None}
        beam: dict[str, Any] = {
            name: controls.parse_numbers(box.value, _name(name))[0]
            for name, box in self.boxes.items()
            if name not in _CONE_ONLY or (kind == "cone" and box.value.strip())
        }
        if kind != "cone":
            return {"fan": beam | {"detector": kind}, "cone": None}
        beam["row_offset"] = height // 2 + beam.get("row_offset", 0) - rows[len(rows) // 2]
        return {"fan": None, "cone": beam | {"reverse": self.reverse.value}}


def _name(key: str) -> str:
    words = key.replace("_", " ")
    return f"The {words}" if key in _CONE_ONLY else f"The distance from {words}"
