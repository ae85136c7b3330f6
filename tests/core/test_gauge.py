"""One bar for a whole run."""

import dask
import dask.array as da
import numpy as np
import pytest

import napari_hubertv as hv
from napari_hubertv.core import gauge as gauges
from napari_hubertv.core.gauge import Gauge, counting, gauging, portion
from napari_hubertv.core.progress import report_progress, watching
from napari_hubertv.tasks.registry import DENOISE
from napari_hubertv.tiling.dispatch import tiled_into_memory

LIGHT = 30 + 25 * np.sin(np.arange(128) / 3) * np.ones((128, 1))
ANGLES = np.arange(0, 180, 3)
RUNS = {
    "denoise": (lambda y: hv.denoise(y, refine=True), ["Solving", "Refining"]),
    "deconvolve": (
        lambda y: hv.deconvolve(y, np.ones((3, 3)), refine=True),
        ["Solving", "Refining"],
    ),
    "ct": (lambda y: hv.reconstruct_ct(y[:60] / 99, ANGLES, max_iter=30), ["Solving"]),
    "tiles": (lambda y: tiled_into_memory(DENOISE, da.from_array(y), {}), ["Solving tiles"]),
}


@pytest.mark.filterwarnings("ignore::napari_hubertv.DataWarning")
@pytest.mark.parametrize("name", RUNS)
def test_a_run_fills_the_bar_once(rng, name):
    (run, long_stages), gauge, seen = RUNS[name], Gauge(), {}
    watch = watching(lambda stage, _: seen.setdefault(stage, []).append(gauge.fraction or 0))
    with (
        gauging(gauge),
        watch,
        dask.config.set({"hubertv.memory": "400kB"} if name == "tiles" else {}),
    ):
        run(rng.poisson(LIGHT))
    assert seen[long_stages[0]][0] < 0.3
    assert all(seen[stage][0] < seen[stage][-1] for stage in long_stages)
    assert 0.7 < gauge.fraction <= 1


def test_the_time_left_follows_the_pace_of_all_channels(monkeypatch):
    clock, gauge = [100.0], Gauge()
    monkeypatch.setattr(gauges.time, "monotonic", lambda: clock[0])
    with gauging(gauge):
        with portion(0, 0), counting({"Solving": (0, 1)}):
            report_progress("Solving", 1)
        assert gauge.fraction is None
        with portion(0, 0.5), counting({"Solving": (0, 0.2), "Refining": (0.2, 1)}):
            report_progress("Solving", 0)
            assert gauge.time_left() == ""
            clock[0] += 60
            report_progress("Refining", 0.375)
    assert gauge.fraction == pytest.approx(0.25)
    assert gauge.time_left() == "about 3 min left"
