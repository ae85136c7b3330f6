"""The vector code, on a processor that has none of the x86 instructions that it prefers."""

import os
import subprocess
import sys

import pytest

PORTABLE = """
import numba, numpy as np
from napari_hubertv.kernels.simd import load, load_up_to, store, store_up_to
from napari_hubertv.kernels.simd_interpolation import interpolate

@numba.njit
def run(values, positions, out):
    store(out, 0, interpolate(values, 0, load(positions, 0), np.float32(24), True))

values = np.random.default_rng(0).random(64, np.float32)
positions, out = np.linspace(-2, 27, 16, dtype=np.float32), np.empty(16, np.float32)
run(values, positions, out)
np.testing.assert_allclose(out, np.interp(positions, range(25), values[:25]), atol=1e-6)

@numba.njit
def double(row):
    store_up_to(row, 16, 19, load_up_to(row, 16, 21) * 2)

row = np.arange(21.0)
double(row)
assert row[15:].tolist() == [15, 32, 34, 36, 19, 20]
assert "llvm.x86.avx" not in run.inspect_llvm(run.signatures[0])
"""


@pytest.mark.slow
def test_vectors_need_no_instruction_of_x86():
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    subprocess.run([sys.executable, "-c", PORTABLE], env=os.environ | generic, check=True)
