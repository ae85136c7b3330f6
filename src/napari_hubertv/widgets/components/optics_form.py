"""The optics of a microscope: filled in from a layer's file, and otherwise asked for."""

import weakref
from collections.abc import Sequence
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
UNKNOWN = "?"  # among the values of several channels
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
        self._stated: list[Any] = []
        self._followed = weakref.WeakSet[Image]()
        self.model.changed.connect(self.show_needed)
        self.boxes["depth"].changed.connect(self.show_needed)

    def follow(self, layer: Image | None, by_channel: Sequence[Image | None] = ()) -> None:
        """What an earlier file filled in goes. What the user typed stays, unless another file
        knows. ``by_channel`` are the layers of its file, if that has one for each channel."""
        typed = self.typed() if layer is not None and layer in self._followed else []
        self._followed = weakref.WeakSet(filter(None, by_channel))
        for name, text in self._from_file.items():
            if self.boxes[name].value == text:
                self.boxes[name].value = ""
        if self.model.value == self._model_of_file:
            self.model.value = Optics.model
        self._stated = own = stated_optics(layer)
        if len(by_channel) > 1:
            self._stated = [each and (stated_optics(each) or [{}])[0] for each in by_channel]
        self._from_file = self.write(self._stated)
        described = (e.metadata.get(CHANNELS, ()) for e in filter(None, [layer, *by_channel]))
        self._is_converted = any(c.get("pinhole_is_converted") for e in described for c in e)
        kind = next((each["model"] for each in own if each.get("model") in NO_MODEL), None)
        self.model.choices = [*self._choices, *[("needs a measured PSF", kind)] * bool(kind)]
        if model := kind or (own and own[0].get("model") in MODELS and own[0]["model"]):
            self.model.value = model
        is_stated = any("model" in each for each in filter(None, self._stated))
        self._model_of_file = self.model.value if is_stated else None
        for control, value in typed:
            if control is not self.model or value in self.model.choices:
                control.value = value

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

    def write(self, channels: list[Any]) -> dict[str, str]:
        """Gives the texts that were set. A channel that is None is not open."""
        texts, present = {}, [each for each in channels if each is not None]
        for name, (_, _, unit) in FIELDS.items():
            if any(name in each for each in present):
                is_shared = len({each.get(name) for each in present}) == 1
                texts[name] = self.boxes[name].value = "; ".join(
                    controls.format_numbers(each[name] * unit, 6)
                    if each and name in each
                    else UNKNOWN
                    for each in (present[:1] if is_shared else channels)
                )
        if present and present[0].get("model") in MODELS:
            self.model.value = present[0]["model"]
        return texts

    def read(self, count: int) -> list[dict[str, Any]]:
        """The keywords of `make_psf` for each of so many channels."""
        return [self.read_channel(index, count) for index in range(count)]

    def read_channel(self, index: int, count: int) -> dict[str, Any]:
        kind = self._kind()
        if self.model.value == self._model_of_file and len(self._stated) == count:
            own = (self._stated[index] or {}).get("model")
            kind = own if own in (*MODELS, *NO_MODEL) else kind
        if kind in NO_MODEL:
            raise ValueError(no_model_message(kind))
        typed: dict[str, Any] = {"model": kind}
        for name in self._shown(kind):
            if text := self.boxes[name].value.strip():
                typed[name] = [_number(part.strip(), name) for part in text.split(";")]
        stated = {k: v for k, v in for_each_channel(typed, count)[index].items() if v is not None}
        if missing := [f"“{FIELDS[name][0]}”" for name in missing_optics(stated | self._depth())]:
            raise ValueError(f"Fill in {', '.join(missing)}: the image's file does not say.")
        return Optics.of(stated).described()

    def read_first_channel(self) -> dict[str, Any]:
        return self.read(max(box.value.count(";") + 1 for box in self.boxes.values()))[0]

    def activate(self, active: bool) -> None:
        self._active = self.model.visible = active
        self.show_needed()

    def show_needed(self) -> None:
        shown = self._shown() if self._active and self._kind() in MODELS else []
        shown += MODELS["confocal"] if self.model.value == "beads" else ()
        for name, box in self.boxes.items():
            box.visible = name in shown

    def _shown(self, kind: str = "") -> list[str]:
        return ["depth", *needed_optics({"model": kind or self._kind()} | self._depth())]

    def _kind(self) -> str:
        """Beads are compared with a widefield microscope, unless there is a pinhole."""
        if self.model.value != "beads":
            return str(self.model.value)
        return "confocal" if self.boxes["pinhole"].value.strip() else "widefield"

    def _depth(self) -> dict[str, bool]:
        return {"depth": bool(self.boxes["depth"].value.strip("0.;? "))}


def _number(text: str, name: str) -> float | None:
    label, _, unit = FIELDS[name]
    return None if text == UNKNOWN else controls.parse_numbers(text, label)[0] / unit


def stated_optics(layer: Image | None) -> list[dict[str, Any]]:
    """For each of its channels."""
    return [each["optics"] for each in ({} if layer is None else layer.metadata).get(CHANNELS, ())]
