"""How a volume is cut into tiles."""

import math

import dask.array as da
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from napari_hubertv.tasks.denoise import DENOISE
from napari_hubertv.tiling.layout import plan
from napari_hubertv.tiling.resources import Resources
from napari_hubertv.tiling.sample_run import tiling_of


@given(
    shape=st.lists(st.integers(1, 3000), min_size=1, max_size=5),
    margin=st.integers(0, 12),
    chunk=st.integers(1, 4000),
)
def test_any_layout_covers_the_volume_once_and_fits(shape, margin, chunk):
    task = tiling_of(DENOISE, np.broadcast_to(0, shape), {})
    task.chunks = [min(chunk, length) for length in shape]
    margins = [margin * (axis in task.geometry.axes) for axis in range(len(shape))]
    layout = plan(task, margins, math.prod, Resources(2, 1e7, 2e7))
    assert math.prod(layout.largest) <= 2e7
    last = layout.box([count - 1 for count in layout.grid])
    assert [part.stop for part in last] == shape
    assert all(part.start < part.stop for part in last)
    assert layout.waste() < 2


def test_tiles_follow_the_chunks_where_reading_costs_most():
    def core(chunks):
        task = tiling_of(DENOISE, da.zeros((1024, 4096, 4096), chunks=chunks), {})
        return plan(task, [8, 8, 8], math.prod, Resources(2, 2e7, 2e7)).core

    assert core((1, -1, -1))[0] < core(128)[0] / 2
    assert max(core(128)) <= 3 * min(core(128))
