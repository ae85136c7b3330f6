import gc
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import settings

pytest_plugins = ["support.viewer"]
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

DATA = Path(os.environ.get("HUBERTV_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        if (function := item.nodeid.partition("[")[0]) in seen:
            item.add_marker("further")
        seen.add(function)
        if "qapp" in getattr(item, "fixturenames", ()) or "widgets" in item.path.parts:
            item.add_marker("display")


def pytest_runtest_setup(item):
    if item.get_closest_marker("realdata") and not DATA.is_dir():
        pytest.skip(f"no public data in {DATA}")
    # napari collects garbage after each viewer. It would go through all our libraries each time,
    # and through all that earlier viewers have left behind.
    if "viewer" in item.fixturenames:
        gc.collect()
    gc.freeze()


@pytest.fixture
def data_folder():
    return DATA


@pytest.fixture
def pollen():
    return tifffile.imread(DATA / "pollen.tif") / 65535


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def blocks(rng):
    """Make a noisy array of any shape, with a step along each axis."""

    def make(*shape, noise=0.2):
        steps = sum(
            index >= length // 2 for index, length in zip(np.indices(shape), shape, strict=True)
        )
        return rng.normal(steps / len(shape), noise)

    return make
