"""How `reconstruct_ct` divides: into slabs of the detector's rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_hubertv.result import Report
from napari_hubertv.tasks import inputs
from napari_hubertv.tasks.ct import loading, options
from napari_hubertv.tasks.reconstruct_ct import reconstruct_ct
from napari_hubertv.tiling.divisible import Divisible, Loaded
from napari_hubertv.tiling.reach import Levels
from napari_hubertv.tiling.sources import Box, Source, whole_box

SAMPLE_ROWS, SAMPLE_BYTES = 16, 1e9
COUPLED_MARGIN = 6  # rows


class Tomography(Divisible):
    function = staticmethod(reconstruct_ct)
    in_step = True

    def __init__(self, *given: Any, **arguments: Any) -> None:
        super().__init__(*given, **arguments)
        asked, scan = self.arguments, loading.check_shape(self.source.shape)
        self.source.leave_out(loading.spare_axes(self.source.shape))
        inputs.check_choice(asked["method"], "method", options.METHODS)
        size = options.check_size(asked["size"], scan[-1])
        self._stacked = len(scan) == 3
        self.shape = (*scan[1:-1], size, size)
        self.chunks = (*self.source.chunks[1:-1], 1, 1)
        self.uncut = range(len(self.shape))[-2:]
        self._arrays = {
            name: Source(asked[name], name)
            for name in ("weights", "flats", "darks")
            if self._stacked and np.ndim(asked[name]) > 1
        }
        for name, array in self._arrays.items():
            array.leave_out(inputs.spare_axes(array.shape, len(scan)))
            stand_in = np.broadcast_to(np.float32(0), array.shape)
            if name == "weights":
                inputs.check_broadcast(stand_in, name, scan, "sample of the sinogram")
            else:
                loading.check_frames(stand_in, name, scan)
            asked[name] = None

    def load(self, box: Box) -> Loaded:
        if not self._stacked:
            return self.source.read(whole_box(self.source.shape)), {}
        arrays = {name: array.read(_rows(array, box[0])) for name, array in self._arrays.items()}
        return self.source.read(_rows(self.source, box[0])), arrays

    @property
    def is_own_sample(self) -> bool:
        return super().is_own_sample or not self._stacked

    def sample(self) -> Loaded:
        if self.is_own_sample:
            return super().sample()
        affordable = int(SAMPLE_BYTES / self.footprint((1, *self.shape[1:]), self.arguments))
        count = min(max(affordable, 3), SAMPLE_ROWS, self.shape[0])
        rows = ((2 * np.arange(count) + 1) * self.shape[0] // (2 * count)).tolist()

        def gather(array: Source) -> Any:
            boxes = [_rows(array, slice(row, row + 1)) for row in rows]
            return np.concatenate(array.read_many(boxes), axis=-2)

        return gather(self.source), {name: gather(array) for name, array in self._arrays.items()}

    def footprint(self, lengths: Sequence[int], used: dict[str, Any]) -> int:
        views, columns = self.source.shape[0], self.source.shape[-1]
        pad = used["pad"] if isinstance(used["pad"], float) else 0.0
        solved = max(self.shape[-1], round(columns * (1.05 + 2 * pad)))
        needed = options.footprint(used["method"], (views, *lengths[:-2], columns), solved)
        return int(needed * (2.2 if self.source.dtype.itemsize > 4 else 1.1))

    def margins(self, settled: Report, levels: Levels) -> list[int]:
        coupled = settled.parameters.get("couple_slices", False)
        return [COUPLED_MARGIN * coupled] * self._stacked + [0, 0]

    def as_given(self) -> dict[str, Any]:
        return {name: array.described() for name, array in self._arrays.items()}


def _rows(array: Source, rows: slice) -> Box:
    *frames, height, width = whole_box(array.shape)
    return (*frames, rows if array.shape[-2] > 1 else height, width)
