"""A run keeps BLAS to one thread, and leaves the caller's setting as it was."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import napari_hubertv as hv
from napari_hubertv.core import blas


def counts():
    """Of NumPy's and SciPy's. Other libraries may bring one that has no threads."""
    found = (each for each in threadpool_info() if each["user_api"] == "blas")
    return {each["num_threads"] for each in found if "scipy_openblas" in each["filepath"]}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if not counts():
            pytest.skip("NumPy is not from a wheel with OpenBLAS.")
        yield


def test_the_setting_returns_even_after_an_error(blocks):
    def callback(*_):
        raise RuntimeError(f"saw {max(counts())}")

    with pytest.raises(RuntimeError, match="saw 1"):
        hv.denoise(blocks(16, 16), callback=callback)
    assert counts() == {2}


def test_runs_may_end_in_the_order_that_they_began():
    first, second = blas.one_thread(), blas.one_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert counts() == {1}
    second.__exit__(None, None, None)
    assert counts() == {2}
