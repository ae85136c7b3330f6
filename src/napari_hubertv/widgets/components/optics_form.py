"""The optics of a microscope: filled in from a layer's file, and otherwise asked for."""

from typing import Any

from magicgui.widgets import LineEdit, Widget
from napari.layers import Image

from ...io.images.model import CHANNELS
from ...optics.settings import (
    CONVERTED_PINHOLE,
    MODELS,
    NO_MODEL,
    Optics,
    for_each_channel,
    missing_optics,
    needed_optics,
    no_model_message,
)
from .. import controls

MODEL_TITLES = {name: name.replace("_", " ") for name in MODELS} | {"two_photon": "two-photon"}
_INDICES = "air 1, water 1.333, glycerol 1.47, oil 1.515."
# The label, the tooltip, and what the box shows for a value of 1.
FIELDS = {
    "numerical_aperture": ("NA", "The numerical aperture, as written on the objective.", 1),
    "wavelength": ("Emission, nm", "The wavelength of the dye's light, such as 520.", 1000),
    "excitation_wavelength": ("Laser, nm", "The wavelength of the exciting light.", 1000),
    "pinhole": ("Pinhole, AU", "Its diameter, in Airy units.", 1),
    "pinhole_spacing": ("Hole spacing", "Between the disk's holes, in their diameters.", 1),
    "sheet_thickness": ("Sheet, µm", "The light sheet's thickness at half maximum.", 1),
    "immersion_index": ("Immersion", f"The objective's medium's refractive index: {_INDICES}", 1),
    "depth": (
        "Depth, µm",
        "How far the specimen is from the cover slip. It matters if the\n"
        "mounting medium differs from the immersion.",
        1,
    ),
    "specimen_index": ("Mounting", f"The mounting medium's refractive index: {_INDICES}", 1),
}


class OpticsForm:
    def __init__(self, other_models: dict[str, str] | None = None) -> None:
        titles = MODEL_TITLES | (other_models or {})
        tooltip = "The kind of microscope. It is filled in if the image's file names it."
        self._choices, self._is_converted = [(text, name) for name, text in titles.items()], False
        self.model = controls.choice("Microscope", tooltip, self._choices)
        self.boxes = {
            name: LineEdit(label=label, tooltip=f"{tip}\nGive one for each channel as 1; 2; 3.")
            for name, (label, tip, _) in FIELDS.items()
        }
        for name, box in self.boxes.items():
            default = getattr(Optics, name)
            box.native.setPlaceholderText("needed" if default is None else f"{default:g}")
        self.rows: list[Widget] = [self.model, *self.boxes.values()]
        self._active, self._from_file = True, dict[str, Any]()
        self._model_of_file: str | None = None
        self.model.changed.connect(self.show_needed)
        self.boxes["depth"].changed.connect(self.show_needed)

    def follow(self, layer: Image | None) -> None:
        """What an earlier file filled in goes. What the user typed stays, unless this one knows."""
        for name, text in self._from_file.items():
            if self.boxes[name].value == text:
                self.boxes[name].value = ""
        if self.model.value == self._model_of_file:
            self.model.value = Optics.model
        self._from_file = self.write(stated := stated_optics(layer))
        channels = ({} if layer is None else layer.metadata).get(CHANNELS, ())
        self._is_converted = any(each.get("pinhole_is_converted") for each in channels)
        kind = next((each["model"] for each in stated if each.get("model") in NO_MODEL), None)
        self.model.choices = [*self._choices, *[("needs a measured PSF", kind)] * bool(kind)]
        if kind:
            self.model.value = kind
        self._model_of_file = self.model.value if stated and "model" in stated[0] else None

    def typed(self) -> list[tuple[Any, Any]]:
        """The controls that the user has set, with their values."""
        own = [
            (box, box.value)
            for name, box in self.boxes.items()
            if box.value not in ("", self._from_file.get(name))
        ]
        is_chosen = self.model.value != (self._model_of_file or Optics.model)
        return own + [(self.model, self.model.value)] * is_chosen

    def warnings(self) -> list[str]:
        is_used = "pinhole" in self._shown() and self._is_converted
        return [CONVERTED_PINHOLE] * (
            is_used and self.boxes["pinhole"].value == self._from_file.get("pinhole")
        )

    def write(self, channels: list[dict[str, Any]]) -> dict[str, str]:
        """Gives the texts that were set."""
        texts = {}
        for name, (_, _, unit) in FIELDS.items():
            if channels and all(name in each for each in channels):
                values = [each[name] * unit for each in channels]
                shown = values[:1] if len(set(values)) == 1 else values
                texts[name] = controls.format_numbers(shown, 6)
                self.boxes[name].value = texts[name]
        if channels and channels[0].get("model") in MODELS:
            self.model.value = channels[0]["model"]
        return texts

    def read(self, count: int) -> list[dict[str, Any]]:
        """The keywords of `make_psf` for each of so many channels."""
        if self.model.value in NO_MODEL:
            raise ValueError(no_model_message(self.model.value))
        stated: dict[str, Any] = {"model": self._kind()}
        for name in self._shown():
            if text := self.boxes[name].value.strip():
                label, _, unit = FIELDS[name]
                stated[name] = [value / unit for value in controls.parse_numbers(text, label)]
        if missing := [f"“{FIELDS[name][0]}”" for name in missing_optics(stated | self._depth())]:
            raise ValueError(f"Fill in {', '.join(missing)}: the image's file does not say.")
        return [Optics.of(each).described() for each in for_each_channel(stated, count)]

    def read_for_beads(self) -> dict[str, Any]:
        """Of the first channel."""
        counts = (box.value.count(";") + 1 for box in self.boxes.values())
        return self.read(max(counts))[0]

    def activate(self, active: bool) -> None:
        self._active = self.model.visible = active
        self.show_needed()

    def show_needed(self) -> None:
        shown = self._shown() if self._active and self._kind() in MODELS else []
        shown += MODELS["confocal"] if self.model.value == "beads" else ()
        for name, box in self.boxes.items():
            box.visible = name in shown

    def _shown(self) -> list[str]:
        return ["depth", *needed_optics({"model": self._kind()} | self._depth())]

    def _kind(self) -> str:
        """Beads are compared with a widefield microscope, unless there is a pinhole."""
        if self.model.value != "beads":
            return str(self.model.value)
        return "confocal" if self.boxes["pinhole"].value.strip() else "widefield"

    def _depth(self) -> dict[str, bool]:
        return {"depth": bool(self.boxes["depth"].value.strip("0.; "))}


def stated_optics(layer: Image | None) -> list[dict[str, Any]]:
    """For each of its channels."""
    return [each["optics"] for each in ({} if layer is None else layer.metadata).get(CHANNELS, ())]
