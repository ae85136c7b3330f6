"""The controls that say what a layer is a scan of: its axes, angles, flats and geometry."""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from magicgui.widgets import ComboBox, SpinBox
from napari.layers import Image
from natsort import natsorted

from ...core.sources import is_lazy
from ...io.ct import scan_folder
from ...io.ct.calibration_names import kind_of
from ...io.images.file_names import arranged
from ...io.layer_data import SCAN, WARNINGS
from ...tasks.ct.preprocessing.loading import spare_axes
from .. import controls, layers
from ..voxels import UNITS, unit_name
from .ct_angles import AngleControls
from .ct_beam import BeamControls
from .phase_retrieval import PhaseControls

Order = tuple[int, ...]  # The layer's axes of angle, rows (if any) and detector.


@dataclass(frozen=True)
class ScanSelection:
    """Part of a scan, not yet loaded."""

    sinogram: Any
    arguments: dict[str, Any]
    first_row: int
    unit: Any
    warnings: list[str]


class ScanControls:
    def __init__(self, layer_choice: Callable[..., ComboBox]) -> None:
        self._orders: list[tuple[str, Order]] = []
        self.order = controls.choice(
            "Axis order",
            "What the layer's axes are, from first to last. scikit-image's radon gives\n"
            "'detector, angle'. The rotation axis runs across the rows.",
            lambda _box: self._orders,
        )
        self.angles = AngleControls()
        self.phase = PhaseControls()
        self._folder: str | None = None
        """The layer's, if there are flats beside its projections."""
        self._misread: str | None = None
        """The layer's folder, if napari stacked other files than the views, or in another order."""
        choice = partial(layer_choice, nothing="automatic")
        beside = "\nAutomatic looks for files beside a folder of projections."
        self.flats = choice("Flats", f"Images of the beam with no sample, for raw counts.{beside}")
        self.darks = choice("Darks", f"Images with the beam off.{beside}")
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
            "Unit", "Of a pixel size typed above, and of the beam's distances.", UNITS
        )
        self.beam = BeamControls()
        self.first_row = SpinBox(
            label="First row",
            tooltip="Each row gives a slice. Start here. A cone needs some rows to spare.",
        )
        self.last_row = SpinBox(label="Last row", tooltip="Fewer rows need less time and memory.")
        self.trial_row = SpinBox(label="Trial row", tooltip="For 'Try one slice' and the sweeps.")
        self.view_step = SpinBox(
            label="View step", value=1, min=1, tooltip="Use only every so-many-th view."
        )
        self.basic = [self.order, *self.angles.rows, self.flats, self.darks, *self.beam.basic]
        self.expert = [self.open_beam.row, self.pixel_size.row, self.unit, *self.beam.expert]
        self.expert += [self.first_row, self.last_row, self.view_step, *self.phase.rows]
        self._shape: tuple[int, ...] = ()
        self.order.changed.connect(self._reset_rows)

    def show_relevant(self) -> None:
        self.angles.show_relevant()
        self.phase.show_relevant()
        self.beam.show_relevant()

    def offer(self, layer: Image | None) -> None:
        """Fill in what the layer says of itself."""
        self._shape = layers.shape_of(layer)
        axes = [axis for axis in range(len(self._shape)) if axis not in spare_axes(self._shape)]
        words = {2: ("angle", "detector"), 3: ("angle", "row", "detector")}.get(len(axes), ())
        orders = itertools.permutations(axes) if words else ()
        self._orders = [(", ".join(words[o.index(axis)] for axis in axes), o) for o in orders]
        self.order.reset_choices()
        if layer is None or not words:
            return
        self.order.value = self._orders[0][1]
        self._reset_rows()
        path = str(layer.source.path or "")
        is_folder = path and scan_folder.is_plain_folder(path)
        beside = scan_folder.find_files(path) if is_folder else None
        self._folder = path if beside and beside.flats else None
        self._misread = path if beside and _is_misread(path, beside, self._shape) else None
        self.angles.offer(layer, beside)
        self.phase.offer(layer)
        self.beam.offer(layer)
        for box, role in ((self.flats, "flats"), (self.darks, "darks")):
            layers.offer_companion(box, layer, role)
        self.offer_named(layer)

    def offer_named(self, layer: Image) -> None:
        """Take up a layer that is named like flats or darks, and has a view's shape."""
        frame = layers.shape_of(layer)[1:]
        for box, kind in ((self.flats, "flats"), (self.darks, "darks")):
            free = (e for e in box.choices if e and e is not layer and SCAN not in e.metadata)
            named = (each for each in free if _kind_of_layer(each, layer) == kind)
            fitting = (e for e in named if layers.shape_of(e)[-len(frame) :] == frame)
            if box.value is None:
                box.value = next(fitting, None)

    def apply(self, arguments: dict[str, Any]) -> None:
        """Set the geometry from a recipe. Its angles serve only a layer that has none."""
        if "angles" in arguments:
            self.angles.remember(arguments["angles"])
        if "flats" in arguments:
            self.open_beam.set(arguments["flats"] or 0)
        if "pixel_size" in arguments:
            self.pixel_size.set(np.ravel(arguments["pixel_size"])[-1])
        self.phase.apply(arguments.get("paganin"))
        self.beam.apply(arguments)

    def select(self, layer: Image, trial: bool) -> ScanSelection:
        data, order = layers.full_resolution(layer), self.order.value
        if layers.is_rgb(layer) or not order:
            raise ValueError(
                f"The layer has shape {tuple(data.shape)}{', in colour' * layers.is_rgb(layer)}. "
                "Choose a sinogram, or a stack of projections."
            )
        stated = layer.metadata.get(WARNINGS, ())
        if self._misread:
            scan = scan_folder.read_scan(self._misread, with_angles=False)
            data, stated = scan.projections.images, scan.warnings
        has_own_angles = self.angles.source.value == "layer"
        warnings = [text for text in stated if has_own_angles or "angles" not in text]
        angles = self._read_angles(layer, data.shape, warnings)
        height = data.shape[order[1]] if len(order) == 3 else 1
        rows, index = self._read_rows(height, trial)
        step = slice(None, None, self.view_step.value)
        arguments = {"angles": angles[step], **self._read_calibration(data, index)}
        pixel_size, unit = self._pixel_size(layer, order)
        arguments |= {"pixel_size": pixel_size, **self.beam.read(rows, height)}
        arguments["paganin"] = self.phase.read(pixel_size[1], unit)
        sinogram = _arranged(data, order)[step, *index]
        return ScanSelection(sinogram, arguments, rows.start, unit, warnings)

    def _read_angles(self, layer: Image, shape: tuple[int, ...], warnings: list[str]) -> Any:
        angles = self.angles.read(layer, views := shape[self.order.value[0]], warnings)
        if angles.size != views:
            fits = angles.size in shape
            remedy = "Another axis has that many: change" if fits else "Check the angles and"
            raise ValueError(
                f"There are {angles.size} angles, but {views} views. {remedy} the axis order."
            )
        return angles

    def _read_rows(self, height: int, trial: bool) -> tuple[range, list[Any]]:
        """With their index, which is empty for a single sinogram."""
        if len(self.order.value) < 3:
            return range(1), []
        if trial and self.beam.kind.value == "cone":  # Many rows see one slice.
            return range(height), [slice(0, height)]
        if trial:
            row = self.trial_row.value
            return range(row, row + 1), [row]
        if not (rows := range(self.first_row.value, self.last_row.value + 1)):
            raise ValueError("The first row is beyond the last. Swap them.")
        return rows, [slice(rows.start, rows.stop)]

    def _read_calibration(self, data: Any, rows: list[Any]) -> dict[str, Any]:
        order = self.order.value
        flats, darks = (_frames(box, data, order, rows) for box in (self.flats, self.darks))
        if flats is None and self._folder and self.open_beam.auto.value and order == (0, 1, 2):
            found = scan_folder.read_scan(self._folder, with_angles=False)
            flats = found.flats and found.flats.images[:, *rows]
            darks = found.darks and found.darks.images[:, *rows] if darks is None else darks
        if flats is None:
            flats = self.open_beam.read() or None
        return {"flats": flats, "darks": darks}

    def _pixel_size(self, layer: Image, order: Order) -> tuple[list[float], Any]:
        height, width = (2 * layers.spacing_of(layer, order[1:]))[:2]
        if (typed := self.pixel_size.read()) != "auto":
            return np.multiply(typed, [height / width, 1]).tolist(), self.unit.value
        unit = layer.units[order[-1]]
        self.pixel_size.show_chosen(width)
        self.unit.value = unit_name(unit, self.unit.value)
        return [height, width], unit

    def _reset_rows(self) -> None:
        order: Any = self.order.value or ()
        last = self._shape[order[1]] - 1 if len(order) == 3 and max(order) < len(self._shape) else 0
        for box, value in ((self.first_row, 0), (self.last_row, last), (self.trial_row, last // 2)):
            box.max, box.value, box.enabled = last, value, last > 0


def _is_misread(path: str, files: scan_folder.ScanFiles, shape: tuple[int, ...]) -> bool:
    """napari stacks every file of a folder, and takes no number for a negative one."""
    stacked = natsorted(each for each in Path(path).absolute().glob("[!.]*.*") if each.is_file())
    if len(shape) != 3 or shape[0] != len(stacked) or not files.projections:
        return False
    with suppress(ValueError):
        return arranged(files.projections, [])[1] != stacked
    return False


def _kind_of_layer(layer: Image, scan: Image) -> str | None:
    own, theirs = (math.prod(layers.shape_of(each)) for each in (layer, scan))
    return kind_of(layer.name, scan.name, is_short=2 * own <= theirs)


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
            f"{box.label} has shape {layers.shape_of(box.value)}, and the scan "
            f"{tuple(data.shape)}. Choose images from the same detector, or check the axis order."
        )
    return _arranged(frames, order)[:, *rows]
