"""The kernels' cache, and what happens when numba's private parts change."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import napari_hubertv as hv
from napari_hubertv.kernels import numba_internals

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "src" / "napari_hubertv"


@pytest.mark.slow
def test_kernels_are_cached_elsewhere_if_the_package_cannot_be_written_to(tmp_path):
    copy = tmp_path / "napari_hubertv"
    shutil.copytree(SOURCE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "kernels" / "__pycache__").touch()  # Unlike permissions, this stops root too.
    code = (
        "import sys, napari_hubertv as hv; print(hv.smooth([0, 0, 4], strength=1, delta=0).image, "
        "'numba.np.arraymath' in sys.modules)"
    )
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    for compiles in (True, False):
        said = subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
        )
        assert said.strip() == f"[0.5 0.5 3. ] {compiles}"
    assert list((tmp_path / "home").rglob("*.nbc"))


@pytest.mark.parametrize(
    "part",
    [
        "numba.core.compiler.Compiler",
        "numba.core.runtime.rtsys",
        "numba.core.serialize.dumps",
        "numba.core.caching.Cache._load_overload",
    ],
)
def test_a_private_part_that_is_gone_is_noticed(monkeypatch, part):
    assert numba_internals.are_usable.__wrapped__()
    monkeypatch.delattr(part)
    assert not numba_internals.are_usable.__wrapped__()


@pytest.mark.slow
def test_without_them_the_kernels_are_plain_cached_and_right(tmp_path):
    code = """
import numba, numpy as np, sys
numba.njit(lambda: 0)()  # numba itself takes what it needs first.
del numba.core.compiler.Compiler, numba.core.runtime.rtsys
import napari_hubertv as hv
np.save(sys.argv[1], hv.denoise(np.eye(40), strength=0.1, delta=0.01).image)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code, tmp_path / "a.npy"], env=environment, check=True)
    assert list(tmp_path.rglob("primal_dual.sweep*.nbi"))  # numba's own index, which ours has not
    expected = hv.denoise(np.eye(40), strength=0.1, delta=0.01).image
    np.testing.assert_allclose(np.load(tmp_path / "a.npy"), expected, atol=1e-12)
