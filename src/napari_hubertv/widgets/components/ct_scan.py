"""The controls that say what a layer is a scan of: its axes, angles, flats and geometry."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from magicgui.widgets import CheckBox, ComboBox, FileEdit, FloatSpinBox, LineEdit, SpinBox, Widget
from napari.layers import Image

from ...core.sources import is_lazy
from ...io.angles import read_angles
from ...tasks.ct.loading import spare_axes
from .. import controls, layers
from ..voxels import UNITS, unit_name

Order = tuple[int, ...]  # The layer's axes of angle, rows (if any) and detector.

RADIANS_SPAN = 6.3
ANGLE_SOURCES = [("from the layer", "layer"), ("evenly over a range", "range")]
ANGLE_SOURCES += [("text file", "file"), ("from the recipe", "recipe")]


@dataclass(frozen=True)
class ScanSelection:
    """Part of a scan, not yet loaded."""

    sinogram: Any
    arguments: dict[str, Any]
    first_row: int
    unit: Any


class AngleControls:
    def __init__(self) -> None:
        self._from_recipe: Any = None
        self.source = controls.choice(
            "Angles",
            "Where the angle of each view comes from. Scans opened from Data Exchange and\n"
            "NXtomo files carry their own.",
            lambda _box: ANGLE_SOURCES[: 3 if self._from_recipe is None else None],
        )
        self.first, self.last = (
            FloatSpinBox(
                value=value, min=-3600, max=3600, step=0.01, tooltip=f"{what}, in degrees."
            )
            for value, what in ((0, "The first view's angle"), (180, "Where the range ends"))
        )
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

    def offer(self, layer: Image) -> None:
        if layer.metadata.get("angles") is not None:
            self.source.value, self.radians.value = "layer", False
        elif self.source.value == "layer":
            self.source.value = "range"

    def remember(self, angles: Any) -> None:
        self._from_recipe = np.array(angles, float)
        self.source.reset_choices()
        if self.source.value != "layer":
            self.source.value = "recipe"

    def read(self, layer: Image, views: int) -> Any:
        if self.source.value == "range":
            return np.linspace(self.first.value, self.last.value, views, self.inclusive.value)
        if self.source.value == "recipe":
            return self._from_recipe
        if self.source.value == "file":
            if not self.file.line_edit.value.strip():
                raise ValueError("Choose the text file that lists the angles.")
            angles = read_angles(str(self.file.value))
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


class ScanControls:
    def __init__(self, layer_choice: Callable[[str, str], ComboBox]) -> None:
        self._orders: list[tuple[str, Order]] = []
        self.order = controls.choice(
            "Axis order",
            "What the layer's axes are, from first to last. scikit-image's radon gives\n"
            "'detector, angle'. The rotation axis runs across the rows.",
            lambda _box: self._orders,
        )
        self.angles = AngleControls()
        self.flats = layer_choice("Flats", "Images of the beam with no sample, for raw counts.")
        self.darks = layer_choice("Darks", "Images with the beam off. They need flats too.")
        self.open_beam = controls.AutoNumber(
            "Open beam",
            "Without flats: the layer's value where the beam meets nothing. 1 for transmission,\n"
            "and 0 if it holds line integrals. Auto looks at the air beside the sample.",
        )
        self.pixel_size = controls.AutoNumber(
            "Pixel size",
            "The width of a detector pixel. The result is attenuation per unit of this length.\n"
            "Auto takes it, and its unit, from the layer's scale.",
            digits=6,
        )
        self.unit = controls.choice(
            "Unit", "Of a pixel size typed above, and of a fan's distances.", UNITS
        )
        self.beam = controls.choice(
            "Beam",
            "Parallel at a synchrotron. A tube gives a fan, on a flat or a curved detector;\n"
            "each row is then taken for a fan of its own.",
            [("parallel", None), *((f"fan, {kind} detector", kind) for kind in ("flat", "curved"))],
        )
        self.distances = {
            f"source_to_{end}": LineEdit(
                label=f"To {end}", tooltip=f"From the source to the {end}, in the unit above."
            )
            for end in ("axis", "detector")
        }
        self.first_row = SpinBox(label="First row", tooltip="Each row gives a slice. Start here.")
        self.last_row = SpinBox(label="Last row", tooltip="Fewer rows need less time and memory.")
        self.trial_row = SpinBox(label="Trial row", tooltip="For 'Try one slice' and the sweeps.")
        self.view_step = SpinBox(
            label="View step", value=1, min=1, tooltip="Use only every so-many-th view."
        )
        self.basic: list[Widget] = [self.order, *self.angles.rows, self.flats, self.darks]
        self.expert: list[Widget] = [self.open_beam.row, self.pixel_size.row, self.unit, self.beam]
        self.expert += [*self.distances.values(), self.first_row, self.last_row, self.view_step]
        self._shape: tuple[int, ...] = ()
        self.order.changed.connect(self._reset_rows)
        self.beam.changed.connect(self.show_relevant)

    def show_relevant(self) -> None:
        self.angles.show_relevant()
        for box in self.distances.values():
            box.visible = self.beam.value is not None

    def offer(self, layer: Image | None) -> None:
        """Fill in what the layer says of itself."""
        self._shape = () if layer is None else tuple(layers.full_resolution(layer).shape)
        axes = [axis for axis in range(len(self._shape)) if axis not in spare_axes(self._shape)]
        words = {2: ("angle", "detector"), 3: ("angle", "row", "detector")}.get(len(axes), ())
        self._orders = [
            (", ".join(words[order.index(axis)] for axis in axes), order)
            for order in itertools.permutations(axes)
            if words
        ]
        self.order.reset_choices()
        if layer is None or not words:
            return
        self.order.value = self._orders[0][1]
        self._reset_rows()
        self.angles.offer(layer)
        for box, role in ((self.flats, "flats"), (self.darks, "darks")):
            layers.offer_companion(box, layer, role)

    def apply(self, arguments: dict[str, Any]) -> None:
        """Set the geometry from a recipe. Its angles serve only a layer that has none."""
        if "angles" in arguments:
            self.angles.remember(arguments["angles"])
        if "flats" in arguments:
            self.open_beam.set(arguments["flats"] or 0)
        if "pixel_size" in arguments:
            self.pixel_size.set(np.ravel(arguments["pixel_size"])[-1])
        fan = arguments.get("fan") or {}
        self.beam.value = fan.get("detector", "flat") if fan else None
        for name, box in self.distances.items():
            box.value = str(fan.get(name, ""))

    def select(self, layer: Image, trial: bool) -> ScanSelection:
        data, order = layers.full_resolution(layer), self.order.value
        if layers.is_rgb(layer) or not order:
            raise ValueError(
                f"The layer has shape {tuple(data.shape)}{', in colour' * layers.is_rgb(layer)}. "
                "Choose a sinogram, or a stack of projections."
            )
        angles = self.angles.read(layer, views := data.shape[order[0]])
        if angles.size != views:
            fits = angles.size in data.shape
            raise ValueError(
                f"There are {angles.size} angles, but {views} views. "
                f"{'Another axis has that many: change' if fits else 'Check the angles and'} the "
                "axis order."
            )
        first, last = (
            (self.trial_row.value,) * 2 if trial else (self.first_row.value, self.last_row.value)
        )
        if first > last:
            raise ValueError("The first row is beyond the last. Swap them.")
        rows = [first if trial else slice(first, last + 1)] * (len(order) == 3)
        step = slice(None, None, self.view_step.value)
        sinogram = _arranged(data, order)[step, *rows]
        flats, darks = (_frames(box, data, order, rows) for box in (self.flats, self.darks))
        pixel_size, unit = self._pixel_size(layer, order)
        arguments = {
            "angles": angles[step],
            "flats": (self.open_beam.read() or None) if flats is None else flats,
            "darks": darks,
            "pixel_size": pixel_size,
            "fan": self._fan(),
        }
        return ScanSelection(sinogram, arguments, first, unit)

    def _pixel_size(self, layer: Image, order: Order) -> tuple[list[float], Any]:
        height, width = (2 * layers.spacing_of(layer, order[1:]))[:2]
        if (typed := self.pixel_size.read()) != "auto":
            return np.multiply(typed, [height / width, 1]).tolist(), self.unit.value
        unit = layer.units[order[-1]]
        self.pixel_size.show_chosen(width)
        self.unit.value = unit_name(unit, self.unit.value)
        return [height, width], unit

    def _fan(self) -> dict[str, Any] | None:
        if self.beam.value is None:
            return None
        typed = {
            name: controls.parse_numbers(box.value, f"The distance from source {box.label.lower()}")
            for name, box in self.distances.items()
        }
        return {**{name: values[0] for name, values in typed.items()}, "detector": self.beam.value}

    def _reset_rows(self) -> None:
        order: Any = self.order.value or ()
        last = self._shape[order[1]] - 1 if len(order) == 3 and max(order) < len(self._shape) else 0
        for box, value in ((self.first_row, 0), (self.last_row, last), (self.trial_row, last // 2)):
            box.max, box.value, box.enabled = last, value, last > 0


def _arranged(data: Any, order: Order) -> Any:
    """Still lazy, if it was."""
    if is_lazy(data) and not isinstance(data, da.Array):  # Slicing a zarr array would read it.
        data = da.from_array(data, data.chunks)
    if spare := [axis for axis in range(data.ndim) if axis not in order]:
        return np.transpose(data, (*spare, *order))[(0,) * len(spare)]
    return data if order == tuple(sorted(order)) else np.transpose(data, order)


def _frames(box: ComboBox, data: Any, order: Order, rows: list[Any]) -> Any:
    """The flats or darks, whose axes are in the scan's order, for the chosen rows."""
    if box.value is None:
        return None
    frames = layers.full_resolution(box.value)
    if frames is data:
        raise ValueError(f"{box.label} is the scan itself. Choose another layer, or none.")
    if frames.ndim == data.ndim - 1:
        frames = np.expand_dims(frames, order[0])
    if frames.ndim != data.ndim or any(frames.shape[a] != data.shape[a] for a in order[1:]):
        raise ValueError(
            f"{box.label} has shape {tuple(layers.full_resolution(box.value).shape)}, and the scan "
            f"{tuple(data.shape)}. Choose images from the same detector, or check the axis order."
        )
    return _arranged(frames, order)[:, *rows]
