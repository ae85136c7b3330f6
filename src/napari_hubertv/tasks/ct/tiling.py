"""How `reconstruct_ct` divides: into slabs of slices, each with the detector's rows that see it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core import Context, Loaded, Report, Tiling, inputs
from ...core.sources import ArraySource, Box, whole_box
from . import options
from .geometry.consistency import are_radians
from .geometry.scan_geometry import ScanGeometry, Slab
from .preprocessing import loading
from .preprocessing.preparation import prepare_scan
from .scan import covers
from .whole_scan import WholeScan

SAMPLE_ROWS, SAMPLE_BYTES = 16, 1e9
COUPLED_OVERLAP = 6  # rows
NARROWEST_BAND, WIDEST_BAND = 8, 32


class SlabTiling(Tiling):
    synchronised = True
    counts, rms_values = ("unmeasured",), ("misfit",)

    def __init__(self, data: Any, arguments: dict[str, Any]) -> None:
        super().__init__(data, arguments)
        asked, scan = self.arguments, loading.check_shape(self.source.shape)
        self.source.leave_out(loading.spare_axes(self.source.shape))
        self._geometry = geometry = ScanGeometry.of(asked, scan)
        size, self._stacked = geometry.size or geometry.shape[-1], len(scan) == 3
        self.shape = (*geometry.shape[1:-1], size, size)
        self.chunks = (*(-(-n // geometry.binning) for n in self.source.chunks[1:-1]), 1, 1)
        self.whole_axes = range(len(self.shape))[-2:]
        cut = [name for name in ("weights", "flats", "darks") if np.ndim(asked[name]) > 1]
        self._arrays = {name: ArraySource(asked[name], name) for name in cut if self._stacked}
        for name, array in self._arrays.items():
            array.leave_out(inputs.spare_axes(array.shape, len(scan)))
            stand_in = np.broadcast_to(np.float32(0), array.shape)
            if name == "weights":
                inputs.check_broadcast(stand_in, name, scan, "sample of the sinogram")
            else:
                loading.check_frames(stand_in, name, scan)
            asked[name] = None
        if geometry.size is None:
            asked["size"] = size = self._whole_field()
            self.shape = (*self.shape[:-2], size, size)
            self._geometry = replace(geometry, size=size)
        if geometry.detector:
            self.synchronised = False  # The sample's rows are no cone, and settle sooner.
            self.extra_reading = [self._most_rows(1) // 2, 0, 0]

    def _whole_field(self) -> int:
        """The result's shape has to be known before any run, and depends on the centre."""
        asked, rows = self.arguments, self._sample_rows()
        degrees = loading.check_angles(asked["angles"], self.source.shape)
        data, arrays = self._gather(rows) if self._stacked else self.sample()
        scan, given, *_ = loading.load_scan(data, degrees, asked | arrays)
        if are_radians(scan):
            scan = replace(scan, angles=np.degrees(degrees))
        if not covers(scan.angles, 360):
            return self.shape[-1]
        geometry, counts = replace(self._geometry, paganin=None), given["flats"] is not None
        return prepare_scan(scan, geometry, asked["method"], counts, rows).field.size

    def pieces(self, box: Box) -> list[Box]:
        """Far from the midplane even one slice is seen by many rows. Feldkamp's method is a sum
        over them, so it takes a band at a time."""
        if not self._is_banded(self.arguments):
            return [box]
        slices = range(box[0].start, box[0].stop)
        rows, step = self._geometry.rows_seeing(slices), _band(len(slices))
        return [(*box, slice(row, min(row + step, rows.stop))) for row in rows[::step]]

    def _is_banded(self, used: dict[str, Any]) -> bool:
        return self._geometry.detector is not None and used["method"] == "fbp"

    def load(self, box: Box) -> Loaded:
        if not self._stacked:
            return self.source.read(whole_box(self.source.shape)), {}
        rows = Slab.of(box, self._geometry).rows_read
        arrays = {name: each.read(self._box(each, rows)) for name, each in self._arrays.items()}
        return self.source.read(self._box(self.source, rows)), arrays

    def _box(self, array: ArraySource, rows: range) -> Box:
        """For binned rows."""
        *frames, height, width = whole_box(array.shape)
        first, stop = (self._geometry.binning * row for row in (rows.start, rows.stop))
        return (*frames, slice(first, min(stop, height.stop)) if height.stop > 1 else height, width)

    @property
    def is_own_sample(self) -> bool:
        return super().is_own_sample or not self._stacked

    def sample(self) -> Loaded:
        if not self.is_own_sample:
            return self._gather(self._sample_rows())
        arrays = {name: each.read(whole_box(each.shape)) for name, each in self._arrays.items()}
        return self.source.read(whole_box(self.source.shape)), arrays

    def _sample_rows(self) -> Any:
        """Spread over the detector, and for a cone a few more at its midplane."""
        if not self._stacked:
            return None
        height = self.shape[0]
        affordable = int(SAMPLE_BYTES / self._bytes(1, 1, self.arguments))
        count = min(max(affordable, 3), SAMPLE_ROWS, height)
        rows = (2 * np.arange(count) + 1) * height // (2 * count)
        if detector := self._geometry.detector:
            central = round(detector.midplane) + np.arange(-2, 2)
            return np.union1d(rows, np.clip(central, 0, height - 1))
        return rows

    def _gather(self, rows: Any) -> Loaded:
        def gather(array: ArraySource) -> Any:
            boxes = [self._box(array, range(row, row + 1)) for row in rows.tolist()]
            return np.concatenate(array.read_many(boxes[: array.shape[-2]]), axis=-2)

        return gather(self.source), {name: gather(array) for name, array in self._arrays.items()}

    def prepare(self, sample: Loaded, context: Context) -> None:
        rows = None if self.is_own_sample else self._sample_rows()
        context.shared = WholeScan(self.source.shape, rows)

    def footprint(self, lengths: Sequence[int], used: dict[str, Any]) -> int:
        slices = rows = lengths[0] if self._stacked else 1
        if detector := self._geometry.detector:
            rows, margin = self._most_rows(slices), 2 * self._geometry.row_margin
            if self._is_banded(used):
                rows, slices = min(rows, _band(slices)), 3 * slices // 2  # with the running sum
            else:
                ends = (range(rows), range(self.shape[0])[-rows:])
                slices = max(len(detector.slices_crossed(e, self._solved(used) // 2)) for e in ends)
            rows += margin
        return self._bytes(rows, slices, used)

    def _most_rows(self, slices: int) -> int:
        """That a slab of so many slices needs, wherever it lies."""
        starts = np.linspace(0, self.shape[0] - slices, 33).round().astype(int).tolist()
        return max(len(self._geometry.rows_seeing(range(z, z + slices))) for z in starts)

    def _solved(self, used: dict[str, Any]) -> int:
        pad = used["pad"] if isinstance(used["pad"], float) else 0.0
        return int(max(self.shape[-1], round(self._geometry.shape[-1] * (1.05 + 2 * pad))))

    def _bytes(self, rows: int, slices: int, used: dict[str, Any]) -> int:
        (views, *_, columns), factor = self._geometry.shape, self._geometry.binning
        size = self.source.dtype.itemsize
        shape = (views, rows, columns)
        needed = options.footprint(used["method"], shape, self._solved(used), slices)
        unbinned = size * views * rows * columns * (factor**2 - 1)
        return int(needed * (2.2 if size > 4 else 1.1)) + unbinned

    def overlap(self, sampled: Report) -> list[int]:
        rows = COUPLED_OVERLAP * sampled.parameters.get("couple_slices", False)
        if not self._geometry.detector:  # A cone's slabs read those rows of their own accord.
            rows += self._geometry.row_margin
        return [min(rows, self.shape[0])] * self._stacked + [0, 0]

    def as_given(self) -> dict[str, Any]:
        return {name: array.described() for name, array in self._arrays.items()}


def _band(slices: int) -> int:
    return min(max(slices, NARROWEST_BAND), WIDEST_BAND)
